"""Run an allocator on the NR link: it plans resource block groups (RBGs) by Shannon's formula with a gap."""

import math
from dataclasses import replace
from functools import cache

import numpy as np

from nodes.allocators.request_copy import shallow_copy
from nodes.nr.belief import belief_of, mcs_table_of
from nodes.nr.least_powers import set_least_powers
from nodes.nr.link import shannon_fit
from nodes.runtime.compiled import compiled_phase, compiled_simd
from protocols.allocation import NOBODY, Allocation, Arrays, Layers, arrays_of
from protocols.arrays import Flags, Floats
from protocols.request import Cell, Request, Scheduler

_LEAST_CAP = 1e-9  # of a cap or of a watt, where retransmissions take it all
_NEAR_A_CAP = 0.5  # the next TTI will then probably need the caps too
_MOST_OVER_USUAL_RISE = 2.0
_RISE_MEMORY_TTIS = 10


def at_full_power(allocator: Scheduler, request: Request) -> Allocation:
    """A full-power baseline's answer, by PRB."""
    by_rbg, rbg_prbs = _by_rbg(request, avoids_retransmissions=False)
    return by_prb(allocator(by_rbg), rbg_prbs, request.cell)


class BlockFitter:
    """Gives a power minimiser's blocks their least powers, TTI after TTI.

    The rise (see `nodes.nr.least_powers`) may be twice its recent mean. That stops single costly TTIs, but not a cell
    whose load needs a high rise all the time.
    """

    def __init__(self) -> None:
        self._usual_rise = math.inf

    def fit(self, request: Request, allocation: Allocation, caps_w: Floats, is_resent: Flags | bool = False) -> float:
        """Change the powers in place, but for the layers of retransmissions. Returns the rise."""
        cell = request.cell
        arrays = arrays_of(allocation)
        belief = tuple(belief_of(request, allocation))
        table = tuple(mcs_table_of(cell))
        most_rise = _MOST_OVER_USUAL_RISE * self._usual_rise
        while True:  # each further round has one block fewer
            is_new = np.greater(allocation.user != NOBODY, is_resent)
            rise, is_final = set_least_powers(arrays, is_new, belief, table, caps_w, most_rise, cell.tti_s)
            if is_final:
                return rise

    def remember(self, rise: float) -> None:
        """Take in the rise of the allocation that is sent."""
        if self._usual_rise == math.inf:
            self._usual_rise = max(rise, 1.0)
        self._usual_rise += (max(rise, 1.0) - self._usual_rise) / _RISE_MEMORY_TTIS


class AtLeastPower:
    """A power minimiser on the NR link. It keeps clear of retransmissions, and its blocks get their least powers.

    It first plans with no caps, so that a cap which the blocks would not reach has no effect on the plan. It does not
    if it `asks_once`, as an allocator needs that takes each request for a new TTI.
    """

    def __init__(self, allocator: Scheduler, asks_once: bool = False) -> None:
        self._allocator = allocator
        self._asks_once = asks_once
        self._fitter = BlockFitter()
        self._was_near_a_cap = False

    def __call__(self, request: Request) -> Allocation:
        cell = request.cell
        by_rbg, rbg_prbs = _by_rbg(request, avoids_retransmissions=True)
        caps_w = _caps_left_w(cell, by_rbg)
        loads = np.full(1, math.inf)
        if not (self._was_near_a_cap or self._asks_once):
            allocation, rise = self._plan(request, by_rbg, rbg_prbs, np.full(cell.rrhs, math.inf))
            loads = allocation.rrh_powers_w(cell.rrhs) / caps_w
        if loads.max() > 1:
            allocation, rise = self._plan(request, by_rbg, rbg_prbs, caps_w)
            loads = allocation.rrh_powers_w(cell.rrhs) / caps_w
            self._was_near_a_cap = bool(loads.max() > _NEAR_A_CAP)
        self._fitter.remember(rise)
        return allocation

    def _plan(self, request: Request, by_rbg: Request, rbg_prbs: int, caps_w: Floats) -> tuple[Allocation, float]:
        by_rbg.cell = replace(by_rbg.cell, max_power_w=tuple(caps_w.tolist()))
        allocation = by_prb(self._allocator(by_rbg), rbg_prbs, request.cell)
        return allocation, self._fitter.fit(request, allocation, caps_w)


def by_prb(by_rbg: Allocation, rbg_prbs: int, cell: Cell) -> Allocation:
    """The same layers on each PRB of their RBG, with no precoder."""
    allocation = Allocation.empty(cell.subcarriers, cell.layers)
    _spread_over_prbs(arrays_of(by_rbg), rbg_prbs, arrays_of(allocation))
    return allocation


