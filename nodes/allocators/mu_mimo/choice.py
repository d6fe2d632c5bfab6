"""Which users share an RBG: the one who raises the weighted rate most is added, for as long as any does.

Each group has its own weighted rate. The other groups are taken to send at full power, and so are the group's own RRHs
that have data but no beam yet. Otherwise its first users would meet no interference, and at a high SNR every newcomer
would seem to do more harm than good.

A user's rise mostly shrinks as others join. So only the user whose last rise is the highest is tried again (lazy
greedy; Minoux, 1978).
"""

from typing import NamedTuple

import numpy as np

from nodes.allocators.baselines.receiver import usable_rate_bps
from nodes.allocators.mu_mimo.beams import (
    Steering,
    UserBeams,
    add_beam,
    copy_into,
    new_beams,
    normalise,
    set_powers,
    start_afresh,
)
from nodes.allocators.mu_mimo.clusters import Clusters, group_of, rrhs_of, share_an_rrh
from nodes.allocators.mu_mimo.csi import beam_gain, error_gain, load_rbg, middle_of, prbs_of
from nodes.allocators.mu_mimo.lists import Lists, append, clear, items_of, new_lists
from nodes.allocators.mu_mimo.task import Task
from nodes.runtime.compiled import compiled_inline, compiled_part, compiled_step
from protocols.allocation import NOBODY
from protocols.arrays import Flags, Floats, Ints

_MUST = np.inf  # the rise of a retransmission


class _Plan(NamedTuple):
    beams: UserBeams
    gains: Floats  # [user whose beam it is, slot of the listener] with the CSI's error, unless it is the listener's own
    weighted_bps: Floats  # [group]


class Choice(NamedTuple):
    """The state of the search on one RBG.

    Attributes:
        chosen: The users of each group so far, in the order of joining.
        candidates: The users of each group who have data.
        rrhs: Those of each group.
        has_data: [rrh] Whether it is in a candidate's cluster.
        proposed: [group] The candidate who would raise its weighted rate most, or -1.
        rise: [user] By how much it would, when it was last tried.
        plan, trial: Of the chosen users; and of those together with the candidate who is being tried.
        loads: [rrh] Those of the last trial, as in `set_powers`.
    """

    chosen: Lists
    candidates: Lists
    rrhs: Lists
    has_data: Flags
    proposed: Ints
    rise: Floats
    plan: _Plan
    trial: _Plan
    loads: Floats


@compiled_inline
def new_choice(clusters: Clusters, antennas: int, slots: int) -> Choice:
    """For groups of up to `slots` users."""
    users = len(clusters.of_user)
    groups = len(clusters.group_of_rrh)
    rrhs = new_lists(groups, groups)
    for rrh, group in enumerate(clusters.group_of_rrh):
        if group != NOBODY:
            append(rrhs, group, rrh)
    return Choice(
        new_lists(groups, slots),
        new_lists(groups, users),
        rrhs,
        np.zeros(groups, np.bool_),
        np.full(groups, NOBODY),
        np.zeros(users),
        _Plan(new_beams(clusters, antennas), np.empty((users, slots)), np.empty(groups)),
        _Plan(new_beams(clusters, antennas), np.empty((users, slots)), np.empty(groups)),
        np.empty(groups),
    )


@compiled_part
def choose_users(task: Task, steering: Steering, rbg: int, lacking_bps: Floats, choice: Choice) -> int:
    """Fill `choice.chosen`, and count its users. Those who are sent a retransmission come first."""
    _list_candidates(task, steering, rbg, lacking_bps, choice)
    changed_groups = range(len(choice.proposed))
    for count in range(task.layers):
        for group in changed_groups:
            choice.proposed[group] = _best_candidate(task, steering, rbg, group, choice)
        user = _user_with_highest_rise(choice.proposed, choice.rise)
        if user == NOBODY:
            return count
        group = group_of(steering.clusters, user)
        append(choice.chosen, group, user)
        choice.rise[user] = 0.0  # it is a candidate no more
        _copy_plan(choice.trial, choice.plan, group, items_of(choice.chosen, group))
        changed_groups = range(group, group + 1)
    return task.layers


