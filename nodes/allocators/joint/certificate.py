"""Prove the lower bound: cover each subcarrier's Lagrangian from above, by branch and bound on the two rates.

The least powers are the highest of a few power series in the SINRs, none with a negative term. So over a box
of rates they lie above the tangent plane at its lowest corner, and on that plane the two rates separate.
"""

import math

import numpy as np

from nodes.allocators.joint.dual import constraint_terms_w
from nodes.allocators.joint.layers import LAYER, Layer, least_powers_w, need
from nodes.allocators.joint.pair_search import Bound
from nodes.allocators.joint.problem import Problem, Rules, sinr_for
from nodes.allocators.joint.sharing import LINK, WAYS, crossing, is_allowed, rank_links, share
from nodes.runtime.compiled import compiled, compiled_phase, compiled_step
from protocols.arrays import Floats

_SLACK = 1e-4  # of the power: what the proof may give away
_MAX_DEPTH = 100
_MAX_BOXES = 100_000  # a pair; past either limit a box counts at its bound


def proven_bound_w(problem: Problem, estimate: Bound, power_w: float) -> float:
    """The dual at the multipliers of an estimated bound, with each subcarrier's Lagrangian proven."""
    slack_w = _SLACK * power_w / len(estimate.lagrangians_w)
    lagrangian_w = _proven_lagrangian_w(problem, estimate.multipliers, estimate.lagrangians_w, slack_w)
    return constraint_terms_w(problem, estimate.multipliers, 1.0) - lagrangian_w


@compiled
def _proven_lagrangian_w(problem: Problem, multipliers: Floats, found_w: Floats, slack_w: float) -> float:
    """No choice of options has a higher Lagrangian than this. `found_w[subcarrier]` only speeds the proof."""
    subcarriers, users, rrhs = problem.signal.shape
    links = np.empty(users * rrhs, LINK)
    pair = np.empty(2, LAYER)
    boxes = np.empty((_MAX_DEPTH, 4))
    total_w = 0.0
    rules = problem.rules
    for n in range(subcarriers):
        signal = problem.signal[n]
        expected = problem.expected[n]
        count = rank_links(signal, multipliers, rrhs, rules, links)
        cover_w = max(found_w[n], links[0].sole_w if count else 0.0) + slack_w
        for j in range(count):
            for i in range(j):
                first = links[i]
                second = links[j]
                if first.sole_w + second.sole_w <= cover_w:
                    break
                heard = crossing(signal, expected, first, second), crossing(signal, expected, second, first)
                for way in range(WAYS if first.user != second.user else 0):
                    if is_allowed(way, first.rrh == second.rrh, heard, rules):
                        share(pair[0], pair[1], first, second, heard, way, rules)
                        cover_w = _cover_w(pair[0], pair[1], rules, cover_w, slack_w, boxes)
        total_w += cover_w
    return total_w


@compiled_phase
def _cover_w(one: Layer, two: Layer, rules: Rules, cover_w: float, slack_w: float, boxes: Floats) -> float:
    """Raise `cover_w` until no rates of the pair make more."""
    boxes[0, 0] = 0.0
    boxes[0, 1] = rules.max_rate
    boxes[0, 2] = 0.0
    boxes[0, 3] = rules.max_rate
    depth = 1
    visited = 0
    while depth:
        depth = depth - 1
        visited = visited + 1
        low1 = boxes[depth, 0]
        high1 = boxes[depth, 1]
        low2 = boxes[depth, 2]
        high2 = boxes[depth, 3]
        sinr1 = sinr_for(low1, rules)
        sinr2 = sinr_for(low2, rules)
        power1_w, power2_w = least_powers_w(one, two, sinr1, sinr2)
        if power1_w == np.inf:
            continue
        corner_w = one.mu_w * low1 + two.mu_w * low2 - one.weight * power1_w - two.weight * power2_w
        cover_w = max(cover_w, corner_w + slack_w)
        direct1_w, push1 = _binding(one, sinr1, power2_w)
        direct2_w, push2 = _binding(two, sinr2, power1_w)
        cost1_w = direct1_w * (1 + rules.error * sinr1) ** 2 * (one.weight + two.weight * push2) / (1 - push1 * push2)
        cost2_w = direct2_w * (1 + rules.error * sinr2) ** 2 * (two.weight + one.weight * push1) / (1 - push1 * push2)
        bound_w = corner_w + _most_w(one.mu_w, cost1_w, low1, high1) + _most_w(two.mu_w, cost2_w, low2, high2)
        if bound_w <= cover_w:
            continue
        if depth + 2 > _MAX_DEPTH or visited > _MAX_BOXES:
            cover_w = bound_w
            continue
        for column in range(4):
            boxes[depth + 1, column] = boxes[depth, column]
        if high1 - low1 > high2 - low2:
            boxes[depth, 1] = boxes[depth + 1, 0] = (low1 + high1) / 2
        else:
            boxes[depth, 3] = boxes[depth + 1, 2] = (low2 + high2) / 2
        depth += 2
    return cover_w


@compiled_step
def _binding(layer: Layer, sinr: float, other_w: float) -> tuple[float, float]:
    """How the condition that sets the layer's power answers its SINR, and the other layer's power."""
    highest_w = -1.0
    direct_w = 0.0
    push = 0.0
    for condition in range(4):
        base_w, slope = need(layer, sinr, condition)
        unit_base_w, unit_slope = need(layer, 1.0, condition)
        if base_w + slope * other_w > highest_w:
            highest_w = base_w + slope * other_w
            push = slope
            direct_w = unit_base_w + unit_slope * other_w if condition < 2 else 0.0
    return direct_w, push


@compiled_step
def _most_w(mu_w: float, cost_w: float, low: float, high: float) -> float:
    """The most that the Lagrangian gains as a rate rises within [low, high], at `cost_w` a unit of SINR."""
    rate = min(max(math.log(mu_w / cost_w), low), high)
    return mu_w * (rate - low) - cost_w * (math.exp(rate) - math.exp(low))
