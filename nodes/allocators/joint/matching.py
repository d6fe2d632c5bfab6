"""A start for cells in which users have only a layer or two each, where rounding the dual leaves some with none.

The demands are cut into about as many parts as the band has room for. Round by round, each subcarrier takes one
part, by the assignment of least power. Then, a few times, one layer is lifted from every subcarrier and all are
assigned anew.
"""

import numpy as np

from nodes.allocators.joint.group_powers import Scratch, new_scratch
from nodes.allocators.joint.groups import (
    MEMBER,
    NO_LAYER,
    Group,
    Groups,
    copy_group,
    copy_without,
    couple,
    empty_groups,
    occupied,
    set_least_powers,
)
from nodes.allocators.joint.problem import Problem
from nodes.runtime.compiled import compiled_phase, compiled_step
from protocols.allocation import NOBODY
from protocols.arrays import Floats, Ints

_PARTS_A_SUBCARRIER = 1.75
_REMATCHES = 4
_STRONGEST_RRHS = 2  # of a user's that are tried, beside those that the group uses
_NO_FIT = 1e6  # over the highest power of a fit


def match(problem: Problem, layers: int, multipliers: Floats) -> Groups:
    """Groups that serve as many users as fit. The multipliers say what is shed of each demand."""
    subcarriers = len(problem.signal)
    groups = empty_groups(subcarriers, layers)
    waiting = _parts(problem, layers, multipliers)
    for _ in range(layers):
        if len(waiting):
            waiting = np.concatenate((_assign(problem, groups, waiting[:subcarriers]), waiting[subcarriers:]))
    lifted = np.zeros(subcarriers, MEMBER)
    scratch = new_scratch(layers)
    for turn in range(_REMATCHES):
        trial = groups.copy()
        _lift(problem, trial, turn, lifted, scratch)
        if not len(_assign(problem, trial, lifted[lifted["user"] != NOBODY])) and _power_w(trial) < _power_w(groups):
            groups = trial
    return groups


def water_levels(problem: Problem, groups: Groups, multipliers: Floats) -> Floats:
    """Rough multipliers for some groups: the same weights, and each user's lowest weighted power plus noise."""
    members = groups[groups["user"] != NOBODY]
    multipliers = multipliers.copy()
    levels_w = multipliers[len(problem.demand) + members["rrh"]] * members["power_w"] / -np.expm1(-members["rate"])
    multipliers[: len(problem.demand)] = levels_w.max(initial=0.0) or problem.budget_w
    np.minimum.at(multipliers, members["user"], levels_w)
    return multipliers


def _parts(problem: Problem, layers: int, multipliers: Floats) -> Group:
    """Everyone's first part comes before any second one, and the users that need the most power come first."""
    subcarriers = len(problem.signal)
    gain = problem.signal.max(axis=(0, 2)) / problem.rules.snr_gap
    supply = min(_PARTS_A_SUBCARRIER, layers) * subcarriers
    served = np.minimum(problem.demand, problem.budget_w / multipliers[: len(gain)])
    counts = np.clip(supply * served / served.sum(), 1, subcarriers).astype(int)
    rate = np.minimum(served / counts, np.minimum(np.log1p(problem.budget_w * gain), problem.rules.max_rate))
    hardest = np.argsort(-np.expm1(rate) / gain, kind="stable")
    order = np.concatenate([hardest[counts[hardest] > part] for part in range(counts.max())])
    parts = np.zeros(len(order), MEMBER)
    parts["user"] = order
    parts["rate"] = rate[order]
    return parts


def _power_w(groups: Groups) -> float:
    return float(groups["power_w"][groups["user"] != NOBODY].sum())


def _assign(problem: Problem, groups: Groups, parts: Group) -> Group:
    """Add at most one part to each group, and return those that found no place."""
    from scipy.optimize import linear_sum_assignment  # slow to import, and most cells never come here

    layers = groups.shape[1]
    added_w = np.empty((len(parts), len(groups)))
    room = (np.empty((2, layers), MEMBER), new_scratch(layers))
    _fill_costs(problem, groups, parts, added_w, *room)
    fits = np.isfinite(added_w)
    if not fits.any():
        return parts
    part, subcarrier = linear_sum_assignment(np.where(fits, added_w, _NO_FIT * added_w[fits].max()))
    placed = fits[part, subcarrier]
    _place(problem, groups, parts[placed], subcarrier[placed], *room)
    return np.asarray(parts[~placed])


@compiled_phase
def _fill_costs(
    problem: Problem, groups: Groups, parts: Group, added_w: Floats, room: Groups, scratch: Scratch
) -> None:
    for n in range(len(groups)):
        for i in range(len(parts)):
            added_w[i, n] = _cheapest_w(problem, n, occupied(groups[n]), parts[i].user, parts[i].rate, room, scratch)


@compiled_phase
def _place(problem: Problem, groups: Groups, parts: Group, subcarriers: Ints, room: Groups, scratch: Scratch) -> None:
    for i in range(len(parts)):
        n = subcarriers[i]
        size = len(occupied(groups[n]))
        _cheapest_w(problem, n, groups[n, :size], parts[i].user, parts[i].rate, room, scratch)
        copy_group(room[1, : size + 1], groups[n])


@compiled_phase
def _lift(problem: Problem, groups: Groups, turn: int, lifted: Group, scratch: Scratch) -> None:
    """Take one layer out of each group, a different one each turn."""
    for n in range(len(groups)):
        group = occupied(groups[n])
        lifted[n].user = NOBODY
        if len(group):
            layer = (turn + n * (turn // 2)) % len(group)
            lifted[n] = group[layer]
            rest = groups[n, : copy_without(group, layer, groups[n])]
            couple(problem.signal[n], problem.expected[n], rest, problem.rules, scratch.coupling)
            set_least_powers(rest, scratch.coupling, problem.rules, scratch.system)


@compiled_phase
def _cheapest_w(
    problem: Problem, n: int, group: Group, user: int, rate: float, room: Groups, scratch: Scratch
) -> float:
    """The least power that it adds to serve the user beside the group. Leaves that larger group in `room[1]`."""
    size = len(group)
    before_w = 0.0
    least_w = np.inf
    for member in group:
        if member.user == user or size == room.shape[1]:
            return np.inf
        before_w += member.power_w
    signal = problem.signal[n]
    trial = room[0, : size + 1]
    for rrh in range(signal.shape[1]):
        if not _is_worth_trying(signal[user], rrh, group):
            continue
        for way in range(2 * size + 1):  # no SIC; it cancels a layer; a layer's user cancels it
            if way > size and group[way - size - 1].cancels != NO_LAYER:
                continue
            copy_group(group, trial)
            new = trial[size]
            new.user = user
            new.rrh = rrh
            new.rate = rate
            new.cancels = way - 1 if way <= size else NO_LAYER
            if way > size:
                trial[way - size - 1].cancels = size
            if couple(signal, problem.expected[n], trial, problem.rules, scratch.coupling) and set_least_powers(
                trial, scratch.coupling, problem.rules, scratch.system
            ):
                total_w = 0.0
                for member in trial:
                    total_w += member.power_w
                if total_w < least_w:
                    least_w = total_w
                    copy_group(trial, room[1])
    return least_w - before_w


@compiled_step
def _is_worth_trying(gains: Floats, rrh: int, group: Group) -> bool:
    stronger = 0
    for gain in gains:
        stronger += gain > gains[rrh]
    for member in group:
        if member.rrh == rrh:
            return True
    return stronger < _STRONGEST_RRHS
