"""Which user each RRH serves on each subcarrier. A *resource* is one subcarrier of one RRH."""

import numpy as np

from nodes.allocators.baselines.links import Links
from nodes.runtime.compiled import compiled, compiled_step
from protocols.allocation import NOBODY
from protocols.arrays import Flags, Floats, Ints


def choose_users(links: Links, metric: Floats, most_rrhs: int) -> Ints:
    """[subcarrier, rrh] The attached user with the highest `metric[user, subcarrier]` who still has data, or NOBODY.

    The resources with the highest metric are given out first, so a short queue takes its best subcarriers. On one
    subcarrier, only the first `most_rrhs` RRHs in that order send.
    """
    chosen, highest = best_users(links.serving_rrh, metric, links.rates_bps, links.wanted_bps, links.is_free)
    order = (-highest).argsort(axis=None, kind="stable")
    _give_out_in_order(order, links.serving_rrh, metric, links.rates_bps, links.wanted_bps, most_rrhs, chosen)
    return chosen


@compiled
def best_users(
    serving_rrh: Ints, metric: Floats, rates_bps: Floats, wanted_bps: Floats, is_open: Flags
) -> tuple[Ints, Floats]:
    """[subcarrier, rrh] The attached user with data and the highest `metric[user, subcarrier]`, and that metric.

    The user is NOBODY if there is none, or where `is_open[subcarrier, rrh]` is false.
    """
    best = np.full(is_open.shape, NOBODY)
    highest = np.full(is_open.shape, -np.inf)
    users, subcarriers = metric.shape
    for user in range(users):
        rrh = serving_rrh[user]
        if wanted_bps[user] > 0:
            for n in range(subcarriers):
                if metric[user, n] > highest[n, rrh] and is_open[n, rrh] and rates_bps[user, n] > 0:
                    best[n, rrh] = user
                    highest[n, rrh] = metric[user, n]
    return best, highest


@compiled
def _give_out_in_order(
    order: Ints, serving_rrh: Ints, metric: Floats, rates_bps: Floats, wanted_bps: Floats, most_rrhs: int, chosen: Ints
) -> None:
    """Correct `chosen[subcarrier, rrh]` for queues that run empty and for `most_rrhs`. `order` has its flat indices."""
    subcarriers, rrhs = chosen.shape
    sending_rrhs = np.zeros(subcarriers, np.int64)
    lacking_bps = wanted_bps.copy()
    for resource in order:
        n, rrh = divmod(resource, rrhs)
        user = chosen[n, rrh] if sending_rrhs[n] < most_rrhs else NOBODY
        if user != NOBODY and lacking_bps[user] <= 0:
            user = _next_best_user(n, rrh, serving_rrh, metric, rates_bps, lacking_bps)
        chosen[n, rrh] = user
        if user != NOBODY:
            lacking_bps[user] -= rates_bps[user, n]
            sending_rrhs[n] += 1


@compiled_step
def _next_best_user(n: int, rrh: int, serving_rrh: Ints, metric: Floats, rates_bps: Floats, lacking_bps: Floats) -> int:
    """The RRH's best user on subcarrier `n` among those who still lack some rate, or NOBODY."""
    best = NOBODY
    highest = -np.inf
    for user in range(len(serving_rrh)):
        if serving_rrh[user] == rrh and lacking_bps[user] > 0 and metric[user, n] > highest and rates_bps[user, n] > 0:
            best = user
            highest = metric[user, n]
    return best
