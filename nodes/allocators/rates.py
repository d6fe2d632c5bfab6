"""A layer's rate from its SINR, and back.

The rate is in nats a symbol. The SINR is divided by the SNR gap, and is the one that a perfect receiver would have.
A real receiver's channel estimate adds `error` times the layer's own power to the noise:

    nats = log(1 + sinr / (1 + error * sinr))
"""

import math

from nodes.runtime.compiled import compiled_step


@compiled_step
def nats_at(sinr: float, error: float) -> float:
    """The rate of a layer with this SINR."""
    return math.log1p(sinr / (1 + error * sinr))


@compiled_step
def sinr_for(nats: float, error: float) -> float:
    """The SINR that carries this rate: the inverse of `nats_at`."""
    sinr = math.expm1(nats)
    return sinr / (1 - error * sinr)
