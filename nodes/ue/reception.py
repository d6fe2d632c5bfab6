"""What the users made of one TTI, on either link."""

from dataclasses import dataclass
from enum import IntEnum
from typing import NamedTuple

import numpy as np
from numpy.typing import NDArray

from protocols.allocation import Allocation
from protocols.arrays import Bytes, Fields, Flags, Floats


class Verdict(IntEnum):
    """What became of a layer."""

    EMPTY = 0
    DECODED = 1
    LOW_SINR = 2  # the channel does not carry the sent rate
    SIC_POWER_ORDER = 3  # the layer to cancel arrived weaker than the own one, and stayed as noise
    SIC_RATE = 4  # the layer to cancel could not be decoded, and stayed as noise
    ABOVE_MAX_EFFICIENCY = 5


@dataclass(slots=True, eq=False)
class Reception:
    """What the users made of an allocation. Every array is [subcarrier, layer].

    Attributes:
        sinr: Linear SINR of the layer at its user, after any cancellation.
        cancelled: True where the user tried to remove other layers, and removed all that it tried.
        decoded: True where the user decoded its own layer.
        verdict: A `Verdict`, which says why not.
        user_rates_bps: [user] The rate decoded.
    """

    sinr: Floats
    cancelled: Flags
    decoded: Flags
    verdict: NDArray[np.uint8]
    user_rates_bps: Floats


class ReceptionArrays(NamedTuple):
    """The arrays of a `Reception`, as compiled code holds them."""

    sinr: Floats
    cancelled: Flags
    decoded: Flags
    verdict: Bytes
    user_rates_bps: Floats


def blank_reception(on_air: Allocation, users: int) -> Fields:
    """Those arrays with nothing received, for compiled code to fill."""
    shape = on_air.user.shape
    sinr = np.zeros(shape)
    cancelled = np.zeros(shape, np.bool_)
    decoded = np.zeros(shape, np.bool_)
    verdict = np.zeros(shape, np.uint8)
    return sinr, cancelled, decoded, verdict, np.zeros(users)
