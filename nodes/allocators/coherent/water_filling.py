"""Spread each user's demand over its layers, so that the last nat costs the same on each. That cost is its rate price.

A user is *shed* if `rate price * demand` would exceed the budget. It then gets `budget / rate price`. So users who are
cheap to serve lose nothing, and the others share by proportional fairness.

A user whose layers are too few for its demand bids for more, as in an auction: its price rises with every sweep.
"""

import math
from typing import Any, NamedTuple

import numpy as np

from nodes.allocators.coherent.hearing import reached_sinr
from nodes.allocators.coherent.plan import Plan, remove_silent_layers, subcarriers_of
from nodes.allocators.coherent.problem import Problem
from nodes.allocators.coherent.utility import log_marginal_sinr
from nodes.allocators.rates import nats_at
from nodes.runtime.compiled import compiled, compiled_step
from protocols.arrays import Floats, Ints

_BISECTIONS = 22
_FINAL_DAMPING = 2.0  # layers that share a subcarrier raise each other's cost, so a whole step would overshoot
_LOG_RISE = math.log(4)  # of the price of a user who needs more layers, in each sweep
_LEAST_SEARCHED_NATS = 0.02  # a smaller demand would drown in the search's tolerance


class _Vessels(NamedTuple):
    """One user's layers. At the log price v, each carries (v - floor) / slope nats, from 0 up to `most_nats`."""

    subcarrier: Ints
    layer: Ints
    floor: Floats
    slope: Floats
    most_nats: Floats


@compiled
def fill_demands(problem: Problem, plan: Plan, is_final: bool) -> int:
    """Set every layer's rate and every user's price. Returns how many users' prices are still rising steeply.

    If it `is_final`, no sweep follows. Nobody then raises its bid, and nobody is newly shed for its price. It returns
    instead how many users' prices are beyond the budget.
    """
    subcarriers = subcarriers_of(plan)
    shape = (len(plan.users), subcarriers)
    vessels = _Vessels(
        np.empty(shape, np.int64), np.empty(shape, np.int64), np.empty(shape), np.empty(shape), np.empty(shape)
    )
    _list_layers(problem, plan, vessels, is_final)
    counted = 0
    for user in range(len(plan.users)):
        demand_nats = problem.demand_nats[user]
        if demand_nats > 0 and not is_final:
            demand_nats = max(demand_nats, _LEAST_SEARCHED_NATS)
        state = plan.users[user]
        state["was_unserved"] = state["layers"] == 0
        if state["is_at_budget"] and 0 < state["nats"] < demand_nats:
            # Near the limit of what interference allows, costs say little. So only the sweeps change its rates.
            _set_price(state, math.log(problem.rules.budget_w / state["nats"]), state["nats"], state["layers"], True)
        elif state["layers"] > 0:
            counted += _fill_layers(problem, plan, vessels, user, demand_nats, is_final)
        elif demand_nats == 0:
            state["target_nats"] = 0.0
            state["log_bid"] = -math.inf
            state["is_at_budget"] = False
        elif not is_final:
            counted += _price_unserved(problem, plan, vessels, user, demand_nats)
    for n in range(subcarriers):
        remove_silent_layers(plan, n)
    return counted


@compiled_step
def _list_layers(problem: Problem, plan: Plan, vessels: _Vessels, is_final: bool) -> None:
    """With an imperfect receiver the log cost is not linear in the rate. It is replaced by its tangent."""
    for user in range(len(plan.users)):
        plan.users[user]["layers"] = 0
        plan.users[user]["nats"] = 0.0
    for n in range(subcarriers_of(plan)):
        for index in range(plan.counts[n]):
            layer = plan.layers[n, index]
            if layer["is_resent"]:
                continue
            state = plan.users[layer["user"]]
            if state["is_at_budget"]:
                layer["nats"] = min(layer["nats"], nats_at(reached_sinr(problem, plan, n, index), problem.rules.error))
            place = (layer["user"], state["layers"])
            state["layers"] += 1
            state["nats"] += layer["nats"]
            log_marginal, slope = log_marginal_sinr(layer["nats"], problem.rules.error)
            if is_final:
                slope *= _FINAL_DAMPING
            vessels.subcarrier[place] = n
            vessels.layer[place] = index
            vessels.floor[place] = math.log(layer["cost_w"]) + log_marginal - slope * layer["nats"]
            vessels.slope[place] = slope
            vessels.most_nats[place] = layer["most_nats"]


