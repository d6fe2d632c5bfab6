"""A calm TTI: the channel has hardly moved and no cap is near, so most subcarriers keep their candidates."""

import math
from functools import cache
from typing import NamedTuple

import numpy as np

from nodes.allocators.joint.candidates import Candidates, carry_over, renew, scan
from nodes.allocators.joint.dual import scales_w
from nodes.allocators.joint.dual_ascent import ascend
from nodes.allocators.joint.groups import MEMBER, Groups, Plan
from nodes.allocators.joint.layers import Options
from nodes.allocators.joint.pair_search import ANY_RADIUS, LEAST_RADIUS, NEAR_RADIUS, has_arrived, widths_w
from nodes.allocators.joint.primal_recovery import narrow, recover_primal
from nodes.allocators.joint.problem import Problem, Rules
from nodes.allocators.joint.rounding import NONE, descend, leading_options
from nodes.runtime.compiled import compiled
from protocols.allocation import LAYERS
from protocols.arrays import Floats, Ints

# The next TTI goes on from this one, so nothing need converge here. Rates and powers still come out exact.
_SETTLED = 0.1
_SMOOTHER, _FARTHER = 3.0, 2.0  # than a full search at the same radius
_ASCENT_TOLERANCE, _SETTLING_TOLERANCE = 3.0, 0.1  # over the smoothing, and over a subcarrier's power
_NOTABLE_STRETCH = 1.0  # nats


class Followed(NamedTuple):
    """A plan that has ignored the caps, its candidates, and their smoothed dual."""

    plan: Plan
    candidates: Candidates
    dual_w: float


def follow_pairs(
    problem: Problem, multipliers: Floats, radius: float, last: Candidates, stride: int, tti: int
) -> Followed:
    """One rough round of the search, which scans one subcarrier in `stride`, and improves `multipliers` in place.

    The plan's loss is infinite if they do not arrive.
    """
    signal, expected, demand, cap_w, budget_w, rules = problem
    uncapped = Problem(signal, expected, demand, cap_w + math.inf, budget_w, _rough(rules))
    groups = np.empty((len(signal), LAYERS), MEMBER)
    loss, power_w, dual_w, *lists = _follow(uncapped, multipliers, radius, last, tti % stride, stride, groups)
    return Followed(Plan(loss, power_w, groups), Candidates(*lists), dual_w)


@cache
def _rough(rules: Rules) -> Rules:
    return rules._replace(settled=_SETTLED)


@compiled
def _follow(
    problem: Problem, multipliers: Floats, radius: float, last: Candidates, first: int, stride: int, groups: Groups
) -> tuple[float, float, float, Options, Ints]:
    """Steps 1 to 3 in one call, since a call from Python costs about as much as a step."""
    subcarriers, users, _ = problem.signal.shape
    for k in range(users, len(multipliers)):
        multipliers[k] = 1.0
    smoothing_w, window_w = widths_w(problem, multipliers, radius)
    smoothing_w = _SMOOTHER * smoothing_w
    reach = _FARTHER * max(radius, LEAST_RADIUS)

    renew(problem, multipliers, last)
    nothing_reserved = np.zeros((subcarriers, users), np.bool_)
    found, top_w = scan(problem, multipliers, nothing_reserved, window_w, radius > NEAR_RADIUS, first, stride)
    candidates = carry_over(found, last, top_w, window_w)

    imbalance, dual_w = ascend(problem, candidates, multipliers, smoothing_w, reach, _ASCENT_TOLERANCE * smoothing_w)
    if not has_arrived(problem, imbalance):
        return math.inf, math.inf, dual_w, candidates.options, candidates.starts

    chosen = leading_options(candidates)
    descend(problem, candidates, multipliers, chosen, int(NONE))
    fixed = narrow(candidates, chosen)
    own_multipliers = multipliers.copy()
    _, scale_w = scales_w(problem, multipliers)
    ascend(problem, fixed, own_multipliers, scale_w, ANY_RADIUS, _SETTLING_TOLERANCE * scale_w)
    power_w, loss = recover_primal(problem, fixed.options, own_multipliers, _NOTABLE_STRETCH, groups)
    return loss, power_w, dual_w, candidates.options, candidates.starts
