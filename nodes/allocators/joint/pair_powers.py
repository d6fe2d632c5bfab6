"""A pair's subproblem: the powers with the highest Lagrangian, which is weighted rate less weighted power.

Every condition on a pair is a straight line in the plane of its two powers. The best powers are sought
first without the conditions, and then along each line that they cross.
"""

import math

import numpy as np

from nodes.allocators.joint.layers import Layer, need, spare_stage_binds, swap_stages
from nodes.allocators.joint.problem import Rules, rate_at
from nodes.runtime.compiled import compiled_phase, compiled_step
from protocols.allocation import NOBODY

_EDGES = 8
_NO_EDGE = -1
_MAX_STEPS = 20


@compiled_phase
def optimise_powers(one: Layer, two: Layer, rules: Rules) -> float:
    """Set the best powers and rates of an option, and return its Lagrangian."""
    if two.user == NOBODY:
        return _optimise_alone(one, two, rules)
    value_w = optimise_pair(one, two, rules)
    if value_w > 0:
        return value_w
    if sole_lagrangian_w(two.mu_w, two.weight * two.sole_floor_w, rules) > _optimise_alone(one, two, rules):
        return _optimise_alone(two, one, rules)
    return lagrangian_w(one, two)


@compiled_step
def sole_sinr(mu_w: float, unit_cost_w: float, rules: Rules) -> float:
    """Water-filling on a link where a unit of SINR costs `unit_cost_w`."""
    sinr = max(mu_w / unit_cost_w - 1, 0.0)
    error = rules.error
    if error:  # the root of (1 + (1 + error) s) (1 + error s) = mu / unit cost
        sinr /= 0.5 + error + math.sqrt((0.5 + error) ** 2 + error * (1 + error) * sinr)
    return min(sinr, rules.max_sinr)


@compiled_step
def unsaturated_mu_w(layer: Layer, rules: Rules) -> tuple[float, float]:
    """A rate that saturates is overstated by mu log(1 + sinr) + excess. Returns the two that are exact for it alone."""
    unit_cost_w = layer.weight * layer.floor_w
    sinr = sole_sinr(layer.mu_w, unit_cost_w, rules) if rules.error else rules.max_sinr
    mu_w = min(layer.mu_w, unit_cost_w * (1 + sinr))
    if rules.error:
        return mu_w, layer.mu_w * rate_at(sinr, rules) - mu_w * math.log(1 + sinr)
    return mu_w, (layer.mu_w - mu_w) * rules.max_rate


@compiled_step
def sole_lagrangian_w(mu_w: float, unit_cost_w: float, rules: Rules) -> float:
    """The Lagrangian of a user that has the subcarrier to itself."""
    sinr = sole_sinr(mu_w, unit_cost_w, rules)
    return mu_w * rate_at(sinr, rules) - unit_cost_w * sinr if sinr > 0 else 0.0


@compiled_step
def relaxed_sinrs(one: Layer, two: Layer, mu1_w: float, mu2_w: float) -> tuple[float, float, float]:
    """The best SINRs and their cost, if a layer's answer to interference caused none in its turn.

    The cost c1 s1 + c2 s2 + k s1 s2 is then never above the true one, and is exact for clean SIC. Its one
    local optimum solves a quadratic. All three are 0 if it has none with both layers on.
    """
    cost1_w = one.weight * one.floor_w
    cost2_w = two.weight * two.floor_w
    coupling_w = one.weight * one.leak * two.floor_w + two.weight * two.leak * one.floor_w
    net1_w = cost1_w - coupling_w
    net2_w = cost2_w - coupling_w
    linear = net1_w * net2_w + coupling_w * (mu2_w - mu1_w)
    discriminant = linear * linear + 4 * net1_w * coupling_w * mu1_w * net2_w
    if not discriminant > 0:
        return 0.0, 0.0, 0.0
    root = math.sqrt(discriminant)
    # Of the root's two forms, the one that loses no digits.
    over, under = (2 * mu1_w * net2_w, linear + root) if linear > 0 else (root - linear, 2 * net1_w * coupling_w)
    level = over / under
    sinr1 = level - 1
    sinr2 = mu2_w / (net2_w + coupling_w * level) - 1
    if not (sinr1 > 0 and sinr2 > 0):
        return 0.0, 0.0, 0.0
    return sinr1, sinr2, cost1_w * sinr1 + cost2_w * sinr2 + coupling_w * sinr1 * sinr2


