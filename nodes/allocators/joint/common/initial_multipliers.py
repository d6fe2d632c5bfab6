"""A first guess at the multipliers, from a cell in which all subcarriers are alike and nothing interferes.

At the optimum of that cell every layer has the same Lagrangian, and the layers that the users need just fill the band.
"""

import math

import numpy as np

from nodes.allocators.joint.common.problem import Problem
from nodes.allocators.joint.common.rates import sinr_for
from nodes.allocators.joint.common.shedding import served_rate
from nodes.runtime.compiled import compiled, compiled_inline, compiled_step
from protocols.arrays import Floats

_LAYERS_WHEN_SHARING = 1.5  # per subcarrier: two, less what interference costs
_WEIGHT_ROUNDS = 3
_BISECTIONS = 14
_DEMAND_EXPONENT = 0.2  # a user that asks for more than the others needs a slightly higher multiplier


@compiled
def initial_multipliers(problem: Problem) -> Floats:
    """A mu for each user, and one weight for all RRHs: 1, unless demand is shed and yet the caps are broken."""
    subcarriers, users, rrhs = problem.signal.shape
    total_demand = _total(problem.demand)
    total_cap_w = _total(problem.cap_w)
    supply = _layers_on_offer(problem, subcarriers, total_demand)
    floor_w = np.empty(users)
    for user in range(users):
        floor_w[user] = _typical_floor_w(problem, user)

    multipliers = np.empty(users + rrhs)
    weight = 1.0
    for _ in range(_WEIGHT_ROUNDS):
        shed_power_w = _fill_band(problem, supply, floor_w, weight, multipliers[:users])
        for rrh in range(rrhs):
            multipliers[users + rrh] = weight
        if not shed_power_w > total_cap_w:
            break
        weight *= shed_power_w / total_cap_w

    for user in range(users):
        if weight == 1 or multipliers[user] * problem.demand[user] < problem.budget_w:
            over_mean_demand = users * problem.demand[user] / total_demand
            multipliers[user] *= max(0.1, over_mean_demand) ** _DEMAND_EXPONENT
    return multipliers


@compiled_step
def _layers_on_offer(problem: Problem, subcarriers: int, total_demand: float) -> float:
    """How many layers the band is taken to have. Under an efficiency cap, the demand sets a least number."""
    rules = problem.rules
    if not (rules.reuse or rules.sic_one_rrh or rules.sic_two_rrhs or rules.mutual_sic):
        return float(subcarriers)
    needed = 1.05 * total_demand / rules.max_rate
    return min(max(subcarriers * _LAYERS_WHEN_SHARING, needed), subcarriers * 2.0)


@compiled_step
def _typical_floor_w(problem: Problem, user: int) -> float:
    """The floor at the user's mean gain. It is given its better subcarriers, so each is weighted by its own gain."""
    subcarriers, _, rrhs = problem.signal.shape
    total = 0.0
    squares = 0.0
    for n in range(subcarriers):
        gain = 0.0
        for rrh in range(rrhs):
            gain = max(gain, problem.signal[n, user, rrh])
        total += gain
        squares += gain * gain
    return problem.rules.snr_gap * total / squares


@compiled_step
def _fill_band(problem: Problem, supply: float, floor_w: Floats, weight: float, mu_w: Floats) -> float:
    """Set `mu_w` so that the users need `supply` layers, by bisection on the logarithm of a layer's Lagrangian.

    Returns the power of the users who are shed.
    """
    rules = problem.rules
    low = math.log(problem.budget_w) - 100
    high = math.log(problem.budget_w) + 10
    shed_power_w = 0.0
    for _ in range(_BISECTIONS):
        middle = (low + high) / 2
        lagrangian_w = math.exp(middle)
        layers = 0.0
        shed_power_w = 0.0
        for user in range(len(mu_w)):
            rate = min(_rate_for(lagrangian_w / (weight * floor_w[user])), rules.max_rate)
            power_w = floor_w[user] * sinr_for(rate, rules.error)
            mu_w[user] = (lagrangian_w + weight * power_w) / rate
            served = served_rate(problem.demand[user], mu_w[user], problem.budget_w)
            layers += served / rate
            if served < problem.demand[user]:
                shed_power_w += power_w * served / rate
        if layers > supply:
            low = middle
        else:
            high = middle
    return shed_power_w


@compiled_inline
def _rate_for(lagrangian: float) -> float:
    """Roughly the x of e^x (x - 1) + 1 = lagrangian: the rate at which a link with floor 1 has that Lagrangian."""
    root = math.sqrt(2 * lagrangian)
    if root > 1e-6:
        return math.log(1 + root + lagrangian / (2 + 0.9 * math.log(1 + root + lagrangian / 3)))
    return root


@compiled_step
def _total(values: Floats) -> float:
    """`sum` takes far longer to compile."""
    total = 0.0
    for value in values:
        total += value
    return total
