"""A user's waterline over its sole subcarriers, and what moving it costs."""

import math
from typing import NamedTuple

from nodes.allocators.paper.plan import END, Plan, Record, floor_of
from nodes.allocators.paper.saturation import fill_under_error
from nodes.runtime.compiled import compiled_phase, compiled_step

_ABOVE_ANY_POWER = 1e300
_ROUNDING = 1 - 1e-12
_CANCELS_BADLY_NATS = 0.01  # below this, waterline minus floor loses digits


class Water(NamedTuple):
    """A waterline over that many `layers`. It may not sink below the worst one's floor.

    A layer whose rate saturates with the estimation error counts as less than one.
    """

    level_w: float
    layers: float
    worst_floor_w: float


@compiled_step
def water_of(user: Record) -> Water:
    return Water(user.level_w, user.elasticity, user.worst_floor_w)


@compiled_phase
def level_with(water: Water, floor_w: float) -> float:
    """The waterline once a subcarrier with that floor has joined (waterdrop)."""
    return water.level_w * math.exp(math.log(floor_w / water.level_w) / (water.layers + 1))


@compiled_phase
def change_by_joining_w(water: Water, floor_w: float) -> float:
    """The user's change in power when it does (DeltaPOMA)."""
    return (water.layers + 1) * level_with(water, floor_w) - water.layers * water.level_w - floor_w


@compiled_phase
def change_by_relief_w(water: Water, nats: float) -> float:
    """The change in power when `nats` are carried elsewhere (equ:NOdichotomy, DeltaPNOMA).

    Infinite if the waterline would sink below a floor.
    """
    level_w = water.level_w * math.exp(-nats / water.layers)
    return water.layers * (level_w - water.level_w) if level_w > water.worst_floor_w else math.inf


@compiled_phase
def could_save(water: Water, floor_w: float, least_w: float, most_w: float, saving_w: float) -> bool:
    """Whether a new layer with some power in that range could save the user more than `saving_w`.

    This is DeltaPNOMA or DeltaPOMA raised to a whole power, which takes no logarithm, so it turns most
    candidates away at a fraction of the cost of an offer.
    """
    count = math.ceil(water.layers)
    a_level = 1 / water.level_w
    floor = floor_w * a_level
    least = least_w * a_level
    most = most_w * a_level
    saving = saving_w * a_level
    too_much = _whole_power(floor + least, count) * (floor + least) > floor  # waterfilling would send less
    too_little = _whole_power(floor + most, count) * (floor + most) < floor
    power = least if too_much else most
    at_an_edge = too_much | too_little
    kept = max(1 - (saving + power) / count, 0.0) if at_an_edge else (count + floor - saving) / (count + 1)
    return _whole_power(kept, count) * (floor + power if at_an_edge else kept) > floor * _ROUNDING


@compiled_step
def _whole_power(base: float, exponent: int) -> float:
    result = 1.0
    while exponent > 0:
        result = result * (base if exponent & 1 else 1.0)
        base = base * base
        exponent = exponent >> 1
    return result


@compiled_step
def add_to_water(plan: Plan, k: int, index: int, rrh: int) -> None:
    """Give user `k` a layer that is waterfilled with its others."""
    user = plan.users[k]
    layer = plan.layers[index]
    layer.user = k
    layer.rrh = rrh
    layer.floor_w = floor_of(plan.rules, plan.gains[k, index // 2, rrh])
    layer.log_floor = math.log(layer.floor_w)
    layer.chain = user.chain
    user.chain = index
    user.held += 1
    nats = min(user.unmet_nats, plan.rules.max_nats)
    user.unmet_nats -= nats
    user.water_nats += nats
    refill(plan, k)


@compiled_step
def take_from_water(plan: Plan, index: int) -> None:
    """Fix a layer at its present power and rate."""
    layer = plan.layers[index]
    user = plan.users[layer.user]
    if user.chain == index:
        user.chain = layer.chain
    else:
        before = plan.layers[user.chain]
        while before.chain != index:
            before = plan.layers[before.chain]
        before.chain = layer.chain
    user.water_nats -= layer.nats
    user.fixed_w += layer.power_w


@compiled_step
def refill(plan: Plan, k: int) -> None:
    """Spread the user's rate over its waterfilled layers at the least power (waterleveldrop)."""
    user = plan.users[k]
    user.power_w = user.fixed_w
    user.count = 0
    user.elasticity = 0.0
    user.level_w = 0.0
    user.deepest_nats = 0.0
    if user.chain != END:
        log_worst = _survey_floors(plan, user)
        if plan.rules.error > 0:
            fill_under_error(plan.layers, user, plan.rules.error, plan.rules.max_nats)
        else:
            _fill(plan, user, log_worst)
    need = user.power_w
    if user.unmet_nats > 0:  # before all others: whoever holds the fewest layers, then in turn
        need = _ABOVE_ANY_POWER / (user.held + (k - plan.rules.tti) % len(plan.users) / len(plan.users))
    user.need = math.copysign(need, user.need)


@compiled_step
def _fill(plan: Plan, user: Record, log_worst: float) -> None:
    max_nats = plan.rules.max_nats
    shallowest_nats = _shallowest_nats(plan, user, log_worst)
    user.level_w = user.worst_floor_w * math.exp(shallowest_nats)
    index = user.chain
    while index != END:
        layer = plan.layers[index]
        nats = shallowest_nats + (log_worst - layer.log_floor)
        layer.nats = min(nats, max_nats)
        if _CANCELS_BADLY_NATS < nats <= max_nats:
            layer.power_w = user.level_w - layer.floor_w
        else:
            layer.power_w = layer.floor_w * math.expm1(layer.nats)
        if nats <= max_nats:
            user.count += 1
            user.deepest_nats = max(user.deepest_nats, nats)
        user.power_w += layer.power_w
        index = layer.chain
    user.elasticity = user.count


@compiled_step
def _survey_floors(plan: Plan, user: Record) -> float:
    """Note the two worst floors, and return the logarithm of the worst."""
    worst_w = 0.0
    next_worst_w = 0.0
    log_worst = -math.inf
    index = user.chain
    while index != END:
        layer = plan.layers[index]
        next_worst_w = max(next_worst_w, min(worst_w, layer.floor_w))
        worst_w = max(worst_w, layer.floor_w)
        log_worst = max(log_worst, layer.log_floor)
        index = layer.chain
    user.worst_floor_w = worst_w
    user.next_worst_floor_w = next_worst_w
    return log_worst


@compiled_step
def _shallowest_nats(plan: Plan, user: Record, log_worst: float) -> float:
    """The rate on the worst layer. Each pass holds more of the best ones at the efficiency cap."""
    max_nats = plan.rules.max_nats
    nats = -math.inf
    counted = user.held + 1
    while True:
        count = 0
        left_nats = user.water_nats
        deepest = 0.0
        index = user.chain
        while index != END:
            depth = log_worst - plan.layers[index].log_floor
            if depth > 0 and nats + depth > max_nats:
                left_nats -= max_nats
            else:
                count = count + 1
                left_nats = left_nats - depth
                deepest = max(deepest, depth)
            index = plan.layers[index].chain
        nats = left_nats / count
        if nats + deepest <= max_nats or count >= counted:
            return min(max(nats, 0.0), max_nats)
        counted = count
