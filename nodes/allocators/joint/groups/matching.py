"""A start for cells in which users have only a layer or two each, where rounding the dual leaves some with none.

The demands are cut into about as many parts as the band has room for. Round by round, each subcarrier takes one
part, by the linear assignment of least power. Then, a few times, one layer is taken out of every subcarrier and all
are assigned anew. A part is a MEMBER that has only its user and its rate.
"""

from typing import NamedTuple

import numpy as np

from nodes.allocators.joint.common.plan import (
    MEMBER,
    NO_LAYER,
    Group,
    Groups,
    Member,
    copy_group,
    copy_without,
    empty_groups,
    is_member,
    layer_from,
    members_of,
    occupied,
    size_of,
)
from nodes.allocators.joint.common.problem import Problem
from nodes.allocators.joint.groups.least_powers import PolicyWorkspace, new_policy_workspace, set_least_powers
from nodes.runtime.compiled import compiled_inline, compiled_phase, compiled_step
from protocols.allocation import NOBODY
from protocols.arrays import Floats, Ints

_PARTS_PER_SUBCARRIER = 1.75
_REMATCHES = 4
_STRONGEST_RRHS = 2  # a user's strongest RRHs are tried, this many, beside those that the group uses
_NO_FIT = 1e6  # the cost of a part that does not fit, divided by the highest of one that does


class _MatchingWorkspace(NamedTuple):
    """Room to add a part to one group: the [layer] of a trial, those of the best trial, and room for their powers."""

    trial: Group
    best: Group
    policy: PolicyWorkspace


def match(problem: Problem, layers: int, multipliers: Floats) -> Groups:
    """Groups that serve as many users as fit. The multipliers say what is shed of each demand."""
    subcarriers = len(problem.signal)
    workspace = _MatchingWorkspace(np.empty(layers, MEMBER), np.empty(layers, MEMBER), new_policy_workspace(layers))
    groups = empty_groups(subcarriers, layers)
    waiting = _cut_into_parts(problem, layers, multipliers)
    for _ in range(layers):
        if len(waiting):
            unplaced = _assign(problem, groups, waiting[:subcarriers], workspace)
            waiting = np.concatenate((unplaced, waiting[subcarriers:]))

    taken_out = np.zeros(subcarriers, MEMBER)
    for turn in range(_REMATCHES):
        trial = groups.copy()
        _take_one_from_each(problem, trial, turn, taken_out, workspace.policy)
        unplaced = _assign(problem, trial, members_of(taken_out), workspace)
        if len(unplaced) == 0 and _power_w(trial) < _power_w(groups):
            groups = trial
    return groups


def water_levels(problem: Problem, groups: Groups, multipliers: Floats) -> Floats:
    """Rough multipliers for some groups. The weights stay, and a user's mu is its lowest weight * (power + noise).

    A user with no layer gets the highest of all.
    """
    users = len(problem.demand)
    members = members_of(groups)
    weights = multipliers[users:]
    levels_w = weights[members["rrh"]] * members["power_w"] / -np.expm1(-members["rate"])
    mu_w = np.full(users, levels_w.max(initial=0.0) or problem.budget_w)
    np.minimum.at(mu_w, members["user"], levels_w)
    return np.concatenate((mu_w, weights))


def _cut_into_parts(problem: Problem, layers: int, multipliers: Floats) -> Group:
    """Everyone's first part comes before any second one, and the users that need the most power come first."""
    subcarriers, users, _ = problem.signal.shape
    best_gain = problem.signal.max(axis=(0, 2)) / problem.rules.snr_gap
    served = np.minimum(problem.demand, problem.budget_w / multipliers[:users])
    supply = min(_PARTS_PER_SUBCARRIER, layers) * subcarriers
    counts = np.clip(supply * served / served.sum(), 1, subcarriers).astype(int)
    most_rate = np.minimum(np.log1p(problem.budget_w * best_gain), problem.rules.max_rate)
    rate = np.minimum(served / counts, most_rate)

    neediest_first = np.argsort(-np.expm1(rate) / best_gain, kind="stable")
    owners = np.concatenate([neediest_first[counts[neediest_first] > part] for part in range(counts.max())])
    parts = np.zeros(len(owners), MEMBER)
    parts["user"] = owners
    parts["rate"] = rate[owners]
    return parts


def _power_w(groups: Groups) -> float:
    return float(groups["power_w"][groups["user"] != NOBODY].sum())


