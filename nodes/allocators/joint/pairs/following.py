"""The short search that follows a calm TTI: the channel has hardly moved, and no cap is near.

The subcarriers are scanned in turn. The others keep their candidates, at the new gains. The next TTI goes on from this
one, so the multipliers need not converge here. Rates and powers still come out exact.
"""

import math
from functools import cache
from typing import NamedTuple

import numpy as np

from nodes.allocators.joint.common.plan import MEMBER, Groups, Plan
from nodes.allocators.joint.common.prices import prices_of
from nodes.allocators.joint.common.problem import Problem, Rules
from nodes.allocators.joint.options.candidates import Candidates, carry_over, only_chosen, renew
from nodes.allocators.joint.options.layers import Options
from nodes.allocators.joint.options.scan import scan
from nodes.allocators.joint.pairs.ascent import ascend
from nodes.allocators.joint.pairs.dual import subcarrier_scales_w
from nodes.allocators.joint.pairs.recovery import recover_primal
from nodes.allocators.joint.pairs.rounding import NO_SUBCARRIER, improve_choice, leading_options
from nodes.allocators.joint.pairs.trust_region import (
    LEAST_RADIUS,
    MOST_IMBALANCE_PER_USER,
    NEAR_RADIUS,
    UNLIMITED_RADIUS,
    smoothing_and_window_w,
)
from nodes.runtime.compiled import compiled
from protocols.allocation import LAYERS
from protocols.arrays import Floats, Ints

_POWER_TOLERANCE = 0.1  # see `Rules`
_MORE_SMOOTHING = 3.0  # times that of a full search at the same radius
_MORE_REACH = 2.0  # likewise
_ASCENT_TOLERANCE = 3.0  # times the smoothing
_FINAL_TOLERANCE = 0.1  # times a subcarrier's power
_NOTABLE_CHANGE = 1.0  # nats: see `recover_primal`


class Followed(NamedTuple):
    """A plan that has ignored the caps, its candidates, and their smoothed dual."""

    plan: Plan
    candidates: Candidates
    dual_w: float


def follow_pairs(
    problem: Problem, multipliers: Floats, radius: float, last: Candidates, stride: int, tti: int
) -> Followed:
    """One rough round of `search_pairs`, which scans one subcarrier in `stride`, and improves `multipliers` in place.

    The plan's loss is infinite if they do not come near the top.
    """
    no_caps_w = problem.cap_w + math.inf
    rough = Problem(
        problem.signal, problem.expected, problem.demand, no_caps_w, problem.budget_w, _rough(problem.rules)
    )
    groups = np.empty((len(problem.signal), LAYERS), MEMBER)
    loss, power_w, dual_w, options, starts = _follow(rough, multipliers, radius, last, tti % stride, stride, groups)
    return Followed(Plan(loss, power_w, groups), Candidates(options, starts), dual_w)


@cache
def _rough(rules: Rules) -> Rules:
    return rules._replace(power_tolerance=_POWER_TOLERANCE)


@compiled
def _follow(
    problem: Problem, multipliers: Floats, radius: float, last: Candidates, first: int, stride: int, groups: Groups
) -> tuple[float, float, float, Options, Ints]:
    """All steps in one call, since a call from Python costs about as much as a step."""
    subcarriers, users, rrhs = problem.signal.shape
    prices = prices_of(multipliers, users)
    for rrh in range(rrhs):
        prices.weight[rrh] = 1.0
    smoothing_w, window_w = smoothing_and_window_w(problem, multipliers, radius)
    smoothing_w *= _MORE_SMOOTHING
    reach = _MORE_REACH * max(radius, LEAST_RADIUS)

    # Scan.
    renew(problem, prices, last)
    nothing_reserved = np.zeros((subcarriers, users), np.bool_)
    options, starts, best_w = scan(problem, prices, nothing_reserved, window_w, radius > NEAR_RADIUS, first, stride)
    candidates = Candidates(*carry_over(Candidates(options, starts), last, best_w, window_w))

    # Ascend.
    imbalance, dual_w = ascend(problem, candidates, multipliers, smoothing_w, reach, _ASCENT_TOLERANCE * smoothing_w)
    if not imbalance <= MOST_IMBALANCE_PER_USER * users:
        return math.inf, math.inf, dual_w, candidates.options, candidates.starts

    # Round, and make the choice exact.
    chosen = leading_options(candidates)
    improve_choice(problem, candidates, multipliers, chosen, int(NO_SUBCARRIER))
    fixed = Candidates(*only_chosen(candidates, chosen))
    own_multipliers = multipliers.copy()
    _, scale_w = subcarrier_scales_w(problem, multipliers)
    ascend(problem, fixed, own_multipliers, scale_w, UNLIMITED_RADIUS, _FINAL_TOLERANCE * scale_w)
    power_w, loss = recover_primal(problem, fixed.options, own_multipliers, _NOTABLE_CHANGE, groups)
    return loss, power_w, dual_w, candidates.options, candidates.starts