@compiled_phase
def optimise_pair(one: Layer, two: Layer, rules: Rules) -> float:
    """As `optimise_powers`, with both layers on; 0 if that is not even a local optimum."""
    value_w = _optimise_within_stages(one, two, rules)
    for layer, other in ((one, two), (two, one)):
        # Where a layer's two stages are equally hard, the optimum may lie beyond, with the other one binding.
        if value_w > 0 and spare_stage_binds(layer, other.power_w):
            swap_stages(layer)
            beyond_w = _optimise_within_stages(one, two, rules)
            if beyond_w < value_w * (1 - 1e-9):
                swap_stages(layer)
                beyond_w = _optimise_within_stages(one, two, rules)
            value_w = beyond_w
    return value_w


@compiled_phase
def _optimise_within_stages(one: Layer, two: Layer, rules: Rules) -> float:
    if not _climb_freely(one, two, rules):
        _give_all_to_one(one, two)
    free1_w = one.power_w
    free2_w = two.power_w
    best_w = 0.0
    best_edge = _NO_EDGE
    last_edge = _NO_EDGE
    for edge in range(_EDGES):
        normal1, normal2, offset = _edge(one, two, edge, rules)
        if normal1 * free1_w + normal2 * free2_w < offset:
            last_edge = edge
            value_w = _climb_edge(one, two, edge, rules)
            if value_w > best_w:
                best_w = value_w
                best_edge = edge
    if last_edge == _NO_EDGE:
        return _set_rates(one, two, rules) if free1_w > 0 and free2_w > 0 else 0.0
    if best_edge != _NO_EDGE and best_edge != last_edge:
        _climb_edge(one, two, int(best_edge), rules)
    return best_w


@compiled_step
def _optimise_alone(layer: Layer, silent: Layer, rules: Rules) -> float:
    sinr = sole_sinr(layer.mu_w, layer.weight * layer.sole_floor_w, rules)
    layer.power_w = sinr * layer.sole_floor_w
    layer.sinr = sinr
    layer.rate = rate_at(sinr, rules)
    layer.compliance = (1 + 1 / sinr) ** 2 / layer.mu_w if 0 < sinr < rules.max_sinr else 0.0
    if rules.error and layer.compliance:
        u, _, saturation = elasticities(layer, 0.0, rules.error)
        layer.compliance = 1 / (layer.mu_w * u * saturation)
    silent.power_w = silent.sinr = silent.rate = silent.compliance = silent.cross_compliance = (
        layer.cross_compliance
    ) = 0.0
    return lagrangian_w(layer, silent)


@compiled_step
def _give_all_to_one(one: Layer, two: Layer) -> None:
    level1 = one.mu_w / (one.weight * one.floor_w)
    level2 = two.mu_w / (two.weight * two.floor_w)
    level1 = max(level1, 1.0)
    level2 = max(level2, 1.0)
    first = one.mu_w * (math.log(level1) - 1 + 1 / level1) > two.mu_w * (math.log(level2) - 1 + 1 / level2)
    one.power_w = (level1 - 1) * one.floor_w if first else 0.0
    two.power_w = 0.0 if first else (level2 - 1) * two.floor_w


@compiled_step
def cost_w(one: Layer, two: Layer) -> float:
    """An option's weighted power."""
    return float(one.weight * one.power_w + two.weight * two.power_w)


@compiled_step
def lagrangian_w(one: Layer, two: Layer) -> float:
    """An option's weighted rate less its weighted power."""
    return float(one.mu_w * one.rate + two.mu_w * two.rate - cost_w(one, two))


