"""From weights or turns to an allocation, with one user for each RRH and subcarrier."""

import numpy as np

from nodes.allocators.baselines.choice import choose_users
from nodes.allocators.baselines.layout import allocation_of
from nodes.allocators.baselines.links import Links
from protocols.allocation import Allocation
from protocols.arrays import Floats, Ints


def serve_by_weight(links: Links, weights: Floats) -> Allocation:
    """On each subcarrier, each RRH serves its user with the highest `weights[user]` times rate."""
    return _serve_by_metric(links, links.weighted_rates(weights))


def serve_in_turn(links: Links, turns: Ints) -> Allocation:
    """On each subcarrier, each RRH serves its user number `turns[subcarrier]`, counting round its users with data.

    If that user needs no more, the next one is served. If not all RRHs can send at once, they take turns too.
    """
    cell = links.cell
    rrh = links.serving_rrh
    is_queued_at = (rrh[:, None] == np.arange(cell.rrhs)) & (links.wanted_bps > 0)[:, None]  # [user, rrh]
    place_in_queue = is_queued_at.cumsum(axis=0)[np.arange(cell.users), rrh]
    queue_length = np.maximum(is_queued_at.sum(axis=0)[rrh], 1)
    users_wait = (place_in_queue[:, None] - turns) % queue_length[:, None]
    rrhs_wait = (rrh[:, None] - turns) % cell.rrhs / cell.rrhs  # below 1, so it only breaks ties
    return _serve_by_metric(links, -users_wait - rrhs_wait)


def _serve_by_metric(links: Links, metric: Floats) -> Allocation:
    """Users are chosen by `metric[user, subcarrier]`. Their rates then count on the RRHs that really send."""
    chosen = choose_users(links, metric, links.cell.layers)
    expected = links.expected(chosen, chosen)
    return allocation_of(links, chosen, expected.rate_bps)
