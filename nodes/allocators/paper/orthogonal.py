"""Phases 1 and 2 of Algorithm 1: one user per subcarrier.

Phase 1, Worst-Best-H, gives every user one subcarrier. Phase 2 gives the rest to the users who draw the most power.
"""

import math
from typing import NamedTuple

from nodes.allocators.paper.plan import FIRST, NOWHERE, PackedPlan, Plan, Rules, floor_of, next_user, unpack
from nodes.allocators.paper.waterfilling import add_waterfilled_layer, change_by_joining_w, waterline_of
from nodes.runtime.compiled import compiled_phase, compiled_step
from protocols.allocation import NOBODY
from protocols.arrays import Floats, Ints


class Scratch(NamedTuple):
    """What these phases need besides the plan.

    Attributes:
        demands_bps: [user]
        free_gains: [user, subcarrier] The gain from the user's best RRH, and 0 once the subcarrier is taken.
        free_gain_bits: The same memory as integers. They have the same order, and vector units can compare them.
        servable: [user] Room to list the users who have a demand and a path.
        queue: [user] Room to list the users that phase 1 has yet to deal with.
    """

    demands_bps: Floats
    free_gains: Floats
    free_gain_bits: Ints
    servable: Ints
    queue: Ints


PackedScratch = tuple[Floats, Floats, Ints, Ints, Ints]


def assign_orthogonally(plan: PackedPlan, scratch: PackedScratch) -> None:
    """Clear the plan, and run both phases."""
    if not _run_phases(plan, scratch, False):
        _match_most_users(plan, scratch)  # seldom needed, so it is compiled apart
        _run_phases(plan, scratch, True)


@compiled_phase
def _run_phases(packed: PackedPlan, arrays: PackedScratch, is_phase_1_done: bool) -> bool:
    """False if Worst-Best-H leaves a user with no path on any free subcarrier."""
    plan = unpack(packed)
    scratch = Scratch(*arrays)
    if not is_phase_1_done:
        servable_count = _clear(plan, scratch)
        if not _worst_best_h(plan, scratch, servable_count):
            return False
    _assign_the_rest(plan, scratch)
    return True


@compiled_step
def _clear(plan: Plan, scratch: Scratch) -> int:
    """Free every subcarrier. List the users who can be served in `scratch.servable`, and return their number."""
    for index in range(len(plan.layers)):
        layer = plan.layers[index]
        layer.user = NOBODY
        layer.rrh = 0
        layer.cancels = False
        layer.power_w = 0.0
        layer.nats = 0.0
        layer.floor_w = 0.0
    servable_count = 0
    for k in range(len(plan.users)):
        for n in range(plan.gains.shape[1]):
            scratch.free_gains[k, n] = _best_gain(plan.gains, k, n)
        user = plan.users[k]
        user.is_active = True
        user.priority = 0.0
        user.power_w = 0.0
        user.fixed_w = 0.0
        user.waterfilled_nats = 0.0
        user.waterline_w = 0.0
        user.layers_held = 0
        user.first_waterfilled = NOWHERE
        user.asked_by = NOBODY
        user.unmet_nats = scratch.demands_bps[k] * (math.log(2) / plan.rules.subcarrier_hz)
        user.first_subcarrier = _best_free(scratch, plan.rules, k) if user.unmet_nats > 0 else NOWHERE
        if user.first_subcarrier != NOWHERE:
            scratch.servable[servable_count] = k
            servable_count += 1
    return servable_count


@compiled_step
def _worst_best_h(plan: Plan, scratch: Scratch, servable_count: int) -> bool:
    """Phase 1: the user whose best free subcarrier is the worst takes it, until each has one.

    With more users than subcarriers, they are admitted in turn by TTI. False if one of them is left with no path.
    """
    queue = scratch.queue
    admitted = min(servable_count, plan.gains.shape[1])
    for place in range(admitted):
        queue[place] = scratch.servable[(plan.tti * admitted + place) % servable_count]
    for served in range(admitted):
        worst_place = served
        worst_gain = math.inf
        for place in range(served, admitted):
            k = queue[place]
            user = plan.users[k]
            if scratch.free_gains[k, user.first_subcarrier] == 0:  # another user has taken it
                user.first_subcarrier = _best_free(scratch, plan.rules, k)
                if user.first_subcarrier == NOWHERE:
                    return False
            gain = scratch.free_gains[k, user.first_subcarrier]
            if gain < worst_gain:
                worst_place = place
                worst_gain = gain
        k = queue[worst_place]
        queue[worst_place] = queue[served]
        n = plan.users[k].first_subcarrier
        plan.layers[2 * n + FIRST].user = k
        _mark_taken(scratch.free_gains, n)
    return True


