"""Phases 1 and 2 of Algorithm 1: one user a subcarrier."""

import math
from typing import NamedTuple

from nodes.allocators.paper.plan import (
    END,
    PackedPlan,
    Plan,
    Rules,
    dismiss,
    floor_of,
    neediest,
    unpack,
)
from nodes.allocators.paper.waterfilling import add_to_water, change_by_joining_w, water_of
from nodes.runtime.compiled import compiled_phase, compiled_step
from protocols.allocation import NOBODY
from protocols.arrays import Floats, Ints

_WAITING, _QUEUE, _ASKED_BY = range(3)  # the rows of `lists`


class Offers(NamedTuple):
    """[user, subcarrier] The gain of the best RRH, and 0 once the subcarrier is taken.

    `bits` is the same memory as integers, which are in the same order and can be compared on vector units.
    """

    gains: Floats
    bits: Ints


def assign_orthogonally(plan: PackedPlan) -> None:
    """Give every user that can be served a subcarrier, then the rest to whoever draws the most power."""
    if not _assign(plan, False):
        _seat_in_turn(plan)
        _assign(plan, True)


@compiled_phase
def _assign(packed: PackedPlan, are_seated: bool) -> bool:
    """False if Worst-Best-H leaves a user with no path."""
    plan = unpack(packed)
    rates_bps = packed[6]
    offers = Offers(packed[7], packed[8])
    lists = packed[9]
    if not (are_seated or _seat_worst_first(plan, offers, lists, _start(plan, offers, rates_bps, lists[_WAITING]))):
        return False
    _hand_out(plan, offers)
    return True


@compiled_step
def _start(plan: Plan, offers: Offers, rates_bps: Floats, waiting: Ints) -> int:
    """Clear the plan. List who can be served in `waiting`, and count them."""
    for index in range(len(plan.layers)):
        layer = plan.layers[index]
        layer.user = NOBODY
        layer.rrh = 0
        layer.cancels = 0
        layer.power_w = layer.nats = layer.floor_w = 0.0
    count = 0
    for k in range(len(plan.users)):
        for n in range(offers.gains.shape[1]):
            offers.gains[k, n] = _best_gain(plan.gains, k, n)
        user = plan.users[k]
        user.need = user.power_w = user.fixed_w = user.water_nats = user.level_w = 0.0
        user.held = 0
        user.chain = END
        user.unmet_nats = rates_bps[k] * (math.log(2) / plan.rules.subcarrier_hz)
        user.seat = _best_free(offers, plan.rules, k) if user.unmet_nats > 0 else END
        waiting[count] = k
        count += user.seat != END
    return count


@compiled_step
def _best_gain(gains: Floats, k: int, n: int) -> float:
    best = 0.0
    for rrh in range(gains.shape[2]):
        gain = gains[k, n, rrh]
        best = gain if gain > best else best
    return best


@compiled_step
def _best_free(offers: Offers, rules: Rules, k: int) -> int:
    """The first of user `k`'s best free subcarriers, or END if it reaches none."""
    subcarriers = offers.gains.shape[1]
    best = 0
    for n in range(subcarriers):
        best = max(best, offers.bits[k, n])
    chosen = subcarriers
    for n in range(subcarriers):
        chosen = min(chosen, n if offers.bits[k, n] == best else subcarriers)
    return chosen if floor_of(rules, offers.gains[k, chosen]) < math.inf else END


@compiled_step
def _withdraw(offered: Floats, n: int) -> None:
    for k in range(len(offered)):
        offered[k, n] = 0.0


@compiled_step
def _seat_worst_first(plan: Plan, offers: Offers, lists: Ints, waiting: int) -> bool:
    """Worst-Best-H, among those whose turn it is. False if it leaves one of them with no path."""
    admitted = min(waiting, offers.gains.shape[1])
    queue = lists[_QUEUE]
    offered = offers.gains
    for i in range(admitted):
        queue[i] = lists[_WAITING, (plan.rules.tti * admitted + i) % waiting]
    for seated in range(admitted):
        worst = seated
        worst_gain = math.inf
        for i in range(seated, admitted):
            user = plan.users[queue[i]]
            if offered[queue[i], user.seat] == 0:
                user.seat = _best_free(offers, plan.rules, queue[i])
                if user.seat == END:
                    return False
            if offered[queue[i], user.seat] < worst_gain:
                worst = i
                worst_gain = offered[queue[i], user.seat]
        k = queue[worst]
        queue[worst] = queue[seated]
        plan.layers[2 * plan.users[k].seat].user = k
        _withdraw(offers.gains, plan.users[k].seat)
    return True


@compiled_phase
def _seat_in_turn(packed: PackedPlan) -> None:
    """Seat as many as any assignment could: a newcomer may ask others to move (an augmenting path)."""
    plan = unpack(packed)
    rates_bps = packed[6]
    offers = Offers(packed[7], packed[8])
    lists = packed[9]
    waiting = _start(plan, offers, rates_bps, lists[_WAITING])
    queue = lists[_QUEUE]
    asked_by = lists[_ASKED_BY]
    for k in range(len(asked_by)):
        asked_by[k] = NOBODY
    for turn in range(waiting):
        newcomer = lists[_WAITING, (plan.rules.tti + turn) % waiting]
        queue[0] = newcomer
        asked_by[newcomer] = newcomer
        asked = 1
        heard = 0
        seat = END
        k = newcomer
        plan.users[newcomer].seat = END
        while heard < asked and seat == END:
            k = queue[heard]
            heard = heard + 1
            seat = _best_free(offers, plan.rules, k)
            for n in range(offers.gains.shape[1]):
                owner = plan.layers[2 * n].user
                is_unasked = owner != NOBODY and asked_by[owner] == NOBODY
                if is_unasked and floor_of(plan.rules, _best_gain(plan.gains, k, n)) < math.inf:
                    queue[asked] = owner
                    asked_by[owner] = k
                    asked = asked + 1
        if seat != END:  # after a failure the marks stay: those users can never move
            _withdraw(offers.gains, seat)
            while seat != END:
                plan.layers[2 * seat].user = k
                seat, plan.users[k].seat, k = plan.users[k].seat, seat, asked_by[k]
            for i in range(asked):
                asked_by[queue[i]] = NOBODY


@compiled_step
def _hand_out(plan: Plan, offers: Offers) -> None:
    free = offers.gains.shape[1]
    for n in range(offers.gains.shape[1]):
        if plan.layers[2 * n].user != NOBODY:
            _take(plan, plan.layers[2 * n].user, n)
            free -= 1
    while free:
        k, rho_w = neediest(plan)
        if k == NOBODY:
            return
        user = plan.users[k]
        n = _best_free(offers, plan.rules, k)
        floor_w = math.inf if n == END else floor_of(plan.rules, offers.gains[k, n])
        saves = floor_w < user.level_w and change_by_joining_w(water_of(user), floor_w) < -rho_w
        if saves or (n != END and user.unmet_nats > 0):
            _take(plan, k, n)
            _withdraw(offers.gains, n)
            free -= 1
        else:
            dismiss(user)


@compiled_step
def _take(plan: Plan, k: int, n: int) -> None:
    rrh = 0
    best = _best_gain(plan.gains, k, n)
    while plan.gains[k, n, rrh] != best:
        rrh += 1
    add_to_water(plan, k, 2 * n, rrh)
