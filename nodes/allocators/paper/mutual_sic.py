"""Algorithm 2 and its variants: a second user joins from another RRH, and each user cancels the other."""

import math
from typing import NamedTuple

from nodes.allocators.paper.adjustment import adjusted_offer, best_first_w
from nodes.allocators.paper.pairs import (
    NO_OFFER,
    Offer,
    Pair,
    accept,
    can_be_joined,
    change_to_beat_w,
    highest_useful_floor_w,
    locally_optimal_w,
    offer_for_unmet,
    offer_of,
    second_w_at,
    within_window_w,
)
from nodes.allocators.paper.plan import (
    FIRST,
    NOWHERE,
    SECOND,
    PackedPlan,
    Plan,
    Record,
    Rules,
    activate_everyone,
    floor_of,
    next_user,
    unpack,
)
from nodes.allocators.paper.waterfilling import (
    Waterline,
    add_waterfilled_layer,
    change_by_joining_w,
    could_save,
    level_with,
    waterline_of,
)
from nodes.runtime.compiled import compiled_phase, compiled_step
from protocols.allocation import NOBODY
from protocols.arrays import Floats

# The ways to bring a pair's powers into the window of (equ:PowerConstraints).
DPA = 0  # direct power adjustment: only P2 moves
SOPAD = 1  # semi-optimal: the subcarrier is chosen as in DPA, and then both powers move
OPAD = 2  # optimal: both powers move, for every candidate


class PairGains(NamedTuple):
    """`gab` is the gain to user a from the RRH of user b. User 1 is the first user."""

    g11: float
    g12: float
    g21: float
    g22: float


@compiled_phase
def pair_mutually(packed: PackedPlan, adjustment: int) -> None:
    """The most power-consuming user joins where it saves the most, until nobody saves rho."""
    plan = unpack(packed)
    adjusts_all = adjustment == OPAD
    adjusts_chosen = adjustment == SOPAD
    activate_everyone(plan.users)
    while True:
        k, rho_w = next_user(plan)
        if k == NOBODY:
            return
        offer, n, rrh = _best_offer(plan, k, adjusts_all, change_to_beat_w(plan.users[k], rho_w))
        if n == NOWHERE:
            plan.users[k].is_active = False
            continue
        if adjusts_chosen:
            adjusted = _offer(plan, k, n, rrh, adjusts_chosen, offer.change_w)
            if adjusted.change_w < offer.change_w:
                offer = adjusted
        accept(plan, offer, k, n, rrh)


@compiled_step
def _best_offer(plan: Plan, k: int, moves_both: bool, to_beat_w: float) -> tuple[Offer, int, int]:
    """User `k`'s best offer, its subcarrier and RRH. The subcarrier is NOWHERE if no change is below `to_beat_w`."""
    best = NO_OFFER
    best_n = NOWHERE
    best_rrh = NOBODY
    for index in range(_list_candidates(plan, k)):
        n = plan.candidates[index].subcarrier
        rrh = plan.candidates[index].rrh
        offer = _offer(plan, k, n, rrh, moves_both, to_beat_w)
        if offer.change_w < to_beat_w:
            best = offer
            best_n = n
            best_rrh = rrh
            to_beat_w = offer.change_w
    return best, best_n, best_rrh


@compiled_step
def _list_candidates(plan: Plan, k: int) -> int:
    """List the set S_c: user `k`'s useful links that allow mutual SIC. Returns their number."""
    least_gain = plan.rules.noise_w * plan.rules.snr_gap / highest_useful_floor_w(plan.users[k])
    count = 0
    for n in range(plan.gains.shape[1]):
        if not can_be_joined(plan.layers, n, k):
            continue
        first = plan.layers[2 * n + FIRST]
        first_rrh = first.rrh
        to_first = plan.gains[first.user, n]
        to_second = plan.gains[k, n]
        g11 = to_first[first_rrh]
        g21 = to_second[first_rrh]
        for rrh in range(len(to_second)):
            g12 = to_first[rrh]
            g22 = to_second[rrh]
            has_window = g11 * g22 <= g12 * g21  # (equ:FinalMutSIcCondition)
            # The processor cannot predict these tests. Writing first, and joining them by &, leaves it no branch.
            plan.candidates[count].subcarrier = n
            plan.candidates[count].rrh = rrh
            if (rrh != first_rrh) & (g22 > least_gain) & has_window:
                count += 1
    return count


@compiled_step
def pair_gains(gains: Floats, first: Record, k: int, n: int, rrh: int) -> PairGains:
    """The gains on subcarrier `n`, if user `k` joins the layer `first` from `rrh`."""
    return PairGains(
        g11=gains[first.user, n, first.rrh],
        g12=gains[first.user, n, rrh],
        g21=gains[k, n, first.rrh],
        g22=gains[k, n, rrh],
    )


@compiled_step
def _pair(rules: Rules, first: Record, g: PairGains) -> Pair:
    """The window is g11 / g12 <= P2 / P1 <= g21 / g22 (equ:PowerConstraints), narrowed by mu on each side."""
    residue = rules.snr_gap * rules.sic_residue
    return Pair(
        first_w=first.power_w,
        first_nats=first.nats,
        first_floor_w=first.floor_w,
        second_floor_w=floor_of(rules, g.g22),
        leak_into_first=residue * g.g12 / g.g11,
        leak_into_second=residue * g.g21 / g.g22,
        least_ratio=(1 + rules.mu) * g.g11 / g.g12,
        most_ratio=(1 - rules.mu) * g.g21 / g.g22,
        error=rules.error,
    )


