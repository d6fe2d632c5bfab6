"""The search among pairs: solve the dual, choose an option for each subcarrier, and make the choice exact."""

import math
from typing import NamedTuple

import numpy as np

from nodes.allocators.joint.common.plan import MEMBER, Plan
from nodes.allocators.joint.common.prices import Prices
from nodes.allocators.joint.common.problem import Problem
from nodes.allocators.joint.common.shedding import is_overloaded
from nodes.allocators.joint.options.candidates import Candidates, carry_over, only_chosen
from nodes.allocators.joint.options.scan import reserve_strongest, scan
from nodes.allocators.joint.pairs.ascent import ascend
from nodes.allocators.joint.pairs.dual import constraint_terms_w, subcarrier_scales_w
from nodes.allocators.joint.pairs.recovery import recover_primal
from nodes.allocators.joint.pairs.rounding import NO_SUBCARRIER, improve_choice, leading_options
from nodes.allocators.joint.pairs.trust_region import (
    LEAST_RADIUS,
    MOST_IMBALANCE_PER_USER,
    MOST_RADIUS,
    NEAR_RADIUS,
    UNLIMITED_RADIUS,
    smoothing_and_window_w,
)
from protocols.allocation import LAYERS
from protocols.arrays import Flags, Floats, Ints

_FEW_SUBCARRIERS = 32  # with fewer, rounding needs a wider choice
_MAX_APPROACHES = 24  # rounds: see `_solve_dual`
_MAX_OVERLOADED_APPROACHES = 6  # under overload the RRHs' weights may never rest
_MAX_REFINEMENTS = 3
_TRIALS_PER_ITERATION = 8  # of runners-up, for each unit of effort after the first
_NOTABLE_CHANGE = 1e-2  # nats: see `recover_primal`


class Bound(NamedTuple):
    """The dual at some multipliers, and the best Lagrangian that each subcarrier was found to have there."""

    power_w: float
    multipliers: Floats
    lagrangians_w: Floats


def search_pairs(
    problem: Problem, multipliers: Floats, radius: float, effort: int
) -> tuple[Plan, Bound | None, Candidates]:
    """The best plan and bound, and the last candidates. `multipliers` are about `radius` off, and are improved."""
    candidates, bound = _solve_dual(problem, multipliers, radius, refinements=min(effort, _MAX_REFINEMENTS))
    plan = _round(problem, candidates, multipliers, trials=_TRIALS_PER_ITERATION * (effort - 1))
    return plan, bound, candidates


def _solve_dual(
    problem: Problem, multipliers: Floats, radius: float, refinements: int
) -> tuple[Candidates, Bound | None]:
    """Scan and ascend in rounds, with ever less smoothing.

    A round is an approach while the multipliers are far from the top, and after that one of the `refinements`.
    """
    subcarriers, users, _ = problem.signal.shape
    prices = Prices(mu_w=multipliers[:users], weight=multipliers[users:])  # views, which follow the ascent
    reserved = reserve_strongest(problem.signal)
    widening = max(1.0, _FEW_SUBCARRIERS / subcarriers)
    approaches = _MAX_OVERLOADED_APPROACHES if is_overloaded(problem, multipliers) else _MAX_APPROACHES
    candidates = None
    bound = None
    last_dual_w = -math.inf
    while True:
        coarse = radius > NEAR_RADIUS
        smoothing_w, window_w = smoothing_and_window_w(problem, multipliers, radius)
        candidates, lagrangians_w = _scan_band(problem, prices, reserved, widening * window_w, coarse, candidates)
        dual_w = constraint_terms_w(problem, multipliers, 1.0) - float(lagrangians_w.sum())
        if not coarse and (bound is None or dual_w > bound.power_w):
            bound = Bound(dual_w, multipliers.copy(), lagrangians_w)

        reach = max(radius, LEAST_RADIUS)
        imbalance, _ = ascend(problem, candidates, multipliers, smoothing_w, reach, smoothing_w)
        is_near_top = imbalance <= MOST_IMBALANCE_PER_USER * users
        if (is_near_top and not coarse) or approaches == 0:
            refinements -= 1
            if refinements == 0:
                return candidates, bound
        else:
            approaches -= 1

        if is_near_top:
            radius /= 4
        else:  # take longer steps while the dual rises, and see more options either way
            radius = min(reach * (2.0 if dual_w > last_dual_w else 0.5), MOST_RADIUS)
            widening *= 2
        last_dual_w = dual_w


def _scan_band(
    problem: Problem, prices: Prices, reserved: Flags, window_w: float, coarse: bool, last: Candidates | None
) -> tuple[Candidates, Floats]:
    """Every subcarrier's candidates, with those of the `last` round that are still close, and its best Lagrangian."""
    options, starts, lagrangians_w = scan(problem, prices, reserved, window_w, coarse, first=0, stride=1)
    if last is not None:
        options, starts = carry_over(Candidates(options, starts), last, lagrangians_w, window_w)
    return Candidates(options, starts), lagrangians_w


def _round(problem: Problem, candidates: Candidates, multipliers: Floats, trials: int) -> Plan:
    """Choose an option for each subcarrier. Then force the closest runners-up in, one by one, and keep what helps."""
    chosen = leading_options(candidates)
    runners_up = _runners_up(candidates, chosen)[:trials] if trials else ()
    improve_choice(problem, candidates, multipliers, chosen, NO_SUBCARRIER)
    best = _make_exact(problem, candidates, multipliers, chosen)
    for subcarrier, option in runners_up:
        if chosen[subcarrier] == option:
            continue
        trial = chosen.copy()
        trial[subcarrier] = option
        improve_choice(problem, candidates, multipliers, trial, subcarrier)
        plan = _make_exact(problem, candidates, multipliers, trial)
        if plan.rank < best.rank:
            best = plan
            chosen = trial
    return best


def _runners_up(candidates: Candidates, leading: Ints) -> Ints:
    """The (subcarrier, option) of every option that does not lead, the one whose Lagrangian lags least first."""
    options = candidates.options[: candidates.starts[-1]]
    lagrangian_w = (options["mu_w"] * options["rate"] - options["weight"] * options["power_w"]).sum(axis=1)
    subcarrier = np.repeat(np.arange(len(leading)), np.diff(candidates.starts))
    lag_w = lagrangian_w[leading[subcarrier]] - lagrangian_w
    order = np.argsort(lag_w, kind="stable")
    order = order[order != leading[subcarrier[order]]]
    return np.column_stack((subcarrier[order], order))


def _make_exact(problem: Problem, candidates: Candidates, multipliers: Floats, chosen: Ints) -> Plan:
    """Solve the dual of the chosen options alone, which is water-filling with interference, and recover a plan."""
    fixed = Candidates(*only_chosen(candidates, chosen))
    own_multipliers = multipliers.copy()
    _, scale_w = subcarrier_scales_w(problem, multipliers)
    ascend(problem, fixed, own_multipliers, scale_w, UNLIMITED_RADIUS, 1e-9 * scale_w)
    groups = np.empty((len(chosen), LAYERS), MEMBER)
    power_w, loss = recover_primal(problem, fixed.options, own_multipliers, _NOTABLE_CHANGE, groups)
    return Plan(loss, power_w, groups)
