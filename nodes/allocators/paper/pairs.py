"""Two users on one subcarrier: the powers that the second one may be offered, and what they save.

P1 and P2 are the powers of the first and the second user.
"""

import math
from typing import NamedTuple

from nodes.allocators.paper.plan import (
    FIRST,
    FLOAT_LIMIT_NATS,
    HIGHEST_FLOOR_W,
    SECOND,
    Plan,
    Record,
    Records,
    floor_of,
)
from nodes.allocators.paper.waterfilling import Waterline, change_by_relief_w, fix_layer, level_with, waterfill
from nodes.allocators.rates import nats_at, sinr_for
from nodes.runtime.compiled import compiled_phase, compiled_step
from protocols.allocation import NOBODY

_JUST_BELOW = 1 - 1e-12


class Pair(NamedTuple):
    """A pair that might be made. The first user is there already, with `first_w` and `first_nats`.

    Before any estimation `error`, the SINRs divided by the gap will be

        first:   P1 / (first_floor_w + leak_into_first * P2)
        second:  P2 / (second_floor_w + leak_into_second * P1)

    SIC needs P2 / P1 to lie in the window from `least_ratio` to `most_ratio`.
    """

    first_w: float
    first_nats: float
    first_floor_w: float
    second_floor_w: float
    leak_into_first: float
    leak_into_second: float
    least_ratio: float
    most_ratio: float
    error: float = 0.0


class Offer(NamedTuple):
    """Powers and rates for a pair, and the change in the cell's power, which is infinite if it cannot be made."""

    change_w: float
    first_w: float
    first_nats: float
    second_w: float
    second_nats: float


NO_OFFER = Offer(math.inf, 0.0, 0.0, 0.0, 0.0)


@compiled_step
def _compensation(pair: Pair) -> float:
    """dP1 / dP2 at which the first user keeps its rate despite the SIC residue. It is 0 in the paper."""
    return pair.leak_into_first * pair.first_w / pair.first_floor_w


@compiled_step
def interfered_floor_w(pair: Pair) -> float:
    """The second user's floor, raised by the interference from the first user's present power."""
    return pair.second_floor_w + pair.leak_into_second * pair.first_w


@compiled_step
def second_w_at(pair: Pair, ratio: float) -> float:
    """The P2 that is `ratio` times the compensated P1; infinite if there is none."""
    denominator = 1 - ratio * _compensation(pair)
    return ratio * pair.first_w / denominator if denominator > 0 else math.inf


@compiled_step
def _second_w_for(pair: Pair, nats: float) -> float:
    """The P2 that gives the second user this rate; infinite if there is none."""
    sinr = sinr_for(nats, pair.error)
    denominator = 1 - sinr * pair.leak_into_second * _compensation(pair)
    return sinr * interfered_floor_w(pair) / denominator if denominator > 0 else math.inf


@compiled_phase
def locally_optimal_w(pair: Pair, water: Waterline) -> float:
    """The P2 that saves the most, whatever the window: (optimalpower), and P* of Algorithm 2.

    With a SIC residue it counts the power that compensates the first user, but not the interference from that power.
    """
    cost_per_w = 1 + _compensation(pair)
    floor_w = interfered_floor_w(pair)
    return level_with(water, cost_per_w * floor_w) / cost_per_w - floor_w


@compiled_step
def within_window_w(pair: Pair, second_w: float) -> float:
    """The nearest P2 that lies in the window."""
    return min(max(second_w, second_w_at(pair, pair.least_ratio)), second_w_at(pair, pair.most_ratio))


@compiled_step
def _on_this_subcarrier(pair: Pair, second_w: float, max_nats: float) -> Offer:
    """Send `second_w`, or less if that reaches `max_nats`. The first user keeps its rate.

    The change in power is that on this subcarrier alone.
    """
    floor_w = interfered_floor_w(pair) + pair.leak_into_second * _compensation(pair) * second_w
    nats = nats_at(second_w / floor_w, pair.error)
    if nats > max_nats:
        nats = max_nats
        second_w = min(second_w, within_window_w(pair, _second_w_for(pair, max_nats)))
    compensation_w = _compensation(pair) * second_w
    return Offer(second_w + compensation_w, pair.first_w + compensation_w, pair.first_nats, second_w, nats)


@compiled_step
def offer_of(pair: Pair, second_w: float, water: Waterline, max_nats: float) -> Offer:
    """Send `second_w`, and lower the second user's waterline so that its total rate stays the same (DeltaPNOMA)."""
    if not 0 < second_w < water.layers * water.level_w:  # no waterline can fall by more than its height
        return NO_OFFER
    here = _on_this_subcarrier(pair, second_w, max_nats)
    change_w = here.change_w + change_by_relief_w(water, here.second_nats)
    return Offer(change_w, here.first_w, here.first_nats, here.second_w, here.second_nats)


@compiled_step
def offer_for_unmet(pair: Pair, unmet_nats: float, max_nats: float) -> Offer:
    """Carry demand that the efficiency cap keeps off the user's own subcarriers. Not in the paper.

    That saves no power. So that the lowest is still the best, `change_w` holds minus the nats per watt.
    """
    nats = min(unmet_nats, max_nats)
    second_w = within_window_w(pair, _second_w_for(pair, nats))
    if max_nats == FLOAT_LIMIT_NATS or not 0 < second_w < math.inf:
        return NO_OFFER
    here = _on_this_subcarrier(pair, second_w, nats)
    carried_nats = nats if here.second_nats > nats * _JUST_BELOW else here.second_nats
    return Offer(-carried_nats / here.change_w, here.first_w, here.first_nats, here.second_w, carried_nats)


@compiled_step
def can_be_joined(layers: Records, n: int, k: int) -> bool:
    """Whether subcarrier `n` is in the set S_f, which has a first user only, and that user is not `k`."""
    first = layers[2 * n + FIRST]
    second = layers[2 * n + SECOND]
    return bool((first.nats > 0) & (second.user == NOBODY) & (first.user != k))


@compiled_step
def highest_useful_floor_w(user: Record) -> float:
    """A link with a higher floor is of no use to the user (Omachannelcondition)."""
    return HIGHEST_FLOOR_W if user.unmet_nats > 0 else float(user.waterline_w)


@compiled_step
def change_to_beat_w(user: Record, rho_w: float) -> float:
    """The user takes an offer only if its `change_w` is below this."""
    return 0.0 if user.unmet_nats > 0 else -rho_w


@compiled_step
def accept(plan: Plan, offer: Offer, k: int, n: int, rrh: int) -> None:
    """Make user `k` the second user of subcarrier `n`, sent from `rrh`. Both powers there are fixed from now on."""
    first = plan.layers[2 * n + FIRST]
    first.power_w = offer.first_w
    first.nats = offer.first_nats
    first.cancels = True
    fix_layer(plan.layers, plan.users[first.user], 2 * n + FIRST)

    second = plan.layers[2 * n + SECOND]
    second.user = k
    second.rrh = rrh
    second.cancels = rrh != first.rrh  # mutual SIC
    second.power_w = offer.second_w
    second.nats = offer.second_nats
    second.floor_w = floor_of(plan.rules, plan.gains[k, n, rrh])

    user = plan.users[k]
    user.layers_held += 1
    user.fixed_w += offer.second_w
    if user.unmet_nats > 0:
        user.unmet_nats -= offer.second_nats
    else:
        user.waterfilled_nats -= offer.second_nats
    for changed in (first.user, k):
        waterfill(plan, changed)
