"""Where the users are over a block of TTIs."""

from collections.abc import Iterator
from itertools import count
from typing import NamedTuple

import numpy as np

from protocols.arrays import Flags, Floats

_BLOCK_TTIS = 256


class Waypoint(NamedTuple):
    """Where a user is at some time. It goes on to the next in a straight line."""

    time_s: float
    x_m: float
    y_m: float


Waypoints = Iterator[Waypoint]


class Motion(NamedTuple):
    """A block of TTIs.

    Attributes:
        in_cell_m: [tti, user, xy] Sets the path loss.
        true_m: [tti, user, xy] Sets fading and shadowing. It differs only for a trace shrunk to fit the cell.
        present: [tti, user]
    """

    in_cell_m: Floats
    true_m: Floats
    present: Flags


def positions_at(times_s: Floats, waypoint_times_s: Floats, x_m: Floats, y_m: Floats) -> Floats:
    """[time, xy] On the straight lines between waypoints."""
    return np.array([np.interp(times_s, waypoint_times_s, x_m), np.interp(times_s, waypoint_times_s, y_m)]).T


def time_blocks_s(tti_s: float, first_tti: int) -> Iterator[Floats]:
    """The start times of the TTIs, block after block."""
    for start in count(first_tti, _BLOCK_TTIS):
        yield np.arange(start, start + _BLOCK_TTIS, dtype=np.float64) * tti_s
