"""Raise the dual over the prices, by Newton steps on a soft maximum of each subcarrier's options.

`prices` holds what each user pays for a nat, in watts, and then what each RRH charges for a watt: 1, or
more where its cap binds. Slopes and curvatures are taken in relative changes of them.
"""

import math

import numpy as np

from nodes.allocators.joint.layers import Layer
from nodes.allocators.joint.problem import Problem
from nodes.allocators.joint.response import elasticities, respond
from nodes.allocators.joint.shortlist import ROLES, Shortlist
from nodes.compiled import compiled, compiled_simd
from protocols.allocation import NOBODY
from protocols.arrays import Floats, Ints

_CAP_SHARE = 1 - 1e-5  # aim just below a cap, since the last Newton step is not exact
_NEGLIGIBLE = 12.0  # temperatures below the best option
_MAX_STEPS = 20
_LONGEST_STEP = 3.0
_MAX_HALVINGS = 6


@compiled
def ascend(
    problem: Problem,
    shortlist: Shortlist,
    prices: Floats,
    temperature_w: float,
    reach: float,
    tolerance_w: float,
) -> float:
    """Move `prices` toward the top, each by at most `reach` in its logarithm.

    Stops once a step promises less than `tolerance_w`, and leaves the options responding to the new prices.
    Returns the imbalance of the prices that could go no further: the share of supply or demand left over,
    summed over them.
    """
    size, users = len(prices), len(problem.demand)
    slope, bend, step = np.empty(size), np.empty((size, size)), np.empty(size)
    before, least, most = np.empty(size), np.empty(size), np.empty(size)
    for k in range(size):
        least[k], most[k] = (
            max(prices[k] / math.exp(reach), 0.0 if k < users else 1.0),
            prices[k] * math.exp(reach),
        )
    value_w = _soft_dual_w(problem, shortlist, prices, temperature_w, slope, bend)
    for steps in range(_MAX_STEPS + 1):
        imbalance = 0.0
        for k in range(size):
            if (prices[k] <= least[k] and slope[k] <= 0) or (prices[k] >= most[k] and slope[k] >= 0):
                imbalance += _imbalance(problem, prices, k, slope[k])
                _hold(k, slope, bend)
        if (
            steps == _MAX_STEPS
            or not _newton_step(slope, bend, min(reach, _LONGEST_STEP), step) > tolerance_w
        ):
            break
        length = 1.0
        for k in range(size):
            before[k] = prices[k]
        for _ in range(_MAX_HALVINGS):
            for k in range(size):
                prices[k] = min(max(before[k] * math.exp(length * step[k]), least[k]), most[k])
            trial_w = _soft_dual_w(problem, shortlist, prices, temperature_w, slope, bend)
            if trial_w >= value_w - tolerance_w:
                break
            length *= 0.35
        value_w = trial_w
    return imbalance


@compiled
def _imbalance(problem: Problem, prices: Floats, k: int, slope_w: float) -> float:
    users = len(problem.demand)
    if k < users:
        return min(1.0, abs(slope_w) / min(prices[k] * problem.demand[k], problem.budget_w))
    return min(1.0, abs(slope_w) / (prices[k] * problem.cap_w[k - users])) * users if prices[k] > 1 else 0.0


@compiled
def _hold(k: int, slope: Floats, bend: Floats) -> None:
    for j in range(len(slope)):
        bend[k, j] = bend[j, k] = 0.0
    slope[k], bend[k, k] = 0.0, 1.0


@compiled
def earnings_w(problem: Problem, prices: Floats, cap_share: float) -> float:
    """The priced demands less the priced caps. Less the subcarriers' best surpluses, it is the dual."""
    users, total_w = len(problem.demand), 0.0
    for user in range(users):
        bill_w = prices[user] * problem.demand[user]
        total_w += (
            bill_w
            if bill_w <= problem.budget_w
            else problem.budget_w * (1 + math.log(bill_w / problem.budget_w))
        )
    for rrh in range(len(problem.cap_w)):
        if prices[users + rrh] > 1:
            total_w -= (prices[users + rrh] - 1) * problem.cap_w[rrh] * cap_share
    return total_w


@compiled
def turnover_w(problem: Problem, prices: Floats) -> tuple[float, float]:
    """What the users pay for a subcarrier on average, and roughly what its power costs."""
    sales_w = rate = 0.0
    for user in range(len(problem.demand)):
        bought = min(problem.demand[user], problem.budget_w / prices[user]) / len(problem.signal)
        sales_w, rate = sales_w + prices[user] * bought, rate + bought
    return sales_w, sales_w / (1 + rate / 2)