@compiled_step
def _set_rates(one: Layer, two: Layer, rules: Rules) -> float:
    one.sinr = min(one.power_w / (one.floor_w + one.leak * two.power_w), rules.max_sinr)
    two.sinr = min(two.power_w / (two.floor_w + two.leak * one.power_w), rules.max_sinr)
    one.rate = rate_at(one.sinr, rules)
    two.rate = rate_at(two.sinr, rules)
    return lagrangian_w(one, two)


@compiled_step
def elasticities(layer: Layer, other_w: float, error: float) -> tuple[float, float, float]:
    """(u, v, k): the rate rises by u for each relative rise of the own power, and falls by u v for the other's.

    Its second derivative in the relative own power is -u k. At a perfect receiver k is u.
    """
    interference_w = layer.leak * other_w
    noise_w = layer.floor_w + interference_w if other_w > 0 else layer.sole_floor_w
    if error:
        lower_w = noise_w + error * layer.power_w
        upper_w = noise_w + (1 + error) * layer.power_w
        u = layer.power_w * noise_w / (lower_w * upper_w)
        return u, interference_w / noise_w, 2 - noise_w / lower_w - noise_w / upper_w
    inverse = 1 / (noise_w * (noise_w + layer.power_w))
    u = layer.power_w * noise_w * inverse
    return u, interference_w * (noise_w + layer.power_w) * inverse, u


@compiled_step
def _climb_freely(one: Layer, two: Layer, rules: Rules) -> bool:
    """Newton steps in relative powers from the relaxed optimum. False if they switch a layer off."""
    mu1_w = one.mu_w
    mu2_w = two.mu_w
    if rules.error:
        mu1_w = unsaturated_mu_w(one, rules)[0]
        mu2_w = unsaturated_mu_w(two, rules)[0]
    sinr1, sinr2, _ = relaxed_sinrs(one, two, mu1_w, mu2_w)
    if sinr1 == 0 and rules.error:  # saturation favours sharing, which the relaxation does not know
        sinr1 = mu1_w / (one.weight * one.floor_w) - 1
        sinr2 = mu2_w / (two.weight * two.floor_w) - 1
    if not (sinr1 > 0 and sinr2 > 0):
        return False
    one.power_w = min(sinr1 * (one.floor_w + one.leak * sinr2 * two.floor_w), one.mu_w / one.weight)
    two.power_w = min(sinr2 * (two.floor_w + two.leak * sinr1 * one.floor_w), two.mu_w / two.weight)
    for _ in range(_MAX_STEPS):
        u1, v1, k1 = elasticities(one, two.power_w, rules.error)
        u2, v2, k2 = elasticities(two, one.power_w, rules.error)
        harm1_w = two.mu_w * u2 * v2
        harm2_w = one.mu_w * u1 * v1
        cost1_w = one.weight * one.power_w + harm1_w
        cost2_w = two.weight * two.power_w + harm2_w
        slope1_w = one.mu_w * u1 - cost1_w
        slope2_w = two.mu_w * u2 - cost2_w
        # The own curvature is taken so that one step is exact where nothing interferes.
        bend1_w = k1 * cost1_w - harm1_w * v2 * (2 - k2)
        bend2_w = k2 * cost2_w - harm2_w * v1 * (2 - k1)
        twist_w = harm2_w * (1 - k1) + harm1_w * (1 - k2)
        determinant = bend1_w * bend2_w - twist_w * twist_w
        concave = bend1_w > 0 and determinant > 0
        if concave:
            inverse = 1 / determinant
            one.compliance = bend2_w * inverse
            two.compliance = bend1_w * inverse
            one.cross_compliance = two.cross_compliance = -twist_w * inverse
            step1 = one.compliance * slope1_w + one.cross_compliance * slope2_w
            step2 = two.compliance * slope2_w + two.cross_compliance * slope1_w
        else:
            step1 = 2 * slope1_w / (k1 * cost1_w)
            step2 = 2 * slope2_w / (k2 * cost2_w)
        scale = 1 / max(1.0, -min(step1, step2) * (1 / 0.7), max(step1, step2) / 2)
        one.power_w *= 1 + scale * step1
        two.power_w *= 1 + scale * step2
        if max(abs(step1), abs(step2)) < rules.settled:
            return bool(concave)
        if not concave and min(k1, k2) < 0.1:
            break
    return False


