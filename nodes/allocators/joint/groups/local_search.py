"""Improve a band of groups by the exponential method of multipliers, one subcarrier at a time.

With d = demand - rate for each user, the augmented Lagrangian is

    sum over layers of weight * power  +  sum over users of mu * stiffness * exp(d / stiffness).

A user's stiffness is about its number of layers, so its term is what water-filling would need to make up d. A sweep
lowers this sum subcarrier by subcarrier (`moves`). Then each mu is multiplied by exp(d / stiffness). At the end the
rates are made exact (`recovery`).
"""

import math

import numpy as np

from nodes.allocators.joint.common.plan import Group, Groups, Plan, add_up_powers, copy_without, occupied, size_of
from nodes.allocators.joint.common.prices import Prices, prices_of
from nodes.allocators.joint.common.problem import Problem
from nodes.allocators.joint.common.shedding import served_rate
from nodes.allocators.joint.groups.moves import POWERS_ONLY, Neighbourhood, improve_group, new_neighbourhood
from nodes.allocators.joint.groups.recovery import recover_groups
from nodes.allocators.joint.groups.users import USER, Users
from nodes.runtime.compiled import compiled_inline, compiled_phase, compiled_step
from protocols.arrays import Floats

# A user's stiffness per layer. A lower one meets the demands sooner, and a higher one moves more freely.
_SEARCH_STIFFNESS = 1.5
_SETTLING_STIFFNESS = 0.5

_SETTLING_SWEEPS = 3  # which change only powers, before each recovery
_CALM_SETTLING_SWEEPS = 1
_MOST_RECOVERIES = 4
_MOST_EXPONENT = 12.0  # of d / stiffness
_LONGEST_STEP = 1.5  # in the logarithm of a multiplier
_NEGLIGIBLE_RATE = 1e-3  # nats, or that share of what the user has elsewhere
_CAP_SHARE = 0.995  # aim just below a cap, since the rates are yet to be made exact


def local_search(
    problem: Problem, groups: Groups, multipliers: Floats, sweeps: int, turn: int, stride: int = 1
) -> Plan:
    """Improve `groups` and `multipliers` in place, and return the valid allocation that they lead to.

    A sweep changes the layers of one subcarrier in `stride`, and only the powers of the others. `turn` says which.
    """
    _, layers = groups.shape
    rrhs = len(problem.cap_w)
    users = np.zeros(len(problem.demand), USER)
    room = new_neighbourhood(layers, rrhs)
    rrh_power_w = np.empty(rrhs)
    for sweep in range(sweeps):
        _sweep(problem, groups, multipliers, users, turn + sweep, stride, _SEARCH_STIFFNESS, room, rrh_power_w)

    settling_sweeps = _SETTLING_SWEEPS if stride == 1 else _CALM_SETTLING_SWEEPS
    for _ in range(_MOST_RECOVERIES):
        for _ in range(settling_sweeps):
            _sweep(problem, groups, multipliers, users, POWERS_ONLY, 1, _SETTLING_STIFFNESS, room, rrh_power_w)
        plan, is_as_planned = recover_groups(problem, groups, multipliers)
        if is_as_planned:
            break
    return plan


@compiled_phase
def _sweep(
    problem: Problem,
    groups: Groups,
    multipliers: Floats,
    users: Users,
    turn: int,
    stride: int,
    stiffness: float,
    room: Neighbourhood,
    rrh_power_w: Floats,
) -> None:
    """Visit every subcarrier once, then update the multipliers."""
    subcarriers = len(groups)
    prices = prices_of(multipliers, len(users))
    _set_targets(problem, groups, prices, stiffness, users)
    jump = _coprime_jump(subcarriers)
    for visit in range(subcarriers):
        n = (visit * jump + max(turn, 0)) % subcarriers
        layers = groups[n]
        own_turn = turn if (n + turn) % stride == 0 else POWERS_ONLY
        _count_layers(layers, users, -1.0)
        _set_worths(prices, problem.budget_w, users)
        improve_group(
            problem.signal[n], problem.expected[n], layers, users, prices.weight, problem.rules, own_turn, room
        )
        _drop_negligible_layers(layers, users)
        _count_layers(layers, users, 1.0)
    add_up_powers(groups, rrh_power_w)
    _update_prices(users, rrh_power_w, problem.cap_w, prices)


@compiled_inline
def _set_targets(problem: Problem, groups: Groups, prices: Prices, stiffness: float, users: Users) -> None:
    """Add up each user's layers, and set its target and its stiffness for one sweep."""
    for k in range(len(users)):
        users[k].rate = 0.0
        users[k].layers = 0
    for n in range(len(groups)):
        _count_layers(groups[n], users, 1.0)
    for k in range(len(users)):
        user = users[k]
        if prices.mu_w[k] * problem.demand[k] > problem.budget_w and user.rate > 0:  # shed, so its rate sets its mu
            prices.mu_w[k] = problem.budget_w / user.rate
        user.target = served_rate(problem.demand[k], prices.mu_w[k], problem.budget_w)
        user.stiffness = stiffness * min(max(user.layers, 1), user.target)
        if user.target < problem.demand[k]:  # it is being shed, so its target gives way too
            user.stiffness += user.target


@compiled_inline
def _set_worths(prices: Prices, budget_w: float, users: Users) -> None:
    """Set what the subcarrier is worth to each user, given what it has on the others."""
    for k in range(len(users)):
        user = users[k]
        exponent = min((user.target - user.rate) / user.stiffness, _MOST_EXPONENT)
        user.first_mu_w = prices.mu_w[k] * math.exp(exponent)
        user.admission_w = 0.0 if user.layers else budget_w


@compiled_inline
def _update_prices(users: Users, rrh_power_w: Floats, cap_w: Floats, prices: Prices) -> None:
    """Multiply each mu by exp(d / stiffness), and each weight by the RRH's power divided by its cap."""
    for k in range(len(users)):
        user = users[k]
        prices.mu_w[k] *= math.exp(_clipped((user.target - user.rate) / user.stiffness))
    for rrh in range(len(cap_w)):
        step = _clipped(math.log(rrh_power_w[rrh] / (_CAP_SHARE * cap_w[rrh])))
        prices.weight[rrh] = max(prices.weight[rrh] * math.exp(step), 1.0)


@compiled_step
def _count_layers(layers: Group, users: Users, sign: float) -> None:
    """Add one row of `Groups` to its users' totals, or with a `sign` of -1 take it out."""
    for layer in range(size_of(layers)):
        member = layers[layer]
        users[member.user].rate += sign * member.rate
        users[member.user].layers += int(sign)


@compiled_inline
def _drop_negligible_layers(layers: Group, users: Users) -> None:
    """Newton steps in relative powers never quite switch a layer off. A user's only layer stays if it has any rate."""
    for layer in range(size_of(layers) - 1, -1, -1):
        user = users[layers[layer].user]
        negligible_rate = _NEGLIGIBLE_RATE * min(user.rate, 1.0) if user.layers > 0 else 0.0
        if not layers[layer].rate > negligible_rate:
            copy_without(occupied(layers), layer, layers)


@compiled_step
def _clipped(step: float) -> float:
    return min(max(step, -_LONGEST_STEP), _LONGEST_STEP)


@compiled_step
def _coprime_jump(subcarriers: int) -> int:
    """Neighbouring subcarriers fade alike, so a sweep jumps by about the golden section of the band."""
    jump = max(int(0.38 * subcarriers), 1)
    while math.gcd(jump, subcarriers) > 1:
        jump += 1
    return jump
