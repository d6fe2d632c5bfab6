"""The whole search: the best plan of pairs, then a local search that adds the other layers.

Pairs come from the Lagrangian dual (`pairs.search`). Where each user has only a few layers, rounding the dual may
leave some users with none. Matching (`groups.matching`) then helps:

    Users per subcarrier                  Pairs come from
    up to 1/2                             the dual
    above 1/2, up to 2                    the dual. Matching is tried too if the plan needs 10 % more power than the
                                          dual, or sheds more than the multipliers call for.
    above 1, and most users are shed      matching
    above 2                               nowhere: matching places all layers at once

The local search (`groups.local_search`) starts from the pairs, or in a run from its own last result. The pairs stand
if they are better.

Each unit of `allocator.effort` adds this much work:

    scan and ascent of the dual           one more round, up to three
    rounding                              eight more runners-up are tried; at an effort of 1, none
    local search                          one more sweep, or three from cold

A TTI is calm if there are at least two subcarriers per user, every demand is met, the cell's whole power is below
every cap, and that power is within 10 % of the dual. The next TTI then does less (`pairs.following`), and its local
search changes the layers of only every other subcarrier, unless the channel moves fast. If it does not end calm too,
the whole search runs. It always runs at an effort above 1, and where the TTI is to give a lower bound.
"""

from typing import NamedTuple

import numpy as np

from nodes.allocators.joint.common.plan import Groups, Plan, empty_groups
from nodes.allocators.joint.common.problem import Problem
from nodes.allocators.joint.common.shedding import is_overloaded
from nodes.allocators.joint.groups.local_search import local_search
from nodes.allocators.joint.groups.matching import match, water_levels
from nodes.allocators.joint.pairs.following import follow_pairs
from nodes.allocators.joint.pairs.search import Bound, search_pairs
from nodes.allocators.joint.warm_start import WarmStart
from protocols.allocation import LAYERS
from protocols.arrays import Floats, Ints

_COLD_SWEEPS = 3  # for each unit of effort; a warm start takes one
_LONGEST_GROUP_STRIDE = 2  # a local search has no runners-up to fall back on, so it must look more often
_FEW_LAYERS_PER_USER = 4
_WIDE_GAP = 1.1  # a plan's power divided by the dual
_UNFORESEEN_LOSS = 0.1  # for each user that is shed


class _Result(NamedTuple):
    """A plan, and the groups and multipliers from which a local search may go on."""

    plan: Plan
    groups: Groups
    multipliers: Floats


def search(
    problem: Problem, users: Ints, layers: int, warm: WarmStart, effort: int, tti: int, may_follow: bool
) -> tuple[Plan, Bound | None]:
    """The best plan found with up to that many layers, and a bound on plans of two if the search of pairs gave one.

    `users` are the problem's users by their numbers in the cell. If it `may_follow`, a calm TTI does less.
    """
    subcarriers = len(problem.signal)
    multipliers = warm.first_multipliers(problem, users)
    last_search = warm.take_last_groups()

    pairs = None
    bound = None
    stride = 1
    if len(users) <= LAYERS * subcarriers:
        if may_follow:
            pairs = _followed_pairs(problem, multipliers, warm, tti)
        if pairs:
            stride = min(warm.stride, _LONGEST_GROUP_STRIDE)
        else:
            pairs, bound = _best_pairs(problem, min(layers, LAYERS), multipliers, warm, effort, tti)
        if layers <= LAYERS:
            return pairs.plan, bound

    results = []
    if pairs and not last_search:
        groups = empty_groups(subcarriers, layers)
        groups[:, :LAYERS] = pairs.groups
        results.append(_improve(problem, groups, pairs.multipliers.copy(), _COLD_SWEEPS * effort, tti))
    if not pairs and (not last_search or _has_few_layers(problem, layers)):
        results.append(_by_matching(problem, layers, multipliers, effort, tti))
    if last_search:
        last_groups, last_multipliers = last_search
        results.append(_improve(problem, last_groups, last_multipliers, effort, tti, stride))

    best = _best_of(*results)
    if pairs and pairs.plan.rank < best.plan.rank:  # the next TTI starts from pairs again
        return pairs.plan, bound
    warm.remember_groups(best.groups, best.multipliers)
    return best.plan, bound


