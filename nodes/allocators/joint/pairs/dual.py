"""The dual function. At any multipliers it is a lower bound on the power:

    dual = sum of mu * demand - sum of (weight - 1) * cap - sum over subcarriers of the best option's Lagrangian.

The smoothed dual has `smoothing * log(sum of exp(Lagrangian / smoothing))` in place of each best Lagrangian. That is as
if a subcarrier took each option with a probability that goes as exp(Lagrangian / smoothing).
"""

import math

import numpy as np

from nodes.allocators.joint.common.prices import Prices, prices_of
from nodes.allocators.joint.common.problem import Problem
from nodes.allocators.joint.common.shedding import served_rate
from nodes.allocators.joint.options.candidates import Candidates
from nodes.allocators.joint.options.interior import elasticities
from nodes.allocators.joint.options.layers import ONE, TWO, Layer, lagrangian_w
from nodes.allocators.joint.options.powers import optimise_option
from nodes.runtime.compiled import compiled, compiled_phase, compiled_step
from protocols.allocation import NOBODY
from protocols.arrays import Floats, Ints

_CAP_SHARE = 1 - 1e-5  # aim just below a cap, since the last Newton step is not exact
_NEGLIGIBLE_LAG = 12.0  # times the smoothing, below the best option


@compiled_phase
def constraint_terms_w(problem: Problem, multipliers: Floats, cap_share: float) -> float:
    """The dual's first two sums, at that share of each cap. Past the budget a user's term grows as its logarithm."""
    prices = prices_of(multipliers, len(problem.demand))
    budget_w = problem.budget_w
    total_w = 0.0
    for user in range(len(problem.demand)):
        term_w = prices.mu_w[user] * problem.demand[user]
        total_w += term_w if term_w <= budget_w else budget_w * (1 + math.log(term_w / budget_w))
    for rrh in range(len(problem.cap_w)):
        if prices.weight[rrh] > 1:
            total_w -= (prices.weight[rrh] - 1) * problem.cap_w[rrh] * cap_share
    return total_w


@compiled_phase
def subcarrier_scales_w(problem: Problem, multipliers: Floats) -> tuple[float, float]:
    """A subcarrier's mean weighted rate, and roughly its weighted power. Tolerances are stated in these."""
    subcarriers = len(problem.signal)
    weighted_rate_w = 0.0
    rate = 0.0
    for user in range(len(problem.demand)):
        mu_w = multipliers[user]
        users_rate = served_rate(problem.demand[user], mu_w, problem.budget_w) / subcarriers
        weighted_rate_w += mu_w * users_rate
        rate += users_rate
    return weighted_rate_w, weighted_rate_w / (1 + rate / 2)


@compiled
def smoothed_dual_w(
    problem: Problem, candidates: Candidates, multipliers: Floats, smoothing_w: float, gradient: Floats, hessian: Floats
) -> float:
    """The smoothed dual over the candidates, whose powers it brings up to date with the multipliers.

    Fills in the gradient and the negated Hessian, both in relative changes of the multipliers.
    """
    options, starts = candidates
    prices = prices_of(multipliers, len(problem.demand))
    value_w = constraint_terms_w(problem, multipliers, _CAP_SHARE)
    _set_constraint_derivatives(problem, prices, gradient, hessian)
    moving = _moving_multipliers(problem)
    lagrangians_w = np.empty(starts[-1])
    odds = np.empty(starts[-1])
    mean_w = np.zeros(len(multipliers))  # of the subcarrier's terms, by their multiplier
    touched = np.empty(len(multipliers), np.int64)  # the entries of `mean_w` that are not 0
    for n in range(len(starts) - 1):
        start = starts[n]
        end = starts[n + 1]
        best_w = 0.0
        for k in range(start, end):
            one = options[k, ONE]
            two = options[k, TWO]
            is_stale = _set_prices(one, two, prices)
            lagrangians_w[k] = optimise_option(one, two, problem.rules) if is_stale else lagrangian_w(one, two)
            best_w = max(best_w, lagrangians_w[k])

        total_odds = 0.0
        for k in range(start, end):
            lag = (best_w - lagrangians_w[k]) / smoothing_w
            odds[k] = math.exp(-lag) if lag < _NEGLIGIBLE_LAG else 0.0
            total_odds += odds[k]
        if total_odds == 0:
            continue
        value_w -= best_w + smoothing_w * math.log(total_odds)

        # Switching between options bends the dual by the covariance of their terms, divided by the smoothing.
        switching = 1 / smoothing_w if end - start > 1 else 0.0
        count = 0
        for k in range(start, end):
            one = options[k, ONE]
            two = options[k, TWO]
            if odds[k] > 0 and one.power_w + two.power_w > 0:
                chance = odds[k] / total_odds
                count += _add_option(one, two, problem, moving, chance, switching, hessian, mean_w, touched[count:])
        _subtract_mean(mean_w, touched[:count], switching, gradient, hessian)
    return value_w


