"""The search among pairs: solve the dual, choose an option for each subcarrier, and make the choice exact."""

import math
from typing import NamedTuple

import numpy as np

from nodes.allocators.joint.candidates import Candidates, carry_over, reserve_strongest, scan
from nodes.allocators.joint.dual import constraint_terms_w, scales_w
from nodes.allocators.joint.dual_ascent import ascend
from nodes.allocators.joint.groups import MEMBER, Plan
from nodes.allocators.joint.primal_recovery import narrow, recover_primal
from nodes.allocators.joint.problem import Problem, is_overloaded
from nodes.allocators.joint.rounding import NONE, descend, leading_options
from nodes.runtime.compiled import compiled_phase
from protocols.allocation import LAYERS
from protocols.arrays import Floats, Ints

# The radius is how far the logarithm of a multiplier may move on one list of candidates.
COLD_RADIUS = 1.5
NEAR_RADIUS = 0.3  # beyond it, a coarse scan will do
LEAST_RADIUS = 0.04
_MOST_RADIUS = 2.0
_SMOOTHING = 0.1  # over the radius times a subcarrier's power
_WINDOW, _COARSE_WINDOW = 0.25, 0.4  # over the radius times a subcarrier's weighted rate
_LEAST_WINDOW = 0.025  # over a subcarrier's weighted rate
_WINDOW_OVER_SMOOTHING = 6.0
_FEW_SUBCARRIERS = 32  # with fewer, rounding needs a wider choice
_ARRIVED = 0.02  # the most imbalance a user
_MAX_APPROACHES, _OVERLOADED_APPROACHES = 24, 6  # under overload the RRHs' weights may never rest
_MAX_REFINEMENTS = 3
_TRIALS_AN_ITERATION = 8
ANY_RADIUS = 30.0
_NOTABLE_STRETCH = 1e-2  # nats


class Bound(NamedTuple):
    """The dual at some multipliers, and the best Lagrangian that each subcarrier was found to have there."""

    power_w: float
    multipliers: Floats
    lagrangians_w: Floats


def search_pairs(
    problem: Problem, multipliers: Floats, radius: float, effort: int
) -> tuple[Plan, Bound | None, Candidates]:
    """The best plan and bound, and the last candidates. `multipliers` are about `radius` off, and are improved."""
    candidates, bound = _solve_dual(problem, multipliers, radius, min(effort, _MAX_REFINEMENTS))
    return _choose(problem, candidates, multipliers, _TRIALS_AN_ITERATION * (effort - 1)), bound, candidates


def _solve_dual(
    problem: Problem, multipliers: Floats, radius: float, refinements: int
) -> tuple[Candidates, Bound | None]:
    """Scan and ascend, with ever less smoothing. Rounds count as `refinements` once the multipliers are near."""
    reserved = reserve_strongest(problem.signal)
    candidates = None
    bound = None
    approaches = 0
    last_dual_w = -math.inf
    widening = max(1.0, _FEW_SUBCARRIERS / len(reserved))
    most_approaches = _OVERLOADED_APPROACHES if is_overloaded(problem, multipliers) else _MAX_APPROACHES
    while True:
        coarse = radius > NEAR_RADIUS
        limit = max(radius, LEAST_RADIUS)
        smoothing_w, window_w = widths_w(problem, multipliers, radius)
        found, lagrangians_w = scan(problem, multipliers, reserved, widening * window_w, coarse, 0, 1)
        candidates = carry_over(found, candidates, lagrangians_w, widening * window_w) if candidates else found
        dual_w = constraint_terms_w(problem, multipliers, 1.0) - float(lagrangians_w.sum())
        if not coarse and (bound is None or dual_w > bound.power_w):
            bound = Bound(dual_w, multipliers.copy(), lagrangians_w)

        imbalance, _ = ascend(problem, candidates, multipliers, smoothing_w, limit, smoothing_w)
        arrived = has_arrived(problem, imbalance)
        if (arrived and not coarse) or approaches == most_approaches:
            refinements -= 1
            if refinements == 0:
                return candidates, bound
        else:
            approaches += 1
        if arrived:
            radius /= 4
        else:  # stride on while the dual rises, and see more options either way
            radius = min(limit * (2.0 if dual_w > last_dual_w else 0.5), _MOST_RADIUS)
            widening *= 2
        last_dual_w = dual_w


@compiled_phase
def widths_w(problem: Problem, multipliers: Floats, radius: float) -> tuple[float, float]:
    """The smoothing and the window that suit multipliers which are `radius` off."""
    weighted_rate_w, power_w = scales_w(problem, multipliers)
    smoothing_w = _SMOOTHING * min(radius, COLD_RADIUS) * power_w
    window = max((_COARSE_WINDOW if radius > NEAR_RADIUS else _WINDOW) * max(radius, LEAST_RADIUS), _LEAST_WINDOW)
    return smoothing_w, max(window * weighted_rate_w, _WINDOW_OVER_SMOOTHING * smoothing_w)


@compiled_phase
def has_arrived(problem: Problem, imbalance: float) -> bool:
    """Whether an ascent ended near the top, and not at its radius."""
    return imbalance <= _ARRIVED * len(problem.demand)


def _choose(problem: Problem, candidates: Candidates, multipliers: Floats, trials: int) -> Plan:
    """Round, then try forcing the closest runners-up in, one at a time."""
    chosen = leading_options(candidates)
    runners_up = _closest_calls(candidates, chosen)[:trials] if trials else ()
    descend(problem, candidates, multipliers, chosen, NONE)
    best = _settle(problem, candidates, multipliers, chosen)
    for subcarrier, option in runners_up:
        if chosen[subcarrier] != option:
            trial = chosen.copy()
            trial[subcarrier] = option
            descend(problem, candidates, multipliers, trial, subcarrier)
            plan = _settle(problem, candidates, multipliers, trial)
            if (plan.loss, plan.power_w) < (best.loss, best.power_w):
                best = plan
                chosen = trial
    return best


def _closest_calls(candidates: Candidates, leading: Ints) -> Ints:
    """The (subcarrier, option) of every option that does not lead, by how little its Lagrangian lags."""
    options = candidates.options[: candidates.starts[-1]]
    lagrangian_w = (options["mu_w"] * options["rate"] - options["weight"] * options["power_w"]).sum(axis=1)
    subcarrier = np.repeat(np.arange(len(leading)), np.diff(candidates.starts))
    order = np.argsort(lagrangian_w[leading[subcarrier]] - lagrangian_w, kind="stable")
    order = order[order != leading[subcarrier[order]]]
    return np.column_stack((subcarrier[order], order))


def _settle(problem: Problem, candidates: Candidates, multipliers: Floats, chosen: Ints) -> Plan:
    """Solve the dual of the chosen options, which is water-filling with interference, and make the result exact."""
    fixed = narrow(candidates, chosen)
    own_multipliers = multipliers.copy()
    _, power_w = scales_w(problem, multipliers)
    ascend(problem, fixed, own_multipliers, power_w, ANY_RADIUS, 1e-9 * power_w)
    groups = np.empty((len(chosen), LAYERS), MEMBER)
    total_w, loss = recover_primal(problem, fixed.options, own_multipliers, _NOTABLE_STRETCH, groups)
    return Plan(loss, total_w, groups)
