"""The least powers at which a subcarrier's layers decode, for given beams and rates.

Each layer needs its SINR at its own user, and at the user who cancels it. With one of the two conditions chosen for
each layer, the powers solve a linear system. Where the other condition is then broken, it is chosen instead. The
powers only rise in this way, so it ends.
"""

import math
from typing import NamedTuple

import numpy as np

from nodes.allocators.coherent.hearing import own_interference_w, sic_interference_w
from nodes.allocators.coherent.plan import Plan, remove_layer, subcarriers_of
from nodes.allocators.coherent.problem import Problem
from nodes.allocators.rates import nats_at, sinr_for
from nodes.runtime.compiled import compiled_phase, compiled_step
from nodes.runtime.linear_systems import solve_with_positive_pivots
from protocols.allocation import NOBODY
from protocols.arrays import Flags, Floats

_LEAST_PIVOT = 1e-9
_ROUNDING = 1 + 1e-9
_MOST_OVER_PRICES = 4.0  # at the optimum, a subcarrier's weighted power is below the sum of its users' rate prices
_FIRST_CUT = 0.02
_CUTS = 12


class System(NamedTuple):
    """Room for one subcarrier's system. `at_canceller[layer]` says which of its two conditions is in it."""

    matrix: Floats
    powers_w: Floats
    at_canceller: Flags


def system_for(plan: Plan) -> System:
    """Large enough for every subcarrier."""
    size = plan.layers.shape[1]
    return System(np.empty((size, size)), np.empty(size), np.empty(size, np.bool_))


@compiled_phase
def set_powers(problem: Problem, plan: Plan, system: System, may_cut: bool) -> bool:
    """Set the least powers on every subcarrier. Returns whether all rates were feasible, and not only just.

    If they were not and it `may_cut`, it cuts them until they are.
    """
    were_feasible = True
    for n in range(subcarriers_of(plan)):
        cuts = 0
        while not (_set_least_powers(problem, plan, system, n) and _is_worth_its_power(plan, n)):
            were_feasible = False
            cuts += 1
            if not may_cut:
                break
            if cuts > _CUTS:  # low rates do not help where a cancelled layer cannot be the strongest
                remove_layer(plan, n, plan.counts[n] - 1)
                continue
            for index in range(plan.counts[n]):
                lower_sinr(problem, plan, n, index, 1 / (1 + _FIRST_CUT * 2**cuts))
    return were_feasible


@compiled_step
def lower_sinr(problem: Problem, plan: Plan, n: int, index: int, factor: float) -> None:
    """Multiply a layer's SINR by the factor, and keep it from rising again in this TTI."""
    layer = plan.layers[n, index]
    layer["nats"] = nats_at(factor * sinr_for(layer["nats"], problem.rules.error), problem.rules.error)
    layer["most_nats"] = layer["nats"]


@compiled_step
def _is_worth_its_power(plan: Plan, n: int) -> bool:
    power_w = 0.0
    prices_w = 0.0
    for index in range(plan.counts[n]):
        layer = plan.layers[n, index]
        power_w += layer["weight"] * layer["power_w"]
        if layer["is_resent"]:
            prices_w += layer["cost_w"] * math.exp(layer["nats"])
        else:
            prices_w += math.exp(plan.users[layer["user"]]["log_rate_price"])
    return power_w <= _MOST_OVER_PRICES * prices_w


@compiled_step
def _set_least_powers(problem: Problem, plan: Plan, system: System, n: int) -> bool:
    """False if no powers will do."""
    count = plan.counts[n]
    for index in range(count):
        system.at_canceller[index] = False
    for _ in range(2 * count + 1):
        for index in range(count):
            _write_condition(problem, plan, system, n, index)
        if not solve_with_positive_pivots(system.matrix, system.powers_w[:count], _LEAST_PIVOT):
            return False
        for index in range(count):
            plan.layers[n, index]["power_w"] = system.powers_w[index]
        is_final = True
        for index in range(count):
            layer = plan.layers[n, index]
            if layer["canceller"] != NOBODY and _needed_w(problem, plan, n, index) > _ROUNDING * layer["power_w"]:
                system.at_canceller[index] = not system.at_canceller[index]
                is_final = False
        if is_final:
            return True
    return False


@compiled_step
def _write_condition(problem: Problem, plan: Plan, system: System, n: int, index: int) -> None:
    """One row: power - SINR / gain * interference = SINR / gain * noise."""
    own_ratio, sic_ratio = _power_ratios(problem, plan, n, index)
    ratio = sic_ratio if system.at_canceller[index] else own_ratio
    listener = plan.layers[n, index]["canceller"] if system.at_canceller[index] else index
    for source in range(plan.counts[n]):
        system.matrix[index, source] = -ratio * plan.gains[n, listener, source]
        if listener == index and source == plan.layers[n, index]["cancels"]:
            system.matrix[index, source] *= problem.rules.sic_residue
    system.matrix[index, index] = 1.0
    system.powers_w[index] = ratio * problem.rules.noise_w


@compiled_step
def _needed_w(problem: Problem, plan: Plan, n: int, index: int) -> float:
    """Of a cancelled layer, given the others' powers."""
    own_ratio, sic_ratio = _power_ratios(problem, plan, n, index)
    sic_w = sic_interference_w(problem, plan, n, plan.layers[n, index]["canceller"], index)
    return max(own_ratio * own_interference_w(problem, plan, n, index), sic_ratio * sic_w)


@compiled_step
def _power_ratios(problem: Problem, plan: Plan, n: int, index: int) -> tuple[float, float]:
    """The power that a layer needs per watt of interference: at its own user, and at its canceller."""
    layer = plan.layers[n, index]
    sinr = sinr_for(layer["nats"], problem.rules.error)
    return sinr / layer["own_gain"], max(sinr, problem.rules.least_cancelled_sinr) / layer["sic_gain"]