def _followed_pairs(problem: Problem, multipliers: Floats, warm: WarmStart, tti: int) -> _Result | None:
    """From the last TTI's candidates, if that TTI was calm and this one proves to be."""
    last_candidates = warm.candidates
    warm.candidates = None
    if last_candidates is None:
        return None
    followed = follow_pairs(problem, multipliers, warm.radius, last_candidates, warm.stride, tti)
    if not _is_calm(problem, followed.plan, followed.dual_w):
        return None
    warm.remember(multipliers)
    warm.candidates = followed.candidates
    return _Result(followed.plan, followed.plan.groups, multipliers)


def _best_pairs(
    problem: Problem, layers: int, multipliers: Floats, warm: WarmStart, effort: int, tti: int
) -> tuple[_Result, Bound | None]:
    """By the dual, and by matching where users have so few layers that the dual rounds badly."""
    subcarriers, users, _ = problem.signal.shape
    if users > subcarriers and is_overloaded(problem, multipliers):
        return _by_matching(problem, layers, multipliers, effort, tti), None
    plan, bound, candidates = search_pairs(problem, multipliers, warm.radius, effort)
    warm.remember(multipliers)
    warm.candidates = candidates if bound and _is_calm(problem, plan, bound.power_w) else None
    best = _Result(plan, plan.groups, multipliers)
    if _has_few_layers(problem, LAYERS) and (bound is None or _is_far_from_dual(problem, plan, bound, multipliers)):
        best = _best_of(best, _by_matching(problem, layers, multipliers, effort, tti))
    return best, bound


def _by_matching(problem: Problem, layers: int, multipliers: Floats, effort: int, tti: int) -> _Result:
    """The matching with its powers optimised, or what a local search makes of that."""
    groups = match(problem, layers, multipliers)
    multipliers = water_levels(problem, groups, multipliers)
    # With no sweep only the powers change, so every user that the matching placed keeps its place.
    as_matched = _improve(problem, groups, multipliers, sweeps=0, tti=tti)
    improved = _improve(problem, as_matched.groups.copy(), multipliers.copy(), _COLD_SWEEPS * effort, tti)
    return _best_of(as_matched, improved)


def _improve(problem: Problem, groups: Groups, multipliers: Floats, sweeps: int, tti: int, stride: int = 1) -> _Result:
    plan = local_search(problem, groups, multipliers, sweeps, tti, stride)
    return _Result(plan, groups, multipliers)


def _best_of(*results: _Result) -> _Result:
    return min(results, key=lambda result: result.plan.rank)


def _has_few_layers(problem: Problem, layers: int) -> bool:
    """Whether a band with that many layers per subcarrier has only a few for each user."""
    subcarriers, users, _ = problem.signal.shape
    return bool(layers * subcarriers < _FEW_LAYERS_PER_USER * users)


def _is_calm(problem: Problem, plan: Plan, dual_w: float) -> bool:
    """Whether every demand is met, well within the caps, and rounding cost little."""
    is_cheap = plan.power_w < min(_WIDE_GAP * dual_w, *problem.cap_w.tolist())
    return plan.loss == 0 and is_cheap and not _has_few_layers(problem, LAYERS)


def _is_far_from_dual(problem: Problem, plan: Plan, bound: Bound, multipliers: Floats) -> bool:
    """Whether rounding cost much power, or shed more than the multipliers call for."""
    if plan.loss == 0:
        return plan.power_w > _WIDE_GAP * bound.power_w
    mu_w = multipliers[: len(problem.demand)]
    foreseen_losses = np.log(mu_w * problem.demand / problem.budget_w)
    return bool(plan.loss > (foreseen_losses[foreseen_losses > 0] + _UNFORESEEN_LOSS).sum())
