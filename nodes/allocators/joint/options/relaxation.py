"""A closed form that overstates a pair's Lagrangian. It rules out most pairs, and starts Newton's method on the rest.

Each layer needs more power to overcome the other, which in turn disturbs the other more. Leave out that second round,
and the weighted power at the SINRs s1 and s2 is

    cost1 s1 + cost2 s2 + coupling s1 s2.

That is never above the true one, and is exact for SIC with no residue.
"""

import math

from nodes.allocators.joint.common.problem import Rules
from nodes.allocators.joint.common.rates import nats_at
from nodes.allocators.joint.common.water_filling import water_filling_sinr
from nodes.allocators.joint.options.layers import Layer
from nodes.runtime.compiled import compiled_inline, compiled_step


@compiled_inline
def may_exceed(one: Layer, two: Layer, threshold_w: float, rules: Rules) -> bool:
    """Whether the relaxed optimum is above the threshold."""
    mu1_w, offset1_w = unsaturated_price(one, rules)
    mu2_w, offset2_w = unsaturated_price(two, rules)
    offset_w = offset1_w + offset2_w
    sinr1, sinr2, cost_w = relaxed_optimum(one, two, mu1_w, mu2_w)
    if sinr1 == 0:
        return offset_w > 0
    return mu1_w * math.log(1 + sinr1) + mu2_w * math.log(1 + sinr2) - cost_w + offset_w > threshold_w


@compiled_step
def unsaturated_price(layer: Layer, rules: Rules) -> tuple[float, float]:
    """The (mu', offset) for which mu' log(1 + sinr) + offset is never below the layer's weighted rate.

    That rate saturates, at the efficiency cap or by the estimation error. The two are equal at the SINR that the
    layer would have alone.
    """
    unit_cost_w = layer.weight * layer.floor_w
    if rules.error:
        sinr = water_filling_sinr(layer.mu_w, unit_cost_w, rules)
        mu_w = min(layer.mu_w, unit_cost_w * (1 + sinr))
        return mu_w, layer.mu_w * nats_at(sinr, rules.error) - mu_w * math.log(1 + sinr)
    mu_w = min(layer.mu_w, unit_cost_w * (1 + rules.max_sinr))
    return mu_w, (layer.mu_w - mu_w) * rules.max_rate


@compiled_step
def relaxed_optimum(one: Layer, two: Layer, mu1_w: float, mu2_w: float) -> tuple[float, float, float]:
    """The (s1, s2, weighted power) of the one local optimum with both layers on; all 0 if there is none.

    Both derivatives vanish where x = 1 + s1 solves net1 coupling x^2 + linear x - mu1 net2 = 0.
    """
    cost1_w = one.weight * one.floor_w
    cost2_w = two.weight * two.floor_w
    coupling_w = one.weight * one.leakage * two.floor_w + two.weight * two.leakage * one.floor_w
    net1_w = cost1_w - coupling_w
    net2_w = cost2_w - coupling_w
    linear = net1_w * net2_w + coupling_w * (mu2_w - mu1_w)
    discriminant = linear * linear + 4 * net1_w * coupling_w * mu1_w * net2_w
    if not discriminant > 0:
        return 0.0, 0.0, 0.0
    root = math.sqrt(discriminant)
    if linear > 0:  # of the root's two forms, the one that loses no digits
        numerator = 2 * mu1_w * net2_w
        denominator = linear + root
    else:
        numerator = root - linear
        denominator = 2 * net1_w * coupling_w
    x = numerator / denominator
    sinr1 = x - 1
    sinr2 = mu2_w / (net2_w + coupling_w * x) - 1
    if not (sinr1 > 0 and sinr2 > 0):
        return 0.0, 0.0, 0.0
    return sinr1, sinr2, cost1_w * sinr1 + cost2_w * sinr2 + coupling_w * sinr1 * sinr2
