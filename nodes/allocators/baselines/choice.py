"""How the baselines hand out the places, each a subcarrier of one RRH, to the users who bid for them."""

import numpy as np

from nodes.allocators.baselines.full_power import Links
from nodes.runtime.compiled import compiled
from protocols.allocation import NOBODY, Allocation, Arrays, arrays_of
from protocols.arrays import Flags, Floats, Ints


def choose_users(links: Links, metric: Floats, most_rrhs: int) -> tuple[Ints, Ints, Flags]:
    """Give each place to the attached user with the highest `metric[user, subcarrier]` who still has data.

    The places with the highest metric are filled first, so a short queue takes its best subcarriers. Where the cell has
    fewer layers than RRHs, only the first `most_rrhs` of a subcarrier send.

    Returns the users and the subcarriers, ordered by subcarrier and RRH, and which places [subcarrier, rrh] are in use.
    """
    chosen, best_bids = best_of_each_rrh(links.serving, metric, links.rates_bps, links.wanted_bps, links.is_free)
    order = (-best_bids).argsort(axis=None, kind="stable")
    listed = np.empty((2, chosen.size), np.int64)
    is_on = np.empty(chosen.shape, np.bool_)
    count = _fill_in_order(
        order, links.serving, metric, links.rates_bps, links.wanted_bps, most_rrhs, chosen, listed, is_on
    )
    return listed[0, :count], listed[1, :count], is_on


@compiled
def best_of_each_rrh(
    serving: Ints, bids: Floats, rates_bps: Floats, wanted_bps: Floats, is_free: Flags
) -> tuple[Ints, Floats]:
    """[subcarrier, rrh] The attached user with the highest of `bids[user, subcarrier]`, or -1; and its bid."""
    best = np.full(is_free.shape, NOBODY)
    best_bids = np.full(is_free.shape, -np.inf)
    for user, rrh in enumerate(serving):
        for n in range(bids.shape[1] if wanted_bps[user] > 0 else 0):
            if bids[user, n] > best_bids[n, rrh] and is_free[n, rrh] and rates_bps[user, n] > 0:
                best[n, rrh] = user
                best_bids[n, rrh] = bids[user, n]
    return best, best_bids


@compiled
def _fill_in_order(
    order: Ints,
    serving: Ints,
    bids: Floats,
    rates_bps: Floats,
    wanted_bps: Floats,
    most_rrhs: int,
    chosen: Ints,
    listed: Ints,
    is_on: Flags,
) -> int:
    senders = np.zeros(len(chosen), np.int64)
    left_bps = wanted_bps.copy()
    count = 0
    for place in order:
        n, rrh = divmod(place, chosen.shape[1])
        user = chosen[n, rrh] if senders[n] < most_rrhs else NOBODY
        if user != NOBODY and left_bps[user] <= 0:  # it has all that it needs, so the next best gets the place
            user = NOBODY
            bid = -np.inf
            for other in range(len(serving)):
                if serving[other] == rrh and left_bps[other] > 0 and bids[other, n] > bid and rates_bps[other, n] > 0:
                    user = other
                    bid = bids[other, n]
        chosen[n, rrh] = user
        is_on[n, rrh] = user != NOBODY
        if user != NOBODY:
            left_bps[user] = left_bps[user] - rates_bps[user, n]
            senders[n] = senders[n] + 1
    for n in range(len(chosen)):
        for user in chosen[n]:
            if user != NOBODY:
                listed[0, count] = user
                listed[1, count] = n
                count = count + 1
    return count


def allocation_of(links: Links, users: Ints, subcarriers: Ints, power_shares: Floats, rates_bps: Floats) -> Allocation:
    """From a list of layers, ordered by subcarrier. Of two layers on one place, the first cancels the second.

    No user is sent faster than its queue needs.
    """
    allocation = Allocation.empty(links.cell.subcarriers, links.cell.layers)
    listed = users, subcarriers, power_shares, rates_bps
    _lay_out(listed, links.serving, links.power_w, links.wanted_bps, arrays_of(allocation))
    return allocation


@compiled
def _lay_out(
    listed: tuple[Ints, Ints, Floats, Floats], serving: Ints, power_w: Floats, wanted_bps: Floats, layers: Arrays
) -> None:
    (users, subcarriers, power_shares, rates_bps) = listed
    given_bps = np.zeros(len(serving))
    layer = 0
    for index, k in enumerate(users):
        given_bps[k] += rates_bps[index]
    for index, k in enumerate(users):
        n = subcarriers[index]
        rrh = serving[k]
        layer = layer + 1 if index and subcarriers[index - 1] == n else 0
        layers[0][n, layer] = k
        layers[1][n, layer] = rrh
        layers[2][n, layer] = power_shares[index] * power_w[rrh]
        layers[3][n, layer] = rates_bps[index] / max(given_bps[k] / wanted_bps[k], 1)
        if layer and layers[1][n, layer - 1] == rrh:
            layers[4][n, layer - 1] = 1
