"""Phase 3 of Algorithm 1: a weaker second user joins on the first user's RRH."""

import math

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
    seen_floor_w,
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
from nodes.allocators.paper.waterfilling import could_save, water_of
from nodes.runtime.compiled import compiled_phase, compiled_step
from protocols.allocation import NOBODY

FRACTIONAL, LOCALLY_OPTIMAL = range(2)


@compiled_phase
def pair_on_one_rrh(packed: PackedPlan, power: int) -> None:
    """The most power-consuming user joins where it saves the most, until nobody saves rho."""
    plan = unpack(packed)
    recall_everyone(plan)
    while True:
        k, rho_w = neediest(plan)
        if k == NOBODY:
            return
        offer, n = _best_offer(plan, k, power, bar_w(plan.users[k], rho_w))
        if n == END:
            dismiss(plan.users[k])
        else:
            accept(plan, offer, k, n, plan.layers[2 * n].rrh)


@compiled_step
def _best_offer(plan: Plan, k: int, power: int, to_beat_w: float) -> tuple[Offer, int]:
    best = NO_OFFER
    chosen = END
    user = plan.users[k]
    for i in range(_list_candidates(plan, k)):
        n = plan.shortlist[i, 0]
        first = plan.layers[2 * n]
        floor_w = floor_of(plan.rules, plan.gains[k, n, first.rrh])
        offer = _offer(plan.rules, first, floor_w, user, power, to_beat_w)
        if offer.change_w < to_beat_w:
            best = offer
            chosen = n
            to_beat_w = offer.change_w
    return best, chosen


@compiled_step
def _list_candidates(plan: Plan, k: int) -> int:
    """Where the user is the weaker, yet would be under water. The tests are too random to branch on."""
    count = 0
    highest_w = highest_floor_w(plan.users[k])
    rules = plan.rules
    for n in range(plan.gains.shape[1]):
        first = plan.layers[2 * n]
        floor_w = rules.noise_w * rules.snr_gap / plan.gains[k, n, first.rrh]
        is_useful = (first.floor_w < floor_w) & (floor_w + rules.snr_gap * first.power_w < highest_w)
        plan.shortlist[count, 0] = n
        count += can_be_joined(plan, n, k) & is_useful
    return count


@compiled_step
def _offer(rules: Rules, first: Record, floor_w: float, user: Record, power: int, to_beat_w: float) -> Offer:
    gap = rules.snr_gap
    water = water_of(user)
    pair = Pair(
        first.power_w,
        first.nats,
        first.floor_w,
        floor_w,
        gap * rules.sic_residue,
        gap,
        1 + rules.mu,
        math.inf,
        rules.error,
    )
    if user.unmet_nats > 0:
        return offer_for_unmet(pair, user.unmet_nats, rules.max_nats)
    if not could_save(water, seen_floor_w(pair), pair.first_w, math.inf, -to_beat_w):
        return NO_OFFER
    if power == FRACTIONAL:
        second_w = second_w_at(pair, (floor_w / first.floor_w) ** rules.alpha)
    else:
        second_w = locally_optimal_w(pair, water)
        if second_w < second_w_at(pair, 1.0):
            second_w = second_w_at(pair, pair.least_ratio)  # (safety)
    return offer_of(pair, second_w, water, rules.max_nats)
