"""The times of a channel table's samples."""

import numpy as np

from emulator.readers.channels.log import (
    TableClock,
    UnevenTimes,
)
from emulator.readers.text.places import PLACE_ROLES, PLACES
from emulator.readers.text.roles import NO_COLUMN, Layout
from emulator.readers.text.table import Table
from protocols.arrays import Floats
from scenarios.errors import InputError, shown

_PLACES_LAYOUT = Layout("mobility", PLACE_ROLES, needs=[PLACES])
_JITTER = 0.1  # of the period


def table_clock(table: Table, clock: list[str], start_s: float) -> TableClock:
    """`clock` lists the roles that give the time, and `start_s` is the time of the first sample."""
    columns = {"time": NO_COLUMN, "date": NO_COLUMN, "id": table.title("user") if "user" in table.found else NO_COLUMN}
    columns |= {"date" if role == "date" else "time": table.title(role) for role in clock}
    return TableClock(float(start_s), columns, not _PLACES_LAYOUT.lacking(_PLACES_LAYOUT.match(table.titles, {})))


def sample_spacing(times_s: Floats) -> tuple[float | None, UnevenTimes | None]:
    """The period of distinct times, or else when each sample ends. The last lasts as long as most do."""
    # Large clock readings carry rounding errors that the steps should not inherit.
    starts_s = np.round(times_s - times_s[0], 6 if np.abs(times_s).max() > 1e6 else 12)
    steps_s = np.diff(starts_s)
    usual_s = float(np.sort(steps_s)[(len(steps_s) - 1) // 2])
    odd = np.flatnonzero(np.abs(steps_s - usual_s) > _JITTER * usual_s)
    if not len(odd):
        return float(f"{steps_s.mean():.6g}"), None
    before, after = (np.format_float_positional(time_s, 9, trim="-") for time_s in times_s[odd[0] : odd[0] + 2])
    example = f"from {before} to {after} s, where most steps are {usual_s:g} s"
    return None, UnevenTimes(np.append(starts_s[1:], starts_s[-1] + usual_s), example)


def check_counting(table: Table, numbers: Floats) -> None:
    """Sample numbers give no time, so they must have no gaps."""
    if len(gaps := np.flatnonzero(~(np.abs(np.diff(numbers) - 1) <= _JITTER))):
        raise InputError(
            f"{table.file.path}: column {shown(table.title('tti'))} goes from {numbers[gaps[0]]:.15g} to "
            f"{numbers[gaps[0] + 1]:.15g}, not by 1; give the seconds that 1 stands for, such as "
            "--set channel.time_format=0.001"
        )
