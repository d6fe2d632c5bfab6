"""GPX 1.0 and 1.1: each track with timed points is a user, absent between its segments."""

import numpy as np

from emulator.readers.mobility.samples import Collector, Samples
from emulator.readers.text.column import tidy
from emulator.readers.text.dates import DAY_S, parse_stamp
from emulator.readers.text.limits import MAX_TRACKS, check_count
from emulator.readers.text.numbers import plain_number
from emulator.readers.text.source import TextFile
from emulator.readers.text.words import counted
from emulator.readers.text.xml import XmlReader
from scenarios.errors import InputError, shown


def read_gpx(file: TextFile) -> Samples:
    """Read the tracks. Waypoints and routes are plans, not movement, and are ignored."""
    reader = _GpxReader(file)
    reader.read()
    samples = reader.collector.samples("GPX", _distinct(reader.names), "degrees")
    if not len(samples.user):
        raise InputError(f"{file.path}: no track point has a <time>; export the recorded track with its times")
    samples.times_s = np.round(samples.times_s - samples.times_s.min(), 9)
    file.note("times count from the earliest point")
    if reader.untimed:
        file.note(f"{counted(reader.untimed, 'point')} without a time left out")
    return samples


def _distinct(names: list[str]) -> list[str]:
    ids: dict[str, None] = {}
    for number, name in enumerate(names, 1):
        name = name or f"track {number}"
        while name in ids:
            name = f"{name} ({number})"
        ids[name] = None
    return list(ids)


class _GpxReader(XmlReader):
    def __init__(self, file: TextFile) -> None:
        super().__init__(file)
        self.collector = Collector(file)
        self.names: list[str] = []
        self.untimed = 0
        self._segment = 0
        self._first_day: int | None = None
        self._time_s: float | None = None
        self._degrees = (0.0, 0.0)

    def start(self, name: str, attributes: dict[str, str]) -> None:
        if name == "trk":
            self.names.append("")
            check_count(self.file.path, len(self.names), MAX_TRACKS, "tracks")
        elif name == "trkseg":
            self._segment += 1
        elif name == "trkpt":
            self._time_s = None
            longitude = attributes.get("lon", "")
            latitude = attributes.get("lat", "")
            try:
                self._degrees = plain_number(longitude), plain_number(latitude)
            except ValueError:
                given = f"lat={shown(latitude)} lon={shown(longitude)}"
                raise self.error(f"<trkpt> has {given}; both must be decimal degrees") from None

    def end(self, name: str, text: str) -> None:
        if "trk" not in self.parents:
            return
        if name == "name" and self.parents[-1] == "trk":
            self.names[-1] = tidy(text)
        elif name == "time" and self.parents[-1] == "trkpt" and text:
            self._time_s = self._seconds(text.strip())
        elif name == "trkpt" and self._time_s is None:
            self.untimed += 1
        elif name == "trkpt" and self._time_s is not None:
            self.collector.add(len(self.names) - 1, self._time_s, *self._degrees, self._segment)

    def _seconds(self, text: str) -> float:
        try:
            stamp = parse_stamp(text)
            (day,) = set(stamp.days) - {0, -1}
        except ValueError:
            raise self.error(f"<time> is {shown(text)}; GPX writes times as 2024-01-31T14:05:09Z") from None
        self._first_day = self._first_day or day
        return (day - self._first_day) * DAY_S + stamp.seconds
