"""Give each subcarrier one option, by local search on a model of what the users would then need.

At the best multipliers a few subcarriers are split between options. Choosing leaves each user with too much or too
little rate, which water-filling on its own layers must repair. The search lowers the options' weighted power plus
the cost of all repairs.
"""

import math
from typing import Any, NamedTuple, TypeAlias

import numpy as np
from numpy.typing import NDArray

from nodes.allocators.joint.common.problem import Problem
from nodes.allocators.joint.options.candidates import NO_OPTION, Candidates
from nodes.allocators.joint.options.layers import ONE, TWO, Layer, Options, cost_w, lagrangian_w
from nodes.runtime.compiled import compiled, compiled_phase, compiled_step
from protocols.allocation import LAYERS, NOBODY
from protocols.arrays import Floats, Ints

NO_SUBCARRIER = -1
_STEEPEST = 8.0  # nats per layer; past it the cost of a repair grows only linearly
_MAX_SWEEPS = 12

UserTotals: TypeAlias = Any  # one record of _USER_TOTALS

_USER_TOTALS = np.dtype(
    [
        # The user.
        ("mu_w", np.float64),
        ("demand", np.float64),
        ("budget_w", np.float64),
        ("max_rate", np.float64),
        # The `_Supply` of its chosen layers, added up.
        ("layers", np.float64),
        ("rate", np.float64),
        ("rise", np.float64),
        ("fall", np.float64),
        ("savable_w", np.float64),
        ("repair_w", np.float64),  # what it costs to bring that rate to the demand
    ]
)


class _Supply(NamedTuple):
    """What some layers give their user.

    Attributes:
        rise: The rate that they gain as the logarithm of the user's mu rises by 1.
        fall: The rate that they lose as it falls by 1. Here the layers at the efficiency cap count too.
        savable_w: The most that lower rates could save.
    """

    layers: float
    rate: float
    rise: float
    fall: float
    savable_w: float


_NO_SUPPLY = _Supply(layers=0.0, rate=0.0, rise=0.0, fall=0.0, savable_w=0.0)


@compiled
def leading_options(candidates: Candidates) -> Ints:
    """[subcarrier] The option with the highest Lagrangian, or NO_OPTION."""
    options, starts = candidates
    chosen = np.zeros(len(starts) - 1, np.int64)
    for n in range(len(chosen)):
        chosen[n] = starts[n] if starts[n] < starts[n + 1] else NO_OPTION
        best_w = -np.inf
        for option in range(starts[n], starts[n + 1]):
            value_w = lagrangian_w(options[option, ONE], options[option, TWO])
            if value_w > best_w:
                chosen[n] = option
                best_w = value_w
    return chosen


@compiled
def improve_choice(problem: Problem, candidates: Candidates, multipliers: Floats, chosen: Ints, held: int) -> None:
    """Change one subcarrier of `chosen` at a time, while the cost falls. Subcarrier `held` keeps its option."""
    options, starts = candidates
    subcarriers, users, _ = problem.signal.shape
    by_user = np.zeros(users + 1, _USER_TOTALS)  # the last is NOBODY's
    for user in range(users):
        totals = by_user[user]
        totals.mu_w = multipliers[user]
        totals.demand = problem.demand[user]
        totals.budget_w = problem.budget_w
        totals.max_rate = problem.rules.max_rate
        totals.repair_w = _repair_w(totals, _NO_SUPPLY)
    for option in chosen:
        if option != NO_OPTION:
            _count_option(by_user, options, option, 1.0)

    visits_since_change = 0
    for visit in range(_MAX_SWEEPS * subcarriers):
        n = (held + 1 + visit) % subcarriers
        visits_since_change += 1
        if visits_since_change > subcarriers:
            break
        if n == held or starts[n + 1] - starts[n] < 2:
            continue
        _count_option(by_user, options, chosen[n], -1.0)
        least_w = np.inf
        best = chosen[n]
        for option in range(starts[n], starts[n + 1]):
            one = options[option, ONE]
            two = options[option, TWO]
            change1_w = _change_of_repair_w(by_user[one.user], one)
            change2_w = _change_of_repair_w(by_user[two.user], two)
            total_w = cost_w(one, two) + change1_w + change2_w
            if total_w < least_w:
                least_w = total_w
                best = option
        if best != chosen[n]:
            chosen[n] = best
            visits_since_change = 0
        _count_option(by_user, options, best, 1.0)


@compiled_step
def _supply_of(layer: Layer, max_rate: float) -> _Supply:
    fall = layer.sinr / (1 + layer.sinr)
    if layer.rate >= max_rate * (1 - 1e-6):
        rise = 0.0
        savable_w = layer.weight * layer.power_w
    else:
        rise = min(1.0, 0.01 + 4 * layer.rate)  # a faint layer may be far below the water level
        savable_w = layer.mu_w * fall
    return _Supply(1.0, layer.rate, rise, fall, savable_w)


@compiled_phase
def _count_option(by_user: NDArray[Any], options: Options, option: int, sign: float) -> None:
    """Add an option's layers to their users' totals, or with a `sign` of -1 take them out."""
    for side in range(LAYERS):
        layer = options[option, side]
        if layer.user != NOBODY:
            totals = by_user[layer.user]
            supply = _supply_of(layer, totals.max_rate)
            totals.layers += sign
            totals.rate += sign * supply.rate
            totals.rise += sign * supply.rise
            totals.fall += sign * supply.fall
            totals.savable_w += sign * supply.savable_w
            totals.repair_w = _repair_w(totals, _NO_SUPPLY)


@compiled_step
def _change_of_repair_w(totals: UserTotals, layer: Layer) -> float:
    """How one more layer would change the cost of its user's repair."""
    if layer.user == NOBODY:
        return 0.0
    return float(_repair_w(totals, _supply_of(layer, totals.max_rate)) - totals.repair_w)


@compiled_phase
def _repair_w(totals: UserTotals, extra: _Supply) -> float:
    """What it costs to bring a user's rate to its demand, with some extra layers. With d = demand - rate:

    too much rate:  savable * (exp(d / fall) - 1), which is below 0
    too little:     mu * rise * (exp(d / rise) - 1), but at most twice the budget
    no layer:       four times the budget
    """
    layers = extra.layers + totals.layers
    rate = extra.rate + totals.rate
    rise = max(extra.rise + totals.rise, 0.01)
    fall = extra.fall + totals.fall
    savable_w = extra.savable_w + totals.savable_w
    demand = totals.demand
    budget_w = totals.budget_w
    if layers == 0:
        return float(4 * budget_w)
    if totals.mu_w * demand > budget_w:  # it is being shed, so its demand gives way too
        demand = budget_w / totals.mu_w
        rise += demand
        fall += demand
        savable_w += budget_w
    elif layers * totals.max_rate < demand:  # too few layers, even at the efficiency cap
        return float(budget_w * (1.1 - layers * totals.max_rate / demand))
    if rate >= demand:
        return float(savable_w * (math.exp((demand - rate) / fall) - 1))
    exponent = (demand - rate) / rise
    growth = math.exp(min(exponent, _STEEPEST)) * (1 + max(exponent - _STEEPEST, 0.0))
    return float(min(totals.mu_w * rise * (growth - 1), 2 * budget_w))
