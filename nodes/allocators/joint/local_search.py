"""Improve a band of groups by the exponential method of multipliers, one subcarrier at a time.

In the augmented Lagrangian a user that lacks d nats costs mu * stiffness * exp(d / stiffness). A sweep lowers that,
plus the weighted power, subcarrier by subcarrier. Then each mu is multiplied by exp(d / stiffness).
"""

import math

import numpy as np

from nodes.allocators.joint.group_powers import USER, Scratch, Users, new_scratch
from nodes.allocators.joint.group_recovery import recover_groups
from nodes.allocators.joint.groups import Group, Groups, Plan, add_up_powers, copy_without, occupied
from nodes.allocators.joint.moves import POWERS_ONLY, Neighbourhood, improve, new_neighbourhood
from nodes.allocators.joint.problem import Problem, served_rate
from nodes.runtime.compiled import compiled_phase, compiled_step
from protocols.arrays import Floats

# A user's stiffness over its count of layers. A lower one meets the demands sooner, and a higher one moves more freely.
_SEARCH_STIFFNESS = 1.5
_SETTLING_STIFFNESS = 0.5
_SETTLING_SWEEPS = 3
_CALM_SETTLING_SWEEPS = 1
_MOST_RECOVERIES = 4
_MOST_EXPONENT = 12.0
_LONGEST_STEP = 1.5  # in the logarithm of a multiplier
_DRY = 1e-3  # nats, or that share of what the user has elsewhere
_CAP_SHARE = 0.995  # aim just below a cap, since the rates are yet to be stretched


def local_search(
    problem: Problem, groups: Groups, multipliers: Floats, sweeps: int, turn: int, stride: int = 1
) -> Plan:
    """Improve `groups` and `multipliers` in place, and return the valid allocation that they lead to.

    A sweep changes the layers of one subcarrier in `stride`, and only the powers of the others.
    """
    users = np.zeros(len(problem.demand), USER)
    scratch = new_scratch(groups.shape[1])
    room = new_neighbourhood(groups.shape[1], len(problem.cap_w))
    for sweep in range(sweeps):
        _sweep(problem, groups, multipliers, users, turn + sweep, stride, _SEARCH_STIFFNESS, room, scratch)
    for _ in range(_MOST_RECOVERIES):
        for _ in range(_SETTLING_SWEEPS if stride == 1 else _CALM_SETTLING_SWEEPS):
            _sweep(problem, groups, multipliers, users, POWERS_ONLY, 1, _SETTLING_STIFFNESS, room, scratch)
        plan, as_planned = recover_groups(problem, groups, multipliers, scratch)
        if as_planned:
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
    scratch: Scratch,
) -> None:
    """Visit every subcarrier once, then update the multipliers."""
    weights = multipliers[len(users) :]
    _set_targets(problem, groups, multipliers, stiffness, users)
    jump = _coprime_stride(len(groups))
    for visit in range(len(groups)):
        n = (visit * jump + max(turn, 0)) % len(groups)
        group = occupied(groups[n])
        _count(group, users, -1.0)
        for k in range(len(users)):
            user = users[k]
            user.first_mu_w = multipliers[k] * math.exp(min((user.target - user.rate) / user.stiffness, _MOST_EXPONENT))
            user.admission_w = 0.0 if user.layers else problem.budget_w
        improve(
            problem.signal[n],
            problem.expected[n],
            groups[n],
            len(group),
            users,
            weights,
            problem.rules,
            turn if (n + turn) % stride == 0 else POWERS_ONLY,
            room,
            scratch,
        )
        _drop_dry_layers(groups[n], users)
        _count(occupied(groups[n]), users, 1.0)
    _update_multipliers(problem, groups, users, multipliers, room.drawn_w)


@compiled_step
def _set_targets(problem: Problem, groups: Groups, multipliers: Floats, stiffness: float, users: Users) -> None:
    for k in range(len(users)):
        users[k].rate = 0.0
        users[k].layers = 0
    for n in range(len(groups)):
        _count(occupied(groups[n]), users, 1.0)
    for k in range(len(users)):
        user = users[k]
        if multipliers[k] * problem.demand[k] > problem.budget_w and user.rate > 0:  # shed, so its rate sets its mu
            multipliers[k] = problem.budget_w / user.rate
        user.target = served_rate(problem.demand[k], multipliers[k], problem.budget_w)
        user.stiffness = stiffness * min(max(user.layers, 1), user.target)
        if user.target < problem.demand[k]:  # it is being shed, so its target gives way too
            user.stiffness += user.target


@compiled_step
def _update_multipliers(problem: Problem, groups: Groups, users: Users, multipliers: Floats, drawn_w: Floats) -> None:
    for k in range(len(users)):
        multipliers[k] *= math.exp(_clipped((users[k].target - users[k].rate) / users[k].stiffness))
    add_up_powers(groups, drawn_w)
    for rrh in range(len(drawn_w)):
        step = _clipped(math.log(drawn_w[rrh] / (_CAP_SHARE * problem.cap_w[rrh])))
        multipliers[len(users) + rrh] = max(multipliers[len(users) + rrh] * math.exp(step), 1.0)


@compiled_step
def _count(group: Group, users: Users, sign: float) -> None:
    for member in group:
        users[member.user].rate += sign * member.rate
        users[member.user].layers += int(sign)


@compiled_step
def _drop_dry_layers(layers: Group, users: Users) -> None:
    """Newton steps in relative powers never quite switch a layer off."""
    for layer in range(len(occupied(layers)) - 1, -1, -1):
        user = users[layers[layer].user]
        if not layers[layer].rate > _DRY * min(user.rate, 1.0) * (user.layers > 0):
            copy_without(occupied(layers), layer, layers)


@compiled_step
def _clipped(step: float) -> float:
    return min(max(step, -_LONGEST_STEP), _LONGEST_STEP)


@compiled_step
def _coprime_stride(subcarriers: int) -> int:
    """Neighbouring subcarriers fade alike, so a sweep jumps about."""
    stride = max(int(0.38 * subcarriers), 1)
    while math.gcd(stride, subcarriers) > 1:
        stride += 1
    return stride