@compiled_step
def _offer(plan: Plan, k: int, n: int, rrh: int, moves_both: bool, to_beat_w: float) -> Offer:
    """The offer to user `k` for joining subcarrier `n` from `rrh`."""
    rules = plan.rules
    first = plan.layers[2 * n + FIRST]
    first_user = plan.users[first.user]
    user = plan.users[k]
    g = pair_gains(plan.gains, first, k, n, rrh)
    pair = _pair(rules, first, g)
    if not pair.least_ratio <= pair.most_ratio:
        return NO_OFFER
    water = waterline_of(user)
    can_move_both = moves_both and first_user.uncapped_layers > 1  # on its last sole subcarrier, a user's rate is fixed
    least_w = 0.0 if can_move_both else second_w_at(pair, pair.least_ratio)
    most_w = math.inf if can_move_both else second_w_at(pair, pair.most_ratio)
    if user.unmet_nats > 0:
        offer = offer_for_unmet(pair, user.unmet_nats, rules.max_nats)
    elif could_save(water, pair.second_floor_w, least_w, most_w, -to_beat_w):
        offer = _adjust(rules, pair, water, first_user, can_move_both)
    else:
        return NO_OFFER
    return offer if _both_can_cancel(g, offer, rules.noise_w) else NO_OFFER


@compiled_step
def _adjust(rules: Rules, pair: Pair, water: Waterline, first_user: Record, moves_both: bool) -> Offer:
    """Bring the second user's waterfilling power into the window, by moving it alone (DPA) or both powers (OPAd)."""
    wanted_w = locally_optimal_w(pair, water)
    second_w = within_window_w(pair, wanted_w)
    adjusted = NO_OFFER
    if moves_both and second_w != wanted_w and wanted_w > 0 and pair.first_nats < rules.max_nats:
        ratio = pair.least_ratio if second_w > wanted_w else pair.most_ratio
        first_water = _waterline_without(first_user, pair.first_floor_w)
        first_w = best_first_w(pair, ratio, wanted_w, first_water, water)
        adjusted = adjusted_offer(pair, first_w, ratio * first_w, first_water, water)
        # Under an estimation error, a waterline rises faster than the closed form says.
        is_underpriced = rules.error > 0 and adjusted.first_nats < pair.first_nats
        if is_underpriced or _breaks_efficiency_cap(adjusted, pair, first_user, rules.max_nats):
            adjusted = NO_OFFER
        elif rules.sic_residue == 0:  # then it is the optimum, and DPA cannot be better
            return adjusted
    direct = offer_of(pair, second_w, water, rules.max_nats)
    return adjusted if adjusted.change_w < direct.change_w else direct


@compiled_step
def _waterline_without(user: Record, floor_w: float) -> Waterline:
    """The user's waterline over its layers but for the one with this floor."""
    worst_w = user.next_worst_floor_w if floor_w == user.worst_floor_w else user.worst_floor_w
    return Waterline(user.waterline_w, user.nats_slope * (user.uncapped_layers - 1) / user.uncapped_layers, worst_w)


@compiled_step
def _breaks_efficiency_cap(offer: Offer, pair: Pair, first_user: Record, max_nats: float) -> bool:
    """On this subcarrier, or on the first user's others, which make up for the rate that it loses here."""
    lost_nats = pair.first_nats - offer.first_nats
    elsewhere_nats = first_user.highest_nats + lost_nats / (first_user.uncapped_layers - 1)
    return bool(max(offer.first_nats, offer.second_nats, elsewhere_nats) > max_nats)


@compiled_step
def _both_can_cancel(g: PairGains, offer: Offer, noise_w: float) -> bool:
    """The exact rate conditions (equ:MSICuser1) and (equ:MSICuser2), with their noise terms."""
    cross_minus_direct = g.g12 * g.g21 - g.g11 * g.g22
    first_can = offer.first_w * cross_minus_direct + noise_w * (g.g12 - g.g22) >= 0
    second_can = offer.second_w * cross_minus_direct + noise_w * (g.g21 - g.g11) >= 0
    return first_can and second_can


@compiled_phase
def pair_unconstrained(packed: PackedPlan) -> None:
    """MutSIC-UC: with no window to keep, a user takes its best link in S_c and waterfills it like a sole one."""
    plan = unpack(packed)
    activate_everyone(plan.users)
    while True:
        k, rho_w = next_user(plan)
        if k == NOBODY:
            return
        user = plan.users[k]
        best_gain = 0.0
        best_index = NOWHERE
        for index in range(_list_candidates(plan, k)):
            link = plan.candidates[index]
            gain = plan.gains[k, link.subcarrier, link.rrh]
            if gain > best_gain and _stays_above_floors(user, floor_of(plan.rules, gain)):
                best_gain = gain
                best_index = index
        floor_w = floor_of(plan.rules, best_gain)
        if best_index != NOWHERE and (user.unmet_nats > 0 or change_by_joining_w(waterline_of(user), floor_w) < -rho_w):
            best = plan.candidates[best_index]
            add_waterfilled_layer(plan, k, 2 * best.subcarrier + SECOND, best.rrh)
            plan.layers[2 * best.subcarrier + FIRST].cancels = True
            plan.layers[2 * best.subcarrier + SECOND].cancels = True
        else:
            user.is_active = False


@compiled_step
def _stays_above_floors(user: Record, floor_w: float) -> bool:
    """Whether the user's waterline would stay above all its floors, if a link with this floor joined."""
    if user.unmet_nats > 0 or floor_w >= user.worst_floor_w:
        return True
    return bool(level_with(waterline_of(user), floor_w) > user.worst_floor_w)
