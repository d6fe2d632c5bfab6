"""A channel as a long table: one row for each sample, user, subcarrier, RRH and perhaps antenna, in any order."""

import math
from collections.abc import Callable, Mapping
from dataclasses import replace
from functools import partial

import numpy as np

from emulator.readers.channels.log import (
    AXES,
    Blocks,
    ChannelLog,
    antennas_to_read,
    check_antennas,
    check_sizes,
)
from emulator.readers.channels.names import AXIS_NAMES
from emulator.readers.channels.repeats import column_that_tells_apart, last_rows, turns_of
from emulator.readers.channels.reports import REPORT_WORDS
from emulator.readers.channels.survey import survey
from emulator.readers.channels.table_times import check_counting, sample_spacing, table_clock
from emulator.readers.channels.table_values import VALUE_ROLES, VALUES, values_of, with_gaps_filled
from emulator.readers.channels.units import Conversion
from emulator.readers.text.column import Labels
from emulator.readers.text.numbers import Numbers
from emulator.readers.text.roles import NO_COLUMN, Layout, label_role
from emulator.readers.text.source import InputFile
from emulator.readers.text.table import ColumnReader, Source, Table
from emulator.readers.text.times import TIME_ROLES, Times, time_roles
from emulator.readers.text.words import in_natural_order, listed
from protocols.arrays import Amplitudes, Flags, Ints
from scenarios.errors import InputError, shown
from scenarios.file_sections import ChannelSettings
from scenarios.schema import Scenario

_LAYOUT = Layout(
    "channel",
    {**TIME_ROLES, **{axis: label_role(*names) for axis, names in AXIS_NAMES.items()}, **VALUE_ROLES},
    needs=[VALUES],
    other_formats="this is not NPZ, NPY, MAT or HDF5, nor bare numbers with channel.axes, and as a table ",
)
_ANTENNA = "antenna"
_ANTENNA_ROLES = {
    "rrh": label_role(*(name for name in AXIS_NAMES["rrh"] if name != _ANTENNA)),  # elsewhere the word means an RRH
    _ANTENNA: label_role("txantenna", "txant", "bsantenna", "bsant", _ANTENNA, "ant"),
}
_ANTENNA_LAYOUT = replace(_LAYOUT, roles={**_LAYOUT.roles, **_ANTENNA_ROLES})
_SLOW_S = 60  # between samples; a channel is logged far more often


def is_table(file: InputFile, settings: ChannelSettings) -> bool:
    """Whether the file has the titles of such a table, and rows that fit them."""
    try:
        Table(file, _LAYOUT, settings).first_rows([0])
    except InputError:
        return False
    return True


def log_from_table(file: InputFile, settings: ChannelSettings, scenario: Scenario) -> ChannelLog:
    """Read a table. Its rows are held in memory, since they may come in any order."""
    path = file.path
    antennas = antennas_to_read(settings, scenario)
    has_antennas = antennas > 1 or _ANTENNA in settings.columns
    table = Table(file, _ANTENNA_LAYOUT if has_antennas else _LAYOUT, settings)
    value_roles = table.choose(VALUES)
    has_phase = len(value_roles) > 1

    # Read the columns. The clock is a column of times, or of TTI numbers, or there is none.
    by_tti = "tti" in table.found and ("tti" in table.stated or not time_roles(table))
    clock = ["tti"] if by_tti else time_roles(table)
    mark = table.decimal_mark([*value_roles, *clock])
    times = Times(table, mark, settings.time_format, clock) if clock and (settings.time_format or not by_tti) else None
    clock = times.roles if times else clock
    label_readers = {axis: Labels(allow_blank=True) for axis in _link_axes(table) if axis in table.found}
    readers: dict[str, ColumnReader] = {"tti": Numbers(mark)} if clock and not times else {}
    readers |= {role: Numbers(mark, allow_missing=not has_phase) for role in value_roles}
    readers |= label_readers
    sources: dict[Source, ColumnReader] = {table.column(role): reader for role, reader in readers.items()}
    read = table.read(({times.source: times.reader} if times else {}) | sources)
    columns = {role: read[table.column(role)] for role in readers}
    roles = [*clock, *label_readers, *value_roles]
    values, unit = values_of(table, value_roles, columns, settings.unit)
    conversion = Conversion(unit, settings, scenario)
    moments = times.seconds(read[times.source]) if times else columns.get("tti", np.zeros(len(values)))

    # Give each row its link, and fill in the values that were not measured.
    has_value = np.ones(len(values), np.bool_)
    labels, link = _links(table, label_readers, columns, has_value)
    is_series = unit in REPORT_WORDS or settings.sample_period_s is not None
    if not clock and turns_of(link).any() and (is_series or column_that_tells_apart(table, roles, link) is None):
        moments = turns_of(link)
        table.note_default("no column gives a time, so a link's rows are its samples (channel.sample_period_s)", roles)
    if not has_phase:
        values = with_gaps_filled(table, values, unit, link, moments)
        has_value = ~np.isnan(values)
    if not has_value.all():  # such as the cell or the RNTI that a logger writes before attachment
        labels, link = _links(table, label_readers, columns, has_value)
    _check_labels(table, label_readers, columns, has_value)
    if has_antennas:
        check_antennas(
            str(path), antennas, len(labels[-1]), has_phase, f"name their column as channel.columns.{_ANTENNA}"
        )

    # Give each row its sample.
    ticks, sample = np.unique(moments, return_inverse=True)
    period_s = None
    uneven = None
    if len(ticks) > 1 and settings.sample_period_s is None:
        if times:
            period_s, uneven = sample_spacing(ticks)
        elif clock:
            check_counting(table, ticks)
    sizes = (len(ticks), *map(len, labels))
    check_sizes(str(path), sizes, "check channel.columns")

    def name(place: int) -> str:
        moment_labels = ticks.tolist() if clock or len(ticks) > 1 else [""]
        axes = ("time" if clock else "sample", *_link_axes(table))
        named = zip(axes, (moment_labels, *labels), np.unravel_index(place, sizes), strict=True)
        return ", ".join(f"{axis} {shown(names[at])}" for axis, names, at in named if names[at] != "") or "the link"

    # A row's place is its flat index in `sizes`. Rows without a value get places of their own, beyond the last.
    count = math.prod(sizes)
    places = np.where(has_value, sample * math.prod(sizes[1:]) + link, count + np.arange(len(values)))
    order = last_rows(table, roles, places, times is not None and not by_tti, name)
    order = order[has_value[order]]
    places = places[order]
    _check_missing(table, places, count, name, settings.missing)
    amplitudes = conversion.amplitudes(values[order], lambda at: f"{path}: the value of {name(places[at])}")
    blocks = partial(_blocks, places, amplitudes, sizes, antennas, settings.missing == "hold")
    samples, users, subcarriers, rrhs = sizes[: len(AXES)]
    kept_sizes = (samples, users, subcarriers, rrhs, antennas) if has_antennas else sizes
    strength, warnings = survey(str(path), blocks(0), kept_sizes, unit, has_phase, settings)
    _note_choices(table, roles, labels[2])
    if _ANTENNA in table.found:
        table.file.note(f"antennas in the order {listed(labels[-1][:antennas])}")
    content = f"{table.format} ({table.describe(roles)}), {conversion.words(has_phase)}"
    content += f", a sample every {period_s:g} s" if period_s else ""
    if period_s and period_s > _SLOW_S and not settings.time_format:
        table.file.warn(f"a sample lasts {period_s:g} s. If its times are ms, give --set channel.time_format=ms too")
    ids, id_title = (labels[0], table.title("user")) if "user" in table.found else (["0"], None)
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
        is_reported=unit in REPORT_WORDS,
        table_clock=table_clock(table, clock, ticks[0]) if times and not settings.sample_period_s else None,
    )


