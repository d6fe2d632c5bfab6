"""ns-2 movement scripts. They are matched as text; no Tcl is ever run."""

import math
import re
from array import array
from contextlib import closing
from dataclasses import dataclass, field

import numpy as np

from emulator.readers.mobility.samples import JUMP_S, Collector, Samples
from emulator.readers.text.limits import MAX_MAGNITUDE, MAX_ROWS, MAX_TRACKS, check_count
from emulator.readers.text.numbers import plain_number
from emulator.readers.text.source import TextFile
from emulator.readers.text.words import counted, in_natural_order
from scenarios.errors import shown

MOVES = re.compile(r"\$node_?\([^()\n]{0,200}\)\s+(?:setdest|set\s+[XY]_)", re.IGNORECASE)
_COMMAND = re.compile(
    r"""(?:\$ns_?\s+at\s+(?P<time>\S+)\s+["{\u201c]\s*)?\\?\$node_?\((?P<node>[^()]{1,200})\)\s+
    (?:setdest\s+(?P<x>\S+)\s+(?P<y>\S+)\s+(?P<third>[^\s"};\u201d]+)(?:\s+(?P<fourth>[^\s"};\u201d\#]+))?
    |set\s+(?P<axis>[XYZ])_\s+(?P<value>[^\s"};\u201d]+))
    (?(time)\s*["}\u201d])[\s;]*(?:\#.*)?""",
    re.VERBOSE | re.IGNORECASE,
)
# Printed text and the like may speak of setdest too.
_ORDER = re.compile(r"(?:\$\S{1,200}|\))\s+(?:setdest\b|set\s+[XYZ]_)", re.IGNORECASE)
_STATUSES = (0, 1, 2)  # DisasterArea's: unchanged, switched on, switched off
_JUMP = -1.0  # in place of a speed
# setdest has x, y, and then a speed, or two numbers of which one is the speed. Without a fourth, that is NaN.
_COMMAND_ROW = np.dtype([(name, np.float64) for name in ("time_s", "x", "y", "third", "fourth")])
Waypoint = tuple[float, float, float]


@dataclass
class _Node:
    start: dict[str, float] = field(default_factory=dict)
    commands: "array[float]" = field(default_factory=lambda: array("d"))  # the fields of _COMMAND_ROW, in turn


def read_ns2(file: TextFile) -> Samples:
    """A node goes straight at the given speed, stops on arrival, and obeys its latest command."""
    nodes = _read_nodes(file)
    ids = in_natural_order(nodes)
    collector = Collector(file)
    fourth_is_speed = _fourth_is_speed(file, nodes)
    for user, name in enumerate(ids):
        for waypoint in _waypoints(nodes[name], fourth_is_speed):
            collector.add(user, *waypoint)
    if unplaced := sum(not {"X", "Y"} <= set(node.start) for node in nodes.values()):
        file.note(f"{counted(unplaced, 'node')} without X_ or Y_ put at 0, as in ns-2")
    file.note("nodes stay at their last position")
    samples = collector.samples("ns-2", ids, "metres")
    samples.last_s = np.full(len(ids), np.inf)
    samples.id_title = "node"
    return samples


def _fourth_is_speed(file: TextFile, nodes: dict[str, _Node]) -> bool:
    """BonnMotion's 3-D export sets Z_ and writes `x y z speed`. Its DisasterArea export writes `x y speed status`."""
    fourths = np.concatenate(
        [np.empty(0), *(np.frombuffer(node.commands, _COMMAND_ROW)["fourth"] for node in nodes.values())]
    )
    if not len(fourths := fourths[~np.isnan(fourths)]):
        return False
    is_3d = any("Z" in node.start for node in nodes.values()) or not np.isin(fourths, _STATUSES).all()
    file.note(f"setdest read as {'x y z speed, heights ignored' if is_3d else 'x y speed status, the status ignored'}")
    return is_3d


