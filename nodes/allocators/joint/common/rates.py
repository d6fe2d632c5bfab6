"""The formulas of `nodes.allocators.rates` in quicker forms, for the inner loops. They differ in the last digits."""

import math

from nodes.runtime.compiled import compiled_step


@compiled_step
def nats_at(sinr: float, error: float) -> float:
    """The rate of a layer with this SINR."""
    return math.log(1 + (sinr / (1 + error * sinr) if error else sinr))


@compiled_step
def sinr_for(nats: float, error: float) -> float:
    """The inverse of `nats_at`."""
    sinr = math.exp(nats) - 1 if nats > 0.1 else math.expm1(nats)  # the first is quicker, and loses no digit there
    return sinr / (1 - error * sinr)
