"""Means over seeds, and paired ratios, with 95 % confidence intervals."""

import math
import statistics
from collections.abc import Sequence
from typing import NamedTuple

from emulator.results.statistics import students_t

_LARGEST_EXPONENT = 700.0


class Interval(NamedTuple):
    """An estimate and its interval. One seed gives no interval, and none no estimate."""

    value: float | None
    low: float | None = None
    high: float | None = None


def mean_interval(values: Sequence[float], least: float = -math.inf, most: float = math.inf) -> Interval:
    """The mean, and Student's interval cut to the values that the quantity can take."""
    if len(values) < 2:
        return Interval(values[0] if values else None)
    mean = statistics.fmean(values)
    half_width = students_t(len(values)) * statistics.stdev(values) / math.sqrt(len(values))
    return Interval(mean, min(mean, max(mean - half_width, least)), max(mean, min(mean + half_width, most)))


def skewed_mean_interval(values: Sequence[float]) -> Interval:
    """The mean of a positive, skewed quantity, and Cox's interval for a log-normal mean with Student's t.

    With m and v the mean and variance of n logarithms, that is exp(m + v/2 +/- t sqrt(v/n + v^2 / (2 (n - 1)))).
    """
    if len(values) < 2 or min(values) <= 0:
        return mean_interval(values, least=0)
    mean = statistics.fmean(values)
    logs = list(map(math.log, values))
    n = len(values)
    variance = statistics.variance(logs)
    centre = statistics.fmean(logs) + variance / 2
    half_width = students_t(n) * math.sqrt(variance / n + variance**2 / (2 * (n - 1)))
    return Interval(mean, min(mean, _exp(centre - half_width)), max(mean, _exp(centre + half_width)))


def paired_ratio(pairs: Sequence[tuple[float, float]]) -> Interval:
    """The geometric mean of value / reference over the pairs, and Student's interval on its logarithm.

    A zero has no logarithm, and leaving its seed out would flatter: then it is the ratio of the sums, with no interval.
    """
    if not pairs:
        return Interval(None)
    if min(map(min, pairs)) <= 0:
        total, reference_total = map(math.fsum, zip(*pairs, strict=True))
        return Interval(total / reference_total if reference_total > 0 else None)
    logs = mean_interval([math.log(value) - math.log(reference) for value, reference in pairs])
    return Interval(*(None if log is None else _exp(log) for log in logs))


def _exp(exponent: float) -> float:
    return math.exp(min(exponent, _LARGEST_EXPONENT))
