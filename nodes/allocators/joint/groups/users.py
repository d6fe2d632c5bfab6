"""What a rate on one subcarrier is worth to each user, with the other subcarriers held as they are.

A rate r is worth `first_mu_w * stiffness * (1 - exp(-r / stiffness))`: what water-filling on the user's other layers
would then save. So no user takes far more than it lacks, as it would at a fixed multiplier.
"""

from typing import Any, TypeAlias

import numpy as np
from numpy.typing import NDArray

User: TypeAlias = Any  # one record of USER
Users: TypeAlias = NDArray[Any]

USER = np.dtype(
    [
        ("target", np.float64),  # its demand, or what is not shed of it
        ("stiffness", np.float64),  # the nats that it gains as the logarithm of its multiplier rises by 1
        # On the other subcarriers:
        ("rate", np.float64),
        ("layers", np.int64),
        # On this one:
        ("first_mu_w", np.float64),  # what the first nat is worth
        ("admission_w", np.float64),  # what it is worth to be served at all
    ]
)
