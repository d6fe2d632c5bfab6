"""The least power of a small cell, over every assignment and a grid of rates.

It is written from the receiver's rules and shares nothing with the allocator.
"""

from itertools import combinations, product
from typing import NamedTuple

import numpy as np

from nodes.runtime.compiled import compiled
from protocols.request import Request
from tests.support import cell_for


class LayerInPair(NamedTuple):
    """What sets one layer's power. Gains are over the noise."""

    own_gain: float  # from its RRH to its user
    interfering_gain: float  # from the other RRH to its user
    gain_at_other: float  # from its RRH to the other user
    others_own_gain: float
    share_heard: float  # of the other layer, after any SIC
    is_cancelled: bool
    papers_rule: bool


def small_cell(seed, users=3, subcarriers=3, rrhs=2, **rules):
    """Rayleigh links whose means spread by 10 dB, and demands of 0.5 to 6 bit/s/Hz of a subcarrier."""
    rng = np.random.default_rng(seed)
    gains = 10 ** rng.normal(-11, 1, (users, 1, rrhs)) * rng.exponential(size=(users, subcarriers, rrhs))
    cell = cell_for(gains, **rules)
    return Request.snapshot(cell, gains, rng.uniform(0.5, 6, users) * cell.subcarrier_hz)


def least_power_w(request, steps=24):
    """Each user's demand is split among the subcarriers in `steps` equal parts. Power caps are ignored."""
    cell = request.cell
    bits = np.outer(request.rates_bps / cell.subcarrier_hz, np.linspace(0, 1, steps + 1))
    sinr = 10 ** (cell.snr_gap_db / 10) * (2**bits - 1)
    sinr[(bits > cell.max_efficiency_bps_hz) | (cell.estimation_error * sinr >= 1)] = np.nan
    sinr /= 1 - cell.estimation_error * sinr  # what it takes before the layer's own error is counted
    total_w = np.full((steps + 1,) * cell.users, np.inf)  # by the parts that each user has had so far
    total_w[(0,) * cell.users] = 0
    for gains in request.gains.transpose(1, 0, 2) / cell.noise_w:
        before_w = total_w
        total_w = np.full_like(total_w, np.inf)
        for a, b in combinations(range(cell.users), 2):
            table_w = pair_w(gains[a], gains[b], sinr[a], sinr[b], cell)
            source = np.moveaxis(before_w, (a, b), (0, 1))
            target = np.moveaxis(total_w, (a, b), (0, 1))
            for i, j in np.argwhere(np.isfinite(table_w)):
                reached_w = source[: steps + 1 - i, : steps + 1 - j] + table_w[i, j]
                np.minimum(target[i:, j:], reached_w, out=target[i:, j:])
    return total_w[(steps,) * cell.users]


def pair_w(gains1, gains2, sinr1, sinr2, cell):
    """The least power of one subcarrier for each pair of SINRs."""
    least_w = np.full((len(sinr1), len(sinr2)), np.inf)
    sic_residue = cell.sic_residue + cell.estimation_error
    rrhs = range(cell.rrhs)
    for r1, r2, cancels1, cancels2 in product(rrhs, rrhs, (False, True), (False, True)):
        g11 = gains1[r1]
        g12 = gains1[r2]
        g21 = gains2[r1]
        g22 = gains2[r2]
        papers_rule = cell.receiver == "paper" and cancels1 and cancels2
        if r1 == r2 and cancels1 == cancels2:  # on one RRH, just one user cancels
            continue
        if papers_rule and g12 * g21 <= g11 * g22:
            continue
        first = LayerInPair(g11, g12, g21, g22, sic_residue if cancels1 else 1.0, cancels2, papers_rule)
        second = LayerInPair(g22, g21, g12, g11, sic_residue if cancels2 else 1.0, cancels1, papers_rule)
        _try_way(first, second, sinr1, sinr2, least_w)
    least_w[:, 0] = sinr1 / gains1.max()
    least_w[0, :] = sinr2 / gains2.max()
    return least_w


@compiled
def _try_way(first, second, sinr1, sinr2, least_w):
    """Raise both powers to what the receiver asks until they rest, and note their sum where they do."""
    for i in range(len(sinr1)):
        for j in range(len(sinr2)):
            power2_w = 0.0
            total_w = 0.0
            for _ in range(80):
                power1_w = _asked_w(sinr1[i], power2_w, first)
                power2_w = _asked_w(sinr2[j], power1_w, second)
                last_w = total_w
                total_w = power1_w + power2_w
                if not total_w < least_w[i, j]:
                    break
                if total_w - last_w <= 1e-12 * total_w:
                    least_w[i, j] = total_w
                    break
            else:
                break  # nor would they rest at a higher SINR


@compiled
def _asked_w(sinr, other_w, layer):
    """The power that a layer needs beside the other's."""
    for_own_user_w = sinr * (1 + other_w * layer.interfering_gain * layer.share_heard) / layer.own_gain
    if not layer.is_cancelled:
        return for_own_user_w
    for_order_w = other_w * layer.others_own_gain / layer.gain_at_other
    if layer.papers_rule:
        determinant = layer.interfering_gain * layer.gain_at_other - layer.own_gain * layer.others_own_gain
        for_other_user_w = (layer.others_own_gain - layer.interfering_gain) / determinant
    else:
        for_other_user_w = sinr * (1 + other_w * layer.others_own_gain) / layer.gain_at_other
    return np.maximum(np.maximum(for_own_user_w, for_order_w), for_other_user_w)
