"""Waterfilling over a user's sole subcarriers, and the paper's formulas for what moving the waterline costs."""

import math
from typing import NamedTuple

from nodes.allocators.paper.plan import NOWHERE, Plan, Record, Records, floor_of
from nodes.allocators.paper.saturation import waterfill_under_error
from nodes.runtime.compiled import compiled_phase, compiled_step

_ABOVE_ANY_POWER = 1e300
_JUST_BELOW = 1 - 1e-12
_LOW_RATE_NATS = 0.01  # below this, waterline minus floor loses digits


class Waterline(NamedTuple):
    """The paper's w and N: a level over that many `layers`. It may not sink below the worst layer's floor.

    A layer whose rate saturates with the estimation error counts as less than one.
    """

    level_w: float
    layers: float
    worst_floor_w: float


@compiled_step
def waterline_of(user: Record) -> Waterline:
    return Waterline(user.waterline_w, user.nats_slope, user.worst_floor_w)


@compiled_phase
def level_with(water: Waterline, floor_w: float) -> float:
    """The level once a subcarrier with this floor has joined (waterdrop): w' = w (floor / w)^(1 / (N + 1))."""
    return water.level_w * math.exp(math.log(floor_w / water.level_w) / (water.layers + 1))


@compiled_phase
def change_by_joining_w(water: Waterline, floor_w: float) -> float:
    """The user's change in power when that subcarrier joins (DeltaPOMA): (N + 1) w' - N w - floor."""
    return (water.layers + 1) * level_with(water, floor_w) - water.layers * water.level_w - floor_w


@compiled_phase
def change_by_relief_w(water: Waterline, nats: float) -> float:
    """The change in power when `nats` are carried elsewhere: N (w' - w), with w' = w exp(-nats / N).

    These are (DeltaPNOMA) and (equ:NOdichotomy). The result is infinite if w' would lie below a floor.
    """
    level_w = water.level_w * math.exp(-nats / water.layers)
    return water.layers * (level_w - water.level_w) if level_w > water.worst_floor_w else math.inf


@compiled_phase
def could_save(water: Waterline, floor_w: float, least_w: float, most_w: float, saving_w: float) -> bool:
    """Whether a new layer with a power P from `least_w` to `most_w` could save the user more than `saving_w`.

    In units of the present waterline, P lowers it to w', where w'^N (floor + P) = floor, and saves N (1 - w') - P.
    So the test is whether the w' that would just give that saving is above the true one. It takes no logarithm, and
    turns most candidates away at a fraction of the cost of an offer.
    """
    layers = math.ceil(water.layers)
    per_level = 1 / water.level_w
    floor = floor_w * per_level
    least = least_w * per_level
    most = most_w * per_level
    saving = saving_w * per_level
    optimum_is_lower = _integer_power(floor + least, layers) * (floor + least) > floor
    optimum_is_higher = _integer_power(floor + most, layers) * (floor + most) < floor
    if optimum_is_lower | optimum_is_higher:
        power = least if optimum_is_lower else most
        level = max(1 - (saving + power) / layers, 0.0)
        floor_plus_power = floor + power
    else:  # the optimum is waterfilling, where floor + P = w'
        level = (layers + floor - saving) / (layers + 1)
        floor_plus_power = level
    return _integer_power(level, layers) * floor_plus_power > floor * _JUST_BELOW


@compiled_step
def _integer_power(base: float, exponent: int) -> float:
    """`base ** exponent`, by repeated squaring."""
    result = 1.0
    while exponent > 0:
        if exponent & 1:
            result *= base
        base *= base
        exponent >>= 1
    return result


@compiled_step
def add_waterfilled_layer(plan: Plan, k: int, index: int, rrh: int) -> None:
    """Give user `k` the layer `plan.layers[index]`, sent from `rrh`, and waterfill it with the user's others."""
    user = plan.users[k]
    layer = plan.layers[index]
    n = index // 2
    layer.user = k
    layer.rrh = rrh
    layer.floor_w = floor_of(plan.rules, plan.gains[k, n, rrh])
    layer.log_floor = math.log(layer.floor_w)
    layer.next_waterfilled = user.first_waterfilled
    user.first_waterfilled = index
    user.layers_held += 1
    newly_met_nats = min(user.unmet_nats, plan.rules.max_nats)
    user.unmet_nats -= newly_met_nats
    user.waterfilled_nats += newly_met_nats
    waterfill(plan, k)


