"""Waterfilling for a receiver with an estimation error, whose rate saturates as the power rises.

At the optimum a nat costs the same on every layer: level = floor (1 + (1 + error) s) (1 + error s), with s the power
over the floor. The level has no closed form then, so Newton's method finds it.
"""

import math

from nodes.allocators.paper.plan import END, Record, Records, nats_at, sinr_for
from nodes.runtime.compiled import compiled_phase, compiled_step

_MOST_STEPS = 100
_CLOSE_ENOUGH_NATS = 1e-12


@compiled_phase
def fill_under_error(layers: Records, user: Record, error: float, max_nats: float) -> None:
    """Set the user's waterline and its layers' rates and powers, and add those to `user.power_w`."""
    max_sinr = sinr_for(max_nats, error)
    high = math.log(user.worst_floor_w * (1 + (1 + error) * max_sinr) * (1 + error * max_sinr))
    low = high
    log_floors = 0.0
    count = 0
    index = user.chain
    while index != END:
        low = min(low, layers[index].log_floor)
        log_floors = log_floors + layers[index].log_floor
        count = count + 1
        index = layers[index].chain
    log_level = min((log_floors + user.water_nats) / count, high)
    nats = 0.0
    for _ in range(_MOST_STEPS):
        user.level_w = math.exp(log_level)
        nats = _set_rates(layers, user, error, max_sinr)
        low, high = (log_level, high) if nats < user.water_nats else (low, log_level)
        if abs(user.water_nats - nats) < _CLOSE_ENOUGH_NATS or low == high:
            break
        aim = min(log_level + (user.water_nats - nats) / user.elasticity, high)
        log_level = aim if aim > low else (low + high) / 2
    index = user.chain
    while index != END:
        layer = layers[index]
        layer.nats = layer.nats * user.water_nats / nats if nats > 0 else max(user.water_nats, 0.0) / count
        layer.power_w = layer.floor_w * sinr_for(layer.nats, error)
        user.power_w += layer.power_w
        index = layer.chain


@compiled_step
def _set_rates(layers: Records, user: Record, error: float, max_sinr: float) -> float:
    """Give each layer its rate at the user's waterline, and return their sum."""
    user.count = 0
    user.elasticity = 0.0
    user.deepest_nats = 0.0
    total_nats = 0.0
    index = user.chain
    linear = 1 + 2 * error
    while index != END:
        layer = layers[index]
        depth = max(user.level_w / layer.floor_w - 1, 0.0)
        root = math.sqrt(linear * linear + 4 * error * (1 + error) * depth)
        sinr = 2 * depth / (linear + root)
        layer.nats = nats_at(min(sinr, max_sinr), error)
        if sinr <= max_sinr or layer.floor_w == user.worst_floor_w:
            user.count = user.count + 1
            user.elasticity = user.elasticity + 1 / root
            user.deepest_nats = max(user.deepest_nats, layer.nats)
        total_nats = total_nats + layer.nats
        index = layer.chain
    return total_nats
