"""Optimal power adjustment (OPAd): both powers of a mutual pair move along an edge of their window.

`first` is the first user's waterline over its other subcarriers, and `second` is the second user's.
"""

import math

from nodes.allocators.paper.pairs import NO_OFFER, Offer, Pair
from nodes.allocators.paper.waterfilling import Waterline, change_by_relief_w
from nodes.allocators.rates import nats_at
from nodes.runtime.compiled import compiled_phase, compiled_step

_MOST_STEPS = 40
_CLOSE_ENOUGH = 1e-4  # in the logarithm of the power; Newton's last step then leaves about its square


@compiled_phase
def best_first_w(pair: Pair, ratio: float, wanted_w: float, first: Waterline, second: Waterline) -> float:
    """The P1 at which P2 = ratio * P1 costs the least (equ:nonlinearEqation, derived anew).

    One more watt of P1 costs 1 + ratio watts here. On their other subcarriers, each user saves w' / (floor + P) for
    each of its watts, with w' its waterline once that has moved. So the optimum has

        w1' / (floor1 + P1) + ratio * w2' / (floor2 + P2) = 1 + ratio

    It lies between the present P1 and the one that gives P2 = `wanted_w`. Newton's method finds it, on the logarithms
    of P1 and of both sides.
    """
    low_w = min(pair.first_w, wanted_w / ratio)
    high_w = max(pair.first_w, wanted_w / ratio)
    cost = 1 + ratio
    first_w = pair.first_w
    for _ in range(_MOST_STEPS):
        saving_1, decay_1 = _marginal_saving(first, pair.first_floor_w, first_w, first.level_w)
        saving_2, decay_2 = _marginal_saving(second, pair.second_floor_w, ratio * first_w, pair.second_floor_w)
        saving = saving_1 + ratio * saving_2
        if saving > cost:
            low_w = first_w
        else:
            high_w = first_w
        step = math.log(saving / cost) * saving / (saving_1 * decay_1 + ratio * saving_2 * decay_2)
        first_w *= math.exp(step)
        if abs(step) < _CLOSE_ENOUGH:
            break
        if not low_w < first_w < high_w:
            first_w = math.sqrt(low_w * high_w)
    return first_w


@compiled_step
def _marginal_saving(water: Waterline, floor_w: float, power_w: float, height_before_w: float) -> tuple[float, float]:
    """The saving w' / (floor + P), and its decay, -d ln(saving) / d ln(P).

    `height_before_w` is floor + P before the adjustment, when the waterline stood at `water.level_w`.
    """
    height_w = floor_w + power_w
    level_w = water.level_w * math.exp(math.log(height_before_w / height_w) / water.layers)
    return level_w / height_w, (1 + 1 / water.layers) * power_w / height_w


@compiled_step
def adjusted_offer(pair: Pair, first_w: float, second_w: float, first: Waterline, second: Waterline) -> Offer:
    """Send these two powers, and move both users' waterlines so that their total rates stay the same."""
    if not first_w > 0:
        return NO_OFFER
    first_nats = nats_at(first_w / (pair.first_floor_w + pair.leak_into_first * second_w), pair.error)
    second_nats = nats_at(second_w / (pair.second_floor_w + pair.leak_into_second * first_w), pair.error)
    first_change_w = first_w - pair.first_w + change_by_relief_w(first, first_nats - pair.first_nats)
    second_change_w = second_w + change_by_relief_w(second, second_nats)
    return Offer(first_change_w + second_change_w, first_w, first_nats, second_w, second_nats)
