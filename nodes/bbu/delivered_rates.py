"""Each user's mean delivered rate, as far as feedback tells the BBU."""

import numpy as np

from nodes.runtime.compiled import compiled_phase
from protocols.arrays import Floats, Ints
from protocols.request import LEAST_MEAN_BPS, Cell


class DeliveredRates:
    """An exponential average. In each TTI, mean = mean + (acknowledged rate - mean) / `cell.average_ttis`."""

    def __init__(self, cell: Cell) -> None:
        self._cell = cell
        self._mean_bps = np.full(cell.users, LEAST_MEAN_BPS)

    def update(self, acked_bits: Ints) -> Floats:
        """[user] The means after one more TTI, in an array of the caller's own."""
        _update(acked_bits, self._cell.tti_s, self._cell.average_ttis, self._mean_bps)
        return self._mean_bps.copy()


@compiled_phase
def _update(acked_bits: Ints, tti_s: float, average_ttis: int, mean_bps: Floats) -> None:
    for user in range(len(mean_bps)):
        step_bps = (acked_bits[user] / tti_s - mean_bps[user]) / average_ttis
        mean_bps[user] = max(mean_bps[user] + step_bps, LEAST_MEAN_BPS)
