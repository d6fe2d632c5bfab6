"""The dual: the weighted demands and caps, less the Lagrangian of each subcarrier's best option.

At any multipliers it is a lower bound on the power. `multipliers` holds each user's mu, in watts a nat, and
then each RRH's weight 1 + nu: 1, or more where its cap binds.
"""

import math

import numpy as np

from nodes.allocators.joint.candidates import Candidates
from nodes.allocators.joint.layers import Layer
from nodes.allocators.joint.pair_powers import elasticities, lagrangian_w, optimise_powers
from nodes.allocators.joint.problem import Problem, served_rate
from nodes.runtime.compiled import compiled, compiled_phase, compiled_step
from protocols.allocation import NOBODY
from protocols.arrays import Floats, Ints

_CAP_SHARE = 1 - 1e-5  # aim just below a cap, since the last Newton step is not exact
_NEGLIGIBLE = 12.0  # times the smoothing, below the best option


@compiled_phase
def constraint_terms_w(problem: Problem, multipliers: Floats, cap_share: float) -> float:
    """The weighted demands less the weighted caps. Past the budget a user's term grows only as its logarithm."""
    users = len(problem.demand)
    budget_w = problem.budget_w
    total_w = 0.0
    for user in range(users):
        term_w = multipliers[user] * problem.demand[user]
        total_w += term_w if term_w <= budget_w else budget_w * (1 + math.log(term_w / budget_w))
    for rrh in range(len(problem.cap_w)):
        if multipliers[users + rrh] > 1:
            total_w -= (multipliers[users + rrh] - 1) * problem.cap_w[rrh] * cap_share
    return total_w


@compiled_phase
def scales_w(problem: Problem, multipliers: Floats) -> tuple[float, float]:
    """A subcarrier's mean weighted rate, and roughly its weighted power."""
    weighted_rate_w = rate = 0.0
    for user in range(len(problem.demand)):
        share = served_rate(problem.demand[user], multipliers[user], problem.budget_w) / len(problem.signal)
        weighted_rate_w = weighted_rate_w + multipliers[user] * share
        rate = rate + share
    return weighted_rate_w, weighted_rate_w / (1 + rate / 2)


@compiled
def smoothed_dual_w(
    problem: Problem, candidates: Candidates, multipliers: Floats, smoothing_w: float, gradient: Floats, hessian: Floats
) -> float:
    """The dual, smoothed: a subcarrier takes each option with a chance that goes as exp(Lagrangian / smoothing).

    Fills in the gradient and the negated Hessian, both in relative changes of the multipliers.
    """
    options, starts = candidates
    _start_from_demands(problem, multipliers, gradient, hessian)
    value_w = constraint_terms_w(problem, multipliers, _CAP_SHARE)
    odds = np.empty(starts[-1])
    mean_w = np.zeros(len(multipliers))
    touched = np.empty(len(multipliers), np.int64)
    terms = _terms_that_move(problem)
    for n in range(len(starts) - 1):
        first = starts[n]
        last = starts[n + 1]
        top_w = total = 0.0
        for k in range(first, last):
            one = options[k, 0]
            two = options[k, 1]
            is_stale = _set_multipliers(one, two, multipliers, len(problem.demand))
            odds[k] = optimise_powers(one, two, problem.rules) if is_stale else lagrangian_w(one, two)
            top_w = max(top_w, odds[k])
        for k in range(first, last):
            lag = (top_w - odds[k]) / smoothing_w
            odds[k] = math.exp(-lag) if lag < _NEGLIGIBLE else 0.0
            total += odds[k]
        if total == 0:
            continue
        value_w -= top_w + smoothing_w * math.log(total)

        # Switching between options bends the dual by the covariance of their rates and powers, over the smoothing.
        spread = 1 / smoothing_w if last - first > 1 else 0.0
        entries = 0
        for k in range(first, last):
            one = options[k, 0]
            two = options[k, 1]
            if odds[k] > 0 and one.power_w + two.power_w > 0:
                chance = odds[k] / total
                entries += _add_option(one, two, problem, terms, chance, spread, hessian, mean_w, touched[entries:])
        _take_out_mean(mean_w, touched[:entries], spread, gradient, hessian)
    return value_w


