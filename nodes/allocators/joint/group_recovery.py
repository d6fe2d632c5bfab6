"""Turn groups whose rates are nearly right into exact rates, and the least powers that carry them."""

import math

import numpy as np

from nodes.allocators.joint.group_powers import Scratch
from nodes.allocators.joint.groups import Groups, Plan, add_up_powers, couple, occupied, set_least_powers
from nodes.allocators.joint.problem import Problem, shed_users, shedding_loss, sinr_for
from nodes.runtime.compiled import compiled_phase, compiled_step
from protocols.allocation import NOBODY
from protocols.arrays import Flags, Floats

_MOST_CUTS = 4
_NOTABLE_OVERLOAD = 1.03


def recover_groups(problem: Problem, groups: Groups, multipliers: Floats, scratch: Scratch) -> tuple[Plan, bool]:
    """A valid plan near `groups`, and whether it sheds only what the multipliers call for.

    If none is found, the plan's loss is infinite.
    """
    groups = groups.copy()
    users = len(problem.demand)
    drawn_w = np.empty(len(problem.cap_w))
    shed = shed_users(problem, multipliers)
    if _meet_demands(problem, groups, shed, np.zeros((2, users)), scratch):
        add_up_powers(groups, drawn_w)
        as_planned = bool((drawn_w <= _NOTABLE_OVERLOAD * problem.cap_w).all())
        for cuts in range(_MOST_CUTS + 1):
            if (drawn_w <= problem.cap_w).all():
                members = groups[groups["user"] != NOBODY]
                rates = np.bincount(members["user"], members["rate"], users).astype(float)
                as_planned &= shedding_loss(problem.demand[~shed], rates[~shed]) == 0
                return Plan(shedding_loss(problem.demand, rates), float(drawn_w.sum()), groups), as_planned
            excess_w = np.where(drawn_w > problem.cap_w, drawn_w - problem.cap_w * (1 - 1e-6 * 10.0**cuts), 0.0)
            if not _cut(problem, groups, shed, excess_w, drawn_w, 0 * drawn_w, cuts == _MOST_CUTS - 1, scratch):
                break
            add_up_powers(groups, drawn_w)
    return Plan(math.inf, math.inf, groups), False


@compiled_phase
def _meet_demands(problem: Problem, groups: Groups, shed: Flags, sums: Floats, scratch: Scratch) -> bool:
    """Stretch each user's rates to add up to its demand, except on a subcarrier that cannot bear it."""
    rate = sums[0]
    room = sums[1]
    max_rate = problem.rules.max_rate
    before = scratch.vectors[0]
    for n in range(len(groups)):
        for member in occupied(groups[n]):
            rate[member.user] += member.rate
            room[member.user] += _room(member.rate, max_rate)
    for n in range(len(groups)):
        group = occupied(groups[n])
        for j in range(len(group)):
            member = group[j]
            k = group[j].user
            before[j] = member.rate = member.rate * min(problem.demand[k] / rate[k], 1.0)
            if rate[k] < problem.demand[k] and room[k] > 0 and not shed[k]:
                rise = (problem.demand[k] - rate[k]) * _room(member.rate, max_rate) / room[k]
                member.rate = min(member.rate + rise, max_rate)
        if not _set_powers(problem, groups, n, scratch):
            for j in range(len(group)):
                group[j].rate = before[j]
            if not _set_powers(problem, groups, n, scratch):
                return False
    return True


@compiled_step
def _room(rate: float, max_rate: float) -> float:
    return min(rate, 1.0, max_rate - rate)


@compiled_phase
def _cut(
    problem: Problem,
    groups: Groups,
    shed: Flags,
    excess_w: Floats,
    drawn_w: Floats,
    shed_w: Floats,
    at_last: bool,
    scratch: Scratch,
) -> bool:
    """Lower the SINRs of each RRH with an excess: those of the users who are shed anyway, if they can bear it.

    The power of a layer that is cancelled need not fall with its rate. So `at_last` whole groups are scaled down.
    """
    for n in range(len(groups)):
        for member in occupied(groups[n]):
            shed_w[member.rrh] += member.power_w * shed[member.user]
    for n in range(len(groups)):
        deepest = 0.0
        for member in occupied(groups[n]):
            deepest = max(deepest, excess_w[member.rrh] / drawn_w[member.rrh])
        for member in occupied(groups[n]):
            cut = deepest if at_last else excess_w[member.rrh] / drawn_w[member.rrh]
            if shed_w[member.rrh] > 2 * excess_w[member.rrh] and not at_last:
                cut = shed[member.user] * excess_w[member.rrh] / shed_w[member.rrh]
            if cut > 0:
                sinr = max(1 - cut, 1e-12) * sinr_for(member.rate, problem.rules)
                member.rate = math.log1p(sinr / (1 + problem.rules.error * sinr))
        if not _set_powers(problem, groups, n, scratch):
            return False
    return True


@compiled_phase
def _set_powers(problem: Problem, groups: Groups, n: int, scratch: Scratch) -> bool:
    group = occupied(groups[n])
    rules = problem.rules
    is_valid = couple(problem.signal[n], problem.expected[n], group, rules, scratch.coupling)
    return is_valid and set_least_powers(group, scratch.coupling, rules, scratch.system)
