"""Proportional fair with power-domain NOMA (Benjebbour et al., 2013): two users superposed on one RRH.

The near user, with the higher SNR s_near, gets a share a of the power and cancels the far one's layer. With weights w,

    maximise  w_near log(1 + a s_near) + w_far log((1 + s_far) / (1 + a s_far))
    so        a = (w_near s_near - w_far s_far) / (s_near s_far (w_far - w_near))

One of the two is the user whom plain proportional fair chose, and the other is its best partner.
"""

from typing import NamedTuple

import numpy as np

from nodes.allocators.baselines.choice import allocation_of, best_of_each_rrh, choose_users
from nodes.allocators.baselines.full_power import Links
from nodes.allocators.baselines.orthogonal import ProportionalFair
from protocols.allocation import NOBODY, Allocation
from protocols.arrays import Flags, Floats, Ints

_MOST_NEAR_SHARE = 0.5  # a layer is cancelled only if it is the stronger


class _Split(NamedTuple):
    near_share: Floats
    near_bps: Floats
    far_bps: Floats


class ProportionalFairNoma(ProportionalFair):
    """Pairs users wherever that raises the proportional-fair metric."""

    def schedule(self, links: Links, weights: Floats, metric: Floats) -> Allocation:
        """Maximise the sum of the users' rates times their weights."""
        cell, chosen, n, is_on = links.cell, *choose_users(links, metric, max(links.cell.layers // 2, 1))
        rrh = links.serving[chosen]
        partner = _partners(links, weights, metric, chosen, n, is_on)[n, rrh]

        # Rates count on the RRHs that really send: [(chosen, partner), layer].
        is_paired = partner != NOBODY
        pair = np.array([chosen, np.where(is_paired, partner, chosen)])
        pair_snr, alone_bps, rivals_w = np.stack([links.as_sent(users, n, is_on) for users in pair], axis=1)
        order = np.argsort(-pair_snr, axis=0), np.arange(len(n))  # near, then far
        users = pair[order]
        split = _split(links, *pair_snr[order], *weights[users])
        # The near user cancels the strongest layer that it hears, which must be the far one's.
        own_w = links.signal_w[users[0], n]
        rival_w = rivals_w[order][0]
        if cell.nr:  # there it ranks them over the whole band
            band_w = links.request.gains.mean(axis=1)[users[0]] * links.power_w * is_on[n]
            own_w = band_w[order[1], rrh]
            band_w[order[1], rrh] = 0
            rival_w = band_w.max(axis=1)
        is_paired &= (split.near_share > 0) & ((1 - split.near_share) * own_w > rival_w)

        is_sent = np.array([np.ones_like(is_paired), is_paired]).T
        return allocation_of(
            links,
            np.where(is_paired, users, pair).T[is_sent],
            np.array([n, n]).T[is_sent],
            np.where(is_paired, [split.near_share, 1 - split.near_share], 1).T[is_sent],
            np.where(is_paired, [split.near_bps, split.far_bps], alone_bps[0]).T[is_sent],
        )


def _partners(links: Links, weights: Floats, metric: Floats, chosen: Ints, subcarriers: Ints, is_on: Flags) -> Ints:
    """[subcarrier, rrh] Every user tries to join the one that its RRH chose.

    The best does, if that raises the metric.
    """
    cell = links.cell
    snr = links.snr
    every_n = np.arange(links.cell.subcarriers)
    holders = np.full((cell.rrhs, cell.subcarriers), NOBODY)
    holders[links.serving[chosen], subcarriers] = chosen
    first = holders[links.serving]
    second = np.arange(cell.users)[:, None]
    is_near = snr > snr[first, every_n]
    near = np.where(is_near, second, first)
    far = np.where(is_near, first, second)
    split = _split(links, snr[near, every_n], snr[far, every_n], weights[near], weights[far])
    together = weights[near] * split.near_bps + weights[far] * split.far_bps
    is_better = (first != NOBODY) & (first != second) & (together > metric[first, every_n] * (1 + 1e-9))
    lacking_bps = links.wanted_bps - np.bincount(chosen, links.rates_bps[chosen, subcarriers], cell.users)
    bids = np.where(is_better & (cell.layers > 1), together, -np.inf)
    return best_of_each_rrh(links.serving, bids, links.rates_bps, lacking_bps, is_on)[0]


def _split(links: Links, near_snr: Floats, far_snr: Floats, near_weight: Floats, far_weight: Floats) -> _Split:
    gap = 10 ** (links.cell.snr_gap_db / 10)
    with np.errstate(divide="ignore", invalid="ignore"):
        best = gap * (near_weight * near_snr - far_weight * far_snr) / (near_snr * far_snr * (far_weight - near_weight))
    share = np.where((far_weight > near_weight) & (far_snr > 0), np.clip(best, 0, _MOST_NEAR_SHARE), 0.0)
    residue = (links.cell.sic_residue + links.cell.estimation_error) * (1 - share)
    near_sinr = share * near_snr / (1 + residue * near_snr)
    far_sinr = (1 - share) * far_snr / (1 + share * far_snr)
    if links.cell.nr:  # no block is sent slower than the lowest MCS, so a pair must leave both users that
        is_usable = np.minimum(near_sinr, far_sinr) >= 10 ** (links.cell.nr.thresholds_db[0] / 10)
        share = share * is_usable
        near_sinr = near_sinr * is_usable
        far_sinr = np.where(is_usable, far_sinr, far_snr)
    return _Split(share, links.rate_bps(near_sinr), links.rate_bps(far_sinr))
