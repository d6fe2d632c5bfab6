"""Phase 3 of Algorithm 1: a weaker second user joins on the first user's RRH, and the first user cancels it."""

import math

from nodes.allocators.paper.pairs import (
    NO_OFFER,
    Offer,
    Pair,
    accept,
    can_be_joined,
    change_to_beat_w,
    highest_useful_floor_w,
    interfered_floor_w,
    locally_optimal_w,
    offer_for_unmet,
    offer_of,
    second_w_at,
)
from nodes.allocators.paper.plan import (
    FIRST,
    NOWHERE,
    PackedPlan,
    Plan,
    Record,
    Rules,
    activate_everyone,
    floor_of,
    next_user,
    unpack,
)
from nodes.allocators.paper.waterfilling import could_save, waterline_of
from nodes.runtime.compiled import compiled_phase, compiled_step
from protocols.allocation import NOBODY

# The rules for the second user's power.
FTPA = 0  # fractional transmit power allocation: P2 = P1 (first user's gain / second user's gain)^alpha
LPO = 1  # local power optimisation: the P2 that saves the most


@compiled_phase
def pair_on_one_rrh(packed: PackedPlan, power_rule: int) -> None:
    """The most power-consuming user joins the subcarrier where it saves the most, until nobody saves rho."""
    plan = unpack(packed)
    activate_everyone(plan.users)
    while True:
        k, rho_w = next_user(plan)
        if k == NOBODY:
            return
        offer, n = _best_offer(plan, k, power_rule, change_to_beat_w(plan.users[k], rho_w))
        if n == NOWHERE:
            plan.users[k].is_active = False
        else:
            accept(plan, offer, k, n, plan.layers[2 * n + FIRST].rrh)


@compiled_step
def _best_offer(plan: Plan, k: int, power_rule: int, to_beat_w: float) -> tuple[Offer, int]:
    """User `k`'s best offer and its subcarrier, which is NOWHERE if no change is below `to_beat_w`."""
    best = NO_OFFER
    best_n = NOWHERE
    user = plan.users[k]
    for index in range(_list_candidates(plan, k)):
        n = plan.candidates[index].subcarrier
        first = plan.layers[2 * n + FIRST]
        floor_w = floor_of(plan.rules, plan.gains[k, n, first.rrh])
        offer = _offer(plan.rules, first, floor_w, user, power_rule, to_beat_w)
        if offer.change_w < to_beat_w:
            best = offer
            best_n = n
            to_beat_w = offer.change_w
    return best, best_n


@compiled_step
def _list_candidates(plan: Plan, k: int) -> int:
    """List the subcarriers where user `k` is the weaker user, yet could lower its waterline. Returns their number."""
    rules = plan.rules
    highest_w = highest_useful_floor_w(plan.users[k])
    count = 0
    for n in range(plan.gains.shape[1]):
        first = plan.layers[2 * n + FIRST]
        floor_w = rules.noise_w * rules.snr_gap / plan.gains[k, n, first.rrh]
        is_weaker = first.floor_w < floor_w
        is_useful = floor_w + rules.snr_gap * first.power_w < highest_w
        # The processor cannot predict these tests. Writing first, and joining them by &, leaves it no branch to take.
        plan.candidates[count].subcarrier = n
        if can_be_joined(plan.layers, n, k) & is_weaker & is_useful:
            count += 1
    return count


@compiled_step
def _offer(rules: Rules, first: Record, floor_w: float, user: Record, power_rule: int, to_beat_w: float) -> Offer:
    """The offer to `user`, whose floor is `floor_w` there, for joining the layer `first`."""
    pair = Pair(
        first_w=first.power_w,
        first_nats=first.nats,
        first_floor_w=first.floor_w,
        second_floor_w=floor_w,
        leak_into_first=rules.snr_gap * rules.sic_residue,
        leak_into_second=rules.snr_gap,
        least_ratio=1 + rules.mu,
        most_ratio=math.inf,
        error=rules.error,
    )
    if user.unmet_nats > 0:
        return offer_for_unmet(pair, user.unmet_nats, rules.max_nats)
    water = waterline_of(user)
    if not could_save(water, interfered_floor_w(pair), pair.first_w, math.inf, -to_beat_w):
        return NO_OFFER
    if power_rule == FTPA:
        second_w = second_w_at(pair, (floor_w / first.floor_w) ** rules.alpha)
    else:
        second_w = locally_optimal_w(pair, water)
        if second_w < second_w_at(pair, 1.0):
            second_w = second_w_at(pair, pair.least_ratio)  # (safety)
    return offer_of(pair, second_w, water, rules.max_nats)
