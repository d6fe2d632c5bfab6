"""Scheduling by weight with power-domain NOMA: two users superposed on one RRH, with the powers of `best_split`.

One of the two is the user who would be chosen without NOMA, and the other is its best partner.
"""

from typing import NamedTuple

import numpy as np

from nodes.allocators.baselines.choice import best_users, choose_users
from nodes.allocators.baselines.layout import allocation_of
from nodes.allocators.baselines.links import Links
from nodes.allocators.baselines.receiver import BaselineReceiver, best_split
from nodes.runtime.compiled import compiled_phase
from protocols.allocation import NOBODY, Allocation, sum_by
from protocols.arrays import Fields, Flags, Floats, Ints

_JUST_ABOVE = 1 + 1e-9


class _Splits(NamedTuple):
    """The fields of a `Split`, for many pairs."""

    near_share: Floats
    near_bps: Floats
    far_bps: Floats


def serve_pairs_by_weight(links: Links, weights: Floats) -> Allocation:
    """As `serve_by_weight`, and a second user joins wherever that raises the sum of `weights[user]` times rate."""
    metric = links.weighted_rates(weights)
    chosen = choose_users(links, metric, most_rrhs=max(links.cell.layers // 2, 1))
    partners = _best_partners(links, weights, metric, chosen)
    return _superpose(links, weights, chosen, partners)


def _best_partners(links: Links, weights: Floats, metric: Floats, chosen: Ints) -> Ints:
    """[subcarrier, rrh] The user who raises the metric most by joining `chosen[subcarrier, rrh]`, or NOBODY."""
    cell = links.cell
    if cell.layers == 1:
        return np.full_like(chosen, NOBODY)
    # Every user tries to join the user that its RRH chose. These arrays are [user, subcarrier].
    n = np.arange(cell.subcarriers)
    joiner = np.arange(cell.users)[:, None]
    holder = chosen.T[links.serving_rrh]
    joiner_is_near = links.sinr > links.sinr[holder, n]
    near = np.where(joiner_is_near, joiner, holder)
    far = np.where(joiner_is_near, holder, joiner)
    split = _best_splits(links, links.sinr[near, n], links.sinr[far, n], weights[near], weights[far])
    pair_metric = weights[near] * split.near_bps + weights[far] * split.far_bps
    is_better = (holder != NOBODY) & (holder != joiner) & (pair_metric > metric[holder, n] * _JUST_ABOVE)
    pair_metric = np.where(is_better, pair_metric, -np.inf)

    lacking_bps = links.wanted_bps - sum_by(chosen, links.rates_bps[chosen, n[:, None]], cell.users)
    partners, _ = best_users(links.serving_rrh, pair_metric, links.rates_bps, lacking_bps, chosen != NOBODY)
    return partners


def _superpose(links: Links, weights: Floats, chosen: Ints, partners: Ints) -> Allocation:
    """Split the power anew, counting on the RRHs that really send. A pair that no longer works is not made.

    The arrays here are [subcarrier, rrh].
    """
    of_chosen = links.expected(chosen, served=chosen)
    of_partner = links.expected(partners, served=chosen)
    partner_is_near = of_partner.sinr > of_chosen.sinr
    near = np.where(partner_is_near, partners, chosen)
    far = np.where(partner_is_near, chosen, partners)
    near_sinr = np.maximum(of_chosen.sinr, of_partner.sinr)
    far_sinr = np.minimum(of_chosen.sinr, of_partner.sinr)
    split = _best_splits(links, near_sinr, far_sinr, weights[near], weights[far])

    interferer_w = np.where(partner_is_near, of_partner.strongest_interferer_w, of_chosen.strongest_interferer_w)
    is_paired = (partners != NOBODY) & (split.near_share > 0)
    is_paired &= _far_layer_is_strongest(links, near, 1 - split.near_share, interferer_w)

    users = np.stack([np.where(is_paired, near, chosen), np.where(is_paired, far, NOBODY)], axis=-1)
    rates_bps = np.stack([np.where(is_paired, split.near_bps, of_chosen.rate_bps), split.far_bps], axis=-1)
    return allocation_of(links, users, rates_bps, split.near_share)


def _far_layer_is_strongest(links: Links, near: Ints, far_share: Floats, interferer_w: Floats) -> Flags:
    """[subcarrier, rrh] The near user cancels the strongest layer that it hears, so that must be the far user's."""
    if links.cell.nr is None:
        n = np.arange(links.cell.subcarriers)[:, None]
        return np.asarray(far_share * links.signal_w[near, n] > interferer_w)
    # On the NR link it ranks the layers by their mean gains over the whole band.
    is_sent = near != NOBODY
    n, rrh = np.nonzero(is_sent)
    pair = np.arange(len(n))
    heard_w = links.request.gains.mean(axis=1)[near[n, rrh]] * links.power_w  # [pair, rrh]
    signal_w = heard_w[pair, rrh]
    heard_w[pair, rrh] = 0
    is_strongest = np.zeros(near.shape, np.bool_)
    is_strongest[n, rrh] = far_share[n, rrh] * signal_w > np.where(is_sent[n], heard_w, 0).max(axis=1)
    return is_strongest


def _best_splits(links: Links, near_sinr: Floats, far_sinr: Floats, near_weight: Floats, far_weight: Floats) -> _Splits:
    splits = _Splits(*np.empty((len(_Splits._fields), *near_sinr.shape)))
    _fill_splits(near_sinr, far_sinr, near_weight, far_weight, links.receiver, tuple(splits))
    return splits


@compiled_phase
def _fill_splits(
    near_sinr: Floats,
    far_sinr: Floats,
    near_weight: Floats,
    far_weight: Floats,
    receiver_fields: Fields,
    split_fields: Fields,
) -> None:
    receiver = BaselineReceiver(*receiver_fields)
    splits = _Splits(*split_fields)
    rows, columns = near_sinr.shape
    for row in range(rows):
        for column in range(columns):
            pair = (row, column)
            split = best_split(near_sinr[pair], far_sinr[pair], near_weight[pair], far_weight[pair], receiver)
            splits.near_share[pair] = split.near_share
            splits.near_bps[pair] = split.near_bps
            splits.far_bps[pair] = split.far_bps
