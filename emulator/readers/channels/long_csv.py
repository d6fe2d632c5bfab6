"""A channel as a long table: one row for each sample, user, subcarrier and RRH, in any order."""

import math
from collections.abc import Callable, Mapping
from functools import partial
from pathlib import Path
from typing import Any

import numpy as np
from numpy.typing import NDArray

from emulator.readers.channels.lazy_array import complex_from
from emulator.readers.channels.log import (
    AXES,
    UNIT_WORDS,
    Blocks,
    ChannelLog,
    UnevenTimes,
    check_sizes,
    state_the_unit,
    survey,
    to_amplitudes,
)
from emulator.readers.channels.names import AXIS_NAMES, UNIT_NAMES
from emulator.readers.text.column import Labels
from emulator.readers.text.numbers import Numbers
from emulator.readers.text.roles import Layout, Role, label_role
from emulator.readers.text.source import open_input
from emulator.readers.text.table import ColumnReader, Source, Table
from emulator.readers.text.times import TIME_ROLES, Times, time_roles
from emulator.readers.text.words import in_natural_order, key_of, listed
from protocols.arrays import Amplitudes, Floats, Ints
from scenarios.errors import InputError, shown
from scenarios.file_sections import ChannelSettings

_VALUES = ("real+imag", "value+phase", "value")
_ANGLES_RAD = {"": math.nan, "rad": 1.0, "radians": 1.0, "deg": math.pi / 180, "degrees": math.pi / 180}
_UNIT_OF = {name: unit for unit, names in UNIT_NAMES.items() for name in names}
_LAYOUT = Layout(
    "channel",
    {
        **TIME_ROLES,
        **{axis: label_role(*names) for axis, names in AXIS_NAMES.items()},
        "real": Role(("real", "re", "hreal", "hre", "realpart", "i")),
        "imag": Role(("imag", "im", "himag", "him", "imaginary", "imagpart", "q")),
        "value": Role((*_UNIT_OF, "value", "h", "channel", "pathloss", "loss", "db")),
        "phase": Role(("phase", "angle"), _ANGLES_RAD),
    },
    needs=[_VALUES],
    other_formats="this is not NPZ, NPY, MAT or HDF5, and as a table ",
)
_FORMATS = "NPZ, NPY, MAT, HDF5, CSV or Parquet"
_LOSS_NAMES = ("pl", "pathloss", "couplingloss")
_LOSSES_DB = (20, 300)  # as linear factors, these would be links of a few centimetres
_SLOW_S = 60  # between samples; a channel is logged far more often
_JITTER = 0.1  # of the period


def log_from_table(path: Path, settings: ChannelSettings) -> ChannelLog:
    """Read a table. Its rows are held in memory, since they may come in any order."""
    table = Table(open_input(path, _FORMATS), _LAYOUT, settings.columns, settings.skip_rows)
    value_roles = table.choose(_VALUES)
    by_tti = "tti" in table.found and ("tti" in settings.columns or not time_roles(table))
    clock = ["tti"] if by_tti else time_roles(table)
    mark = table.decimal_mark([*value_roles, *clock])
    times = Times(table, mark, settings.time_format, clock) if clock and (settings.time_format or not by_tti) else None
    clock = times.roles if times else clock
    label_readers = {axis: Labels() for axis in AXES[1:] if axis in table.found}
    readers: dict[str, ColumnReader] = {role: Numbers(mark) for role in value_roles + clock * (not times)}
    readers |= label_readers
    sources: dict[Source, ColumnReader] = {table.column(role): reader for role, reader in readers.items()}
    read = table.read(({times.source: times.reader} if times else {}) | sources)
    columns = {role: read[table.column(role)] for role in readers}
    values, unit = _values(table, value_roles, columns, settings.unit)
    moments = times.seconds(read[times.source]) if times else columns.get("tti", np.zeros(len(values)))
    ticks, sample = np.unique(moments, return_inverse=True)
    period_s = None
    uneven = None
    if len(ticks) > 1 and settings.sample_period_s is None:
        if times:
            period_s, uneven = _spacing(ticks)
        else:
            _check_counting(table, ticks)
    links = (_in_order(label_readers[axis], columns[axis]) if axis in columns else ([""], 0) for axis in AXES[1:])
    labels, indices = zip((ticks.tolist() if clock else [""], sample), *links, strict=True)
    sizes = tuple(map(len, labels))
    check_sizes(str(path), sizes, "check channel.columns")

    def link(place: int) -> str:
        named = zip(("time", *AXES[1:]), labels, np.unravel_index(place, sizes), strict=True)
        return ", ".join(f"{axis} {shown(names[at])}" for axis, names, at in named if names[at] != "") or "the link"

    roles = [*clock, *label_readers, *value_roles]
    places = np.ravel_multi_index(indices, sizes)
    order = _one_row_each(table, roles, places, math.prod(sizes), link, settings.missing)
    places = places[order]
    amplitudes = to_amplitudes(
        values[order], unit, settings.offset_db, lambda at: f"{path}: the value of {link(places[at])}"
    )
    blocks = partial(_blocks, places, amplitudes, sizes, settings.missing == "hold")
    has_phase = len(value_roles) > 1
    strength, warnings = survey(str(path), blocks(0), sizes, unit, has_phase, settings)
    if "user" not in table.found:
        table.note_one_user("user", roles)
    if "rrh" in table.found:
        table.file.note(f"RRHs in the order {listed(labels[3])}")
    content = f"{table.format} ({table.describe(roles)}), {'complex ' * has_phase}{UNIT_WORDS[unit]}"
    content += f", a sample every {period_s:g} s" if period_s else ""
    if period_s and period_s > _SLOW_S and not settings.time_format:
        table.file.warn(f"a sample lasts {period_s:g} s. If its times are ms, give --set channel.time_format=ms too")
    samples, users, subcarriers, rrhs = sizes
    ids, id_title = (list(labels[1]), table.title("user")) if "user" in table.found else (["0"], None)
    return ChannelLog(
        samples=samples,
        users=users,
        subcarriers=subcarriers,
        rrhs=rrhs,
        sample_period_s=period_s,
        user_ids=ids,
        has_phase=has_phase,
        description=table.file.describe(f"{content}; {strength}"),
        blocks=blocks,
        id_title=id_title,
        uneven=uneven,
        warnings=table.file.warnings + warnings,
    )


