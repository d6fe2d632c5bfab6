"""Where the users of a mobility trace are, and when."""

from collections.abc import Mapping
from typing import NamedTuple

import numpy as np

from emulator.readers.projection import Projection
from protocols.arrays import Floats
from scenarios.errors import InputError, shown


class Track(NamedTuple):
    """One user's path: straight lines between waypoints whose times strictly increase."""

    times_s: Floats
    x_m: Floats
    y_m: Floats
    absences_s: Floats
    last_s: float


class Tracks:
    """The movement of the users in a mobility trace, in the file's own coordinates and time.

    Longitude and latitude become metres east and north of the trace's centre. Dates become seconds from the
    earliest sample.

    Attributes:
        ids: The names of the users, as text.
        description: What was read, and how it was understood.
    """

    def __init__(self, tracks: Mapping[str, Track], description: str, projection: Projection | None = None):
        self.ids = list(tracks)
        self.description = description
        self._tracks = tracks
        self._projection = projection

    def __repr__(self) -> str:
        return f"<Tracks of {self.description}>"

    def position(self, id: str, time_s: float) -> tuple[float, float]:
        """(x_m, y_m), interpolated linearly. Outside a user's span, its first or last position."""
        times_s, x_m, y_m = self.waypoints(id)
        return float(np.interp(time_s, times_s, x_m)), float(np.interp(time_s, times_s, y_m))

    def span_s(self, id: str) -> tuple[float, float]:
        """When a user appears and when it leaves. An ns-2 node never leaves: its span ends at infinity."""
        track = self._track(id)
        return float(track.times_s[0]), track.last_s

    def waypoints(self, id: str) -> tuple[Floats, Floats, Floats]:
        """(times_s, x_m, y_m), strictly increasing in time."""
        return self._track(id)[:3]

    def absences_s(self, id: str) -> Floats:
        """[gap, (last seen, seen again)]: the times inside its span at which a user is not there."""
        return self._track(id).absences_s

    def longitude_latitude(self, x_m: float, y_m: float) -> tuple[float, float]:
        """The degrees of a position in a geographic trace."""
        if self._projection is None:
            raise InputError("this trace is in metres, so its positions have no longitude and latitude")
        return self._projection.degrees(x_m, y_m)

    def _track(self, id: str) -> Track:
        if id not in self._tracks:
            raise InputError(f"the trace has no user {shown(id)}; its ids are text, such as {shown(self.ids[0])}")
        return self._tracks[id]


def projection_of(tracks: Tracks) -> Projection | None:
    """That of a trace in degrees; None for one in metres."""
    return Projection(*tracks.longitude_latitude(0, 0)) if tracks._projection else None
