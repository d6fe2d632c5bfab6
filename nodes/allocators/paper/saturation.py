"""Waterfilling for a receiver with an estimation error, whose rate saturates as the power rises. Not in the paper.

At the optimum one more nat costs the same power on every layer. With s a layer's power divided by its floor,

    waterline = floor (1 + (1 + error) s) (1 + error s)

The waterline that gives the user's rate has no closed form, so Newton's method finds it.
"""

import math

from nodes.allocators.paper.plan import NOWHERE, Record, Records
from nodes.allocators.rates import nats_at, sinr_for
from nodes.runtime.compiled import compiled_phase, compiled_step

_MOST_STEPS = 100
_CLOSE_ENOUGH_NATS = 1e-12


@compiled_phase
def waterfill_under_error(layers: Records, user: Record, error: float, max_nats: float) -> None:
    """Set the user's waterline and its layers' rates and powers, and add those powers to `user.power_w`."""
    carried_nats, count = _find_waterline(layers, user, error, sinr_for(max_nats, error))
    index = user.first_waterfilled
    while index != NOWHERE:
        layer = layers[index]
        if carried_nats > 0:  # scale away what Newton's method left, so that the demand is met exactly
            layer.nats = layer.nats * user.waterfilled_nats / carried_nats
        else:
            layer.nats = max(user.waterfilled_nats, 0.0) / count
        layer.power_w = layer.floor_w * sinr_for(layer.nats, error)
        user.power_w += layer.power_w
        index = layer.next_waterfilled


@compiled_step
def _find_waterline(layers: Records, user: Record, error: float, max_sinr: float) -> tuple[float, int]:
    """Newton's method on ln(waterline), kept within a bracket. Returns the rate reached and the number of layers."""
    high = math.log(user.worst_floor_w * (1 + (1 + error) * max_sinr) * (1 + error * max_sinr))  # all at the cap
    low = high
    sum_of_log_floors = 0.0
    count = 0
    index = user.first_waterfilled
    while index != NOWHERE:
        low = min(low, layers[index].log_floor)
        sum_of_log_floors += layers[index].log_floor
        count += 1
        index = layers[index].next_waterfilled

    log_level = min((sum_of_log_floors + user.waterfilled_nats) / count, high)  # that of a perfect receiver
    carried_nats = 0.0
    for _ in range(_MOST_STEPS):
        user.waterline_w = math.exp(log_level)
        carried_nats = _set_rates(layers, user, error, max_sinr)
        missing_nats = user.waterfilled_nats - carried_nats
        if missing_nats > 0:
            low = log_level
        else:
            high = log_level
        if abs(missing_nats) < _CLOSE_ENOUGH_NATS or low == high:
            break
        newton = min(log_level + missing_nats / user.nats_slope, high)
        log_level = newton if newton > low else (low + high) / 2
    return carried_nats, count


@compiled_step
def _set_rates(layers: Records, user: Record, error: float, max_sinr: float) -> float:
    """Give each layer its rate at the user's waterline, and return their sum.

    A layer's s is the positive root of error (1 + error) s^2 + (1 + 2 error) s = waterline / floor - 1.
    """
    user.uncapped_layers = 0
    user.nats_slope = 0.0
    user.highest_nats = 0.0
    total_nats = 0.0
    linear_term = 1 + 2 * error
    index = user.first_waterfilled
    while index != NOWHERE:
        layer = layers[index]
        depth = max(user.waterline_w / layer.floor_w - 1, 0.0)
        root = math.sqrt(linear_term * linear_term + 4 * error * (1 + error) * depth)
        sinr = 2 * depth / (linear_term + root)
        layer.nats = nats_at(min(sinr, max_sinr), error)
        if sinr <= max_sinr or layer.floor_w == user.worst_floor_w:  # the worst always counts, so the slope is not 0
            user.uncapped_layers += 1
            user.nats_slope += 1 / root
            user.highest_nats = max(user.highest_nats, layer.nats)
        total_nats += layer.nats
        index = layer.next_waterfilled
    return total_nats
