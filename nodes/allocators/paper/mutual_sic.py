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
    highest_floor_w,
    locally_optimal_w,
    offer_for_unmet,
    offer_of,
    second_w_at,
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
from nodes.allocators.paper.waterfilling import (
    Water,
    add_to_water,
    change_by_joining_w,
    could_save,
    level_with,
    water_of,
)
from nodes.runtime.compiled import compiled_phase, compiled_step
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
        offer, n, rrh = _best_offer(plan, k, adjust == OPTIMAL, bar_w(plan.users[k], rho_w))
        if n == END:
            dismiss(plan.users[k])
            continue
        if adjust == SEMI_OPTIMAL:
            both_powers = adjust != DIRECT  # a literal True would compile `_offer` a second time
            adjusted = _offer(plan, k, n, rrh, both_powers, offer.change_w)
            offer = adjusted if adjusted.change_w < offer.change_w else offer
        accept(plan, offer, k, n, rrh)


@compiled_step
def _best_offer(plan: Plan, k: int, both_powers: bool, to_beat_w: float) -> tuple[Offer, int, int]:
    best = NO_OFFER
    chosen = END
    chosen_rrh = NOBODY
    for i in range(_list_candidates(plan, k)):
        n = plan.shortlist[i, 0]
        rrh = plan.shortlist[i, 1]
        offer = _offer(plan, k, n, rrh, both_powers, to_beat_w)
        if offer.change_w < to_beat_w:
            best = offer
            chosen = n
            chosen_rrh = rrh
            to_beat_w = offer.change_w
    return best, chosen, chosen_rrh


@compiled_step
def links_of(plan: Plan, k: int, n: int, rrh: int) -> Links:
    first = plan.layers[2 * n]
    gains = plan.gains
    return Links(gains[first.user, n, first.rrh], gains[first.user, n, rrh], gains[k, n, first.rrh], gains[k, n, rrh])


@compiled_step
def _list_candidates(plan: Plan, k: int) -> int:
    """The set S_c (equ:FinalMutSIcCondition). The tests are too random to branch on."""
    count = 0
    least_gain = plan.rules.noise_w * plan.rules.snr_gap / highest_floor_w(plan.users[k])
    for n in range(plan.gains.shape[1]):
        if can_be_joined(plan, n, k):
            first = plan.layers[2 * n]
            owners = plan.gains[first.user, n]
            own = plan.gains[k, n]
            taken = first.rrh
            g11 = owners[taken]
            g21 = own[taken]
            for rrh in range(len(own)):
                plan.shortlist[count, 0] = n
                plan.shortlist[count, 1] = rrh
                count += (own[rrh] > least_gain) & (g11 * own[rrh] <= owners[rrh] * g21) & (rrh != taken)
    return count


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
        rules.error,
    )


@compiled_step
def _offer(plan: Plan, k: int, n: int, rrh: int, both_powers: bool, to_beat_w: float) -> Offer:
    rules = plan.rules
    first = plan.layers[2 * n]
    user = plan.users[k]
    g = links_of(plan, k, n, rrh)
    pair = _pair(rules, first, g)
    water = water_of(user)
    owner = plan.users[first.user]
    if not pair.least_ratio <= pair.most_ratio:
        return NO_OFFER
    both_powers &= owner.count > 1  # on its last sole subcarrier, the first user's rate is fixed
    least_w = 0.0 if both_powers else second_w_at(pair, pair.least_ratio)
    most_w = math.inf if both_powers else second_w_at(pair, pair.most_ratio)
    if user.unmet_nats > 0:
        offer = offer_for_unmet(pair, user.unmet_nats, rules.max_nats)
    elif could_save(water, pair.second_floor_w, least_w, most_w, -to_beat_w):
        offer = _adjust(rules, pair, water, _water_without(owner, first), owner, both_powers)
    else:
        return NO_OFFER
    return offer if _both_can_cancel(g, offer, rules.noise_w) else NO_OFFER


