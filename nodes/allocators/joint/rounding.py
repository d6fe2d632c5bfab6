"""Give each subcarrier one option, by local search on a model of what the users would then need.

At the best prices a few subcarriers are split between options. Choosing leaves each user with too much or
too little rate, which water-filling on its own layers must put right. The model is the cost of that.
"""

import math
from typing import NamedTuple

import numpy as np

from nodes.allocators.joint.layers import Layer
from nodes.allocators.joint.problem import Problem
from nodes.allocators.joint.shortlist import Shortlist
from nodes.compiled import compiled, compiled_inline
from protocols.allocation import NOBODY
from protocols.arrays import Floats, Ints

_STEEPEST = 8.0  # nats a layer; past it the model's cost grows only linearly
_MAX_SWEEPS = 12


class Tally(NamedTuple):
    """What some layers of one user add up to.

    Attributes:
        rise: The rate gained as the logarithm of the user's price rises by 1.
        fall: Likewise as it falls. It counts the layers at the efficiency cap too.
        spent_w: The most that lower rates could save.
    """

    layers: float
    rate: float
    rise: float
    fall: float
    spent_w: float


@compiled
def leading_options(shortlist: Shortlist) -> Ints:
    """[subcarrier] The option with the most surplus, or -1 where there is none."""
    options, starts = shortlist
    chosen = np.empty(len(starts) - 1, np.int64)
    for n in range(len(chosen)):
        chosen[n], top_w = -1, -np.inf
        for option in range(starts[n], starts[n + 1]):
            one, two = options[option, 0], options[option, 1]
            surplus_w = one.price_w * one.rate + two.price_w * two.rate - _cost_w(one, two)
            if surplus_w > top_w:
                chosen[n], top_w = option, surplus_w
    return chosen


@compiled
def descend(problem: Problem, shortlist: Shortlist, prices: Floats, chosen: Ints, held: int) -> None:
    """Change one subcarrier of `chosen` at a time, other than `held`, while the model's cost falls."""
    options, starts = shortlist
    users = len(problem.demand)
    # The last row stands for NOBODY.
    tallies, parts = np.zeros((users + 1, 5)), np.zeros((2 * starts[-1], 5))
    for option in range(starts[-1]):
        for side in range(2):
            _add(parts, 2 * option + side, _part(options[option, side], problem.rules.max_rate), 1.0)
    for option in chosen:
        for side in range(2 if option >= 0 else 0):
            _add(tallies, options[option, side].user, _row(parts, 2 * option + side), 1.0)

    repair_w, calm = np.zeros(users + 1), 0
    for user in range(users):
        repair_w[user] = _repair_w(problem, prices, user, _row(tallies, user))
    for turn in range(_MAX_SWEEPS * len(chosen)):
        n, calm = (held + 1 + turn) % len(chosen), calm + 1
        if calm > len(chosen):
            break
        if n == held or starts[n + 1] - starts[n] < 2:
            continue
        _count(problem, shortlist, prices, chosen[n], -1.0, parts, tallies, repair_w)
        best, least_w = chosen[n], np.inf
        for option in range(starts[n], starts[n + 1]):
            cost_w = _cost_w(options[option, 0], options[option, 1])
            for side in range(2):
                user = options[option, side].user
                tally = _sum(_row(tallies, user), _row(parts, 2 * option + side))
                cost_w += _repair_w(problem, prices, user, tally) - repair_w[user]
            if cost_w < least_w:
                best, least_w = option, cost_w
        if best != chosen[n]:
            chosen[n], calm = best, 0
        _count(problem, shortlist, prices, best, 1.0, parts, tallies, repair_w)


@compiled_inline
def _count(
    problem: Problem,
    shortlist: Shortlist,
    prices: Floats,
    option: int,
    sign: float,
    parts: Floats,
    tallies: Floats,
    repair_w: Floats,
) -> None:
    """Add an option to its users' tallies, or take it out."""
    for side in range(2):
        user = shortlist.options[option, side].user
        _add(tallies, user, _row(parts, 2 * option + side), sign)
        repair_w[user] = _repair_w(problem, prices, user, _row(tallies, user))


@compiled
def _cost_w(one: Layer, two: Layer) -> float:
    return float(one.weight * one.power_w + two.weight * two.power_w)


@compiled
def _part(layer: Layer, max_rate: float) -> Tally:
    fall = 1 - math.exp(-layer.rate)
    if layer.rate >= max_rate * (1 - 1e-6):
        return Tally(1.0, layer.rate, 0.0, fall, layer.weight * layer.power_w)
    return Tally(1.0, layer.rate, min(1.0, 0.01 + 4 * layer.rate), fall, layer.price_w * fall)


@compiled
def _repair_w(problem: Problem, prices: Floats, user: int, tally: Tally) -> float:
    """What it costs to bring a user's rate to its demand; below 0 if it has too much."""
    if user == NOBODY:
        return 0.0
    price_w, demand, budget_w = prices[user], problem.demand[user], problem.budget_w
    layers, rate, rise, fall, spent_w = tally
    if layers < 0.5:
        return 4 * budget_w
    if price_w * demand > budget_w:  # it is being shed, so its demand gives way too
        demand = budget_w / price_w
        rise, fall, spent_w = rise + demand, fall + demand, spent_w + budget_w
    elif layers * problem.rules.max_rate < demand:
        return float(budget_w * (1.1 - layers * problem.rules.max_rate / demand))
    if rate >= demand:
        return spent_w * (math.exp((demand - rate) / fall) - 1)
    rise = max(rise, 0.01)
    lift = (demand - rate) / rise
    cost_w = price_w * rise * (math.exp(min(lift, _STEEPEST)) * (1 + max(lift - _STEEPEST, 0.0)) - 1)
    return float(min(cost_w, 2 * budget_w))


@compiled
def _sum(a: Tally, b: Tally) -> Tally:
    return Tally(
        a.layers + b.layers, a.rate + b.rate, a.rise + b.rise, a.fall + b.fall, a.spent_w + b.spent_w
    )


@compiled
def _row(table: Floats, row: int) -> Tally:
    return Tally(table[row, 0], table[row, 1], table[row, 2], table[row, 3], table[row, 4])


@compiled
def _add(table: Floats, row: int, tally: Tally, sign: float) -> None:
    for column in range(5):
        table[row, column] += sign * tally[column]