def _by_rbg(request: Request, avoids_retransmissions: bool) -> tuple[Request, int]:
    """The request with RBGs for subcarriers, and the PRBs of an RBG."""
    cell = request.cell
    by_rbg = shallow_copy(request)
    by_rbg.cell, rbg_prbs = rbg_grid(cell)
    by_rbg.gains = np.zeros((cell.users, by_rbg.cell.subcarriers, cell.rrhs))
    by_rbg.harq_power_w = np.zeros((by_rbg.cell.subcarriers, cell.rrhs))
    harq_power_w = np.zeros((cell.subcarriers, cell.rrhs)) if request.harq_power_w is None else request.harq_power_w
    _gather(request.gains, harq_power_w, rbg_prbs, avoids_retransmissions, by_rbg.gains, by_rbg.harq_power_w)
    return by_rbg, rbg_prbs


def _caps_left_w(cell: Cell, request: Request) -> Floats:
    """[rrh] What retransmissions leave of the caps."""
    assert request.harq_power_w is not None
    caps_w = np.array(cell.max_power_w)
    return np.asarray(np.maximum(caps_w - request.harq_power_w.sum(axis=0), _LEAST_CAP * np.minimum(caps_w, 1)))


@cache
def rbg_grid(cell: Cell) -> tuple[Cell, int]:
    """A cell whose subcarriers are the RBGs, as wide as their data symbols; and the PRBs of an RBG.

    A short last RBG counts as a whole one. The caps grow to match, so that an even spread of them is still the cap.
    """
    assert cell.nr is not None
    size = cell.nr.rbg_prbs
    gap_db, top_bits = shannon_fit(cell.nr)
    rbgs = math.ceil(cell.subcarriers / size)
    width_hz = size * cell.nr.data_re / cell.tti_s
    rbg_cell = replace(
        cell,
        subcarriers=rbgs,
        bandwidth_hz=rbgs * width_hz,
        noise_psd_w_hz=size * cell.noise_w / width_hz,
        max_power_w=tuple(cap_w * rbgs * size / cell.subcarriers for cap_w in cell.max_power_w),
        receiver="shannon",
        snr_gap_db=gap_db,
        max_efficiency_bps_hz=top_bits,
    )
    return rbg_cell, min(size, cell.subcarriers)


@compiled_simd
def _gather(
    gains: Floats, harq_power_w: Floats, rbg_prbs: int, avoids: bool, rbg_gains: Floats, rbg_harq_power_w: Floats
) -> None:
    """Average the gains and add up the retransmissions' powers by RBG. If it `avoids` those, their RBGs get no gain."""
    users, prbs, rrhs = gains.shape
    weights = np.empty(len(rbg_harq_power_w))
    for n in range(prbs):
        rbg = n // rbg_prbs
        if n % rbg_prbs == 0:
            weights[rbg] = 1 / min(rbg_prbs, prbs - n)
        for rrh in range(rrhs):
            rbg_harq_power_w[rbg, rrh] += harq_power_w[n, rrh]
            if avoids and harq_power_w[n, rrh] > 0:
                weights[rbg] = 0
    for user in range(users):
        for rbg, weight in enumerate(weights):
            mean_gains = rbg_gains[user, rbg]
            for n in range(rbg * rbg_prbs, min((rbg + 1) * rbg_prbs, prbs)):
                prb_gains = gains[user, n]
                for rrh in range(rrhs):
                    mean_gains[rrh] += weight * prb_gains[rrh]


@compiled_phase
def _spread_over_prbs(rbg_arrays: Arrays, rbg_prbs: int, prb_arrays: Arrays) -> None:
    by_rbg = Layers(*rbg_arrays)
    spread = Layers(*prb_arrays)
    prbs = len(spread.user)
    for n in range(prbs):
        rbg = n // rbg_prbs
        prbs_in_rbg = min(rbg_prbs, prbs - rbg * rbg_prbs)
        for layer in range(by_rbg.user.shape[1]):
            spread.user[n, layer] = by_rbg.user[rbg, layer]
            spread.rrh[n, layer] = by_rbg.rrh[rbg, layer]
            spread.cancels[n, layer] = by_rbg.cancels[rbg, layer]
            spread.power_w[n, layer] = by_rbg.power_w[rbg, layer] / rbg_prbs
            spread.rate_bps[n, layer] = by_rbg.rate_bps[rbg, layer] / prbs_in_rbg