@compiled_step
def _terms_that_move(problem: Problem) -> int:
    """An option has two weighted rates, and two weighted powers. With no cap the weights stay at 1."""
    for cap_w in problem.cap_w:
        if cap_w < np.inf:
            return 4
    return 2


@compiled_step
def _set_multipliers(one: Layer, two: Layer, multipliers: Floats, users: int) -> bool:
    """Returns whether the option's powers must now be found anew."""
    is_stale = not one.power_w > 0
    for layer in (one, two):
        if layer.user != NOBODY:
            mu_w = multipliers[layer.user]
            weight = multipliers[users + layer.rrh]
            is_stale |= (layer.mu_w != mu_w) | (layer.weight != weight)
            layer.mu_w = mu_w
            layer.weight = weight
    return is_stale


@compiled_step
def _start_from_demands(problem: Problem, multipliers: Floats, gradient: Floats, hessian: Floats) -> None:
    users = len(problem.demand)
    for k in range(len(gradient)):
        for j in range(len(gradient)):
            hessian[k, j] = 0.0
    for user in range(users):
        gradient[user] = min(multipliers[user] * problem.demand[user], problem.budget_w)
        hessian[user, user] = gradient[user] * (1.0 if gradient[user] == problem.budget_w else 1e-9)
    for rrh in range(len(problem.cap_w)):
        gradient[users + rrh] = -multipliers[users + rrh] * problem.cap_w[rrh] * _CAP_SHARE


@compiled_step
def _add_option(
    one: Layer,
    two: Layer,
    problem: Problem,
    terms: int,
    chance: float,
    spread: float,
    hessian: Floats,
    mean_w: Floats,
    new: Ints,
) -> int:
    """Add an option's weighted rates and powers to `mean_w`, and their derivatives in the multipliers to `hessian`.

    Lists the entries of `mean_w` that were still 0 in `new`, and returns their count.
    """
    users = len(problem.demand)
    partner = one if two.user == NOBODY else two
    index = (np.int64(one.user), np.int64(partner.user), users + one.rrh, users + partner.rrh)
    spent1_w = one.weight * one.power_w
    spent2_w = two.weight * two.power_w
    terms_w = (one.mu_w * one.rate, two.mu_w * two.rate, -spent1_w, -spent2_w)
    # How each of the four multipliers pulls on the two powers.
    u1, v1, _ = elasticities(one, two.power_w, problem.rules.error)
    u2, v2, _ = elasticities(two, one.power_w, problem.rules.error)
    pull1_w = (one.mu_w * u1, -two.mu_w * u2 * v2, -spent1_w, 0.0)
    pull2_w = (-one.mu_w * u1 * v1, two.mu_w * u2, 0.0, -spent2_w)
    count = 0
    for i in range(terms):
        if mean_w[index[i]] == 0 and chance * terms_w[i] != 0:
            new[count] = index[i]
            count = count + 1
        mean_w[index[i]] += chance * terms_w[i]
        move1 = one.compliance * pull1_w[i] + one.cross_compliance * pull2_w[i]
        move2 = two.compliance * pull2_w[i] + two.cross_compliance * pull1_w[i]
        for j in range(terms):
            curvature_w = move1 * pull1_w[j] + move2 * pull2_w[j] + spread * terms_w[i] * terms_w[j]
            hessian[index[i], index[j]] += chance * curvature_w
    return count


@compiled_step
def _take_out_mean(mean_w: Floats, touched: Ints, spread: float, gradient: Floats, hessian: Floats) -> None:
    """Close one subcarrier's sums, and clear `mean_w` for the next."""
    for i in touched:
        gradient[i] -= mean_w[i]
        for j in touched:
            hessian[i, j] -= spread * mean_w[i] * mean_w[j]
    for i in touched:
        mean_w[i] = 0.0