@compiled
def _soft_dual_w(
    problem: Problem, shortlist: Shortlist, prices: Floats, temperature_w: float, slope: Floats, bend: Floats
) -> float:
    """The smoothed dual. Fills in its gradient, and its Hessian negated."""
    options, starts = shortlist
    size, users = len(prices), len(problem.demand)
    _start_from_demands(problem, prices, slope, bend)
    value_w = earnings_w(problem, prices, _CAP_SHARE)
    odds = np.empty(ROLES * users)
    mean, touched = np.zeros(size), np.empty(size, np.int64)
    for n in range(len(starts) - 1):
        first, count = starts[n], starts[n + 1] - starts[n]
        top_w, total = 0.0, 0.0
        for k in range(count):
            one, two = options[first + k, 0], options[first + k, 1]
            for layer in (one, two):
                if layer.user != NOBODY:
                    layer.price_w, layer.weight = prices[layer.user], prices[users + layer.rrh]
            odds[k] = respond(one, two, problem.rules)
            top_w = max(top_w, odds[k])
        for k in range(count):
            lag = (top_w - odds[k]) / temperature_w
            odds[k] = math.exp(-lag) if lag < _NEGLIGIBLE else 0.0
            total += odds[k]
        if total == 0:
            continue
        value_w -= top_w + temperature_w * math.log(total)
        spread, entries = 1 / temperature_w if count > 1 else 0.0, 0
        for k in range(count):
            if odds[k] > 0 and options[first + k, 0].power_w + options[first + k, 1].power_w > 0:
                one, two = options[first + k, 0], options[first + k, 1]
                entries = _add_option(one, two, users, odds[k] / total, spread, bend, mean, touched, entries)
        for i in range(entries):
            slope[touched[i]] -= mean[touched[i]]
            for j in range(entries):
                bend[touched[i], touched[j]] -= spread * mean[touched[i]] * mean[touched[j]]
        for i in range(entries):
            mean[touched[i]] = 0.0
    return value_w


@compiled
def _start_from_demands(problem: Problem, prices: Floats, slope: Floats, bend: Floats) -> None:
    users = len(problem.demand)
    bend.fill(0.0)
    for user in range(users):
        slope[user] = min(prices[user] * problem.demand[user], problem.budget_w)
        bend[user, user] = slope[user] * (1.0 if slope[user] == problem.budget_w else 1e-9)
    for rrh in range(len(problem.cap_w)):
        slope[users + rrh] = -prices[users + rrh] * problem.cap_w[rrh] * _CAP_SHARE


@compiled
def _add_option(
    one: Layer,
    two: Layer,
    users: int,
    chance: float,
    spread: float,
    bend: Floats,
    mean: Floats,
    touched: Ints,
    entries: int,
) -> int:
    """Add what the option sells to `mean`, and how fast that answers the prices to `bend`."""
    partner = one if two.user == NOBODY else two
    index = (one.user + 0, partner.user + 0, users + one.rrh, users + partner.rrh)
    spent1_w, spent2_w = one.weight * one.power_w, two.weight * two.power_w
    sold_w = (one.price_w * one.rate, two.price_w * two.rate, -spent1_w, -spent2_w)
    # How each price pulls on the two powers.
    u1, v1 = elasticities(one, two)
    u2, v2 = elasticities(two, one)
    pull1 = (one.price_w * u1, -two.price_w * u2 * v2, -spent1_w, 0.0)
    pull2 = (-one.price_w * u1 * v1, two.price_w * u2, 0.0, -spent2_w)
    for i in range(4):
        if mean[index[i]] == 0 and chance * sold_w[i] != 0:
            touched[entries] = index[i]
            entries += 1
        mean[index[i]] += chance * sold_w[i]
        move1 = one.give * pull1[i] + one.cross_give * pull2[i]
        move2 = two.give * pull2[i] + two.cross_give * pull1[i]
        for j in range(4):
            curvature = move1 * pull1[j] + move2 * pull2[j] + spread * sold_w[i] * sold_w[j]
            bend[index[i], index[j]] += chance * curvature
    return entries


@compiled
def _newton_step(slope: Floats, bend: Floats, reach: float, step: Floats) -> float:
    """Fill in a step, damped so that no price wants to go far past `reach`. Returns the rise it promises."""
    size = len(slope)
    for k in range(size):
        bend[k, k] = max(bend[k, k], 0.0) * (1 + 1e-9) + abs(slope[k]) / reach
        step[k] = slope[k]
    _solve(bend, step)
    promise_w = 0.0
    for k in range(size):
        promise_w += slope[k] * step[k] / 2
    return promise_w


@compiled_simd
def _solve(matrix: Floats, vector: Floats) -> None:
    """Cholesky's method, in place. An unknown without a positive pivot comes out as 0."""
    size = len(vector)
    for i in range(size):
        for j in range(i + 1):
            rest = matrix[i, j]
            for k in range(j):
                rest -= matrix[i, k] * matrix[j, k]
            if j < i:
                matrix[i, j] = rest * matrix[j, j]
            else:  # the diagonal is kept inverted
                matrix[i, i] = 1 / math.sqrt(rest) if rest > 0 else 0.0
        for k in range(i):
            vector[i] -= matrix[i, k] * vector[k]
        vector[i] *= matrix[i, i]
    for i in range(size - 1, -1, -1):
        vector[i] *= matrix[i, i]
        for k in range(i):
            vector[k] -= matrix[i, k] * vector[i]
