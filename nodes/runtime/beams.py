"""What arrives at the users: the gain of each beam, and the beam of each layer.

Receivers and the choice of MCS know a layer's way through the air only by these. `Air` makes them from the true
channel, and the BBU from its belief.
"""

from typing import NamedTuple

from protocols.allocation import Allocation
from protocols.arrays import Floats, Ints


class Beams(NamedTuple):
    """A user hears a layer at `power_w[subcarrier, layer] * gains[user, subcarrier, beam[subcarrier, layer]]`.

    Attributes:
        gains: [user, subcarrier, beam] Linear power gains.
        beam: [subcarrier, layer] -1 on an empty layer.
    """

    gains: Floats
    beam: Ints


def beams_of(gains: Floats, allocation: Allocation) -> Beams:
    """From `gains[user, subcarrier, rrh]`. Each RRH is one beam, so nothing is copied."""
    return Beams(gains, allocation.rrh)
