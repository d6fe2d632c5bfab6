"""ns-3's ASCII mobility trace (MobilityHelper::EnableAscii): a line each time that a node changes course."""

import math
import re
from contextlib import closing
from typing import NamedTuple

import numpy as np

from emulator.readers.mobility.samples import JUMP_S, Collector, Samples
from emulator.readers.text.numbers import plain_number
from emulator.readers.text.source import TextFile
from scenarios.errors import shown

COURSE_CHANGE = re.compile(
    r"now=(?P<time>[-+\d.,e]{1,40})(?P<unit>[a-z]{1,3})\s+node=(?P<node>\d{1,10})\s+"
    r"pos=(?P<x>[^:\s]{1,40}):(?P<y>[^:\s]{1,40}):\S{1,40}\s+vel=(?P<vx>[^:\s]{1,40}):(?P<vy>[^:\s]{1,40}):\S{1,40}",
    re.IGNORECASE,
)
_TICKS_PER_SECOND = {"fs": 1e15, "ps": 1e12, "ns": 1e9, "us": 1e6, "ms": 1e3, "s": 1, "min": 1 / 60, "h": 1 / 3600}
# Positions and velocities are written with three decimals.
_ROUNDING_M = 0.01
_ROUNDING_MPS = 0.001


class _Course(NamedTuple):
    """One line of the trace: where a node is, and its velocity from then on."""

    time_s: float
    x_m: float
    y_m: float
    east_mps: float
    north_mps: float

    @property
    def is_moving(self) -> bool:
        return bool(self.east_mps or self.north_mps)

    def waypoint_at(self, time_s: float) -> tuple[float, float, float]:
        elapsed_s = time_s - self.time_s
        return time_s, self.x_m + self.east_mps * elapsed_s, self.y_m + self.north_mps * elapsed_s


def read_ns3(file: TextFile) -> Samples:
    """A node keeps its velocity until its next line, or until the trace's last."""
    collector = Collector(file)
    users = dict[str, int]()
    courses: dict[int, _Course] = {}  # each node's latest
    with closing(file.lines()) as lines:
        for number, line in enumerate(map(str.strip, lines), 1):
            if not line.lower().startswith("now="):
                continue
            try:
                node, course = _course(line)
            except (ValueError, KeyError):
                remedy = "ns-3 writes now=+1e+09ns node=0 pos=X:Y:Z vel=X:Y:Z"
                raise file.error(number, f"{shown(line)} cannot be read; {remedy}") from None
            user = users.setdefault(node, len(users))
            before = courses.get(user, course)
            if _jumps_from_rest(before, course):
                collector.add(user, *before.waypoint_at(course.time_s - JUMP_S))
            if course.time_s > before.time_s:
                collector.add(user, before.time_s, before.x_m, before.y_m)
            courses[user] = course
    end_s = max((course.time_s for course in courses.values()), default=0)
    for user, course in courses.items():
        collector.add(user, course.time_s, course.x_m, course.y_m)
        if course.time_s < end_s and course.is_moving:
            collector.add(user, *course.waypoint_at(end_s))
    file.note("nodes stay where they are when the trace ends")
    samples = collector.samples("ns-3 mobility trace", list(users), "metres")
    samples.last_s = np.full(len(users), np.inf)
    samples.id_title = "node"
    return samples


def _course(line: str) -> tuple[str, _Course]:
    found = COURSE_CHANGE.fullmatch(line)
    if found is None:
        raise ValueError(line)
    time_s = plain_number(found["time"]) / _TICKS_PER_SECOND[found["unit"].lower()]
    return found["node"], _Course(time_s, *(plain_number(found[name]) for name in ("x", "y", "vx", "vy")))


def _jumps_from_rest(before: _Course, after: _Course) -> bool:
    """Whether a node stood still until it was put somewhere else."""
    elapsed_s = after.time_s - before.time_s
    if before.is_moving or elapsed_s <= 2 * JUMP_S:
        return False
    return math.hypot(after.x_m - before.x_m, after.y_m - before.y_m) > _ROUNDING_M + _ROUNDING_MPS * elapsed_s
