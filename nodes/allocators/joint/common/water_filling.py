"""One link with no interference: maximise mu * rate(sinr) - unit cost * sinr.

A link's floor is the power that gives an SINR of 1. Its unit cost is that floor times the RRH's weight.
"""

import math

from nodes.allocators.joint.common.problem import Rules
from nodes.allocators.joint.common.rates import nats_at
from nodes.runtime.compiled import compiled_step


@compiled_step
def water_filling_sinr(mu_w: float, unit_cost_w: float, rules: Rules) -> float:
    """The root s of (1 + (1 + error) s) (1 + error s) = mu / unit cost, held between 0 and the efficiency cap."""
    sinr = max(mu_w / unit_cost_w - 1, 0.0)
    error = rules.error
    if error:
        sinr /= 0.5 + error + math.sqrt((0.5 + error) ** 2 + error * (1 + error) * sinr)
    return min(sinr, rules.max_sinr)


@compiled_step
def water_filling_lagrangian_w(mu_w: float, unit_cost_w: float, rules: Rules) -> float:
    """The maximum itself."""
    sinr = water_filling_sinr(mu_w, unit_cost_w, rules)
    if sinr > 0:
        return mu_w * nats_at(sinr, rules.error) - unit_cost_w * sinr
    return 0.0
