"""Ratios, Jain's index, and confidence intervals for a sample of windows or seeds."""

import math

import numpy as np

from protocols.arrays import Floats


def ratio(part: float, whole: float) -> float | None:
    """None for a share of nothing."""
    return float(part / whole) if whole else None


def jain_index(values: Floats) -> float | None:
    """1 if all are equal, and 1 / n if one has it all."""
    return ratio(values.sum() ** 2, len(values) * (values**2).sum())


def students_t(count: int) -> float:
    """The half-width of a 95 % interval for the mean of `count` samples, in standard errors."""
    from scipy.special import stdtrit

    return float(stdtrit(count - 1, 0.975))


def sampling_interval(parts: Floats, wholes: Floats, sampled_share: float) -> tuple[float, float] | None:
    """A 95 % interval for `parts.sum() / wholes.sum()` over all time, from the windows' sums; None if there is none.

    It is Student's interval for a ratio estimator (Cochran, Sampling Techniques, ch. 6), taken in the logarithm so that
    it leans upward and stays above 0. It takes the windows as a random sample, which is cautious for evenly spread
    ones.
    """
    count = len(parts)
    if count < 2 or not wholes.sum():
        return None
    if not (estimate := parts.sum() / wholes.sum()):
        return 0.0, 0.0
    error = np.std(parts - estimate * wholes, ddof=1) * math.sqrt(max(1 - sampled_share, 0) * count) / parts.sum()
    factor = math.exp(students_t(count) * error)
    return float(estimate / factor), float(estimate * factor)