def _assign(problem: Problem, groups: Groups, parts: Group, workspace: _MatchingWorkspace) -> Group:
    """Add at most one part to each group, and return those that found no place."""
    from scipy.optimize import linear_sum_assignment  # slow to import, and most cells never come here

    added_w = np.empty((len(parts), len(groups)))
    _fill_costs(problem, groups, parts, added_w, workspace)
    fits = np.isfinite(added_w)
    if not fits.any():
        return parts
    part, subcarrier = linear_sum_assignment(np.where(fits, added_w, _NO_FIT * added_w[fits].max()))
    placed = fits[part, subcarrier]
    _place(problem, groups, parts[placed], subcarrier[placed], workspace)
    return np.asarray(parts[~placed])


@compiled_phase
def _fill_costs(problem: Problem, groups: Groups, parts: Group, added_w: Floats, workspace: _MatchingWorkspace) -> None:
    """Fill in `added_w[part, subcarrier]`."""
    for n in range(len(groups)):
        for i in range(len(parts)):
            added_w[i, n] = _least_added_w(problem, n, occupied(groups[n]), parts[i], workspace)


@compiled_phase
def _place(problem: Problem, groups: Groups, parts: Group, subcarriers: Ints, workspace: _MatchingWorkspace) -> None:
    """Add each part to the group of its subcarrier, in the cheapest way."""
    for i in range(len(parts)):
        n = subcarriers[i]
        size = size_of(groups[n])
        _least_added_w(problem, n, groups[n, :size], parts[i], workspace)
        copy_group(workspace.best[: size + 1], groups[n])


@compiled_phase
def _take_one_from_each(
    problem: Problem, groups: Groups, turn: int, taken_out: Group, workspace: PolicyWorkspace
) -> None:
    """Move one layer of each group to `taken_out[subcarrier]`, a different one each turn."""
    for n in range(len(groups)):
        group = occupied(groups[n])
        if len(group) == 0:
            taken_out[n].user = NOBODY
            continue
        layer = (turn + n * (turn // 2)) % len(group)
        taken_out[n] = group[layer]
        rest = groups[n, : copy_without(group, layer, groups[n])]
        set_least_powers(problem.signal[n], problem.expected[n], rest, problem.rules, workspace)


@compiled_phase
def _least_added_w(problem: Problem, n: int, group: Group, part: Member, workspace: _MatchingWorkspace) -> float:
    """The least power that a part adds to the group of subcarrier n. Leaves that larger group in `workspace.best`."""
    size = len(group)
    if size == len(workspace.trial) or is_member(group, part.user):
        return np.inf
    signal = problem.signal[n]
    trial = workspace.trial[: size + 1]
    least_w = np.inf
    for rrh in range(len(problem.cap_w)):
        if layer_from(group, rrh) == NO_LAYER and _count_stronger(signal[part.user], rrh) >= _STRONGEST_RRHS:
            continue
        for way in range(2 * size + 1):
            if not _join(group, part, rrh, way, trial):
                continue
            if set_least_powers(signal, problem.expected[n], trial, problem.rules, workspace.policy):
                total_w = _group_power_w(trial)
                if total_w < least_w:
                    least_w = total_w
                    copy_group(trial, workspace.best)
    return least_w - _group_power_w(group)


@compiled_step
def _join(group: Group, part: Member, rrh: int, way: int, trial: Group) -> bool:
    """Make `trial` the group with the part as its last layer. False if that way is not open.

    way 0:             no SIC
    way 1 + j:         the new user cancels layer j
    way 1 + size + j:  layer j's user cancels the new layer, unless it cancels another
    """
    size = copy_group(group, trial)
    new = trial[size]
    new.user = part.user
    new.rrh = rrh
    new.rate = part.rate
    new.cancels = NO_LAYER
    if way > size:
        canceller = trial[way - size - 1]
        if canceller.cancels != NO_LAYER:
            return False
        canceller.cancels = size
    elif way > 0:
        new.cancels = way - 1
    return True


@compiled_step
def _group_power_w(group: Group) -> float:
    total_w = 0.0
    for member in group:
        total_w += member.power_w
    return total_w


@compiled_inline
def _count_stronger(gains: Floats, rrh: int) -> int:
    count = 0
    for gain in gains:
        if gain > gains[rrh]:
            count += 1
    return count
