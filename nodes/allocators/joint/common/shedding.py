"""Demand that costs too much is shed: a user is served min(demand, budget / mu).

Users who are cheap to serve lose nothing. Those who are shed all spend the same budget, so they share by proportional
fairness. Plans are ranked by their `shedding_loss`, and then by their power.
"""

import math

import numpy as np

from nodes.allocators.joint.common.problem import Problem
from nodes.runtime.compiled import compiled_phase, compiled_step
from protocols.arrays import Flags, Floats


@compiled_step
def served_rate(demand: float, mu_w: float, budget_w: float) -> float:
    """The rate that a user gets at its multiplier."""
    return min(demand, budget_w / mu_w)


def shed_users(problem: Problem, multipliers: Floats) -> Flags:
    """[user] Whose demand is not served in full at these multipliers."""
    mu_w = multipliers[: len(problem.demand)]
    return mu_w * problem.demand > problem.budget_w


def is_overloaded(problem: Problem, multipliers: Floats) -> bool:
    """Whether most users are shed at these multipliers, as under full-buffer traffic."""
    return bool(2 * np.count_nonzero(shed_users(problem, multipliers)) > len(problem.demand))


@compiled_phase
def shedding_loss(demand: Floats, rates: Floats) -> float:
    """The sum over users of log(demand / rate): 0 if every demand is met, and least for proportional fairness."""
    loss = 0.0
    for user in range(len(demand)):
        if not rates[user] >= demand[user] * (1 - 1e-11):
            loss += math.log(demand[user] / (rates[user] + 1e-12 * demand[user]))  # finite even at no rate
    return loss
