"""Run an allocator on the NR link: it plans resource block groups (RBGs) by Shannon's formula with a gap."""

from dataclasses import fields, replace
from functools import cache
from operator import attrgetter

import numpy as np

from nodes.nr.blocks import belief_of, cut_into_blocks, table_of
from nodes.nr.least_powers import set_least_powers
from nodes.nr.link import shannon_fit
from nodes.runtime.compiled import compiled_phase, compiled_simd
from protocols.allocation import NOBODY, Allocation, Arrays, arrays_of
from protocols.arrays import Floats
from protocols.request import Cell, Request, Scheduler

_FIELDS = [field.name for field in fields(Request)]
_values_of = attrgetter(*_FIELDS)  # for a copy at a third of the cost of `replace`


def on_nr(allocator: Scheduler, minimises_power: bool, request: Request) -> Allocation:
    """The allocator's answer by PRB, clear of retransmissions. A minimiser's gets the least powers for its blocks."""
    cell = request.cell
    (rbg_cell, rbg_prbs) = _rbg_grid(request.cell)
    gains = np.zeros((cell.users, rbg_cell.subcarriers, cell.rrhs))
    taken_w = np.zeros((rbg_cell.subcarriers, cell.rrhs))
    harq_power_w = np.zeros((cell.subcarriers, cell.rrhs)) if request.harq_power_w is None else request.harq_power_w
    _gather(request.gains, harq_power_w, rbg_prbs, minimises_power or cell.layers < cell.rrhs, gains, taken_w)
    if minimises_power:
        caps_w = np.array(cell.max_power_w)
        caps_w = np.maximum(caps_w - taken_w.sum(axis=0), 1e-9 * np.minimum(caps_w, 1))
        rbg_cell = replace(rbg_cell, max_power_w=tuple(caps_w.tolist()))
    by_rbg = Request(**dict(zip(_FIELDS, _values_of(request), strict=True)))
    by_rbg.cell = rbg_cell
    by_rbg.gains = gains
    by_rbg.harq_power_w = taken_w
    allocation = Allocation.empty(cell.subcarriers, cell.layers)
    _spread(arrays_of(allocator(by_rbg)), rbg_prbs, arrays_of(allocation))
    if minimises_power:
        layers = arrays_of(allocation)
        belief = belief_of(request)
        set_least_powers(
            layers,
            cut_into_blocks(layers, allocation.user != NOBODY, belief),
            belief,
            table_of(cell),
            caps_w,
            cell.tti_s,
        )
    return allocation


@cache
def _rbg_grid(cell: Cell) -> tuple[Cell, int]:
    """A cell whose subcarriers are the RBGs, as wide as their data symbols; and the PRBs of an RBG.

    A short last RBG counts as a whole one. The caps grow to match, so that an even spread of them is still the cap.
    """
    assert cell.nr is not None
    size = cell.nr.rbg_prbs
    (gap_db, top_bits) = shannon_fit(cell.nr)
    rbgs = -(-cell.subcarriers // size)
    width_hz = size * cell.nr.data_re / cell.tti_s
    return replace(
        cell,
        subcarriers=rbgs,
        bandwidth_hz=rbgs * width_hz,
        noise_psd_w_hz=size * cell.noise_w / width_hz,
        max_power_w=tuple(cap_w * rbgs * size / cell.subcarriers for cap_w in cell.max_power_w),
        receiver="shannon",
        snr_gap_db=gap_db,
        max_efficiency_bps_hz=top_bits,
    ), min(size, cell.subcarriers)


@compiled_simd
def _gather(gains: Floats, harq_power_w: Floats, rbg_prbs: int, closes: bool, means: Floats, taken_w: Floats) -> None:
    """By RBG: the mean gains, and the power of retransmissions. If `closes`, an RBG that has any gets no gain."""
    users, prbs, rrhs = gains.shape
    shares = np.empty(len(taken_w))
    for n in range(prbs):
        rbg = n // rbg_prbs
        if n % rbg_prbs == 0:
            shares[rbg] = 1 / min(rbg_prbs, prbs - n)
        for rrh in range(rrhs):
            taken_w[rbg, rrh] += harq_power_w[n, rrh]
            shares[rbg] *= not (closes and harq_power_w[n, rrh] > 0)
    for user in range(users):
        for rbg, share in enumerate(shares):
            target = means[user, rbg]
            for n in range(rbg * rbg_prbs, min((rbg + 1) * rbg_prbs, prbs)):
                source = gains[user, n]
                for rrh in range(rrhs):
                    target[rrh] += share * source[rrh]


@compiled_phase
def _spread(by_rbg: Arrays, rbg_prbs: int, by_prb: Arrays) -> None:
    user, rrh, power_w, rate_bps, cancels = by_prb
    for n in range(len(user)):
        rbg = n // rbg_prbs
        for layer in range(by_rbg[0].shape[1]):
            user[n, layer] = by_rbg[0][rbg, layer]
            rrh[n, layer] = by_rbg[1][rbg, layer]
            cancels[n, layer] = by_rbg[4][rbg, layer]
            power_w[n, layer] = by_rbg[2][rbg, layer] / rbg_prbs
            rate_bps[n, layer] = by_rbg[3][rbg, layer] / min(rbg_prbs, len(user) - rbg * rbg_prbs)
