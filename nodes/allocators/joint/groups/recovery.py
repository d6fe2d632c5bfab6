"""Primal recovery: turn groups whose rates are nearly right into exact rates, and the least powers that carry them."""

import math

import numpy as np

from nodes.allocators.joint.common.plan import Groups, Plan, add_up_powers, members_of, occupied
from nodes.allocators.joint.common.problem import Problem
from nodes.allocators.joint.common.rates import sinr_for
from nodes.allocators.joint.common.shedding import shed_users, shedding_loss
from nodes.allocators.joint.groups.least_powers import PolicyWorkspace, new_policy_workspace, set_least_powers
from nodes.allocators.rates import nats_at
from nodes.runtime.compiled import compiled_phase, compiled_step
from protocols.arrays import Flags, Floats

_MOST_CUTS = 4
_NOTABLE_OVERLOAD = 1.03  # an RRH's power divided by its cap


def recover_groups(problem: Problem, groups: Groups, multipliers: Floats) -> tuple[Plan, bool]:
    """A valid plan near `groups`, and whether it sheds only what the multipliers call for.

    If none is found, the plan's loss is infinite.
    """
    groups = groups.copy()
    _, layers = groups.shape
    users = len(problem.demand)
    workspace = new_policy_workspace(layers)
    shed = shed_users(problem, multipliers)
    failure = Plan(math.inf, math.inf, groups)
    if not _meet_demands(problem, groups, shed, np.zeros(users), np.zeros(users), np.empty(layers), workspace):
        return failure, False

    rrh_power_w = np.empty(len(problem.cap_w))
    add_up_powers(groups, rrh_power_w)
    was_near_caps = bool((rrh_power_w <= _NOTABLE_OVERLOAD * problem.cap_w).all())
    if not _fit_under_caps(problem, groups, shed, rrh_power_w, workspace):
        return failure, False

    members = members_of(groups)
    rates = np.bincount(members["user"], members["rate"], users).astype(float)
    serves_the_rest = shedding_loss(problem.demand[~shed], rates[~shed]) == 0
    plan = Plan(shedding_loss(problem.demand, rates), float(rrh_power_w.sum()), groups)
    return plan, was_near_caps and serves_the_rest


@compiled_phase
def _meet_demands(
    problem: Problem,
    groups: Groups,
    shed: Flags,
    rates: Floats,
    headroom: Floats,
    unraised_rates: Floats,
    workspace: PolicyWorkspace,
) -> bool:
    """Make each user's rates add up to its demand, and set the powers. False if some subcarrier has none.

    Too much is scaled down. What is lacking is shared among the user's layers in proportion to their headroom, except
    on a subcarrier that cannot bear it. `rates[user]` and `headroom[user]`, which come as zeros, and
    `unraised_rates[layer]` are room to work in.
    """
    rules = problem.rules
    for n in range(len(groups)):
        for member in occupied(groups[n]):
            rates[member.user] += member.rate
            headroom[member.user] += _headroom(member.rate, rules.max_rate)
    for n in range(len(groups)):
        group = occupied(groups[n])
        for j in range(len(group)):
            member = group[j]
            user = member.user
            demand = problem.demand[user]
            member.rate *= min(demand / rates[user], 1.0)
            unraised_rates[j] = member.rate
            if rates[user] < demand and headroom[user] > 0 and not shed[user]:
                rise = (demand - rates[user]) * _headroom(member.rate, rules.max_rate) / headroom[user]
                member.rate = min(member.rate + rise, rules.max_rate)
        if not set_least_powers(problem.signal[n], problem.expected[n], group, rules, workspace):
            for j in range(len(group)):
                group[j].rate = unraised_rates[j]
            if not set_least_powers(problem.signal[n], problem.expected[n], group, rules, workspace):
                return False
    return True


@compiled_step
def _headroom(rate: float, max_rate: float) -> float:
    """A layer's part in what its user lacks. It is small for a faint layer, and for one near the efficiency cap."""
    return min(rate, 1.0, max_rate - rate)


def _fit_under_caps(
    problem: Problem, groups: Groups, shed: Flags, rrh_power_w: Floats, workspace: PolicyWorkspace
) -> bool:
    """Cut rates until every RRH is within its cap, and keep `rrh_power_w` up to date. False if that fails."""
    cap_w = problem.cap_w
    for cuts in range(_MOST_CUTS):
        if (rrh_power_w <= cap_w).all():
            return True
        aim_w = cap_w * (1 - 1e-6 * 10.0**cuts)  # further below the cap each time
        excess_w = np.where(rrh_power_w > cap_w, rrh_power_w - aim_w, 0.0)
        whole_groups = cuts == _MOST_CUTS - 1
        if not _cut(problem, groups, shed, excess_w, rrh_power_w, np.zeros(len(cap_w)), whole_groups, workspace):
            return False
        add_up_powers(groups, rrh_power_w)
    return bool((rrh_power_w <= cap_w).all())


@compiled_phase
def _cut(
    problem: Problem,
    groups: Groups,
    shed: Flags,
    excess_w: Floats,
    rrh_power_w: Floats,
    shed_power_w: Floats,
    whole_groups: bool,
    workspace: PolicyWorkspace,
) -> bool:
    """Lower the SINRs of each RRH with an excess: those of the users who are shed anyway, if they can bear it.

    The power of a layer that is cancelled need not fall with its rate. So the last resort is to scale down
    `whole_groups`. `shed_power_w[rrh]` comes as zeros, and is room to work in.
    """
    rules = problem.rules
    for n in range(len(groups)):
        for member in occupied(groups[n]):
            if shed[member.user]:
                shed_power_w[member.rrh] += member.power_w
    for n in range(len(groups)):
        group = occupied(groups[n])
        deepest_cut = 0.0
        for member in group:
            deepest_cut = max(deepest_cut, excess_w[member.rrh] / rrh_power_w[member.rrh])
        for member in group:
            rrh = member.rrh
            if whole_groups:
                cut = deepest_cut
            elif shed_power_w[rrh] > 2 * excess_w[rrh]:
                cut = excess_w[rrh] / shed_power_w[rrh] if shed[member.user] else 0.0
            else:
                cut = excess_w[rrh] / rrh_power_w[rrh]
            if cut > 0:
                sinr = max(1 - cut, 1e-12) * sinr_for(member.rate, rules.error)
                member.rate = nats_at(sinr, rules.error)
        if not set_least_powers(problem.signal[n], problem.expected[n], group, rules, workspace):
            return False
    return True
