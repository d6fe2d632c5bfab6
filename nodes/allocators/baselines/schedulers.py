"""Round robin, max rate and proportional fair.

A new scheduler of this kind needs only one weight for each user: `serve_by_weight` does the rest.
"""

from collections.abc import Callable

import numpy as np

from nodes.allocators.baselines.links import Links
from nodes.allocators.baselines.mean_rates import MeanRates
from nodes.allocators.baselines.serving import serve_by_weight, serve_in_turn
from protocols.allocation import Allocation
from protocols.arrays import Floats
from protocols.request import Request


def round_robin(request: Request) -> Allocation:
    """Each RRH deals its subcarriers to its users in turn, and starts one user further on in every TTI."""
    turns = request.tti + np.arange(request.cell.subcarriers)
    return serve_in_turn(Links(request), turns)


def max_rate(request: Request) -> Allocation:
    """Each subcarrier goes to the user with the highest rate there: all weights are equal."""
    weights = np.ones(request.cell.users)
    return serve_by_weight(Links(request), weights)


class ProportionalFair:
    """Each subcarrier goes to the user with the highest rate there divided by its mean rate (Viswanath et al., 2002).

    With `noma.serve_pairs_by_weight` as `serve`, this is proportional fair with NOMA.
    """

    def __init__(self, average_ttis: int, serve: Callable[[Links, Floats], Allocation] = serve_by_weight) -> None:
        self._mean_rates = MeanRates(average_ttis)
        self._serve = serve

    def __call__(self, request: Request) -> Allocation:
        links = Links(request, one_block_a_user=self._serve is serve_by_weight)
        weights = 1 / self._mean_rates.current_bps(links)
        allocation = self._serve(links, weights)
        self._mean_rates.update(allocation)
        return allocation