@compiled_step
def _edge(one: Layer, two: Layer, edge: int, rules: Rules) -> tuple[float, float, float]:
    """A condition, as (n1, n2, c) of n1 p1 + n2 p2 >= c."""
    layer = two if edge % 2 else one
    kind = edge // 2
    if kind == 0:  # the efficiency cap
        own = -1.0
        other = rules.max_sinr * layer.leak
        offset = -rules.max_sinr * layer.floor_w
    elif kind == 1:  # the spare stage stays the easier one
        own = 0.0
        other = layer.leak - layer.spare_leak
        offset = layer.spare_floor_w - layer.floor_w
    else:
        offset, slope = need(layer, 0.0, kind)
        own = 1.0
        other = -slope
    return (other, own, offset) if edge % 2 else (own, other, offset)


@compiled_phase
def _climb_edge(one: Layer, two: Layer, edge: int, rules: Rules) -> float:
    """The best powers on one edge of the allowed region, and their Lagrangian; 0 if a layer is then off."""
    normal1, normal2, offset = _edge(one, two, edge, rules)
    # Every edge starts on an axis and runs toward more power: p = start + t * direction.
    along1 = abs(normal2)
    along2 = abs(normal1)
    start1_w = offset / normal1 if normal1 * offset > 0 else 0.0
    start2_w = offset / normal2 if normal2 * offset > 0 else 0.0
    unit_cost_w = one.weight * along1 + two.weight * along2
    low = 0.0
    high = (one.mu_w + two.mu_w) / unit_cost_w
    for limit in range(_EDGES):
        normal1, normal2, offset = _edge(one, two, limit, rules)
        approach = normal1 * along1 + normal2 * along2
        lack = offset - normal1 * start1_w - normal2 * start2_w
        if limit == edge:
            continue
        if approach > 0:
            low = max(low, lack / approach)
        elif approach < 0:
            high = min(high, lack / approach)
        elif lack > 0:
            return 0.0
    if not low <= high:
        return 0.0

    t = low
    bottom = low
    top = high
    bend_w = 0.0
    for _ in range(_MAX_STEPS):
        one.power_w = start1_w + t * along1
        two.power_w = start2_w + t * along2
        gain1_w, bend1_w = _gain_along(one, two, along1, along2, rules.error)
        gain2_w, bend2_w = _gain_along(two, one, along2, along1, rules.error)
        gain_w = gain1_w + gain2_w
        bend_w = bend1_w + bend2_w
        bottom, top = (t, top) if gain_w > unit_cost_w else (bottom, t)
        if bottom == high or top == low:  # a corner
            bend_w = np.inf
            break
        # The reciprocal of the marginal gain is nearly linear in t.
        aim = min(max(t + (gain_w - unit_cost_w) / bend_w * gain_w / unit_cost_w, low), high)
        if abs(aim - t) < rules.settled**2 * t:
            break
        t = aim if bottom <= aim <= top else (bottom + top) / 2
    if not (one.power_w > 0 and two.power_w > 0):
        return 0.0
    compliance = 1 / bend_w if bend_w > 0 else 0.0
    share1 = along1 / one.power_w
    share2 = along2 / two.power_w
    one.compliance = compliance * share1 * share1
    two.compliance = compliance * share2 * share2
    one.cross_compliance = two.cross_compliance = compliance * share1 * share2
    return _set_rates(one, two, rules)


@compiled_step
def _gain_along(layer: Layer, other: Layer, own_step: float, other_step: float, error: float) -> tuple[float, float]:
    """The slope of a layer's weighted rate along a direction in power, and how fast that slope falls."""
    noise_w = layer.floor_w + layer.leak * other.power_w
    noise_step = layer.leak * other_step
    noise_w = noise_w + error * layer.power_w
    noise_step = noise_step + error * own_step
    total = (own_step + noise_step) / (layer.power_w + noise_w)
    noise = noise_step / noise_w
    return layer.mu_w * (total - noise), layer.mu_w * (total * total - noise * noise)
