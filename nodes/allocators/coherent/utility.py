"""What a layer's rate is worth to its user, in watts.

The more this layer carries, the less the user's other layers must, and the cheaper their last nat is. By water-filling
over s other layers, the worth of a nat falls as `rate price * exp(-nats / s)`. The *stiffness* is that s.
"""

import math

from nodes.runtime.compiled import compiled_part, compiled_step

_NEWTON_STEPS = 4


@compiled_step
def worth_w(nats: float, log_rate_price: float, stiffness: float) -> float:
    """The integral of that falling price."""
    return -math.exp(log_rate_price) * stiffness * math.expm1(-nats / stiffness)


@compiled_step
def log_marginal_sinr(nats: float, error: float) -> tuple[float, float]:
    """The logarithm of d SINR / d nats, and its own slope. With a perfect receiver they are `nats` and 1."""
    if error == 0:
        return nats, 1.0
    headroom = 1 - error * math.expm1(nats)
    return nats - 2 * math.log(headroom), 1 + 2 * (error + 1 - headroom) / headroom


@compiled_part
def best_nats(cost_w: float, log_rate_price: float, stiffness: float, most_nats: float, error: float) -> float:
    """The rate from 0 to `most_nats` with the highest `worth_w - cost_w * SINR`."""
    log_ratio = log_rate_price - math.log(cost_w)
    nats = min(log_ratio / (1 + 1 / stiffness), most_nats)
    if not nats > 0:
        return 0.0
    if error > 0:
        for _ in range(_NEWTON_STEPS):  # from above, where the steps never overshoot
            log_marginal, slope = log_marginal_sinr(nats, error)
            excess = log_marginal + nats / stiffness - log_ratio
            nats -= max(excess, 0.0) / (slope + 1 / stiffness)
    return nats
