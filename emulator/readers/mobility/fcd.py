"""SUMO's floating car data: the vehicles and persons of each timestep."""

import re

import numpy as np

from emulator.readers.mobility.samples import Collector, Samples, seem_degrees
from emulator.readers.text.numbers import plain_number
from emulator.readers.text.places import Frame
from emulator.readers.text.source import TextFile
from emulator.readers.text.xml import XmlReader
from protocols.arrays import Flags, Ints
from scenarios.errors import shown

_GEOGRAPHIC = re.compile(r"""fcd-output\.geo\s+value\s*=\s*["'](true|1|yes|on)["']""", re.IGNORECASE)
_CLOCK_UNITS_S = (1, 60, 3600, 86400)
_DEGREE_M = 1000  # far above any metre, far below any real degree


def read_fcd(file: TextFile) -> Samples:
    """Read a file written by `sumo --fcd-output`."""
    reader = _FcdReader(file)
    reader.read()
    vehicles = {name for kind, name in reader.users if kind == "vehicle"}
    # SUMO lets a person share its id with a vehicle.
    ids = [f"person:{name}" if kind == "person" and name in vehicles else name for kind, name in reader.users]
    samples = reader.collector.samples("SUMO FCD", ids, "degrees" if reader.geographic else None)
    if ids and samples.stretch is not None:
        is_person = np.array([kind == "person" for kind, _ in reader.users])
        samples.stretch = _stretches(samples.user, samples.stretch, is_person)
        if reader.geographic or seem_degrees(samples):
            _judge_by_speed(file, samples, reader.speed_sum_mps / len(samples.user))
    return samples


def _stretches(user: Ints, step: Ints, is_person: Flags) -> Ints:
    """Number each unbroken run of timesteps. Either kind of user may be written only every n-th step."""
    order = np.lexsort((step, user))
    jump = np.diff(step[order])
    same_user = np.diff(user[order]) == 0
    breaks = np.zeros(len(jump), dtype=bool)
    for kind in (False, True):
        mine = same_user & (jump > 0) & (is_person[user[order[1:]]] == kind)
        if mine.any():
            breaks |= mine & (jump > jump[mine].min())
    stretch = np.zeros_like(user)
    stretch[order[1:]] = np.cumsum(breaks)
    return stretch


def _judge_by_speed(file: TextFile, samples: Samples, mean_speed_mps: float) -> None:
    """The speeds tell whether x and y are metres, which they stay under `--fcd-output.geo` without a projection."""
    order = np.lexsort((samples.times_s, samples.user))
    same_user = np.diff(samples.user[order]) == 0
    moved = np.hypot(np.diff(samples.x[order]), np.diff(samples.y[order]))[same_user].sum()
    travelled_m = mean_speed_mps * np.diff(samples.times_s[order])[same_user].sum()
    shown_to_be: Frame = "degrees" if travelled_m > _DEGREE_M * moved else "metres"
    if moved > 0 and travelled_m > 0 and shown_to_be != samples.coordinates:
        samples.coordinates = shown_to_be
        file.note(f"the speeds show x and y to be {shown_to_be}")


class _FcdReader(XmlReader):
    def __init__(self, file: TextFile) -> None:
        super().__init__(file)
        self.users: dict[tuple[str, str], int] = {}
        self.collector = Collector(file)
        self.geographic = False
        self.speed_sum_mps = 0.0
        self._step = 0
        self._time_s = 0.0

    def comment(self, text: str) -> None:
        self.geographic |= bool(_GEOGRAPHIC.search(text))

    def start(self, name: str, attributes: dict[str, str]) -> None:
        is_user = name in ("vehicle", "person") and "timestep" in self.parents
        if not is_user and name != "timestep":
            return
        try:
            if not is_user:
                self._step = self._step + 1
                self._time_s = _seconds(attributes["time"])
                return
            x = plain_number(attributes["x"])
            y = plain_number(attributes["y"])
            self.speed_sum_mps += plain_number(attributes.get("speed", "0"))
            user = self.users.setdefault((name, attributes["id"]), len(self.users))
        except KeyError as missing:
            raise self.error(f"<{name}> has no {missing}; SUMO must write time, id, x and y") from None
        except ValueError:
            given = " ".join(f"{key}={attributes[key]}" for key in ("time", "x", "y", "speed") if key in attributes)
            raise self.error(f"<{name}> has {shown(given)}; each must be a number") from None
        self.collector.add(user, self._time_s, x, y, self._step)


def _seconds(text: str) -> float:
    """Seconds, or the [days:]hours:minutes:seconds of `--human-readable-time`."""
    parts = text.split(":")[::-1]
    return sum(plain_number(part) * unit_s for part, unit_s in zip(parts, _CLOCK_UNITS_S[: len(parts)], strict=True))
