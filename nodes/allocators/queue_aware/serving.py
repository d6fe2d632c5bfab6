"""Give out the subcarriers one by one, each to its best option, while the prices fall with the queues."""

from typing import NamedTuple

import numpy as np

from nodes.allocators.joint.common.plan import MEMBER, Groups
from nodes.allocators.joint.common.prices import Prices
from nodes.allocators.joint.common.problem import Problem, Rules
from nodes.allocators.joint.common.rates import nats_at, sinr_for
from nodes.allocators.joint.common.water_filling import water_filling_lagrangian_w, water_filling_sinr
from nodes.allocators.joint.options.candidates import fill_groups
from nodes.allocators.joint.options.layers import ONE, TWO, Layer, least_powers_w
from nodes.allocators.joint.options.powers import optimise_option
from nodes.allocators.joint.options.scan import scan
from nodes.runtime.compiled import compiled, compiled_phase, compiled_step
from protocols.allocation import LAYERS, NOBODY
from protocols.arrays import Fields, Floats, Ints

_NEWTON_STEPS = 3


class Bids(NamedTuple):
    """[user] What it offers for a nat while q of its nats still wait: min(base + slope * q, ceiling)."""

    queued: Floats  # in nats per symbol, as the problem's rates are
    base_w: Floats
    slope_w: Floats
    ceiling_w: Floats


@compiled
def serve(problem: Problem, bid_fields: Fields, weight: Floats) -> Groups:
    """[subcarrier, layer] Nobody is sent more than it has queued. The problem's demands and caps play no part."""
    bids = Bids(*bid_fields)
    subcarriers, users, _ = problem.signal.shape
    rules = problem.rules
    unit_costs_w = _unit_costs_w(problem, weight)
    left = bids.queued.copy()
    prices = Prices(np.empty(users), weight)
    nothing_reserved = np.zeros((1, users), np.bool_)
    groups = np.empty((subcarriers, LAYERS), MEMBER)
    for n in _most_wanted_first(bids, unit_costs_w, rules):
        for user in range(users):
            mu_w = _price_w(bids, user, left[user])
            prices.mu_w[user] = _price_for_short_queue_w(mu_w, left[user], unit_costs_w[n, user], rules)
        signal = problem.signal[n : n + 1]
        expected = problem.expected[n : n + 1]
        subproblem = Problem(signal, expected, problem.demand, problem.cap_w, problem.budget_w, rules)
        options, starts, _ = scan(subproblem, prices, nothing_reserved, 0.0, True, 0, 1)
        if starts[1] == 0:
            for layer in range(LAYERS):
                groups[n, layer].user = NOBODY
            continue
        optimise_option(options[0, ONE], options[0, TWO], rules)
        _take_from_queues(options[0, ONE], options[0, TWO], left, rules)
        fill_groups(options[:1], groups[n : n + 1])
    return groups


@compiled
def _unit_costs_w(problem: Problem, weight: Floats) -> Floats:
    """[subcarrier, user] The weighted power of an SINR of 1 from the best RRH; infinite where there is no path."""
    subcarriers, users, rrhs = problem.signal.shape
    unit_costs_w = np.empty((subcarriers, users))
    for n in range(subcarriers):
        for user in range(users):
            best_gain = 0.0
            for rrh in range(rrhs):
                best_gain = max(best_gain, problem.signal[n, user, rrh] / weight[rrh])
            unit_costs_w[n, user] = problem.rules.snr_gap / best_gain
    return unit_costs_w


@compiled
def _most_wanted_first(bids: Bids, unit_costs_w: Floats, rules: Rules) -> Ints:
    """The subcarriers, by the highest Lagrangian that any user has alone on each."""
    subcarriers, users = unit_costs_w.shape
    order = np.empty(subcarriers, np.int64)
    best_w = np.zeros(subcarriers)
    for n in range(subcarriers):
        for user in range(users):
            mu_w = _price_w(bids, user, bids.queued[user])
            best_w[n] = max(best_w[n], water_filling_lagrangian_w(mu_w, unit_costs_w[n, user], rules))
        place = n
        while place > 0 and best_w[order[place - 1]] < best_w[n]:
            order[place] = order[place - 1]
            place -= 1
        order[place] = n
    return order


@compiled_step
def _price_w(bids: Bids, user: int, left: float) -> float:
    if left <= 0:
        return 0.0
    return float(min(bids.base_w[user] + bids.slope_w[user] * left, bids.ceiling_w[user]))


@compiled_phase
def _price_for_short_queue_w(mu_w: float, left: float, unit_cost_w: float, rules: Rules) -> float:
    """The scan values a whole layer. If the queue would not fill it, the lower price at which that value is right.

    The Lagrangian is convex in the price, and its slope is the rate. So Newton's method comes down to it from above.
    """
    if nats_at(water_filling_sinr(mu_w, unit_cost_w, rules), rules.error) <= left:
        return mu_w
    true_value_w = mu_w * left - unit_cost_w * sinr_for(left, rules.error)
    for _ in range(_NEWTON_STEPS):
        sinr = water_filling_sinr(mu_w, unit_cost_w, rules)
        if sinr > 0:
            mu_w = (true_value_w + unit_cost_w * sinr) / nats_at(sinr, rules.error)
    return mu_w


@compiled_phase
def _take_from_queues(one: Layer, two: Layer, left: Floats, rules: Rules) -> None:
    """Cut each layer's rate to what its user has left, with the least powers for that, and take it from `left`."""
    is_cut = False
    for layer in (one, two):
        if layer.rate > 0:
            if layer.rate > left[layer.user]:
                is_cut = True
                layer.rate = left[layer.user]
                layer.sinr = sinr_for(layer.rate, rules.error)
            left[layer.user] -= layer.rate
    if not is_cut:
        return
    if one.rate > 0 and two.rate > 0:
        one_w, two_w = least_powers_w(one, two, one.sinr, two.sinr)
        if one_w < np.inf:  # else the powers stand, which carry more than is needed
            one.power_w = one_w
            two.power_w = two_w
    else:
        one.power_w = one.sinr * one.alone_floor_w
        two.power_w = two.sinr * two.alone_floor_w
