"""Round robin, and the weights of max rate, proportional fair and M-LWDF.

On each subcarrier, an RRH serves the user with the highest weight times rate. To make a variant, copy one of these
functions and hand it to `emulator.weighted`.
"""

from functools import partial

import numpy as np

from nodes.allocators.baselines.by_weight import ByWeight, WeightFunction
from nodes.allocators.baselines.links import Links
from nodes.allocators.baselines.noma import serve_pairs_by_weight
from nodes.allocators.baselines.serving import serve_by_weight, serve_in_turn
from protocols.allocation import Allocation
from protocols.arrays import Floats
from protocols.request import Request


def single_antenna(weigh: WeightFunction, average_ttis: int, noma: bool = False) -> ByWeight[Links]:
    """The scheduler of the Shannon link that serves by these weights, from each RRH's first antenna."""
    if noma:
        return ByWeight(weigh, average_ttis, partial(Links, one_block_a_user=False), serve_pairs_by_weight)
    return ByWeight(weigh, average_ttis, Links, serve_by_weight)


def round_robin(request: Request) -> Allocation:
    """Each RRH deals its subcarriers to its users in turn, and starts one user further on in every TTI."""
    turns = request.tti + np.arange(request.cell.subcarriers)
    return serve_in_turn(Links(request), turns)


def max_rate(request: Request) -> Floats:
    """All weights are equal, so the highest rate wins."""
    return np.ones(request.cell.users)


def proportional_fair(request: Request) -> Floats:
    """The rate counts relative to the user's mean rate (Viswanath et al., 2002)."""
    assert request.mean_sent_bps is not None
    return 1 / request.mean_sent_bps


def m_lwdf(request: Request, loss_target: float = 0.01) -> Floats:
    """Modified largest weighted delay first (Andrews et al., 2001): the fair weight times -ln(loss) * wait / budget.

    That factor is at least 1 here, so that a full buffer, in which nothing waits, is served as by proportional fair.
    """
    assert request.head_of_line_s is not None and request.delay_budget_s is not None
    urgency = -np.log(loss_target) * request.head_of_line_s / request.delay_budget_s
    weights: Floats = np.maximum(urgency, 1) * proportional_fair(request)
    return weights
