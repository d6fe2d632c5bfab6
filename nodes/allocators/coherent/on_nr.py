"""`coherent` on the NR link.

Users and SIC are chosen for each resource block group (RBG), by Shannon's formula with a gap. Each PRB then gets beams
of its own, and each transport block the least powers for its MCS. A retransmission is planned as a layer of fixed rate,
so that it gets a fresh beam and the other beams keep clear of it.
"""

import math
from dataclasses import replace

import numpy as np

from nodes.allocators.coherent.allocator import allocation_of
from nodes.allocators.coherent.amplitudes import squared
from nodes.allocators.coherent.estimate import Estimate, estimate_of
from nodes.allocators.coherent.plan import SPARE_ROWS, Plan
from nodes.allocators.coherent.problem import Problem, problem_of
from nodes.allocators.coherent.search import Search
from nodes.allocators.coherent.steps import aim_beams
from nodes.allocators.coherent.whitening import scratch_for
from nodes.allocators.on_nr import BlockFitter, rbg_grid
from nodes.allocators.request_copy import shallow_copy
from nodes.runtime.compiled import compiled_phase
from protocols.allocation import NOBODY, Allocation
from protocols.arrays import Amplitudes, Flags, Floats, Ints
from protocols.precoders import rrh_shares
from protocols.request import Cell, Request
from scenarios.schema import AllocatorSettings


class CoherentOnNr:
    """One run's allocator. Each call starts from the answer of the call before."""

    def __init__(self, settings: AllocatorSettings) -> None:
        self._settings = settings
        self._search = Search(settings.effort)
        self._fitter = BlockFitter()

    def __call__(self, request: Request) -> Allocation:
        cell = request.cell
        estimate = estimate_of(request)
        estimate.channel[:, ~request.gains.any(axis=(0, 2))] = 0  # a retransmission with no precoder closes its PRBs
        by_rbg = shallow_copy(request)
        by_rbg.cell, rbg_prbs = rbg_grid(cell)
        rbg_of = np.arange(cell.subcarriers) // rbg_prbs
        rbg_estimate = _estimate_by_rbg(estimate, rbg_prbs)
        problem = problem_of(by_rbg, rbg_estimate, self._settings, _resent_nats(request, rbg_prbs))
        plan = self._search.solve(problem)

        allocation = _by_prb(problem, plan, estimate, rbg_of, by_rbg.cell)
        is_resent = _is_resent(request, allocation)
        # A user's layers form one block only if they have one label.
        allocation.rrh[:] = np.where(allocation.user == NOBODY, NOBODY, problem.main_rrh[allocation.user, 0])
        self._fitter.remember(self._fitter.fit(request, allocation, np.full(cell.rrhs, math.inf), is_resent))
        _scale_to_caps(allocation, cell)
        return allocation


def _estimate_by_rbg(estimate: Estimate, rbg_prbs: int) -> Estimate:
    """An RBG has the channel of its middle PRB, with each link scaled to its mean gain over the RBG."""
    prbs = len(estimate.coherence)
    firsts = np.arange(0, prbs, rbg_prbs)
    middles = (firsts + np.minimum(firsts + rbg_prbs, prbs)) // 2
    channel = np.ascontiguousarray(estimate.channel[:, middles])
    _scale_to_mean_gains(estimate.channel, rbg_prbs, estimate.gain_error.shape[1], channel)
    return Estimate(channel, estimate.gain_error, estimate.coherence[middles])


@compiled_phase
def _scale_to_mean_gains(by_prb: Amplitudes, rbg_prbs: int, rrhs: int, by_rbg: Amplitudes) -> None:
    users, rbgs, all_antennas = by_rbg.shape
    antennas = all_antennas // rrhs
    for user in range(users):
        for rbg in range(rbgs):
            prbs = range(rbg * rbg_prbs, min((rbg + 1) * rbg_prbs, by_prb.shape[1]))
            for rrh in range(rrhs):
                middle_gain = 0.0
                mean_gain = 0.0
                for antenna in range(rrh * antennas, (rrh + 1) * antennas):
                    middle_gain += squared(by_rbg[user, rbg, antenna])
                    for n in prbs:
                        mean_gain += squared(by_prb[user, n, antenna]) / len(prbs)
                if middle_gain > 0:
                    for antenna in range(rrh * antennas, (rrh + 1) * antennas):
                        by_rbg[user, rbg, antenna] *= math.sqrt(mean_gain / middle_gain)


def _resent_nats(request: Request, rbg_prbs: int) -> Floats | None:
    """[user, RBG] A user's failed bits, spread evenly over the PRBs of its retransmission."""
    if request.harq_prbs is None or request.harq_bits is None:
        return None
    assert request.cell.nr is not None
    symbols = np.maximum(request.harq_prbs.sum(axis=1), 1) * request.cell.nr.data_re
    is_resent = np.logical_or.reduceat(request.harq_prbs, np.arange(0, request.cell.subcarriers, rbg_prbs), axis=1)
    return np.asarray(is_resent * (math.log(2) * request.harq_bits / symbols)[:, None])


def _by_prb(problem: Problem, plan: Plan, estimate: Estimate, rbg_of: Ints, rbg_cell: Cell) -> Allocation:
    """Each PRB gets its RBG's layers, with beams aimed by its own channel, and its share of their powers and rates."""
    prb_problem = problem._replace(
        channel=estimate.channel,
        coherence=estimate.coherence,
        phase_trust=problem.phase_trust[rbg_of],
        main_rrh=np.ascontiguousarray(problem.main_rrh[:, rbg_of]),
        lone_gain=np.ascontiguousarray(problem.lone_gain[:, rbg_of]),
    )
    rows = np.append(rbg_of, np.arange(-SPARE_ROWS, 0))
    prb_plan = plan._replace(
        counts=plan.counts[rows], layers=plan.layers[rows], beams=plan.beams[rows], gains=plan.gains[rows]
    )
    aim_beams(prb_problem, prb_plan, scratch_for(plan))
    prbs = len(rbg_of)
    allocation = allocation_of(
        prb_problem, prb_plan, replace(rbg_cell, subcarriers=prbs, bandwidth_hz=prbs * rbg_cell.subcarrier_hz)
    )
    prbs_in_rbg = np.bincount(rbg_of)
    allocation.power_w /= prbs_in_rbg[0]
    allocation.rate_bps /= prbs_in_rbg[rbg_of, None]
    return allocation


def _is_resent(request: Request, allocation: Allocation) -> Flags:
    """[prb, layer] The layers that stand for a retransmission."""
    if request.harq_prbs is None:
        return np.zeros(allocation.user.shape, np.bool_)
    return np.asarray(request.harq_prbs[allocation.user, np.arange(request.cell.subcarriers)[:, None]])


def _scale_to_caps(allocation: Allocation, cell: Cell) -> None:
    """Whole MCSs can cost more than was planned. The BBU then picks each MCS for the lowered powers."""
    assert allocation.precoder is not None
    if allocation.total_power_w > min(cell.max_power_w):
        loads = allocation.rrh_powers_w(cell.rrhs) / cell.max_power_w
        takes_part = rrh_shares(allocation.precoder, cell.rrhs) > 0
        allocation.power_w /= np.maximum((takes_part * loads).max(axis=2), 1)
