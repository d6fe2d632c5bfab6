"""Algorithm 2 and its variants: a second user joins from another RRH, and each cancels the other."""

import math
from typing import NamedTuple

from nodes.allocators.paper.adjustment import adjusted_offer, best_first_w
from nodes.allocators.paper.pairs import (
    NO_OFFER,
    Offer,
    Pair,
    accept,
    bar_w,
    can_be_joined,
    locally_optimal_w,
    offer_for_unmet,
    offer_of,
    within_window_w,
)
from nodes.allocators.paper.plan import (
    END,
    PackedPlan,
    Plan,
    Record,
    Rules,
    dismiss,
    floor_of,
    neediest,
    recall_everyone,
    unpack,
)
from nodes.allocators.paper.steps import compiled_phase, compiled_step
from nodes.allocators.paper.waterfilling import Water, add_to_water, change_by_joining_w, water_of
from protocols.allocation import NOBODY

DIRECT, SEMI_OPTIMAL, OPTIMAL = range(3)


class Links(NamedTuple):
    """`gab` is the gain to user a from the RRH of user b."""

    g11: float
    g12: float
    g21: float
    g22: float


@compiled_phase
def pair_mutually(packed: PackedPlan, adjust: int) -> None:
    """The most power-consuming user joins where it saves the most, until nobody saves rho."""
    plan = unpack(packed)
    recall_everyone(plan)
    while True:
        k, rho_w = neediest(plan)
        if k == NOBODY:
            return
        user = plan.users[k]
        offer, n, rrh = _best_offer(plan, k, adjust == OPTIMAL)
        if offer.change_w < bar_w(user, rho_w) and adjust == SEMI_OPTIMAL:
            adjusted = _offer(plan, k, n, rrh, adjust != DIRECT)
            if adjusted.change_w < offer.change_w:
                offer = adjusted
        if offer.change_w < bar_w(user, rho_w):
            accept(plan, offer, k, n, rrh)
        else:
            dismiss(user)


@compiled_step
def _best_offer(plan: Plan, k: int, both_powers: bool) -> tuple[Offer, int, int]:
    best, chosen, chosen_rrh = NO_OFFER, END, NOBODY
    for n in range(plan.gains.shape[1]):
        if can_be_joined(plan, n, k):
            for rrh in range(plan.gains.shape[2]):
                if _is_candidate(plan, k, n, rrh):
                    offer = _offer(plan, k, n, rrh, both_powers)
                    if offer.change_w < best.change_w:
                        best, chosen, chosen_rrh = offer, n, rrh
    return best, chosen, chosen_rrh


@compiled_step
def _links(plan: Plan, k: int, n: int, rrh: int) -> Links:
    first, gains = plan.layers[2 * n], plan.gains
    return Links(
        gains[first.user, n, first.rrh], gains[first.user, n, rrh], gains[k, n, first.rrh], gains[k, n, rrh]
    )


@compiled_step
def _is_candidate(plan: Plan, k: int, n: int, rrh: int) -> bool:
    """The set S_c: equ:FinalMutSIcCondition and Omachannelcondition."""
    g, user = _links(plan, k, n, rrh), plan.users[k]
    if rrh == plan.layers[2 * n].rrh or g.g11 * g.g22 > g.g12 * g.g21:
        return False
    return bool(floor_of(plan.rules, g.g22) < (math.inf if user.unmet_nats > 0 else user.level_w))


@compiled_step
def _pair(rules: Rules, first: Record, g: Links) -> Pair:
    residue = rules.snr_gap * rules.sic_residue
    return Pair(
        first.power_w,
        first.nats,
        first.floor_w,
        floor_of(rules, g.g22),
        residue * g.g12 / g.g11,
        residue * g.g21 / g.g22,
        (1 + rules.mu) * g.g11 / g.g12,  # equ:PowerConstraints
        (1 - rules.mu) * g.g21 / g.g22,
    )


@compiled_step
def _offer(plan: Plan, k: int, n: int, rrh: int, both_powers: bool) -> Offer:
    rules, first, user, g = plan.rules, plan.layers[2 * n], plan.users[k], _links(plan, k, n, rrh)
    pair, water = _pair(rules, first, g), water_of(user)
    if pair.least_ratio > pair.most_ratio:
        return NO_OFFER
    if user.unmet_nats > 0:
        offer = offer_for_unmet(pair, user.unmet_nats, rules.max_nats)
    else:
        wanted_w = locally_optimal_w(pair, water)
        second_w = within_window_w(pair, wanted_w)
        owner = plan.users[first.user]
        if both_powers and second_w != wanted_w and owner.count > 1:
            ratio = pair.least_ratio if second_w > wanted_w else pair.most_ratio
            others = _water_without(owner, first)
            first_w = best_first_w(pair, ratio, wanted_w, others, water)
            offer = adjusted_offer(pair, first_w, ratio * first_w, others, water)
        else:
            offer = offer_of(pair, second_w, water, rules.max_nats)
    return offer if _both_can_cancel(g, offer, rules.noise_w) else NO_OFFER


@compiled_step
def _water_without(user: Record, layer: Record) -> Water:
    worst_w = user.next_worst_floor_w if layer.floor_w == user.worst_floor_w else user.worst_floor_w
    return Water(user.level_w, user.count - 1, worst_w)


@compiled_step
def _both_can_cancel(g: Links, offer: Offer, noise_w: float) -> bool:
    """equ:MSICuser1 and equ:MSICuser2, noise terms kept."""
    common = g.g12 * g.g21 - g.g11 * g.g22
    return (
        offer.first_w * common + noise_w * (g.g12 - g.g22) >= 0
        and offer.second_w * common + noise_w * (g.g21 - g.g11) >= 0
    )


@compiled_phase
def pair_unconstrained(packed: PackedPlan) -> None:
    """MutSIC-UC: with no window to keep, a second layer is waterfilled like a sole one."""
    plan = unpack(packed)
    recall_everyone(plan)
    while True:
        k, rho_w = neediest(plan)
        if k == NOBODY:
            return
        user, best, chosen, chosen_rrh = plan.users[k], 0.0, END, NOBODY
        for n in range(plan.gains.shape[1]):
            if can_be_joined(plan, n, k):
                for rrh in range(plan.gains.shape[2]):
                    if plan.gains[k, n, rrh] > best and _is_candidate(plan, k, n, rrh):
                        best, chosen, chosen_rrh = plan.gains[k, n, rrh], n, rrh
        floor_w = floor_of(plan.rules, best)
        if chosen != END and (user.unmet_nats > 0 or change_by_joining_w(water_of(user), floor_w) < -rho_w):
            add_to_water(plan, k, 2 * chosen + 1, chosen_rrh)
            plan.layers[2 * chosen].cancels = plan.layers[2 * chosen + 1].cancels = 1
        else:
            dismiss(user)
