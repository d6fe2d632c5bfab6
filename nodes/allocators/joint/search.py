"""The whole search: the best plan of pairs, then a local search that adds the other layers."""

from operator import attrgetter
from typing import NamedTuple

import numpy as np

from nodes.allocators.joint.following import follow_pairs
from nodes.allocators.joint.groups import Groups, Plan, empty_groups
from nodes.allocators.joint.local_search import local_search
from nodes.allocators.joint.matching import match, water_levels
from nodes.allocators.joint.pair_search import Bound, search_pairs
from nodes.allocators.joint.problem import Problem, is_overloaded
from nodes.allocators.joint.warm_start import WarmStart
from protocols.allocation import LAYERS
from protocols.arrays import Floats, Ints

_COLD_SWEEPS = 3  # for each unit of effort; a warm start takes one
_LONGEST_LAYER_STRIDE = 2  # a local search has no runners-up to fall back on, so it must look more often
_FEW_LAYERS_A_USER = 4
_WIDE_GAP = 1.1  # power over the dual
_UNFORESEEN_LOSS = 0.1  # for each user that is shed
_loss_then_power = attrgetter("plan.loss", "plan.power_w")


class _Result(NamedTuple):
    """A plan, and the groups and multipliers from which a local search may go on."""

    plan: Plan
    groups: Groups
    multipliers: Floats


def search(
    problem: Problem, users: Ints, layers: int, warm: WarmStart, effort: int, tti: int, may_follow: bool
) -> tuple[Plan, Bound | None]:
    """The best plan found with up to that many layers, and a bound on plans of two unless it `may_follow`."""
    subcarriers = len(problem.signal)
    multipliers = warm.first_multipliers(problem, users)
    last = warm.last_groups()
    results = []
    pairs = None
    bound = None
    stride = 1
    if len(users) <= LAYERS * subcarriers:
        pairs = _followed_pairs(problem, multipliers, warm, tti) if may_follow else None
        stride = min(warm.stride, _LONGEST_LAYER_STRIDE) if pairs else 1
        if pairs is None:
            pairs, bound = _best_pairs(problem, min(layers, LAYERS), multipliers, warm, effort, tti)
        if layers <= LAYERS:
            return pairs.plan, bound
        if not last:
            groups = empty_groups(subcarriers, layers)
            groups[:, :LAYERS] = pairs.groups
            results.append(_improve(problem, groups, pairs.multipliers.copy(), _COLD_SWEEPS * effort, tti))
    elif not last or _has_few_layers(problem, layers):
        results.append(_by_matching(problem, layers, multipliers, effort, tti))
    if last:
        results.append(_improve(problem, *last, effort, tti, stride))
    best = min(results, key=_loss_then_power)
    if pairs and _loss_then_power(pairs) < _loss_then_power(best):  # the next TTI starts from pairs again
        return pairs.plan, bound
    warm.remember_groups(best.groups, best.multipliers)
    return best.plan, bound


def _followed_pairs(problem: Problem, multipliers: Floats, warm: WarmStart, tti: int) -> _Result | None:
    """From the last TTI's candidates, if that TTI was calm and this one proves to be."""
    last = warm.candidates
    warm.candidates = None
    if last is None:
        return None
    followed = follow_pairs(problem, multipliers, warm.radius, last, warm.stride, tti)
    if not _is_calm(problem, followed.plan, followed.dual_w):
        return None
    warm.remember(multipliers)
    warm.candidates = followed.candidates
    return _Result(followed.plan, followed.plan.groups, multipliers)


def _best_pairs(
    problem: Problem, layers: int, multipliers: Floats, warm: WarmStart, effort: int, tti: int
) -> tuple[_Result, Bound | None]:
    """By the dual, and by matching where users have so few layers that the dual rounds badly."""
    if len(problem.demand) > len(problem.signal) and is_overloaded(problem, multipliers):
        return _by_matching(problem, layers, multipliers, effort, tti), None
    plan, bound, candidates = search_pairs(problem, multipliers, warm.radius, effort)
    warm.remember(multipliers)
    warm.candidates = candidates if bound and _is_calm(problem, plan, bound.power_w) else None
    best = _Result(plan, plan.groups, multipliers)
    if _has_few_layers(problem, LAYERS) and (bound is None or _is_far_from_dual(problem, plan, bound, multipliers)):
        best = min(best, _by_matching(problem, layers, multipliers, effort, tti), key=_loss_then_power)
    return best, bound


def _by_matching(problem: Problem, layers: int, multipliers: Floats, effort: int, tti: int) -> _Result:
    groups = match(problem, layers, multipliers)
    multipliers = water_levels(problem, groups, multipliers)
    # With no sweep only the powers change, so every user that the matching placed keeps its place.
    as_matched = _improve(problem, groups, multipliers, 0, tti)
    improved = _improve(problem, as_matched.groups.copy(), multipliers.copy(), _COLD_SWEEPS * effort, tti)
    return min(as_matched, improved, key=_loss_then_power)


def _improve(problem: Problem, groups: Groups, multipliers: Floats, sweeps: int, tti: int, stride: int = 1) -> _Result:
    return _Result(local_search(problem, groups, multipliers, sweeps, tti, stride), groups, multipliers)


def _has_few_layers(problem: Problem, layers: int) -> bool:
    return _FEW_LAYERS_A_USER * len(problem.demand) > layers * len(problem.signal)


def _is_calm(problem: Problem, plan: Plan, dual_w: float) -> bool:
    """Whether every demand is met, well within the caps, and rounding cost little."""
    is_cheap = plan.power_w < min(_WIDE_GAP * dual_w, *problem.cap_w.tolist())
    return plan.loss == 0 and is_cheap and not _has_few_layers(problem, LAYERS)


def _is_far_from_dual(problem: Problem, plan: Plan, bound: Bound, multipliers: Floats) -> bool:
    """Whether rounding cost much power, or shed more than the multipliers call for."""
    if plan.loss == 0:
        return plan.power_w > _WIDE_GAP * bound.power_w
    losses = np.log(multipliers[: len(problem.demand)] * problem.demand / problem.budget_w)
    return bool(plan.loss > (losses[losses > 0] + _UNFORESEEN_LOSS).sum())