def _read_nodes(file: TextFile) -> dict[str, _Node]:
    nodes: dict[str, _Node] = {}
    commands = 0
    with closing(file.lines()) as lines:
        for number, line in enumerate(map(str.strip, lines), 1):
            if line.startswith(("#", "puts")) or not _ORDER.search(line):
                continue
            try:
                _add_command(nodes, line)
            except ValueError:
                raise file.error(
                    number,
                    f"{shown(line)} cannot be read; write $node_(0) set X_ 1.5 or $ns_ at TIME "
                    '"$node_(0) setdest X Y SPEED", in plain numbers, with no time or speed below 0',
                ) from None
            commands += 1
            check_count(file.path, commands, MAX_ROWS, "commands")
            check_count(file.path, len(nodes), MAX_TRACKS, "nodes")
    return nodes


def _add_command(nodes: dict[str, _Node], line: str) -> None:
    found = _COMMAND.fullmatch(line)
    if found is None:
        raise ValueError(line)
    node = nodes.setdefault(found["node"].strip(), _Node())
    time_s = _number(found["time"] or "0", least=0)
    if not found["axis"]:
        third = _number(found["third"]) if found["fourth"] else _number(found["third"], least=0)
        fourth = _number(found["fourth"], least=0) if found["fourth"] else math.nan
        node.commands.extend((time_s, _number(found["x"]), _number(found["y"]), third, fourth))
        return
    place = {found["axis"].upper(): _number(found["value"])}
    if time_s == 0:
        node.start |= place
    elif "Z" not in place:
        node.commands.extend((time_s, place.get("X", math.nan), place.get("Y", math.nan), _JUMP, math.nan))


def _number(text: str, least: float = -MAX_MAGNITUDE) -> float:
    value = plain_number(text)
    if not least <= value <= MAX_MAGNITUDE:
        raise ValueError(text)
    return value


def _waypoints(node: _Node, fourth_is_speed: bool) -> list[Waypoint]:
    """Play the commands in time order. The last waypoint may lie ahead, until a new command cuts it short."""
    path = [(0.0, node.start.get("X", 0.0), node.start.get("Y", 0.0))]
    rows = np.frombuffer(node.commands, _COMMAND_ROW)
    speeds_mps = np.where(fourth_is_speed & ~np.isnan(rows["fourth"]), rows["fourth"], rows["third"])
    commands = np.column_stack((rows["time_s"], rows["x"], rows["y"], speeds_mps))
    order = np.lexsort((speeds_mps != _JUMP, rows["time_s"]))  # a jump comes before the move that starts from it
    for time_s, to_x, to_y, speed_mps in commands[order].tolist():
        x, y = _stop_at(path, time_s)
        if speed_mps == _JUMP:
            _jump(path, (time_s, x if math.isnan(to_x) else to_x, y if math.isnan(to_y) else to_y))
        elif speed_mps > 0 and (distance_m := math.hypot(to_x - x, to_y - y)):
            share = min(1.0, (MAX_MAGNITUDE - time_s) * speed_mps / distance_m)  # some never arrive
            arrival_s = max(time_s + share * distance_m / speed_mps, math.nextafter(time_s, math.inf))
            path.append(
                (min(arrival_s, MAX_MAGNITUDE), to_x - (1 - share) * (to_x - x), to_y - (1 - share) * (to_y - y))
            )
    return path


def _stop_at(path: list[Waypoint], time_s: float) -> tuple[float, float]:
    """End the path at this time, and return where that is."""
    end_s, x, y = path[-1]
    if end_s > time_s:
        path.pop()
        from_s, from_x, from_y = path[-1]
        share = (time_s - from_s) / (end_s - from_s)
        x = from_x + share * (x - from_x)
        y = from_y + share * (y - from_y)
    if path[-1][0] < time_s:
        path.append((time_s, x, y))
    return x, y


def _jump(path: list[Waypoint], target: Waypoint) -> None:
    """Be at the target from its time on, having left the path just before."""
    if path[-2][0] < target[0] - JUMP_S:
        _stop_at(path, target[0] - JUMP_S)
    else:
        path.pop()
    path.append(target)
