"""ns-3's ASCII mobility trace (MobilityHelper::EnableAscii): a line each time that a node changes course."""

import math
import re
from contextlib import closing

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
_TICKS_A_SECOND = {"fs": 1e15, "ps": 1e12, "ns": 1e9, "us": 1e6, "ms": 1e3, "s": 1, "min": 1 / 60, "h": 1 / 3600}
_ROUNDING_M, _ROUNDING_MPS = 0.01, 0.001  # it is written with three decimals


def read_ns3(file: TextFile) -> Samples:
    """A node keeps its velocity until its next line, or until the trace's last."""
    collector = Collector(file)
    users = dict[str, int]()
    courses: dict[int, list[float]] = {}  # each node's latest time, x, y and velocity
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
            if (elapsed_s := course[0] - before[0]) > 2 * JUMP_S:
                reached = _continued(before, course[0] - JUMP_S)
                if math.dist(reached[1:], course[1:3]) > _ROUNDING_M + _ROUNDING_MPS * elapsed_s and not any(
                    before[3:]
                ):
                    collector.add(user, *reached)  # at rest until it was put somewhere else
            if course[0] > before[0]:
                collector.add(user, before[0], before[1], before[2])
            courses[user] = course
    end_s = max((course[0] for course in courses.values()), default=0)
    for user, course in courses.items():
        collector.add(user, course[0], course[1], course[2])
        if course[0] < end_s and any(course[3:]):
            collector.add(user, *_continued(course, end_s))
    file.note("nodes stay where they are when the trace ends")
    samples = collector.samples("ns-3 mobility trace", list(users), "metres")
    samples.last_s = np.full(len(users), np.inf)
    samples.id_title = "node"
    return samples


def _course(line: str) -> tuple[str, list[float]]:
    found = COURSE_CHANGE.fullmatch(line)
    if found is None:
        raise ValueError(line)
    time_s = plain_number(found["time"]) / _TICKS_A_SECOND[found["unit"].lower()]
    return found["node"], [time_s, *(plain_number(found[name]) for name in ("x", "y", "vx", "vy"))]


def _continued(course: list[float], time_s: float) -> tuple[float, float, float]:
    since_s, x, y, east_mps, north_mps = course
    return time_s, x + east_mps * (time_s - since_s), y + north_mps * (time_s - since_s)
