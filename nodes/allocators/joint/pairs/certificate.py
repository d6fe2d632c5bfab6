"""Prove the lower bound: bound each subcarrier's Lagrangian from above, by branch and bound on a pair's two rates.

The least powers are the highest of a few power series in the SINRs, none with a negative term. So over a box
of rates they lie above the tangent plane at its lowest corner, and on that plane the two rates separate.
"""

import math
from typing import Any

import numpy as np
from numpy.typing import NDArray

from nodes.allocators.joint.common.prices import prices_of
from nodes.allocators.joint.common.problem import Problem, Rules
from nodes.allocators.joint.common.rates import sinr_for
from nodes.allocators.joint.options.layers import (
    CONDITIONS,
    LAYER,
    ONE,
    RATE_STAGE,
    SLACK_STAGE,
    TWO,
    Layer,
    condition_line,
    least_powers_w,
)
from nodes.allocators.joint.options.links import LINK, rank_links
from nodes.allocators.joint.options.sharing import WAYS, is_allowed, pair_gains, share
from nodes.allocators.joint.pairs.dual import constraint_terms_w
from nodes.allocators.joint.pairs.search import Bound
from nodes.runtime.compiled import compiled, compiled_inline, compiled_step
from protocols.allocation import LAYERS
from protocols.arrays import Floats

_TOLERANCE = 1e-4  # of the power: what the proof may give away
_MAX_DEPTH = 100
_MAX_BOXES = 100_000  # per pair; past either limit a box counts at its bound

_BOX = np.dtype([("low1", np.float64), ("high1", np.float64), ("low2", np.float64), ("high2", np.float64)])
"""A range of rates for each of the two layers."""


def proven_bound_w(problem: Problem, estimate: Bound, power_w: float) -> float:
    """The dual at the multipliers of an estimated bound, with each subcarrier's Lagrangian proven."""
    tolerance_w = _TOLERANCE * power_w / len(estimate.lagrangians_w)
    lagrangian_w = proven_lagrangian_w(problem, estimate.multipliers, estimate.lagrangians_w, tolerance_w)
    return constraint_terms_w(problem, estimate.multipliers, 1.0) - lagrangian_w


@compiled
def proven_lagrangian_w(problem: Problem, multipliers: Floats, found_w: Floats, tolerance_w: float) -> float:
    """No choice of options has a higher Lagrangian than this. `found_w[subcarrier]` only speeds the proof."""
    subcarriers, users, rrhs = problem.signal.shape
    prices = prices_of(multipliers, users)
    rules = problem.rules
    links = np.empty(users * rrhs, LINK)
    pair = np.empty(LAYERS, LAYER)
    stack = np.empty(_MAX_DEPTH, _BOX)
    total_w = 0.0
    for n in range(subcarriers):
        signal = problem.signal[n]
        expected = problem.expected[n]
        count = rank_links(signal, prices, rrhs, rules, links)
        best_alone_w = links[0].alone_w if count else 0.0
        upper_w = max(found_w[n], best_alone_w) + tolerance_w
        for j in range(count):
            for i in range(j):
                first = links[i]
                second = links[j]
                if first.alone_w + second.alone_w <= upper_w:  # no pair makes more than its two links would alone
                    break
                if first.user == second.user:
                    continue
                gains = pair_gains(signal, expected, first, second)
                for way in range(WAYS):
                    if is_allowed(way, gains, rules):
                        share(pair[ONE], pair[TWO], first, second, gains, way, rules)
                        upper_w = _branch_and_bound_w(pair[ONE], pair[TWO], rules, upper_w, tolerance_w, stack)
        total_w += upper_w
    return total_w


@compiled_step
def _branch_and_bound_w(
    one: Layer, two: Layer, rules: Rules, upper_w: float, tolerance_w: float, stack: NDArray[Any]
) -> float:
    """Raise `upper_w` until no rates of the pair make more."""
    whole = stack[0]
    whole.low1 = 0.0
    whole.high1 = rules.max_rate
    whole.low2 = 0.0
    whole.high2 = rules.max_rate
    depth = 1
    visited = 0
    while depth:
        depth -= 1
        visited += 1
        box = stack[depth]
        at_corner_w, in_box_w = _bound_box_w(one, two, box, rules)
        upper_w = max(upper_w, at_corner_w + tolerance_w)
        if in_box_w <= upper_w:
            continue
        if depth + 2 > _MAX_DEPTH or visited > _MAX_BOXES:
            upper_w = in_box_w
            continue
        # Halve its longer side.
        stack[depth + 1] = box
        upper_half = stack[depth + 1]
        if box.high1 - box.low1 > box.high2 - box.low2:
            box.high1 = (box.low1 + box.high1) / 2
            upper_half.low1 = box.high1
        else:
            box.high2 = (box.low2 + box.high2) / 2
            upper_half.low2 = box.high2
        depth += 2
    return upper_w


@compiled_inline
def _bound_box_w(one: Layer, two: Layer, box: Any, rules: Rules) -> tuple[float, float]:
    """The Lagrangian at the box's lowest corner, and the most that it can be in the box."""
    sinr1 = sinr_for(box.low1, rules.error)
    sinr2 = sinr_for(box.low2, rules.error)
    power1_w, power2_w = least_powers_w(one, two, sinr1, sinr2)
    if power1_w == np.inf:  # no powers carry even these rates
        return -np.inf, -np.inf
    at_corner_w = one.mu_w * box.low1 + two.mu_w * box.low2 - one.weight * power1_w - two.weight * power2_w

    # The tangent plane: what a unit of each SINR costs, once both powers have answered each other.
    by_sinr1_w, by_other1 = _power_derivatives(one, sinr1, power2_w)
    by_sinr2_w, by_other2 = _power_derivatives(two, sinr2, power1_w)
    determinant = 1 - by_other1 * by_other2
    cost1_w = by_sinr1_w * (1 + rules.error * sinr1) ** 2 * (one.weight + two.weight * by_other2) / determinant
    cost2_w = by_sinr2_w * (1 + rules.error * sinr2) ** 2 * (two.weight + one.weight * by_other1) / determinant
    rise1_w = _most_rise_w(one.mu_w, cost1_w, box.low1, box.high1)
    rise2_w = _most_rise_w(two.mu_w, cost2_w, box.low2, box.high2)
    return at_corner_w, at_corner_w + rise1_w + rise2_w


@compiled_step
def _power_derivatives(layer: Layer, sinr: float, other_w: float) -> tuple[float, float]:
    """The derivatives of the layer's least power in its SINR and in the other power, by the condition that binds."""
    highest_w = -1.0
    by_sinr_w = 0.0
    by_other = 0.0
    for condition in range(CONDITIONS):
        base_w, slope = condition_line(layer, sinr, condition)
        if base_w + slope * other_w > highest_w:
            highest_w = base_w + slope * other_w
            by_other = slope
            by_sinr_w = 0.0
            if condition in (RATE_STAGE, SLACK_STAGE):
                unit_base_w, unit_slope = condition_line(layer, 1.0, condition)
                by_sinr_w = unit_base_w + unit_slope * other_w
    return by_sinr_w, by_other


@compiled_step
def _most_rise_w(mu_w: float, cost_w: float, low: float, high: float) -> float:
    """The most that the Lagrangian gains as a rate rises within [low, high], at `cost_w` a unit of SINR."""
    rate = min(max(math.log(mu_w / cost_w), low), high)
    return mu_w * (rate - low) - cost_w * (math.exp(rate) - math.exp(low))
