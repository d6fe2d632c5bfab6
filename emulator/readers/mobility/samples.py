"""What every mobility format comes down to."""

from array import array
from dataclasses import dataclass

import numpy as np

from emulator.readers.text.limits import MAX_ROWS, MAX_TRACKS, check_count
from emulator.readers.text.places import Frame, could_be_degrees
from emulator.readers.text.source import TextFile
from protocols.arrays import Floats, Ints

JUMP_S = 1e-6  # a simulator can move a node at once; waypoints need some time to pass


@dataclass
class Samples:
    """Positions in the file's order, one array element each."""

    format: str
    ids: list[str]
    user: Ints  # index into ids
    times_s: Floats
    x: Floats
    y: Floats
    coordinates: Frame | None  # None where the file does not say
    stretch: Ints | None = None  # a user is absent between two samples that differ in this
    last_s: Floats | None = None  # for each user, until when it stays at its last position
    id_title: str | None = "id"
    is_table: bool = False
    id_flag: str | None = None  # the option that names a column which seems to tell users apart better

    def keep(self, order: Ints) -> None:
        """Keep these samples, in this order."""
        self.user = self.user[order]
        self.times_s = self.times_s[order]
        self.x = self.x[order]
        self.y = self.y[order]
        self.stretch = None if self.stretch is None else self.stretch[order]


class Collector:
    """Gathers positions one at a time, compactly and within the limits."""

    def __init__(self, file: TextFile) -> None:
        self._file = file
        self._numbers = array("d")

    def add(self, user: int, time_s: float, x: float, y: float, stretch: int = 0) -> None:
        """Take one position."""
        self._numbers.extend((user, time_s, x, y, stretch))
        if user >= MAX_TRACKS or len(self._numbers) > 5 * MAX_ROWS:
            check_count(self._file.path, user + 1, MAX_TRACKS, "users")
            check_count(self._file.path, len(self._numbers) // 5, MAX_ROWS, "positions")

    def samples(self, format: str, ids: list[str], coordinates: Frame | None) -> Samples:
        """All that was taken."""
        user, times_s, x, y, stretch = np.frombuffer(self._numbers).reshape(-1, 5).T
        return Samples(format, ids, user.astype(np.int64), times_s, x, y, coordinates, stretch.astype(np.int64))


def seem_degrees(samples: Samples) -> bool:
    """Whether all points are valid as degrees, and so close that metres would make no sense."""
    return could_be_degrees(samples.x, samples.y) and bool(0 < max(np.ptp(samples.x), np.ptp(samples.y)) < 1)
