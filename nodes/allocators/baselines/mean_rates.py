"""Each user's mean sent rate, which proportional fair divides by."""

from typing import Protocol

import numpy as np

from nodes.runtime.compiled import compiled_phase
from protocols.allocation import NOBODY, Allocation
from protocols.arrays import Floats, Ints

_LEAST_BPS = 1e-9


class Prospects(Protocol):
    """What a scheduler has worked out before it knows the weights.

    Attributes:
        serving_rrh: [user]
        wanted_bps: [user] The rate that would empty its queue; 0 if it cannot be served.
        rates_bps: [user, part of the band] If it had that part of its RRH to itself.
    """

    serving_rrh: Ints
    wanted_bps: Floats
    rates_bps: Floats


class MeanRates:
    """An exponential average. After each TTI, mean = mean + (sent rate - mean) / `average_ttis`."""

    def __init__(self, average_ttis: int) -> None:
        self._average_ttis = average_ttis
        self._mean_bps = np.zeros(0)

    def current_bps(self, prospects: Prospects) -> Floats:
        """[user] Never 0. A user with no mean yet starts from an even share of its RRH."""
        if len(self._mean_bps) != len(prospects.wanted_bps):
            self._mean_bps = np.zeros(len(prospects.wanted_bps))
        _start_newcomers(prospects.serving_rrh, prospects.wanted_bps, prospects.rates_bps, self._mean_bps)
        return np.maximum(self._mean_bps, _LEAST_BPS)

    def update(self, allocation: Allocation) -> None:
        """Count in what this TTI sends."""
        _update(allocation.user, allocation.rate_bps, self._average_ttis, self._mean_bps)


@compiled_phase
def _start_newcomers(serving_rrh: Ints, wanted_bps: Floats, rates_bps: Floats, mean_bps: Floats) -> None:
    users, subcarriers = rates_bps.shape
    for user in range(users):
        if mean_bps[user] > 0:
            continue
        sharers = 0
        for other in range(users):
            if serving_rrh[other] == serving_rrh[user] and wanted_bps[other] > 0:
                sharers += 1
        for n in range(subcarriers):
            mean_bps[user] += rates_bps[user, n] / max(sharers, 1)


@compiled_phase
def _update(layer_users: Ints, layer_rates_bps: Floats, average_ttis: int, mean_bps: Floats) -> None:
    for user in range(len(mean_bps)):
        mean_bps[user] -= mean_bps[user] / average_ttis
    subcarriers, layers = layer_users.shape
    for n in range(subcarriers):
        for layer in range(layers):
            user = layer_users[n, layer]
            if user != NOBODY:
                mean_bps[user] += layer_rates_bps[n, layer] / average_ttis
