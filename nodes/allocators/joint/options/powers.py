"""The powers at which an option has the highest Lagrangian.

For a pair they are sought first with no condition (`interior`), and then along each condition that this breaks
(`edges`).
"""

import math

from nodes.allocators.joint.common.problem import Rules
from nodes.allocators.joint.common.rates import nats_at
from nodes.allocators.joint.common.water_filling import water_filling_lagrangian_w, water_filling_sinr
from nodes.allocators.joint.options.edges import EDGES, half_plane, optimise_on_edge
from nodes.allocators.joint.options.interior import elasticities, optimise_interior
from nodes.allocators.joint.options.layers import Layer, has_no_slack, lagrangian_w, swap_stages, switch_off
from nodes.runtime.compiled import compiled_inline, compiled_phase, compiled_step
from protocols.allocation import NOBODY

_NO_EDGE = -1


@compiled_inline
def optimise_option(one: Layer, two: Layer, rules: Rules) -> float:
    """Set the best powers and rates, which may switch a layer off. Returns the Lagrangian."""
    if two.user == NOBODY:
        return _optimise_alone(one, two, rules)
    pair_w = optimise_pair(one, two, rules)
    if pair_w > 0:
        return pair_w
    one_alone_w = _optimise_alone(one, two, rules)
    two_alone_w = water_filling_lagrangian_w(two.mu_w, two.weight * two.alone_floor_w, rules)
    if two_alone_w > one_alone_w:
        return _optimise_alone(two, one, rules)
    return one_alone_w


@compiled_phase
def optimise_pair(one: Layer, two: Layer, rules: Rules) -> float:
    """As `optimise_option`, with both layers on; 0 if that is not even a local optimum."""
    value_w = _optimise_with_fixed_stages(one, two, rules)
    for layer, other in ((one, two), (two, one)):
        # Where a layer's two stages are equally hard, the optimum may lie beyond, with the other stage binding.
        if value_w > 0 and has_no_slack(layer, other.power_w):
            swap_stages(layer)
            beyond_w = _optimise_with_fixed_stages(one, two, rules)
            if beyond_w < value_w * (1 - 1e-9):
                swap_stages(layer)
                value_w = _optimise_with_fixed_stages(one, two, rules)
            else:
                value_w = beyond_w
    return value_w


@compiled_phase
def _optimise_with_fixed_stages(one: Layer, two: Layer, rules: Rules) -> float:
    """As `optimise_pair`, among the powers at which the same stages set the rates."""
    if not optimise_interior(one, two, rules):
        _give_all_to_the_better(one, two)
    free1_w = one.power_w
    free2_w = two.power_w

    best_w = 0.0
    best_edge = _NO_EDGE
    last_edge = _NO_EDGE
    for edge in range(EDGES):
        plane = half_plane(one, two, edge, rules)
        if plane.normal1 * free1_w + plane.normal2 * free2_w < plane.offset_w:
            last_edge = edge
            if optimise_on_edge(one, two, edge, rules):
                value_w = _set_rates(one, two, rules)
                if value_w > best_w:
                    best_w = value_w
                    best_edge = edge

    if last_edge == _NO_EDGE:  # the free optimum breaks no condition
        return _set_rates(one, two, rules) if free1_w > 0 and free2_w > 0 else 0.0
    if best_edge != _NO_EDGE and best_edge != last_edge:  # a later edge has overwritten the best powers
        optimise_on_edge(one, two, int(best_edge), rules)
        _set_rates(one, two, rules)
    return best_w


@compiled_step
def _optimise_alone(layer: Layer, silent: Layer, rules: Rules) -> float:
    """Water-fill one layer, and switch the other off."""
    sinr = water_filling_sinr(layer.mu_w, layer.weight * layer.alone_floor_w, rules)
    layer.power_w = sinr * layer.alone_floor_w
    layer.sinr = sinr
    layer.rate = nats_at(sinr, rules.error)
    if not 0 < sinr < rules.max_sinr:  # at a limit, the power does not follow the prices
        layer.own_inverse_hessian = 0.0
    elif rules.error:
        u, _, k = elasticities(layer, 0.0, rules.error)
        layer.own_inverse_hessian = 1 / (layer.mu_w * u * k)
    else:
        layer.own_inverse_hessian = (1 + 1 / sinr) ** 2 / layer.mu_w
    layer.cross_inverse_hessian = 0.0
    switch_off(silent)
    return lagrangian_w(layer, silent)


@compiled_inline
def _give_all_to_the_better(one: Layer, two: Layer) -> None:
    """Water-fill the layer that gains more by it, with no cap, and give the other no power. A level is 1 + sinr."""
    level1 = max(one.mu_w / (one.weight * one.floor_w), 1.0)
    level2 = max(two.mu_w / (two.weight * two.floor_w), 1.0)
    lagrangian1_w = one.mu_w * (math.log(level1) - 1 + 1 / level1)
    lagrangian2_w = two.mu_w * (math.log(level2) - 1 + 1 / level2)
    if lagrangian1_w > lagrangian2_w:
        one.power_w = (level1 - 1) * one.floor_w
        two.power_w = 0.0
    else:
        one.power_w = 0.0
        two.power_w = (level2 - 1) * two.floor_w


@compiled_step
def _set_rates(one: Layer, two: Layer, rules: Rules) -> float:
    """Set the SINRs and rates that the powers give. Returns the Lagrangian."""
    one.sinr = min(one.power_w / (one.floor_w + one.leakage * two.power_w), rules.max_sinr)
    two.sinr = min(two.power_w / (two.floor_w + two.leakage * one.power_w), rules.max_sinr)
    one.rate = nats_at(one.sinr, rules.error)
    two.rate = nats_at(two.sinr, rules.error)
    return lagrangian_w(one, two)