@compiled_step
def _adjust(rules: Rules, pair: Pair, water: Water, others: Water, owner: Record, both_powers: bool) -> Offer:
    """Bring the waterfilling power into the window, by moving it alone (DPA) or both powers (OPAd)."""
    wanted_w = locally_optimal_w(pair, water)
    second_w = within_window_w(pair, wanted_w)
    adjusted = NO_OFFER
    if both_powers and second_w != wanted_w and wanted_w > 0 and pair.first_nats < rules.max_nats:
        ratio = pair.least_ratio if second_w > wanted_w else pair.most_ratio
        first_w = best_first_w(pair, ratio, wanted_w, others, water)
        adjusted = adjusted_offer(pair, first_w, ratio * first_w, others, water)
        # Under an estimation error, a waterline rises faster than the closed form says.
        costs_more = rules.error > 0 and adjusted.first_nats < pair.first_nats
        if costs_more or _breaks_efficiency_cap(adjusted, pair, owner, rules.max_nats):
            adjusted = NO_OFFER
        elif rules.sic_residue == 0:  # only then is it the optimum
            return adjusted
    direct = offer_of(pair, second_w, water, rules.max_nats)
    return adjusted if adjusted.change_w < direct.change_w else direct


@compiled_step
def _breaks_efficiency_cap(offer: Offer, pair: Pair, owner: Record, max_nats: float) -> bool:
    """On this subcarrier, or on those of the first user that make up for it."""
    elsewhere_nats = owner.deepest_nats + (pair.first_nats - offer.first_nats) / (owner.count - 1)
    return bool(max(offer.first_nats, offer.second_nats, elsewhere_nats) > max_nats)


@compiled_step
def _water_without(user: Record, layer: Record) -> Water:
    worst_w = user.next_worst_floor_w if layer.floor_w == user.worst_floor_w else user.worst_floor_w
    return Water(user.level_w, user.elasticity * (user.count - 1) / user.count, worst_w)


@compiled_step
def _both_can_cancel(g: Links, offer: Offer, noise_w: float) -> bool:
    """equ:MSICuser1 and equ:MSICuser2, noise terms kept."""
    common = g.g12 * g.g21 - g.g11 * g.g22
    return (
        offer.first_w * common + noise_w * (g.g12 - g.g22) >= 0
        and offer.second_w * common + noise_w * (g.g21 - g.g11) >= 0
    )


@compiled_step
def _keeps_water(plan: Plan, k: int, n: int, rrh: int) -> bool:
    """Whether the waterline would stay above every floor, were that link to join."""
    user = plan.users[k]
    floor_w = floor_of(plan.rules, plan.gains[k, n, rrh])
    if user.unmet_nats > 0 or floor_w >= user.worst_floor_w:
        return True
    return bool(level_with(water_of(user), floor_w) > user.worst_floor_w)


@compiled_phase
def pair_unconstrained(packed: PackedPlan) -> None:
    """MutSIC-UC: with no window to keep, a second layer is waterfilled like a sole one."""
    plan = unpack(packed)
    recall_everyone(plan)
    while True:
        k, rho_w = neediest(plan)
        if k == NOBODY:
            return
        user = plan.users[k]
        best = 0.0
        chosen = END
        chosen_rrh = NOBODY
        for i in range(_list_candidates(plan, k)):
            n = plan.shortlist[i, 0]
            rrh = plan.shortlist[i, 1]
            if plan.gains[k, n, rrh] > best and _keeps_water(plan, k, n, rrh):
                best = plan.gains[k, n, rrh]
                chosen = n
                chosen_rrh = rrh
        floor_w = floor_of(plan.rules, best)
        if chosen != END and (user.unmet_nats > 0 or change_by_joining_w(water_of(user), floor_w) < -rho_w):
            add_to_water(plan, k, 2 * chosen + 1, chosen_rrh)
            plan.layers[2 * chosen].cancels = plan.layers[2 * chosen + 1].cancels = 1
        else:
            dismiss(user)