@compiled_step
def _fill_layers(
    problem: Problem, plan: Plan, vessels: _Vessels, user: int, demand_nats: float, is_final: bool
) -> bool:
    """Returns whether the user counts for `fill_demands`."""
    state = plan.users[user]
    count = state["layers"]
    last_level = state["log_rate_price"]
    level = _water_level(vessels, user, count, demand_nats, math.inf if is_final else problem.rules.budget_w)
    # The costs hold only near the present rates, so one step sheds no more than half of those.
    least_nats = min(state["nats"], demand_nats) / 2
    if _held_nats(vessels, user, count, level) < least_nats:
        level = _water_level(vessels, user, count, least_nats, math.inf)
    held_nats = _held_nats(vessels, user, count, level)
    scale = min(demand_nats / held_nats, 1.0) if held_nats > 0 else 0.0
    state["layers"] = 0
    state["nats"] = 0.0
    for place in range(count):
        layer = plan.layers[vessels.subcarrier[user, place], vessels.layer[user, place]]
        layer["nats"] = scale * _nats_at_level(vessels, user, place, level)
        state["nats"] += layer["nats"]
        state["layers"] += layer["nats"] > 0

    state["is_shed"] = held_nats < demand_nats
    log_highest_price = math.log(problem.rules.budget_w / held_nats)
    is_wanting = state["is_shed"] and max(level + _LOG_RISE / 2, state["log_bid"]) < log_highest_price
    if state["is_shed"]:
        state["log_bid"] = min(max(level, state["log_bid"]) + (0 if is_final else _LOG_RISE), log_highest_price)
        level = state["log_bid"]
    _set_price(state, level, state["nats"], state["layers"], state["is_shed"] and not (is_wanting or is_final))
    if is_final:
        return level > log_highest_price
    return bool(is_wanting or level > last_level + _LOG_RISE)


@compiled_step
def _price_unserved(problem: Problem, plan: Plan, vessels: _Vessels, user: int, demand_nats: float) -> bool:
    """A user with no layer starts from its price in an empty cell. False once the budget allows no higher price."""
    count = 0
    for n in range(subcarriers_of(plan)):
        if problem.lone_gain[user, n] > 0:
            weight = plan.rrhs[problem.main_rrh[user, n]]["weight"]
            vessels.floor[user, count] = math.log(weight * problem.rules.noise_w / problem.lone_gain[user, n])
            vessels.slope[user, count] = 1.0
            vessels.most_nats[user, count] = problem.rules.max_nats
            count += 1
    level = _water_level(vessels, user, count, demand_nats, problem.rules.budget_w)
    layers = 0
    for place in range(count):
        layers += vessels.floor[user, place] < level

    state = plan.users[user]
    target_nats = min(_held_nats(vessels, user, count, level), demand_nats)
    log_highest_price = math.log(problem.rules.budget_w / min(target_nats, _LEAST_SEARCHED_NATS))
    may_rise = state["log_bid"] < log_highest_price
    level = max(level, min(state["log_bid"] + _LOG_RISE, log_highest_price))
    state["log_bid"] = level
    state["is_shed"] = target_nats < demand_nats
    _set_price(state, level, min(target_nats, problem.rules.budget_w * math.exp(-level)), layers, False)
    return bool(may_rise)


@compiled_step
def _set_price(state: Any, level: float, target_nats: float, layers: int, is_at_budget: bool) -> None:
    """At the budget, the price is inversely proportional to the rate, so the stiffness is the rate itself."""
    state["is_at_budget"] = is_at_budget
    state["log_rate_price"] = level
    state["target_nats"] = target_nats
    state["stiffness"] = target_nats if is_at_budget else min(float(layers), target_nats)


@compiled_step
def _water_level(vessels: _Vessels, user: int, count: int, demand_nats: float, budget_w: float) -> float:
    """The least log price at which the layers hold the demand, or what the budget pays for, or else are full."""
    low = math.inf
    high = -math.inf
    for place in range(count):
        low = min(low, vessels.floor[user, place])
        high = max(high, vessels.floor[user, place] + vessels.slope[user, place] * vessels.most_nats[user, place])
    log_shedding_price = math.log(budget_w / demand_nats)
    for _ in range(_BISECTIONS):
        level = (low + high) / 2
        wanted_nats = demand_nats if level < log_shedding_price else budget_w * math.exp(-level)
        if _held_nats(vessels, user, count, level) < wanted_nats:
            low = level
        else:
            high = level
    return high


@compiled_step
def _held_nats(vessels: _Vessels, user: int, count: int, level: float) -> float:
    total = 0.0
    for place in range(count):
        total += _nats_at_level(vessels, user, place, level)
    return total


@compiled_step
def _nats_at_level(vessels: _Vessels, user: int, place: int, level: float) -> float:
    nats = (level - vessels.floor[user, place]) / vessels.slope[user, place]
    return float(min(max(nats, 0.0), vessels.most_nats[user, place]))