@compiled_step
def _set_constraint_derivatives(problem: Problem, prices: Prices, gradient: Floats, hessian: Floats) -> None:
    """Start the gradient and the Hessian from those of `constraint_terms_w`."""
    users = len(problem.demand)
    for i in range(len(gradient)):
        for j in range(len(gradient)):
            hessian[i, j] = 0.0
    for user in range(users):
        gradient[user] = min(prices.mu_w[user] * problem.demand[user], problem.budget_w)
        is_shed = gradient[user] == problem.budget_w
        hessian[user, user] = gradient[user] if is_shed else 1e-9 * gradient[user]  # never quite singular
    for rrh in range(len(problem.cap_w)):
        gradient[users + rrh] = -prices.weight[rrh] * problem.cap_w[rrh] * _CAP_SHARE


@compiled_step
def _moving_multipliers(problem: Problem) -> int:
    """How many of an option's multipliers can move: two mu, and two weights unless no RRH has a cap."""
    for cap_w in problem.cap_w:
        if cap_w < np.inf:
            return 4
    return 2


@compiled_step
def _set_prices(one: Layer, two: Layer, prices: Prices) -> bool:
    """Returns whether the option's powers must now be found anew."""
    is_stale = not one.power_w > 0
    for layer in (one, two):
        if layer.user != NOBODY:
            mu_w = prices.mu_w[layer.user]
            weight = prices.weight[layer.rrh]
            if layer.mu_w != mu_w or layer.weight != weight:
                is_stale = True
            layer.mu_w = mu_w
            layer.weight = weight
    return is_stale


@compiled_step
def _add_option(
    one: Layer,
    two: Layer,
    problem: Problem,
    moving: int,
    chance: float,
    switching: float,
    hessian: Floats,
    mean_w: Floats,
    newly_touched: Ints,
) -> int:
    """Add one option, with its probability `chance`, to `mean_w` and to the Hessian.

    Its Lagrangian has four terms t, one for each of its multipliers (mu1, mu2, weight1, weight2). With D the
    derivatives of t in the relative powers, and H the option's own negated Hessian, it adds

        chance * (D H^-1 D' + switching * t t').

    Lists the entries of `mean_w` that were still 0 in `newly_touched`, and returns their count.
    """
    users = len(problem.demand)
    partner = one if two.user == NOBODY else two  # an empty layer's terms are 0, so any place will do for them
    places = (np.int64(one.user), np.int64(partner.user), users + one.rrh, users + partner.rrh)
    cost1_w = one.weight * one.power_w
    cost2_w = two.weight * two.power_w
    terms_w = (one.mu_w * one.rate, two.mu_w * two.rate, -cost1_w, -cost2_w)
    u1, v1, _ = elasticities(one, two.power_w, problem.rules.error)
    u2, v2, _ = elasticities(two, one.power_w, problem.rules.error)
    by_power1_w = (one.mu_w * u1, -two.mu_w * u2 * v2, -cost1_w, 0.0)
    by_power2_w = (-one.mu_w * u1 * v1, two.mu_w * u2, 0.0, -cost2_w)
    count = 0
    for i in range(moving):
        if mean_w[places[i]] == 0 and chance * terms_w[i] != 0:
            newly_touched[count] = places[i]
            count += 1
        mean_w[places[i]] += chance * terms_w[i]
        # How the two best powers follow multiplier i.
        response1 = one.own_inverse_hessian * by_power1_w[i] + one.cross_inverse_hessian * by_power2_w[i]
        response2 = two.own_inverse_hessian * by_power2_w[i] + two.cross_inverse_hessian * by_power1_w[i]
        for j in range(moving):
            curvature_w = response1 * by_power1_w[j] + response2 * by_power2_w[j] + switching * terms_w[i] * terms_w[j]
            hessian[places[i], places[j]] += chance * curvature_w
    return count


@compiled_step
def _subtract_mean(mean_w: Floats, touched: Ints, switching: float, gradient: Floats, hessian: Floats) -> None:
    """Finish one subcarrier: take its mean terms off the gradient, and complete their covariance. Clears `mean_w`."""
    for i in touched:
        gradient[i] -= mean_w[i]
        for j in touched:
            hessian[i, j] -= switching * mean_w[i] * mean_w[j]
    for i in touched:
        mean_w[i] = 0.0