def _blocks(places: Ints, amplitudes: Amplitudes, sizes: tuple[int, ...], holds: bool, first_sample: int) -> Blocks:
    """One sample at a time, from rows in the order of their places in [sample, user, subcarrier, rrh]."""
    links = math.prod(sizes[1:])
    sample = np.zeros(links, np.complex64)
    start = np.searchsorted(places, first_sample * links)
    if holds:  # each link starts from its latest row, or else from its first
        rows = np.concatenate((np.arange(start)[::-1], np.arange(start, len(places))))
        heard, at = np.unique(places[rows] % links, return_index=True)
        sample[heard] = amplitudes[rows[at]]
    for number in range(first_sample, sizes[0]):
        end = np.searchsorted(places, (number + 1) * links)
        if not holds:
            sample[:] = 0
        sample[places[start:end] - number * links] = amplitudes[start:end]
        yield sample.reshape(1, *sizes[1:]).copy()
        start = end


def _spacing(times_s: Floats) -> tuple[float | None, UnevenTimes | None]:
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


def _check_counting(table: Table, numbers: Floats) -> None:
    """Sample numbers give no time, so they must have no gaps."""
    if len(gaps := np.flatnonzero(~(np.abs(np.diff(numbers) - 1) <= _JITTER))):
        raise InputError(
            f"{table.file.path}: column {shown(table.title('tti'))} goes from {numbers[gaps[0]]:.15g} to "
            f"{numbers[gaps[0] + 1]:.15g}, not by 1; give the seconds that 1 stands for, such as "
            "--set channel.time_format=0.001"
        )


def _in_order(reader: Labels, index: Ints) -> tuple[list[str], Ints]:
    """An axis's labels in natural order, and each row's place among them."""
    labels = in_natural_order(reader.index)
    return labels, np.argsort([reader.index[label] for label in labels])[index]


def _one_row_each(
    table: Table, roles: list[str], places: Ints, count: int, link: Callable[[int], str], missing: str | None
) -> Ints:
    """The rows in the order of their `count` possible places. No value is overwritten, or made up unasked."""
    order = np.argsort(places, kind="stable")
    ordered = places[order]
    if len(twice := np.flatnonzero(np.diff(ordered) == 0)):
        problem = f"there are two rows for {link(ordered[twice[0]])}"
        raise InputError(f"{table.file.path}: {problem}; remove one, or {_tell_apart(table, roles, places)}")
    if len(places) < count and not missing:
        raise InputError(
            f"{table.file.path}: there is no row for {link(int(np.sum(ordered == np.arange(len(places)))))}; give "
            "--set channel.missing=no-path if the log lists only the links that are heard, or "
            "--set channel.missing=hold if it lists them when they change"
        )
    if len(places) < count:
        filled = "holds its last value" if missing == "hold" else "has no path"
        table.file.note(f"a link {filled} in the {count - len(places):,} places without a row")
    return order


def _tell_apart(table: Table, roles: list[str], places: Ints) -> str:
    """The remedy for rows that share a place."""
    unused = [axis for axis in ("rrh", "user", "subcarrier") if axis not in roles]
    for column, group in table.spare_labels(roles).items():
        if unused and len(set(zip(places[: len(group)].tolist(), group.tolist(), strict=True))) == len(group):
            return (
                f"say what {shown(table.titles[column])} is: {' or '.join(table.flag(axis, column) for axis in unused)}"
            )
    return "name the column that tells them apart in channel.columns, as user, rrh, subcarrier, time or tti"


def _values(
    table: Table, roles: list[str], columns: Mapping[str, Floats], stated: str | None
) -> tuple[NDArray[Any], str]:
    """One value a row, and its unit."""
    path = table.file.path
    title = table.title(roles[0])
    first = columns[roles[0]]
    second = columns[roles[-1]]
    if roles[0] == "real":
        if stated not in (None, "amplitude"):
            raise InputError(f"{path}: holds complex amplitudes; take away channel.unit={stated}")
        return complex_from(first, second), "amplitude"
    unit = stated or _UNIT_OF.get(key_of(title) + table.unit_cell(roles[0])) or _UNIT_OF.get(key_of(title))
    if unit is None and key_of(title) in _LOSS_NAMES and _LOSSES_DB[0] <= np.median(first) <= _LOSSES_DB[1]:
        unit = "loss-db"
    if unit is None:
        raise InputError(
            f"{path}: column {shown(title)} does not give its unit; {state_the_unit(bool(first.min() < 0))} "
            "(for a received power, also take off the power sent, with channel.offset_db)"
        )
    if roles == ["value"]:
        return first, unit
    if math.isnan(table.scale("phase")):
        raise InputError(f"{path}: column {shown(table.title('phase'))} has no unit; call it phase_rad or phase_deg")
    magnitudes = to_amplitudes(first, unit, 0, lambda at: f"{path}: {shown(title)} in data row {at[0] + 1}")
    with np.errstate(invalid="ignore"):
        return magnitudes * np.exp(1j * table.scale("phase") * second), "amplitude"
