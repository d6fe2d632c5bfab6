"""BonnMotion's own format: a line for each node, of `time x y` or `time x y z` waypoints."""

import re
from contextlib import closing

import numpy as np

from emulator.readers.mobility.samples import Samples
from emulator.readers.text.limits import MAX_ROWS, MAX_TRACKS, check_count
from emulator.readers.text.numbers import plain_number
from emulator.readers.text.source import TextFile
from protocols.arrays import Floats
from scenarios.errors import InputError, shown
from scenarios.file_sections import MobilitySettings

_MARKERS = {"#2D": 3, "#3D": 4}  # numbers in a waypoint
_LONG_LINE = 24  # numbers; so many do not make waypoints in time order by chance
_AS_TABLE = (
    "give column numbers, from 1, as mobility.columns.time, mobility.columns.x, mobility.columns.y (or longitude "
    "and latitude) and, for several users, mobility.columns.id"
)
_NUMBER = re.compile(r"[-+\u2212]?(?:\d+[.,]?\d*|\.\d+)(?:[eE][-+]?\d+)?")


def is_bonnmotion(head: str) -> bool:
    """Whether the first line that is not a comment holds three or more numbers and nothing else."""
    words = next((line.split()[:12] for line in head.split("\n") if line.strip()[:1] not in ("", "#")), [])
    return len(words) >= 3 and all(len(word) < 40 and _NUMBER.fullmatch(word) for word in words)


def read_bonnmotion(file: TextFile, settings: MobilitySettings) -> Samples:
    """Nodes are numbered from 0 in the order of their lines."""
    nodes, widths = _read_lines(file)
    if not nodes:
        raise InputError(f"{file.path}: has no line of waypoints; is it the right file?")
    width = _waypoint_width(file, nodes, [_MARKERS[f"#{settings.waypoints.upper()}"]] if settings.waypoints else widths)
    counts = np.array([len(numbers) // width for numbers in nodes.values()])
    times_s, x, y = np.concatenate(list(nodes.values())).reshape(-1, width).T[:3]
    name = "BonnMotion" if width == 3 else "3-D BonnMotion (heights ignored)"
    ids = [str(node) for node in range(len(nodes))]
    user = np.repeat(np.arange(len(nodes)), counts)
    samples = Samples(name, ids, user, times_s, x, y, "metres", id_title="node")
    # BonnMotion starts every node at 0 and writes no waypoint for a last rest. In pedestrian tools people come and go.
    ends_s = times_s[np.cumsum(counts) - 1]
    all_start_at_0 = not any(numbers[0] for numbers in nodes.values())
    stay = settings.after_last == "stay" if settings.after_last else all_start_at_0
    samples.last_s = np.where(counts == 1, np.inf, ends_s.max() if stay else ends_s)
    if ((ends_s < ends_s.max()) & (counts > 1)).any():
        reading = "stay there until the trace ends" if stay else "leave"
        other = f"--set mobility.after_last={'leave' if stay else 'stay'}"
        file.note(f"nodes whose last waypoint comes early {reading} ({other} is the other reading)")
    return samples


def _waypoint_width(file: TextFile, nodes: dict[int, Floats], widths: list[int]) -> int:
    """The numbers in a waypoint. One of `widths` alone means that the file or the user has named the format."""
    problems = {width: _misfit(nodes, width) for width in widths}
    fitting = [width for width in widths if problems[width] is None]
    either = " or ".join(f"--set mobility.waypoints={width - 1}d" for width in fitting)
    if len(widths) > 1 and _could_be_table(list(nodes.values()), fitting):
        otherwise = f". If it is BonnMotion after all, give {either}" if fitting else ""
        raise InputError(f"{file.path}: looks like a table without titles; {_AS_TABLE}{otherwise}")
    if not fitting:
        line, problem = max(filter(None, problems.values()), key=lambda misfit: misfit[0])
        remedy = f"BonnMotion has time x y (or time x y z) for each waypoint. For a table, {_AS_TABLE}"
        raise file.error(line, f"{problem}; {remedy}")
    if len(fitting) > 1:
        raise InputError(
            f"{file.path}: fits both 2-D and 3-D BonnMotion; add a first line #2D or #3D, or give {either}"
        )
    return fitting[0]


def _could_be_table(lines: list[Floats], fitting: list[int]) -> bool:
    """Lines of one length are a table, unless they start together and go on as the nodes of one simulation do."""
    if len(lines) > 3 and len(lines[0]) != len(lines[1]):
        lines = lines[1:]  # a line of sizes or bounds
    if len(lines) < 2 or len(set(map(len, lines))) > 1 or (fitting and len(lines[0]) >= _LONG_LINE):
        return False
    rows = np.array(lines)
    if not fitting or np.ptp(rows[:, 0]) > 0:
        return True
    end_together = rows.shape[1] > fitting[0] and np.ptp(rows[:, -fitting[0]]) == 0
    # The first column may still be one user's id, or one time. The second then counts up.
    steps = np.diff(rows[:, 1])
    counts_up = not end_together and ((steps == 1).all() or (len(steps) > 1 and (steps > 0).all()))
    return bool(counts_up and rows.shape[1] > 3) or not (end_together or rows[0, 0] == 0)


def _read_lines(file: TextFile) -> tuple[dict[int, Floats], list[int]]:
    """The numbers on each line, and the sizes that a waypoint may have."""
    nodes = {}
    widths = list(_MARKERS.values())
    count = 0
    with closing(file.lines()) as lines:
        for number, line in enumerate(map(str.strip, lines), 1):
            if line.upper() in _MARKERS:
                widths = [_MARKERS[line.upper()]]
            elif words := line.partition("#")[0].split():
                try:
                    nodes[number] = np.array(list(map(plain_number, words)))
                except ValueError:
                    word = next(word for word in words if len(word) > 40 or not _NUMBER.fullmatch(word))
                    raise file.error(number, f"{shown(word)} is not a number; correct or remove it") from None
                count += len(words)
                check_count(file.path, count // 3, MAX_ROWS, "positions")
                check_count(file.path, len(nodes), MAX_TRACKS, "nodes")
    return nodes, widths


def _misfit(nodes: dict[int, Floats], width: int) -> tuple[int, str] | None:
    """The first line that is not made of waypoints of this size, and why."""
    for line, numbers in nodes.items():
        if len(numbers) % width:
            return line, f"its {len(numbers):,} numbers are not whole waypoints"
        times_s = numbers[::width]
        if len(back := np.flatnonzero(times_s[1:] < times_s[:-1])):
            return line, f"time runs back from {times_s[back[0]]:g} to {times_s[back[0] + 1]:g}"
    return None
