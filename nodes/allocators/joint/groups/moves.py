"""The neighbours of a group: take one layer out, or none, and put in one of the newcomers that promise the most."""

from typing import NamedTuple

import numpy as np

from nodes.allocators.joint.common.plan import MEMBER, NO_LAYER, Group, copy_group, copy_without, occupied
from nodes.allocators.joint.common.problem import Rules
from nodes.allocators.joint.groups.newcomers import KINDS, Newcomer, Newcomers, new_newcomers, rank_newcomers
from nodes.allocators.joint.groups.powers import NewtonWorkspace, new_newton_workspace, optimise_group
from nodes.allocators.joint.groups.users import Users
from nodes.runtime.compiled import compiled_inline, compiled_step
from protocols.allocation import NOBODY
from protocols.arrays import Floats

POWERS_ONLY = -1  # in place of a turn
_FINE = 1e-4  # a tolerance of `optimise_group`
_COARSE = 1e-2
_MOST_REMOVALS = 4  # per visit; in a larger group the layers take turns
_LEAST_PROMISE = 0.3  # a newcomer is tried if it promises this share of what it must add


class Neighbourhood(NamedTuple):
    """Room to try the neighbours of one group.

    Attributes:
        rest: [layer] The group less one layer.
        trial: [layer] That, with a newcomer.
        best: [layer] The best neighbour so far.
    """

    rest: Group
    trial: Group
    best: Group
    newcomers: Newcomers
    newton: NewtonWorkspace


def new_neighbourhood(layers: int, rrhs: int) -> Neighbourhood:
    """For groups of up to that many layers."""
    rest, trial, best = np.empty((3, layers), MEMBER)
    return Neighbourhood(rest, trial, best, new_newcomers(rrhs), new_newton_workspace(layers))


@compiled_inline
def improve_group(
    signal: Floats,
    expected: Floats,
    layers: Group,
    users: Users,
    weights: Floats,
    rules: Rules,
    turn: int,
    room: Neighbourhood,
) -> None:
    """Optimise the powers of the group in one row of `Groups`, and replace it by a better neighbour if there is one.

    On the turn POWERS_ONLY a valid group keeps its layers. An invalid group with no valid neighbour is emptied.
    """
    group = occupied(layers)
    size = len(group)
    best_w = optimise_group(signal, expected, group, users, weights, rules, -np.inf, _FINE, room.newton)
    is_valid = best_w > -np.inf
    if turn == POWERS_ONLY and is_valid:
        return

    is_replaced = False
    best_size = 0
    for move in range(min(size, _MOST_REMOVALS) + 1):
        if move > 0:
            left_out = (turn * _MOST_REMOVALS + move) % size
        elif size < len(layers):
            left_out = NO_LAYER
        else:  # there is no room for one more
            continue
        rest = room.rest[: copy_without(group, int(left_out), room.rest)]
        rest_w = optimise_group(signal, expected, rest, users, weights, rules, -np.inf, _COARSE, room.newton)
        if rest_w == -np.inf:
            continue
        if left_out != NO_LAYER and rest_w > best_w:
            is_replaced = True
            best_w = rest_w
            best_size = copy_group(rest, room.best)

        rank_newcomers(signal, expected, rest, group, int(left_out), users, weights, rules, room.newcomers)
        for kind in range(KINDS):
            for newcomer in room.newcomers.ranked[kind]:
                if newcomer.user == NOBODY or newcomer.value_w < _LEAST_PROMISE * (best_w - rest_w):
                    break
                trial = room.trial[: _join(rest, newcomer, room.trial)]
                trial_w = optimise_group(signal, expected, trial, users, weights, rules, best_w, _COARSE, room.newton)
                if trial_w > best_w:
                    is_replaced = True
                    best_w = trial_w
                    best_size = copy_group(trial, room.best)

    if is_replaced or best_w == -np.inf:
        copy_group(room.best[:best_size], layers)
        optimise_group(signal, expected, layers[:best_size], users, weights, rules, -np.inf, _FINE, room.newton)


@compiled_step
def _join(group: Group, newcomer: Newcomer, target: Group) -> int:
    """Copy the group to `target`, with the newcomer as its last layer. Returns the new size."""
    new_layer = copy_group(group, target)
    member = target[new_layer]
    member.user = newcomer.user
    member.rrh = newcomer.rrh
    member.cancels = newcomer.cancels
    member.power_w = newcomer.power_w
    if newcomer.cancelled_by != NO_LAYER:
        target[newcomer.cancelled_by].cancels = new_layer
    return new_layer + 1