@compiled_phase
def _match_most_users(packed: PackedPlan, arrays: PackedScratch) -> None:
    """Phase 1 where users reach few subcarriers: a maximum matching, by augmenting paths. Not in the paper."""
    plan = unpack(packed)
    scratch = Scratch(*arrays)
    servable_count = _clear(plan, scratch)
    for turn in range(servable_count):
        _admit(plan, scratch, scratch.servable[(plan.tti + turn) % servable_count])


@compiled_step
def _admit(plan: Plan, scratch: Scratch, newcomer: int) -> None:
    """Search breadth first for a chain of users who can each move, so that the newcomer gets a subcarrier."""
    queue = scratch.queue
    queue[0] = newcomer
    plan.users[newcomer].asked_by = newcomer
    plan.users[newcomer].first_subcarrier = NOWHERE
    asked = 1
    answered = 0
    k = newcomer
    free = NOWHERE
    while answered < asked and free == NOWHERE:
        k = queue[answered]
        answered += 1
        free = _best_free(scratch, plan.rules, k)
        for n in range(plan.gains.shape[1]):
            owner = plan.layers[2 * n + FIRST].user
            can_be_asked = owner != NOBODY and plan.users[owner].asked_by == NOBODY
            if can_be_asked and floor_of(plan.rules, _best_gain(plan.gains, k, n)) < math.inf:
                plan.users[owner].asked_by = k
                queue[asked] = owner
                asked += 1
    if free == NOWHERE:
        return  # these users can never move, so they stay marked as asked

    _mark_taken(scratch.free_gains, free)
    while free != NOWHERE:  # each user moves, and leaves its subcarrier to the one who asked it
        user = plan.users[k]
        vacated = user.first_subcarrier
        user.first_subcarrier = free
        plan.layers[2 * free + FIRST].user = k
        free = vacated
        k = user.asked_by
    for place in range(asked):
        plan.users[queue[place]].asked_by = NOBODY


@compiled_step
def _assign_the_rest(plan: Plan, scratch: Scratch) -> None:
    """Phase 2: the most power-consuming user takes its best free subcarrier, if that saves more than rho."""
    subcarriers = plan.gains.shape[1]
    free_count = subcarriers
    for n in range(subcarriers):
        owner = plan.layers[2 * n + FIRST].user
        if owner != NOBODY:  # from phase 1
            add_waterfilled_layer(plan, owner, 2 * n + FIRST, _best_rrh(plan.gains, owner, n))
            free_count -= 1
    while free_count > 0:
        k, rho_w = next_user(plan)
        if k == NOBODY:
            return
        user = plan.users[k]
        n = _best_free(scratch, plan.rules, k)
        if n == NOWHERE:
            user.is_active = False
            continue
        floor_w = floor_of(plan.rules, scratch.free_gains[k, n])
        lowers_waterline = floor_w < user.waterline_w  # (Omachannelcondition)
        if user.unmet_nats > 0 or (lowers_waterline and change_by_joining_w(waterline_of(user), floor_w) < -rho_w):
            add_waterfilled_layer(plan, k, 2 * n + FIRST, _best_rrh(plan.gains, k, n))
            _mark_taken(scratch.free_gains, n)
            free_count -= 1
        else:
            user.is_active = False


@compiled_step
def _best_rrh(gains: Floats, k: int, n: int) -> int:
    """The RRH with the highest gain to user `k` on subcarrier `n`, the first of equals."""
    best_gain = _best_gain(gains, k, n)
    rrh = 0
    while gains[k, n, rrh] != best_gain:
        rrh += 1
    return rrh


@compiled_step
def _best_gain(gains: Floats, k: int, n: int) -> float:
    """The gain to user `k` on subcarrier `n` from its best RRH."""
    best = 0.0
    for rrh in range(gains.shape[2]):
        gain = gains[k, n, rrh]
        best = gain if gain > best else best
    return best


@compiled_step
def _best_free(scratch: Scratch, rules: Rules, k: int) -> int:
    """User `k`'s best free subcarrier, the first of equals; or NOWHERE if it has no path on any."""
    bits = scratch.free_gain_bits
    subcarriers = bits.shape[1]
    best_bits = 0
    for n in range(subcarriers):
        best_bits = max(best_bits, bits[k, n])
    chosen = subcarriers
    for n in range(subcarriers):  # with no early exit, this runs on vector units
        chosen = min(chosen, n if bits[k, n] == best_bits else subcarriers)
    return chosen if floor_of(rules, scratch.free_gains[k, chosen]) < math.inf else NOWHERE


@compiled_step
def _mark_taken(free_gains: Floats, n: int) -> None:
    for k in range(len(free_gains)):
        free_gains[k, n] = 0.0
