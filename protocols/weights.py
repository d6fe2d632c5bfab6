"""A scheduler's answer as one weight for each user."""

import numpy as np

from protocols.arrays import Floats
from protocols.errors import ProtocolError, brief
from protocols.form import MAX_VALUE

WEIGHTS = "user_weights"
FOR_WEIGHTS_ONLY = ("achievable_bps", "mean_sent_bps")  # the arrays of a `Request` that only a weight function gets


def checked_weights(given: object, users: int) -> Floats:
    """[user] A copy of a scheduler's weights, as floats.

    Raises:
        ProtocolError: A weight is not valid. The text names it.
    """
    try:
        values = np.asarray(given)
    except (ValueError, TypeError, OverflowError):
        values = np.asarray(None)
    if values.dtype.kind not in "biuf":
        raise ProtocolError(f"{WEIGHTS} is {brief(given)}; it must hold one number for each user")
    if values.shape != (users,):
        raise ProtocolError(f"{WEIGHTS} has shape {list(values.shape)}; it must be [{users}]: one number per user")
    weights = values.astype(np.float64)
    is_valid = (weights >= 0) & (weights <= MAX_VALUE)
    if not is_valid.all():
        user = is_valid.argmin()
        raise ProtocolError(f"{WEIGHTS}[{user}] is {weights[user]}; it must be a number from 0 to {MAX_VALUE:g}")
    return weights