@compiled_step
def fix_layer(layers: Records, user: Record, index: int) -> None:
    """Take the user's `layers[index]` out of its waterfilling, at the present power and rate."""
    layer = layers[index]
    if user.first_waterfilled == index:
        user.first_waterfilled = layer.next_waterfilled
    else:
        before = layers[user.first_waterfilled]
        while before.next_waterfilled != index:
            before = layers[before.next_waterfilled]
        before.next_waterfilled = layer.next_waterfilled
    user.waterfilled_nats -= layer.nats
    user.fixed_w += layer.power_w


@compiled_step
def waterfill(plan: Plan, k: int) -> None:
    """Spread user `k`'s rate over its waterfilled layers at the least power, and update its priority."""
    user = plan.users[k]
    user.power_w = user.fixed_w
    user.uncapped_layers = 0
    user.nats_slope = 0.0
    user.waterline_w = 0.0
    user.highest_nats = 0.0
    if user.first_waterfilled != NOWHERE:
        log_worst_floor = _note_worst_floors(plan.layers, user)
        if plan.rules.error > 0:
            waterfill_under_error(plan.layers, user, plan.rules.error, plan.rules.max_nats)
        else:
            _waterfill_without_error(plan.layers, user, log_worst_floor, plan.rules.max_nats)
    if user.unmet_nats > 0:  # such users come first: those with the fewest layers, and equals in turn
        turn = (k - plan.tti) % len(plan.users) / len(plan.users)
        user.priority = _ABOVE_ANY_POWER / (user.layers_held + turn)
    else:
        user.priority = user.power_w


@compiled_step
def _note_worst_floors(layers: Records, user: Record) -> float:
    """Note the user's two highest floors, and return the logarithm of the highest."""
    worst_w = 0.0
    next_worst_w = 0.0
    log_worst_floor = -math.inf
    index = user.first_waterfilled
    while index != NOWHERE:
        layer = layers[index]
        next_worst_w = max(next_worst_w, min(worst_w, layer.floor_w))
        worst_w = max(worst_w, layer.floor_w)
        log_worst_floor = max(log_worst_floor, layer.log_floor)
        index = layer.next_waterfilled
    user.worst_floor_w = worst_w
    user.next_worst_floor_w = next_worst_w
    return log_worst_floor


@compiled_step
def _waterfill_without_error(layers: Records, user: Record, log_worst_floor: float, max_nats: float) -> None:
    """Set the waterline (waterleveldrop). Each layer then carries ln(waterline / floor), up to the efficiency cap."""
    worst_nats = _worst_layers_nats(layers, user, log_worst_floor, max_nats)
    user.waterline_w = user.worst_floor_w * math.exp(worst_nats)
    index = user.first_waterfilled
    while index != NOWHERE:
        layer = layers[index]
        nats = worst_nats + (log_worst_floor - layer.log_floor)
        layer.nats = min(nats, max_nats)
        if _LOW_RATE_NATS < nats <= max_nats:
            layer.power_w = user.waterline_w - layer.floor_w
        else:
            layer.power_w = layer.floor_w * math.expm1(layer.nats)
        if nats <= max_nats:
            user.uncapped_layers += 1
            user.highest_nats = max(user.highest_nats, nats)
        user.power_w += layer.power_w
        index = layer.next_waterfilled
    user.nats_slope = user.uncapped_layers


@compiled_step
def _worst_layers_nats(layers: Records, user: Record, log_worst_floor: float, max_nats: float) -> float:
    """The rate on the layer with the highest floor. Any other carries ln(worst floor / its floor) more.

    Each pass holds more of the best layers at the efficiency cap, and shares the rest of the rate among the others.
    """
    worst_nats = -math.inf
    uncapped_before = user.layers_held + 1
    while True:
        uncapped = 0
        left_nats = user.waterfilled_nats
        most_extra_nats = 0.0
        index = user.first_waterfilled
        while index != NOWHERE:
            extra_nats = log_worst_floor - layers[index].log_floor
            if extra_nats > 0 and worst_nats + extra_nats > max_nats:
                left_nats -= max_nats
            else:
                uncapped += 1
                left_nats -= extra_nats
                most_extra_nats = max(most_extra_nats, extra_nats)
            index = layers[index].next_waterfilled
        worst_nats = left_nats / uncapped
        if worst_nats + most_extra_nats <= max_nats or uncapped >= uncapped_before:
            return min(max(worst_nats, 0.0), max_nats)
        uncapped_before = uncapped
