"""Two users on one subcarrier: the powers that the second one may be offered, and what they save."""

import math
from typing import NamedTuple

from nodes.allocators.paper.plan import FLOAT_LIMIT_NATS, HIGHEST_FLOOR_W, Plan, Record, floor_of, nats_at, sinr_for
from nodes.allocators.paper.waterfilling import (
    Water,
    change_by_relief_w,
    level_with,
    refill,
    take_from_water,
)
from nodes.runtime.compiled import compiled_phase, compiled_step


class Pair(NamedTuple):
    """A candidate. The first user is there already, with `first_w`.

    It will have an SINR of P1 / (first_floor_w + into_first * P2) before any estimation `error`, and the second
    user likewise. P2 / P1 must lie between `least_ratio` and `most_ratio`.
    """

    first_w: float
    first_nats: float
    first_floor_w: float
    second_floor_w: float
    into_first: float
    into_second: float
    least_ratio: float
    most_ratio: float
    error: float = 0.0


class Offer(NamedTuple):
    """Powers and rates for a pair, and the change in the cell's power: infinite if it cannot be made."""

    change_w: float
    first_w: float
    first_nats: float
    second_w: float
    second_nats: float


NO_OFFER = Offer(math.inf, 0.0, 0.0, 0.0, 0.0)


@compiled_step
def _repair(pair: Pair) -> float:
    """The watts that keep the first user's rate, for each watt of the second that SIC leaves a residue of."""
    return pair.into_first * pair.first_w / pair.first_floor_w


@compiled_step
def second_w_at(pair: Pair, ratio: float) -> float:
    """The second power that stands in that ratio to the first; infinite if none does."""
    room = 1 - ratio * _repair(pair)
    return ratio * pair.first_w / room if room > 0 else math.inf


@compiled_step
def _second_w_for(pair: Pair, nats: float) -> float:
    sinr = sinr_for(nats, pair.error)
    room = 1 - sinr * pair.into_second * _repair(pair)
    return sinr * seen_floor_w(pair) / room if room > 0 else math.inf


@compiled_step
def seen_floor_w(pair: Pair) -> float:
    """The second user's floor, raised by what it hears of the first."""
    return pair.second_floor_w + pair.into_second * pair.first_w


@compiled_phase
def locally_optimal_w(pair: Pair, water: Water) -> float:
    """The second power that saves the most, whatever the power order (optimalpower, and P* of DPA).

    With a SIC residue it counts the first user's repair, but not the echo of that repair.
    """
    weight = 1 + _repair(pair)
    floor_w = seen_floor_w(pair)
    return level_with(water, weight * floor_w) / weight - floor_w


@compiled_step
def within_window_w(pair: Pair, second_w: float) -> float:
    return min(max(second_w, second_w_at(pair, pair.least_ratio)), second_w_at(pair, pair.most_ratio))


@compiled_step
def _sending(pair: Pair, second_w: float, max_nats: float) -> Offer:
    """The first user keeps its rate. The change is that on this subcarrier alone."""
    nats = nats_at(second_w / (seen_floor_w(pair) + pair.into_second * _repair(pair) * second_w), pair.error)
    if nats > max_nats:
        nats = max_nats
        second_w = min(second_w, within_window_w(pair, _second_w_for(pair, max_nats)))
    repair_w = _repair(pair) * second_w
    return Offer(second_w + repair_w, pair.first_w + repair_w, pair.first_nats, second_w, nats)


@compiled_step
def offer_of(pair: Pair, second_w: float, water: Water, max_nats: float) -> Offer:
    """What comes of sending `second_w` and lowering the second user's waterline to match."""
    if not 0 < second_w < water.layers * water.level_w:
        return NO_OFFER
    sent = _sending(pair, second_w, max_nats)
    change_w = sent.change_w + change_by_relief_w(water, sent.second_nats)
    return Offer(change_w, sent.first_w, sent.first_nats, sent.second_w, sent.second_nats)


@compiled_step
def offer_for_unmet(pair: Pair, unmet_nats: float, max_nats: float) -> Offer:
    """Carry demand that the efficiency cap keeps off the user's own subcarriers.

    That saves nothing, so in place of a change it is ranked by minus its nats a watt.
    """
    nats = min(unmet_nats, max_nats)
    second_w = within_window_w(pair, _second_w_for(pair, nats))
    if max_nats == FLOAT_LIMIT_NATS or not 0 < second_w < math.inf:
        return NO_OFFER
    sent = _sending(pair, second_w, nats)
    carried = nats if sent.second_nats > nats * (1 - 1e-12) else sent.second_nats
    return Offer(-carried / sent.change_w, sent.first_w, sent.first_nats, sent.second_w, carried)


@compiled_step
def can_be_joined(plan: Plan, n: int, k: int) -> bool:
    """Whether the subcarrier is in S_f, and another user's."""
    first = plan.layers[2 * n]
    return bool((first.nats > 0) & (plan.layers[2 * n + 1].user < 0) & (first.user != k))


@compiled_step
def highest_floor_w(user: Record) -> float:
    """A link with a higher floor is of no use (Omachannelcondition)."""
    return HIGHEST_FLOOR_W if user.unmet_nats > 0 else float(user.level_w)


@compiled_step
def bar_w(user: Record, rho_w: float) -> float:
    """What an offer's change must be below."""
    return 0.0 if user.unmet_nats > 0 else -rho_w


@compiled_step
def accept(plan: Plan, offer: Offer, k: int, n: int, rrh: int) -> None:
    """Pair user `k` onto subcarrier `n`. Both powers there are fixed from now on."""
    first = plan.layers[2 * n]
    second = plan.layers[2 * n + 1]
    user = plan.users[k]
    first.power_w = offer.first_w
    first.nats = offer.first_nats
    first.cancels = 1
    take_from_water(plan, 2 * n)
    second.user, second.rrh, second.cancels = k, rrh, rrh != first.rrh
    second.power_w = offer.second_w
    second.nats = offer.second_nats
    second.floor_w = floor_of(plan.rules, plan.gains[k, n, rrh])
    user.held += 1
    user.fixed_w += offer.second_w
    if user.unmet_nats > 0:
        user.unmet_nats -= offer.second_nats
    else:
        user.water_nats -= offer.second_nats
    for changed in (first.user, k):
        refill(plan, changed)
