"""Every figure that the paper quotes in its results, beside ours."""

from collections.abc import Callable, Iterator
from typing import NamedTuple

import numpy as np

from emulator.results.counting import SHARING
from emulator.studies.paper.drops import Setup
from emulator.studies.paper.figures import TABLE_II, TABLE_II_COLUMNS, Outcomes
from nodes.allocators import ALLOCATORS
from protocols.arrays import Floats

_RESAMPLES = 1000

# (method, the method that it is set against, the point, the paper's figure)
_RATIOS = (("oma-cas", "oma-das", Setup(12), 16.0), ("noma-cas", "srrh", Setup(12), 16.0))
_SAVINGS_PERCENT = (
    ("srrh", "oma-das", Setup(12), 17.6),
    ("srrh-lpo", "oma-das", Setup(12), 24.5),
    ("srrh-opa", "oma-das", Setup(12), 26.1),
    ("srrh-lpo", "srrh", Setup(12), 7.7),
    ("srrh-opa", "srrh-lpo", Setup(12), 2.0),
    ("mutsic-dpa", "srrh-lpo", Setup(13), 56.1),
    ("mutsic-sopad", "srrh-lpo", Setup(13), 63.9),
    ("mutsic-opad", "srrh-lpo", Setup(13), 72.9),
    ("mut-sing-sic", "mutsic-sopad", Setup(12), 15.2),
    ("mut-sing-sic", "mutsic-sopad", Setup(13), 15.6),
    ("mut-sing-sic", "srrh-lpo", Setup(5, 36, 128), 69.8),
    ("mut-sing-sic", "srrh-lpo", Setup(5, 40, 128), 78.2),
)


class Quote(NamedTuple):
    """The paper's value, and ours with its 95 % confidence interval."""

    figure: str
    unit: str
    paper: float
    ours: float
    low: float
    high: float


def estimate(statistic: Callable[..., Floats], *samples: Floats) -> tuple[float, float, float]:
    """A function of the samples' means, and its interval by a paired percentile bootstrap over the drops."""
    drops = len(samples[0])
    chance = np.random.default_rng(0)
    means = np.array([np.array(samples)[:, chance.integers(drops, size=drops)].mean(axis=1) for _ in range(_RESAMPLES)])
    low, high = np.percentile(statistic(*means.T), [2.5, 97.5])
    return float(statistic(*map(np.mean, samples))), float(low), float(high)


def mean_of(sample: Floats) -> tuple[float, float, float]:
    """A mean and its interval."""
    return estimate(lambda mean: mean, sample)


def power_quotes(outcomes: Outcomes) -> Iterator[Quote]:
    """Ratios of mean powers."""
    kinds: list[tuple[str, str, Callable[..., Floats], tuple[tuple[str, str, Setup, float], ...]]] = [
        ("{} over {}", "times", lambda a, b: a / b, _RATIOS),
        ("{} saves on {}", "%", lambda a, b: 100 * (1 - a / b), _SAVINGS_PERCENT),
    ]
    for words, unit, statistic, rows in kinds:
        for method, other, setup, quoted in rows:
            where = f"{setup.rate_mbps} Mbit/s" if setup.users == Setup(0).users else f"{setup.users} users"
            name = f"{words.format(ALLOCATORS[method].label, ALLOCATORS[other].label)}, {where}"
            powers_w = (outcomes[setup][method].power_w, outcomes[setup][other].power_w)
            yield Quote(name, unit, quoted, *estimate(statistic, *powers_w))


def table_ii_quotes(outcomes: Outcomes) -> Iterator[Quote]:
    """Subcarriers by way of sharing."""
    for (rate_mbps, method), row in TABLE_II.items():
        for (column, ways), quoted in zip(TABLE_II_COLUMNS.items(), row, strict=True):
            if quoted is not None:
                counts = outcomes[Setup(rate_mbps)][method].ways[:, list(map(SHARING.index, ways))].sum(axis=1)
                name = f"{ALLOCATORS[method].label}, {rate_mbps} Mbit/s: {column}"
                yield Quote(name, "subcarriers", quoted, *mean_of(counts))


QUOTE_HEADER = ("Quantity", "Paper", "nomaran", "95 % interval")


def quote_row(quote: Quote) -> list[str]:
    """A quote in words, under QUOTE_HEADER."""
    unit = " %" if quote.unit == "%" else ""
    # Programs look a quote up by its `figure` in the JSON and the CSV, so only the table words it more fully.
    name = quote.figure.replace(" over ", " power divided by ").replace(" saves on ", " power saved against ")
    return [name, f"{quote.paper:g}{unit}", f"{quote.ours:.1f}{unit}", f"{quote.low:.1f} to {quote.high:.1f}"]