@compiled_step
def _list_candidates(task: Task, steering: Steering, rbg: int, lacking_bps: Floats, choice: Choice) -> None:
    """Begin an RBG. Until a user has been tried, its rise counts as the most that it could get alone."""
    start_afresh(steering)
    clear(choice.chosen)
    clear(choice.candidates)
    choice.has_data[:] = False
    choice.plan.weighted_bps[:] = 0.0
    for user in range(len(lacking_bps)):
        is_resent = task.outlook.is_resent[user, rbg]
        if is_resent or lacking_bps[user] > 0:
            group = group_of(steering.clusters, user)
            append(choice.candidates, group, user)
            for rrh in rrhs_of(steering.clusters, steering.clusters.of_user[user]):
                choice.has_data[rrh] = True
            load_rbg(task.csi, user, rbg, items_of(choice.rrhs, group), steering.channel[user])
            steering.regularisation[user] = task.outlook.regularisation[user, rbg]
            choice.rise[user] = _MUST if is_resent else task.weights[user] * task.outlook.rates_bps[user, rbg]


@compiled_step
def _best_candidate(task: Task, steering: Steering, rbg: int, group: int, choice: Choice) -> int:
    """The user to join a group next, or -1. The group's trial is then this user's.

    New data never brings a group to more users than antennas.
    """
    count = choice.chosen.lengths[group]
    is_full = count >= choice.rrhs.lengths[group] * steering.channel.shape[2]
    candidates = items_of(choice.candidates, group)
    user = _user_with_highest_rise(candidates, choice.rise)
    while user != NOBODY:
        is_resent = task.outlook.is_resent[user, rbg]
        if is_full and not is_resent:
            break
        _copy_plan(choice.plan, choice.trial, group, items_of(choice.chosen, group))
        choice.chosen.items[group, count] = user
        users = choice.chosen.items[group, : count + 1]
        choice.trial.weighted_bps[group] = _join(task, steering, rbg, group, users, choice)
        if is_resent:
            return user
        choice.rise[user] = choice.trial.weighted_bps[group] - choice.plan.weighted_bps[group]
        best = _user_with_highest_rise(candidates, choice.rise)
        if best == user:
            return user
        user = best
    return NOBODY


@compiled_step
def _copy_plan(source: _Plan, target: _Plan, group: int, users: Ints) -> None:
    target.weighted_bps[group] = source.weighted_bps[group]
    for user in users:
        copy_into(target.beams.weights[user], source.beams.weights[user])
        copy_into(target.beams.shares[user], source.beams.shares[user])
        copy_into(target.gains[user], source.gains[user, : len(users)])


@compiled_step
def _user_with_highest_rise(users: Ints, rise: Floats) -> int:
    """-1 if none has a rise above 0. An entry of -1 is passed over."""
    best = NOBODY
    highest_rise = 0.0
    for user in users:
        if user != NOBODY and rise[user] > highest_rise:
            best = user
            highest_rise = rise[user]
    return best


@compiled_step
def _join(task: Task, steering: Steering, rbg: int, group: int, users: Ints, choice: Choice) -> float:
    """Add the last of `users` to the trial, which holds the others. Returns the weighted rate of them all."""
    plan = choice.trial
    clusters = steering.clusters
    csi = task.csi
    beams = plan.beams
    newest_slot = len(users) - 1
    coherence = csi.coherence[middle_of(csi, rbg)]
    add_beam(steering, users, beams)
    for owner in users:
        first_changed_slot = newest_slot
        if share_an_rrh(clusters, owner, users[newest_slot]):
            normalise(clusters, owner, beams)
            first_changed_slot = 0
        rrhs = rrhs_of(clusters, clusters.of_user[owner])
        for slot in range(first_changed_slot, len(users)):
            gain = beam_gain(steering, beams, owner, users[slot], coherence)
            if users[slot] != owner:
                gain += error_gain(csi, users[slot], rrhs, beams.shares[owner])
            plan.gains[owner, slot] = gain
    group_rrhs = items_of(choice.rrhs, group)
    for rrh in group_rrhs:
        choice.loads[rrh] = 0.0
    set_powers(clusters, users, beams, choice.loads)

    weighted_bps = 0.0
    for slot, user in enumerate(users):
        noise_and_interference = task.outlook.background[user, rbg]
        for rrh in group_rrhs:
            if choice.has_data[rrh] and choice.loads[rrh] == 0:
                noise_and_interference += csi.link_gains[user, rbg, rrh] + csi.errors[user, rrh]
        for owner in users:
            if owner != user:
                noise_and_interference += beams.power[owner] * plan.gains[owner, slot]
        sinr = beams.power[user] * plan.gains[user, slot] / (csi.margins[user] * noise_and_interference)
        weighted_bps += task.weights[user] * usable_rate_bps(sinr, csi.margins[user], task.receiver)
    first, stop = prbs_of(csi, rbg)
    return (stop - first) * weighted_bps
