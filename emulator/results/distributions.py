"""Distributions in memory that does not grow with a run. Each is [(value, count), bin], with values rising."""

import math
from typing import Any, Final

import numpy as np
from numpy.typing import NDArray

from nodes.runtime.compiled import compiled_phase
from protocols.allocation import NOBODY
from protocols.arrays import Floats, Ints

_LOWEST_SINR_DB: Final = -50.0
_SINR_STEP_DB: Final = 0.1
SINR_BINS: Final = 2001
_MAX_QUANTILES = 500


@compiled_phase
def count_sinr(user: Ints, sinr: Floats, layers_by_sinr: Ints) -> None:
    """Add each layer on the air to its bin. The end bins take all that lies beyond them."""
    for index in range(user.size):
        if user.flat[index] != NOBODY:
            steps = (10 / math.log(10) * math.log(sinr.flat[index] + 1e-30) - _LOWEST_SINR_DB) / _SINR_STEP_DB
            layers_by_sinr[int(min(steps, SINR_BINS - 1) + 0.5) if steps > 0 else 0] += 1


def sinr_distribution_db(layers_by_sinr: Ints) -> Floats:
    """The bins that hold any layer."""
    bins = np.flatnonzero(layers_by_sinr)
    return np.array([(_LOWEST_SINR_DB + _SINR_STEP_DB * bins).round(1), layers_by_sinr[bins]], np.float64)


def distribution_of(values: NDArray[Any]) -> Floats:
    """Many values, thinned to evenly spaced quantiles."""
    ends = np.unique(np.linspace(0, len(values), _MAX_QUANTILES + 1).round().astype(int))
    return np.array([np.sort(values)[ends[1:] - 1], np.diff(ends)], np.float64)
