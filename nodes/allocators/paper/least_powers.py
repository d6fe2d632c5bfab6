"""Appendices B and C: the least powers for a fixed assignment, with every cancellation kept possible.

This file states the problem, and `interior_point` solves it. Each layer's variable x is its power in units of its
starting power, so every x starts at 1. The functions that add constraints take their number so far, and return the new
number.

With mutual SIC alone the problem is convex. With single SIC or a SIC residue it is not, and the optimum is a local one.
If the solver does not converge, as at absurd rates or where a residue leaves no feasible powers, the plan stays.
"""

import math

import numpy as np

from nodes.allocators.paper.interior_point import LINEAR_CONSTRAINT, RATE_CONSTRAINT, VARIABLE, Problem, solve
from nodes.allocators.paper.mutual_sic import PairGains, pair_gains
from nodes.allocators.paper.plan import FIRST, FLOAT_LIMIT_NATS, SECOND, PackedPlan, Plan, Records, Rules, unpack
from nodes.allocators.rates import sinr_for
from nodes.runtime.compiled import compiled_phase, compiled_step
from protocols.arrays import Floats

_CONSTRAINTS_PER_LAYER = 3  # a least power, one side of the window, the efficiency cap
_NEGLIGIBLE_X = 1e-4  # such a layer is on its way to zero power
_JUST_ABOVE = 1 + 1e-9


def optimise_powers(plan: PackedPlan) -> None:
    """Keep users, RRHs and each user's total rate. The plan stays as it is unless power is saved.

    A plan that breaks its mutual-SIC windows (MutSIC-UC) is brought within them, which costs power.
    """
    _gains, _rules, _tti, users, layers, _candidates = plan
    variables = np.zeros(len(layers), VARIABLE)
    linear = np.empty(_CONSTRAINTS_PER_LAYER * len(layers), LINEAR_CONSTRAINT)
    rates = np.zeros(len(users) + 1, RATE_CONSTRAINT)
    system = np.empty((len(rates), len(rates) + 1))
    _optimise(plan, variables, linear, rates, system)


@compiled_phase
def _optimise(packed: PackedPlan, variables: Records, linear: Records, rates: Records, system: Floats) -> None:
    plan = unpack(packed)
    before_w = _state_rates(plan.layers, variables, rates)
    count, was_feasible = _state_subcarriers(plan, variables, linear, rates)
    if count == 0 or not solve(Problem(variables, linear[:count], rates, system)):
        return
    after_w = 0.0
    for i in range(len(variables)):
        after_w += variables[i].x * variables[i].unit_w
    if after_w < (before_w if was_feasible else math.inf):
        _adopt(plan.layers, variables, rates)


@compiled_step
def _state_rates(layers: Records, variables: Records, rates: Records) -> float:
    """Each user must keep the rate that it has. Returns the plan's total power."""
    total_w = 0.0
    for i in range(len(layers)):
        layer = layers[i]
        variable = variables[i]
        variable.x = 1.0
        variable.user = len(rates) - 1  # nobody
        if layer.nats > 0:
            variable.user = layer.user
            variable.unit_w = layer.power_w
            rates[layer.user].demand_nats += layer.nats
            rates[layer.user].target_nats += layer.nats
            total_w += layer.power_w
    return total_w


@compiled_step
def _state_subcarriers(plan: Plan, variables: Records, linear: Records, rates: Records) -> tuple[int, bool]:
    """State all linear constraints. Returns their number, and whether the plan's own powers keep them."""
    count = int(np.int64(0))  # for a literal 0, Numba would compile each step below a second time
    was_feasible = True
    for n in range(plan.gains.shape[1]):
        first = 2 * n + FIRST
        second = 2 * n + SECOND
        if variables[first].unit_w > 0 and variables[second].unit_w > 0:
            joined = plan.layers[second]
            if joined.cancels:
                g = pair_gains(plan.gains, plan.layers[first], joined.user, n, joined.rrh)
                count, is_in_window = _state_mutual_sic(plan.rules, g, variables, linear, count, n)
                was_feasible &= is_in_window
            else:
                count = _state_single_sic(plan.rules, variables, linear, count, n)
        for i in (first, second):
            if variables[i].unit_w > 0:
                count = _state_layer(plan.rules, plan.layers[i].floor_w, variables, linear, rates, count, i)
    return count, was_feasible


@compiled_step
def _state_single_sic(rules: Rules, variables: Records, linear: Records, count: int, n: int) -> int:
    """P2 / P1 must stay above 1 + mu, or above its present value if that is less."""
    i = 2 * n + FIRST
    first = variables[i]
    second = variables[2 * n + SECOND]
    ratio = second.unit_w / first.unit_w
    first.leak = rules.snr_gap * rules.sic_residue * ratio
    second.leak = rules.snr_gap / ratio
    return _constrain(variables, linear, count, i, -min(1 + rules.mu, ratio), ratio, 0.0)


