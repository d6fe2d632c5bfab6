"""The Lagrange multipliers, which price rate and power.

The searches move all of them as one vector, `multipliers`: each user's mu, and then each RRH's weight.
"""

from typing import NamedTuple

from nodes.runtime.compiled import compiled_inline
from protocols.arrays import Floats


class Prices(NamedTuple):
    """The multipliers by name.

    Attributes:
        mu_w: [user] What one nat per symbol is worth, in watts.
        weight: [rrh] What one watt costs, 1 + nu. It is 1 unless the RRH's cap binds.
    """

    mu_w: Floats
    weight: Floats


@compiled_inline
def prices_of(multipliers: Floats, users: int) -> Prices:
    """Views of the two parts of `multipliers`. For compiled code only."""
    return Prices(multipliers[:users], multipliers[users:])
