"""First multipliers, from a cell in which all subcarriers are alike and nothing interferes.

Each user then has the same Lagrangian on a layer, and the layers that the users want just fill the band.
"""

import math

import numpy as np

from nodes.allocators.joint.problem import Problem, served_rate, sinr_for
from nodes.runtime.compiled import compiled, compiled_step
from protocols.arrays import Floats

_LAYERS_WHEN_SHARING = 1.5  # two, less what interference costs
_WEIGHT_ROUNDS = 3
_DEMAND_EXPONENT = 0.2  # a user that asks for more than the others needs a slightly higher multiplier


@compiled
def initial_multipliers(problem: Problem) -> Floats:
    """A multiplier for each user, and one weight for all RRHs: 1, unless demand is shed and yet the caps are broken."""
    users = len(problem.demand)
    demand = _total(problem.demand)
    floor_w = _typical_floors_w(problem)
    multipliers = np.empty(users + len(problem.cap_w))
    weight = 1.0
    caps_w = _total(problem.cap_w)
    for _ in range(_WEIGHT_ROUNDS):
        shed_w = _fill_band(problem, floor_w, weight, multipliers)
        if not shed_w > caps_w:
            break
        weight *= shed_w / caps_w
    for user in range(users):
        if weight == 1 or multipliers[user] * problem.demand[user] < problem.budget_w:
            multipliers[user] *= max(0.1, users * problem.demand[user] / demand) ** _DEMAND_EXPONENT
    return multipliers


@compiled_step
def _fill_band(problem: Problem, floor_w: Floats, weight: float, multipliers: Floats) -> float:
    """Set the multipliers at which the layers just fill the band. Returns the power of the users who are shed."""
    subcarriers = len(problem.signal)
    users = len(problem.demand)
    rules = problem.rules
    sharing = rules.reuse or rules.sic_one_rrh or rules.sic_two_rrhs or rules.mutual_sic
    supply = subcarriers * (_LAYERS_WHEN_SHARING if sharing else 1.0)
    # Under an efficiency cap, some layers cannot be done without.
    supply = min(max(supply, 1.05 * _total(problem.demand) / rules.max_rate), subcarriers * (1.0 + sharing))
    low = math.log(problem.budget_w) - 100
    high = math.log(problem.budget_w) + 10
    shed_w = 0.0
    for _ in range(14):
        lagrangian_w = math.exp((low + high) / 2)
        layers = 0.0
        shed_w = 0.0
        for user in range(users):
            rate = min(_rate_for(lagrangian_w / (weight * floor_w[user])), rules.max_rate)
            power_w = floor_w[user] * sinr_for(rate, rules)
            multipliers[user] = (lagrangian_w + weight * power_w) / rate
            served = served_rate(problem.demand[user], multipliers[user], problem.budget_w)
            layers += served / rate
            shed_w += power_w * served / rate if served < problem.demand[user] else 0.0
        low, high = ((low + high) / 2, high) if layers > supply else (low, (low + high) / 2)
    for rrh in range(len(problem.cap_w)):
        multipliers[users + rrh] = weight
    return shed_w


@compiled
def _typical_floors_w(problem: Problem) -> Floats:
    """A user is given its better subcarriers, so each counts by its own gain."""
    subcarriers, users, rrhs = problem.signal.shape
    floor_w = np.empty(users)
    for user in range(users):
        total = squares = 0.0
        for n in range(subcarriers):
            gain = 0.0
            for rrh in range(rrhs):
                gain = max(gain, problem.signal[n, user, rrh])
            total = total + gain
            squares = squares + gain * gain
        floor_w[user] = problem.rules.snr_gap * total / squares
    return floor_w


@compiled_step
def _rate_for(value: float) -> float:
    """Roughly the x of e^x (x - 1) + 1 = value: the rate at which a link with floor 1 has that Lagrangian."""
    root = math.sqrt(2 * value)
    return math.log(1 + root + value / (2 + 0.9 * math.log(1 + root + value / 3))) if root > 1e-6 else root


@compiled_step
def _total(values: Floats) -> float:
    """`sum` takes far longer to compile."""
    total = 0.0
    for value in values:
        total += value
    return total
