"""The neighbours of a group: take one layer out, or none, and put in one of the newcomers that promise the most."""

from typing import Any, NamedTuple

import numpy as np
from numpy.typing import NDArray

from nodes.allocators.joint.group_powers import Scratch, Users, optimise_group
from nodes.allocators.joint.groups import MEMBER, NO_LAYER, Group, Groups, copy_group, copy_without, couple
from nodes.allocators.joint.newcomers import HARM, NEWCOMER, Newcomer, Newcomers, rank_newcomers
from nodes.allocators.joint.problem import Rules
from nodes.runtime.compiled import compiled_phase
from protocols.allocation import NOBODY
from protocols.arrays import Floats

POWERS_ONLY = -1
_NEWCOMERS = 2  # that are tried for each layer taken out, without SIC and again with it
_FINE, _COARSE = 1e-4, 1e-2  # tolerances of `optimise_group`
_MOST_REMOVALS = 4  # a visit; larger groups take turns
_LEAST_PROMISE = 0.3  # of what a newcomer must add, to be tried


class Neighbourhood(NamedTuple):
    """Room to try the neighbours of one group.

    Attributes:
        groups: [3, layer] The group less one layer, a trial, and the best so far.
        newcomers: [2, _NEWCOMERS + 1] See `rank_newcomers`.
        harms: [rrh] of `HARM`.
        drawn_w: [rrh] Room for the RRHs' powers.
    """

    groups: Groups
    newcomers: Newcomers
    harms: NDArray[Any]
    drawn_w: Floats


def new_neighbourhood(layers: int, rrhs: int) -> Neighbourhood:
    """For groups of up to that many layers."""
    newcomers = np.empty((2, _NEWCOMERS + 1), NEWCOMER)
    return Neighbourhood(np.empty((3, layers), MEMBER), newcomers, np.empty(rrhs, HARM), np.empty(rrhs))


@compiled_phase
def improve(
    signal: Floats,
    expected: Floats,
    layers: Group,
    size: int,
    users: Users,
    weights: Floats,
    rules: Rules,
    turn: int,
    room: Neighbourhood,
    scratch: Scratch,
) -> None:
    """Replace the group in `layers[:size]` by its best neighbour. On the turn `POWERS_ONLY`, keep it if valid."""
    group = layers[:size]
    rest = room.groups[0]
    trial = room.groups[1]
    best = room.groups[2]
    best_w = _value_w(signal, expected, group, users, weights, rules, -np.inf, _FINE, scratch)
    best_size = -1
    if turn == POWERS_ONLY and best_w > -np.inf:
        return
    for move in range(int(size == len(layers)), min(size, _MOST_REMOVALS) + 1):  # move 0 takes nothing out
        left_out = (turn * _MOST_REMOVALS + move) % size if move else NO_LAYER
        kept = copy_without(group, left_out, rest)
        rest_w = _value_w(signal, expected, rest[:kept], users, weights, rules, -np.inf, _COARSE, scratch)
        if rest_w == -np.inf:
            continue
        if move and rest_w > best_w:
            best_w = rest_w
            best_size = copy_group(rest[:kept], best)
        rank_newcomers(
            signal, expected, rest[:kept], group, left_out, users, weights, rules, room.newcomers, room.harms
        )
        for kind in range(2):
            for newcomer in room.newcomers[kind, :-1]:
                if newcomer.user == NOBODY or newcomer.value_w < _LEAST_PROMISE * (best_w - rest_w):
                    break
                joined = trial[: _join(rest[:kept], newcomer, trial)]
                value_w = _value_w(signal, expected, joined, users, weights, rules, best_w, _COARSE, scratch)
                if value_w > best_w:
                    best_w = value_w
                    best_size = copy_group(joined, best)
    if best_size >= 0 or best_w == -np.inf:
        size = copy_group(best[: max(best_size, 0)], layers)
        _value_w(signal, expected, layers[:size], users, weights, rules, -np.inf, _FINE, scratch)


@compiled_phase
def _join(group: Group, newcomer: Newcomer, target: Group) -> int:
    """Copy the group to `target`, with the newcomer as its last layer. Returns the new size."""
    size = copy_group(group, target)
    member = target[size]
    member.user = newcomer.user
    member.rrh = newcomer.rrh
    member.cancels = newcomer.cancels
    member.power_w = newcomer.power_w
    if newcomer.cancelled_by != NO_LAYER:
        target[newcomer.cancelled_by].cancels = size
    return size + 1


@compiled_phase
def _value_w(
    signal: Floats,
    expected: Floats,
    group: Group,
    users: Users,
    weights: Floats,
    rules: Rules,
    bar_w: float,
    tolerance: float,
    scratch: Scratch,
) -> float:
    if not couple(signal, expected, group, rules, scratch.coupling):
        return -np.inf
    return optimise_group(group, users, weights, rules, bar_w, tolerance, scratch)
