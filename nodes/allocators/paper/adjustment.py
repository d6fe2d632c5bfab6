"""Optimal power adjustment (OPAd): both powers of a mutual pair move along an edge of their window."""

import math

from nodes.allocators.paper.pairs import NO_OFFER, Offer, Pair
from nodes.allocators.paper.plan import nats_at
from nodes.allocators.paper.waterfilling import Water, change_by_relief_w
from nodes.runtime.compiled import compiled_phase, compiled_step

_MOST_STEPS = 40
_CLOSE_ENOUGH = 1e-4  # in the logarithm of the power; Newton's last step then leaves about its square


@compiled_phase
def best_first_w(pair: Pair, ratio: float, wanted_w: float, first: Water, second: Water) -> float:
    """The first power at which P2 = ratio * P1 costs the least (equ:nonlinearEqation, derived anew).

    A watt more for the first user costs 1 + ratio. It saves w / (floor + P) a watt of each user, with w that
    user's waterline once it has moved. The two are equal somewhere between the first user's present power and
    the one that gives the second user `wanted_w`. Newton's method finds it, on logarithms of both sides.
    """
    low = min(pair.first_w, wanted_w / ratio)
    high = max(pair.first_w, wanted_w / ratio)
    first_w = pair.first_w
    for _ in range(_MOST_STEPS):
        saved_1, decay_1 = _saved_a_watt(first, pair.first_floor_w, first_w, first.level_w)
        saved_2, decay_2 = _saved_a_watt(second, pair.second_floor_w, ratio * first_w, pair.second_floor_w)
        saved = saved_1 + ratio * saved_2
        low, high = (first_w, high) if saved > 1 + ratio else (low, first_w)
        step = math.log(saved / (1 + ratio)) * saved / (saved_1 * decay_1 + ratio * saved_2 * decay_2)
        first_w *= math.exp(step)
        if abs(step) < _CLOSE_ENOUGH:
            break
        if not low < first_w < high:
            first_w = math.sqrt(low * high)
    return first_w


@compiled_step
def _saved_a_watt(water: Water, floor_w: float, power_w: float, before_w: float) -> tuple[float, float]:
    """And minus its logarithmic derivative. `before_w` is floor plus power when the waterline was noted."""
    height_w = floor_w + power_w
    level_w = water.level_w * math.exp(math.log(before_w / height_w) / water.layers)
    return level_w / height_w, (1 + 1 / water.layers) * power_w / height_w


@compiled_step
def adjusted_offer(pair: Pair, first_w: float, second_w: float, first: Water, second: Water) -> Offer:
    """What comes of those two powers, with both users' waterlines moved to match."""
    if not first_w > 0:
        return NO_OFFER
    first_nats = nats_at(first_w / (pair.first_floor_w + pair.into_first * second_w), pair.error)
    second_nats = nats_at(second_w / (pair.second_floor_w + pair.into_second * first_w), pair.error)
    change_w = first_w - pair.first_w + change_by_relief_w(first, first_nats - pair.first_nats)
    change_w += second_w + change_by_relief_w(second, second_nats)
    return Offer(change_w, first_w, first_nats, second_w, second_nats)