def _link_axes(table: Table) -> tuple[str, ...]:
    return (*AXES[1:], _ANTENNA) if _ANTENNA in table.layout.roles else AXES[1:]


def _links(
    table: Table, readers: Mapping[str, Labels], columns: Mapping[str, Ints], counts: Flags
) -> tuple[list[list[str]], Ints]:
    """The labels on each of `_link_axes` of the rows that count, in natural order, and each row's link."""
    labels = []
    link = np.zeros(len(counts), np.int64)
    for axis in _link_axes(table):
        own = [""]
        if axis in readers:
            index = readers[axis].index
            occurs = np.bincount(columns[axis][counts], minlength=len(index)) > 0
            own = in_natural_order(label for label, number in index.items() if occurs[number])
            place_of = np.zeros(len(index), np.int64)
            place_of[[index[label] for label in own]] = range(len(own))
            link = link * len(own) + place_of[columns[axis]]
        labels.append(own)
    check_sizes(str(table.file.path), (1, *map(len, labels)), "check channel.columns")
    return labels, link


def _check_labels(table: Table, readers: Mapping[str, Labels], columns: Mapping[str, Ints], has_value: Flags) -> None:
    for axis, reader in readers.items():
        if len(blanks := np.flatnonzero(has_value & (columns[axis] == reader.index.get("", -1)))):
            remedy = f"a row with a value needs a label, unless channel.columns.{axis} is {NO_COLUMN}"
            raise table.error(table.column(axis), int(blanks[0]), remedy)


def _note_choices(table: Table, roles: list[str], rrh_labels: list[str]) -> None:
    if "user" not in table.found:
        table.note_one_user("user", roles)
    if "rrh" in table.found:
        table.file.note(f"RRHs in the order {listed(rrh_labels)}")
    if roles[-1] == "value" and (others := [table.titles[column] for column in table.found["value"][1:]]):
        table.file.note(f"channel.columns.value could also be {listed(others)}")


def _blocks(
    places: Ints, amplitudes: Amplitudes, sizes: tuple[int, ...], antennas: int, holds: bool, first_sample: int
) -> Blocks:
    """One sample at a time, from rows in the order of their places in `sizes`. It keeps the first `antennas`."""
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
        by_antenna = sample.reshape(1, *sizes[1 : len(AXES)], -1)
        yield by_antenna[..., :antennas].copy().reshape(*by_antenna.shape[:3], -1)
        start = end


def _check_missing(table: Table, places: Ints, count: int, name: Callable[[int], str], missing: str | None) -> None:
    """No value is made up unasked. `places` are in order, and `count` are possible."""
    if len(places) < count and not missing:
        raise InputError(
            f"{table.file.path}: there is no row for {name(int(np.sum(places == np.arange(len(places)))))}; give "
            "--set channel.missing=no-path if the log lists only the links that are heard, or "
            "--set channel.missing=hold if it lists them when they change"
        )
    if len(places) < count:
        filled = "holds its last value" if missing == "hold" else "has no path"
        table.file.note(f"a link {filled} in the {count - len(places):,} places without a row")