@compiled_step
def _state_mutual_sic(
    rules: Rules, g: PairGains, variables: Records, linear: Records, count: int, n: int
) -> tuple[int, bool]:
    """The window (equ:PowerConstraints), and the least powers that (equ:MSICuser1) and (equ:MSICuser2) leave.

    Also returns whether the plan keeps them. If not, the starting powers are raised until they do.
    """
    i = 2 * n + FIRST
    first = variables[i]
    second = variables[2 * n + SECOND]
    least_ratio = g.g11 / g.g12
    most_ratio = g.g21 / g.g22
    closing_mu = (most_ratio - least_ratio) / (most_ratio + least_ratio)
    mu = rules.mu if rules.mu < closing_mu else closing_mu / 2  # only MutSIC-UC picks so narrow a window
    least_ratio *= 1 + mu
    most_ratio *= 1 - mu

    w_per_gain = rules.noise_w / (g.g12 * g.g21 - g.g11 * g.g22)
    first.least_w = max(w_per_gain * (g.g22 - g.g12), 0.0)
    second.least_w = max(w_per_gain * (g.g11 - g.g21), 0.0)

    planned_w = first.unit_w + second.unit_w
    first_w = max(first.unit_w, first.least_w)
    second_w = max(second.unit_w, second.least_w)
    first.unit_w = max(first_w, second_w / most_ratio)
    second.unit_w = max(second_w, first_w * least_ratio)
    was_feasible = first.unit_w + second.unit_w <= planned_w * _JUST_ABOVE

    ratio = second.unit_w / first.unit_w
    first.leak = rules.snr_gap * rules.sic_residue * g.g12 / g.g11 * ratio
    second.leak = rules.snr_gap * rules.sic_residue * g.g21 / g.g22 / ratio
    count = _constrain(variables, linear, count, i, -least_ratio, ratio, 0.0)
    count = _constrain(variables, linear, count, i, most_ratio, -ratio, 0.0)
    return count, was_feasible


@compiled_step
def _state_layer(
    rules: Rules, floor_w: float, variables: Records, linear: Records, rates: Records, count: int, i: int
) -> int:
    """Layer `i` keeps its least power. If it is at the efficiency cap it stays there, and otherwise it stays below."""
    variable = variables[i]
    variable.cost = variable.unit_w
    variable.floor = floor_w / variable.unit_w
    variable.error = rules.error
    count = _constrain(variables, linear, count, i, 1.0, 0.0, variable.least_w / variable.unit_w)
    max_sinr = sinr_for(rules.max_nats, rules.error)
    is_at_cap = max_sinr * (variable.floor + variable.leak) < _JUST_ABOVE
    if is_at_cap:  # its rate is then a constant, and leaves the user's rate constraint
        rates[variable.user].target_nats -= rules.max_nats
        variable.user = len(rates) - 1
        variable.nats = rules.max_nats
        return _constrain(variables, linear, count, i, 1.0, -max_sinr * variable.leak, max_sinr * variable.floor)
    if rules.max_nats < FLOAT_LIMIT_NATS:
        return _constrain(variables, linear, count, i, -1.0, max_sinr * variable.leak, -max_sinr * variable.floor)
    return count


@compiled_step
def _constrain(variables: Records, linear: Records, count: int, i: int, own: float, other: float, bound: float) -> int:
    """Add the constraint own * x + other * x' >= bound, where x is layer `i`'s variable and x' its partner's."""
    constraint = linear[count]
    n = i // 2
    is_first = i == 2 * n + FIRST
    scale = 1 / max(abs(own), abs(other), abs(bound))
    constraint.subcarrier = n
    constraint.on_first = (own if is_first else other) * scale
    constraint.on_second = (other if is_first else own) * scale
    constraint.bound = bound * scale
    if other == 0:
        constraint.weight = variables[i].unit_w
    else:
        constraint.weight = variables[2 * n + FIRST].unit_w + variables[2 * n + SECOND].unit_w
    return count + 1


@compiled_step
def _adopt(layers: Records, variables: Records, rates: Records) -> None:
    """Write the solution into the plan.

    The solver ends just inside its bounds. So drop the layers with next to no power, and send exactly the demand.
    """
    for i in range(len(layers)):
        rates[layers[i].user].carried_nats += variables[i].nats
    for i in range(len(layers)):
        variable = variables[i]
        rate = rates[layers[i].user]
        if variable.x < _NEGLIGIBLE_X and rate.carried_nats - variable.nats >= rate.demand_nats:
            rate.carried_nats -= variable.nats
            variable.nats = 0.0
    for i in range(len(layers)):
        layer = layers[i]
        variable = variables[i]
        rate = rates[layer.user]
        layer.power_w = variable.x * variable.unit_w
        layer.nats = variable.nats * (rate.demand_nats / rate.carried_nats) if variable.nats > 0 else 0.0
