"""A table of positions: a time, x and y or longitude and latitude, and for several users an id."""

from collections.abc import Mapping

import numpy as np

from emulator.readers.mobility.samples import Samples
from emulator.readers.text.column import Labels
from emulator.readers.text.places import PLACE_ROLES, PLACES, PlaceColumns
from emulator.readers.text.roles import Layout, label_role
from emulator.readers.text.source import InputFile
from emulator.readers.text.table import ONE_USER, ColumnReader, Columns, Source, Table
from emulator.readers.text.times import TIME_OR_FRAME_ROLES, Times, time_roles
from emulator.readers.text.words import USER_NAMES, counted, key_of
from protocols.arrays import Floats, Ints
from scenarios.errors import shown
from scenarios.file_sections import MobilitySettings

_JOURNEYS = ("trip", "track", "trajectory", "traj")
_MOVERS = ("vehicle", "veh", "car", "bus", "taxi", "person", "pedestrian", "ped", "agent", "object", "mmsi")
_VAGUE = ("id", "name", "uid")
_LAYOUT = Layout(
    "mobility",
    {"id": label_role(*USER_NAMES, *_MOVERS, *_JOURNEYS, *_VAGUE), **TIME_OR_FRAME_ROLES, **PLACE_ROLES},
    needs=[("time", "date"), PLACES],
    other_formats="this is not SUMO FCD, ns-2, ns-3, BonnMotion or GPX, and as a table ",
)
_SUMO_KINDS = [{role: f"{kind}_{role}" for role in ("id", "x", "y")} for kind in ("vehicle", "person")]
_SHORTER_STEPS = 5  # how much telling users apart must shorten the steps between rows to count as evidence


def read_positions(file: InputFile, settings: MobilitySettings, format: str | None = None) -> Samples:
    """Read a table. Rows without a position are left out. `format` names the tool that wrote it, if known."""
    table = Table(file, _LAYOUT, settings)
    has_both_kinds = {key_of(title) for kind in _SUMO_KINDS for title in kind.values()} <= {*map(key_of, table.titles)}
    if has_both_kinds and set(settings.columns) <= set(TIME_OR_FRAME_ROLES):
        each_kind = (settings.model_copy(update={"columns": settings.columns | kind}) for kind in _SUMO_KINDS)
        tables = (Table(table.file, _LAYOUT, own) for own in each_kind)
        return _joined(f"SUMO {table.format}", *(_read(each, settings, None, notes_gaps=False) for each in tables))
    return _read(table, settings, format, notes_gaps=True)


def _read(table: Table, settings: MobilitySettings, format: str | None, notes_gaps: bool) -> Samples:
    place_columns = PlaceColumns(table, settings)
    place = place_columns.roles
    mark = table.decimal_mark([*place_columns.number_roles, *time_roles(table)])
    times = Times(table, mark, settings.time_format)
    labels = {column: Labels(allow_blank=True) for column in table.found.get("id", [])}
    readers: dict[Source, ColumnReader] = {times.source: times.reader} | place_columns.readers(mark)
    readers.update(labels.items())
    values = table.read(readers)
    times_s = times.seconds(values[times.source])
    x, y, coordinates = places = place_columns.places(values)
    if not settings.length_unit:
        _doubt_metres(table, place[0])
    placed = places.is_placed
    rows = slice(None) if placed.all() else np.flatnonzero(placed)
    if notes_gaps and not placed.all():
        table.file.note(f"{counted(int((~placed).sum()), 'row')} without a position left out")
    may_number_rows = "id" not in settings.columns and bool(np.ptp(times_s))
    choices = _id_columns(table, labels, values, np.flatnonzero(~placed), may_number_rows)
    sources = table.describe([*times.roles, *place])
    id_title = None
    if choices:
        ids = list(labels[choices[0]].index)
        user = values[choices[0]]
        id_title = table.titles[choices[0]]
        sources = f"id from {shown(id_title)}, {sources}"
    else:
        ids = ["0"]
        user = np.zeros(len(times_s), np.int64)
        table.note_default(ONE_USER, [*times.roles, *place])
    if choices[1:]:
        table.file.note(f"set mobility.columns.id to tell users by {shown(table.titles[choices[1]])} instead")
    samples = Samples(
        format or f"{table.format} ({sources})", ids, user[rows], times_s[rows], x[rows], y[rows], coordinates
    )
    samples.id_title = id_title
    samples.is_table = True
    if "id" not in settings.columns:
        samples.id_flag = _better_id(table, [*times.roles, *place], user, times_s, x, y)
    return samples


