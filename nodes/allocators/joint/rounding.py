"""Give each subcarrier one option, by local search on a model of what the users would then need.

At the best multipliers a few subcarriers are split between options. Choosing leaves each user with too much or
too little rate, which water-filling on its own layers must put right. The model is the cost of that.
"""

import math
from typing import Any, TypeAlias

import numpy as np

from nodes.allocators.joint.candidates import Candidates
from nodes.allocators.joint.layers import Layer
from nodes.allocators.joint.pair_powers import cost_w, lagrangian_w
from nodes.allocators.joint.problem import Problem
from nodes.runtime.compiled import compiled, compiled_phase, compiled_step
from protocols.allocation import NOBODY
from protocols.arrays import Floats, Ints

NONE = -1
_STEEPEST = 8.0  # nats a layer; past it the model's cost grows only linearly
_MAX_SWEEPS = 12

UserTotals: TypeAlias = Any  # one record of USER_TOTALS: a user, and what its chosen layers add up to

USER_TOTALS = np.dtype(
    [
        ("mu_w", np.float64),
        ("demand", np.float64),
        ("budget_w", np.float64),
        ("max_rate", np.float64),
        ("layers", np.float64),
        ("rate", np.float64),
        ("rise", np.float64),  # the rate gained as the logarithm of the multiplier rises by 1
        ("fall", np.float64),  # likewise as it falls, when the layers at the efficiency cap count too
        ("spent_w", np.float64),  # the most that lower rates could save
        ("repair_w", np.float64),
    ]
)


@compiled
def leading_options(candidates: Candidates) -> Ints:
    """[subcarrier] The option with the highest Lagrangian, or NONE."""
    options, starts = candidates
    chosen = np.zeros(len(starts) - 1, np.int64)
    for n in range(len(chosen)):
        chosen[n] = starts[n] if starts[n] < starts[n + 1] else NONE
        top_w = -np.inf
        for option in range(starts[n], starts[n + 1]):
            if lagrangian_w(options[option, 0], options[option, 1]) > top_w:
                chosen[n] = option
                top_w = lagrangian_w(options[option, 0], options[option, 1])
    return chosen


@compiled
def descend(problem: Problem, candidates: Candidates, multipliers: Floats, chosen: Ints, held: int) -> None:
    """Change one subcarrier of `chosen` at a time, other than `held`, while the model's cost falls."""
    options, starts = candidates
    by_user = np.zeros(len(problem.demand) + 1, USER_TOTALS)  # the last is NOBODY's
    for user in range(len(problem.demand)):
        totals = by_user[user]
        totals.mu_w = multipliers[user]
        totals.demand = problem.demand[user]
        totals.budget_w = problem.budget_w
        totals.max_rate = problem.rules.max_rate
        totals.repair_w = _repair_w(totals, 0.0, 0.0, 0.0, 0.0, 0.0)
    for option in chosen:
        for side in range(0 if option == NONE else 2):
            _add_layer(by_user[options[option, side].user], options[option, side], 1.0)

    calm = 0
    for turn in range(_MAX_SWEEPS * len(chosen)):
        n = (held + 1 + turn) % len(chosen)
        calm = calm + 1
        if calm > len(chosen):
            break
        if n == held or starts[n + 1] - starts[n] < 2:
            continue
        for side in range(2):
            _add_layer(by_user[options[chosen[n], side].user], options[chosen[n], side], -1.0)
        best = chosen[n]
        least_w = np.inf
        for option in range(starts[n], starts[n + 1]):
            one = options[option, 0]
            two = options[option, 1]
            total_w = cost_w(one, two) + _change_w(by_user[one.user], one) + _change_w(by_user[two.user], two)
            if total_w < least_w:
                best = option
                least_w = total_w
        if best != chosen[n]:
            chosen[n] = best
            calm = 0
        for side in range(2):
            _add_layer(by_user[options[best, side].user], options[best, side], 1.0)


@compiled_step
def _part(layer: Layer, max_rate: float) -> tuple[float, float, float]:
    """What a layer adds to a user's `rise`, `fall` and `spent_w`."""
    fall = layer.sinr / (1 + layer.sinr)
    if layer.rate >= max_rate * (1 - 1e-6):
        return 0.0, fall, layer.weight * layer.power_w
    return min(1.0, 0.01 + 4 * layer.rate), fall, layer.mu_w * fall


@compiled_phase
def _add_layer(totals: UserTotals, layer: Layer, sign: float) -> None:
    """Add a layer to its user's totals, or take it out."""
    if layer.user != NOBODY:
        rise, fall, spent_w = _part(layer, totals.max_rate)
        totals.layers += sign
        totals.rate += sign * layer.rate
        totals.rise += sign * rise
        totals.fall += sign * fall
        totals.spent_w += sign * spent_w
        totals.repair_w = _repair_w(totals, 0.0, 0.0, 0.0, 0.0, 0.0)


@compiled_step
def _change_w(totals: UserTotals, layer: Layer) -> float:
    """How one more layer would change the cost of repair."""
    if layer.user == NOBODY:
        return 0.0
    rise, fall, spent_w = _part(layer, totals.max_rate)
    return float(_repair_w(totals, 1.0, layer.rate, rise, fall, spent_w) - totals.repair_w)


@compiled_phase
def _repair_w(totals: UserTotals, layers: float, rate: float, rise: float, fall: float, spent_w: float) -> float:
    """What it costs to bring a user's rate to its demand, given these additions; below 0 if it has too much."""
    layers = layers + totals.layers
    rate = rate + totals.rate
    spent_w = spent_w + totals.spent_w
    rise = max(rise + totals.rise, 0.01)
    fall = fall + totals.fall
    demand = totals.demand
    budget_w = totals.budget_w
    if layers == 0:
        return float(4 * budget_w)
    if totals.mu_w * demand > budget_w:  # it is being shed, so its demand gives way too
        demand = budget_w / totals.mu_w
        rise = rise + demand
        fall = fall + demand
        spent_w = spent_w + budget_w
    elif layers * totals.max_rate < demand:
        return float(budget_w * (1.1 - layers * totals.max_rate / demand))
    if rate >= demand:
        return float(spent_w * (math.exp((demand - rate) / fall) - 1))
    lift = (demand - rate) / rise
    growth = math.exp(min(lift, _STEEPEST)) * (1 + max(lift - _STEEPEST, 0.0))
    return float(min(totals.mu_w * rise * (growth - 1), 2 * budget_w))
