"""The exponential effective SINR mapping (EESM), for compiled code.

effective SINR = -beta ln(mean(exp(-SINR / beta)))
"""

import math

from nodes.runtime.compiled import compiled_step
from protocols.arrays import Floats


@compiled_step
def effective_sinr(sinr: Floats, beta: float) -> float:
    """Of linear `sinr[prb]`. It is taken from the least SINR, so that nothing underflows."""
    least = math.inf
    for prb in range(len(sinr)):
        least = min(least, sinr[prb])
    total = 0.0
    for prb in range(len(sinr)):
        total += math.exp((least - sinr[prb]) / beta)
    return least - beta * math.log(total / len(sinr))


@compiled_step
def highest_reached(sinr: Floats, beta: Floats, needed_sinr: Floats, highest: int) -> int:
    """The highest level, up to `highest`, at which the effective SINR of `sinr[prb]` is enough; else 0.

    `beta` and `needed_sinr` go by level. All SINRs are linear.
    """
    mean_sinr = 0.0
    for prb in range(len(sinr)):
        mean_sinr += sinr[prb]
    mean_sinr /= len(sinr)
    for level in range(highest, 0, -1):
        # The effective SINR never exceeds the mean, which rules most levels out without an exponential.
        if mean_sinr >= needed_sinr[level] and _reaches(sinr, beta[level], needed_sinr[level]):
            return level
    return 0


@compiled_step
def _reaches(sinr: Floats, beta: float, needed_sinr: float) -> bool:
    total = 0.0
    for prb in range(len(sinr)):
        total += math.exp((needed_sinr - sinr[prb]) / beta)
    return total <= len(sinr)