def _doubt_metres(table: Table, role: str) -> None:
    if key_of(table.title(role)) == "localx" and "globaltime" in map(key_of, table.titles):
        table.file.warn("the titles are NGSIM's, whose lengths are in feet; give --set mobility.length_unit=ft if so")


def _id_columns(
    table: Table, labels: Mapping[int, Labels], values: Columns, unplaced: Ints, may_number_rows: bool
) -> list[int]:
    """The columns that could tell users apart, best first. Only a row without a position may lack an id."""

    def blank_rows(column: int) -> Ints:
        blank = labels[column].index.get("")
        return unplaced[:0] if blank is None else np.setdiff1d(np.flatnonzero(values[column] == blank), unplaced)

    def numbers_rows(column: int) -> bool:
        is_vague = key_of(table.titles[column]).startswith(_VAGUE)
        return may_number_rows and is_vague and len(labels[column].index) == len(values[column])

    filled = [column for column in labels if set(labels[column].index) != {""}] or list(labels)
    if filled and len(blanks := blank_rows(filled[0])):
        raise table.error(filled[0], int(blanks[0]), "a row with a position needs an id")
    useful = [column for column in labels if not len(blank_rows(column)) and not numbers_rows(column)]

    def splits_the_first(column: int) -> bool:
        """Trips that each belong to one vehicle are its separate movements."""
        if not key_of(table.titles[column]).startswith(_JOURNEYS):
            return False
        pairs = np.unique(values[column] * len(labels[useful[0]].index) + values[useful[0]])
        return len(pairs) == len(labels[column].index)

    return sorted(useful, key=splits_the_first, reverse=True) if useful[1:] else useful


def _better_id(table: Table, used: list[str], user: Ints, times_s: Floats, x: Floats, y: Floats) -> str | None:
    """The option that names a column, whatever its title, by which the first rows fall into far smoother paths."""

    def mean_step(group: Ints) -> float:
        order = np.lexsort((times_s[: len(group)], group))
        steps = np.hypot(np.diff(x[order]), np.diff(y[order]))[np.diff(group[order]) == 0]
        steps = steps[np.isfinite(steps)]
        return float(steps.mean()) if 2 * len(steps) >= len(group) and steps.any() else np.inf

    groups = table.spare_labels(used)
    with np.errstate(all="ignore"):
        steps = {column: mean_step(group) for column, group in groups.items()}
        best = min(steps, key=steps.__getitem__, default=None)
        if best is None or not _SHORTER_STEPS * steps[best] < mean_step(user[: len(groups[best])]) < np.inf:
            return None
    return table.flag("id", best)


def _joined(format: str, vehicles: Samples, persons: Samples) -> Samples:
    """SUMO gives each kind of user its own columns, and lets a person share its id with a vehicle."""
    taken = set(vehicles.ids)
    ids = vehicles.ids + [f"person:{name}" if name in taken else name for name in persons.ids]
    user = np.concatenate((vehicles.user, persons.user + len(vehicles.ids)))
    times_s, x, y = (
        np.concatenate((getattr(vehicles, name), getattr(persons, name))) for name in ("times_s", "x", "y")
    )
    return Samples(f"{format} (vehicles and persons)", ids, user, times_s, x, y, None, is_table=True)
