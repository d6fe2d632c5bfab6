"""A table of positions: a time, x and y or longitude and latitude, and for several users an id."""

from collections.abc import Mapping

import numpy as np

from emulator.files.column import Labels
from emulator.files.header import LABEL_ENDINGS, Layout, Role
from emulator.files.numbers import Numbers
from emulator.files.source import TextFile
from emulator.files.table import Table
from emulator.files.times import TIME_ROLES, read_times, time_roles
from emulator.files.words import USER_NAMES, counted, key_of
from emulator.mobility.readers.samples import Coordinates, Samples
from protocols.arrays import Floats, Ints
from scenarios.errors import shown

_LENGTHS_M = {
    "": 1.0,
    "m": 1.0,
    "meters": 1.0,
    "metres": 1.0,
    "km": 1e3,
    "cm": 0.01,
    "mm": 1e-3,
    "ft": 0.3048,
}
_DEGREES = dict.fromkeys(("", "deg", "degrees", "dd", "wgs84"), 1.0)
_JOURNEYS = ("trip", "track", "trajectory", "traj")
_MOVERS = ("vehicle", "veh", "car", "bus", "taxi", "person", "pedestrian", "agent", "object")
_PLACES = ("x+y", "longitude+latitude")
_AXIS_FORMS = ("{}", "pos{}", "{}pos", "position{}", "{}position", "{}coord", "vehicle{}")
_DEGREE_FORMS = ("", "gps", "location", "position")
_LONGITUDES, _LATITUDES = ("longitude", "lon", "lng", "long"), ("latitude", "lat")
_LAYOUT = Layout(
    "mobility",
    {
        "id": Role((*USER_NAMES, *_MOVERS, *_JOURNEYS, "id", "name"), LABEL_ENDINGS),
        **TIME_ROLES,
        "x": Role((*(form.format("x") for form in _AXIS_FORMS), "easting", "east"), _LENGTHS_M),
        "y": Role((*(form.format("y") for form in _AXIS_FORMS), "northing", "north"), _LENGTHS_M),
        "longitude": Role([form + name for form in _DEGREE_FORMS for name in _LONGITUDES], _DEGREES),
        "latitude": Role([form + name for form in _DEGREE_FORMS for name in _LATITUDES], _DEGREES),
    },
    needs=[("time", "date"), _PLACES],
    other_formats="this is not SUMO FCD, ns-2, BonnMotion or GPX, and as CSV ",
)


def read_positions(file: TextFile, columns: Mapping[str, str], time_format: str | None) -> Samples:
    """Read a CSV file. Rows without a position are left out."""
    table = Table(file, _LAYOUT, columns)
    place = table.choose(_PLACES)
    mark = table.decimal_mark([*place, *time_roles(table)])
    times_s = read_times(table, mark, time_format)
    values = table.read({table.column(role): Numbers(mark, allow_missing=True) for role in place})
    x, y = (values[table.column(role)] * table.scale(role) for role in place)
    ids, user = _users(table, times_s, is_stated="id" in columns)
    coordinates: Coordinates | None = "degrees"
    if place[0] == "x":
        coordinates = "metres" if _LAYOUT.roles["x"].ending(table.title("x")) else None
    placed = ~(np.isnan(x) | np.isnan(y))
    if coordinates == "degrees":
        placed &= (x != 0) | (y != 0)  # what receivers write before they have a fix
    if not placed.all():
        file.note(f"{counted(int((~placed).sum()), 'row')} without a position left out")
    roles = [*(["id"] if "id" in table.found else []), *time_roles(table), *place]
    return Samples(
        f"CSV ({table.describe(roles)})",
        ids,
        user[placed],
        times_s[placed],
        x[placed],
        y[placed],
        coordinates,
        clash_remedy="name the users' column with --set mobility.columns.id=TITLE, or write finer times",
    )


def _users(table: Table, times_s: Floats, is_stated: bool) -> tuple[list[str], Ints]:
    """The labels and each row's user. Leaves the column that was chosen, if any, in `table.found`."""
    candidates = table.found.get("id", [])
    labels = {column: Labels(allow_blank=column != candidates[0]) for column in candidates}
    index = table.read(labels) if labels else {}
    one_at_a_time = len(times_s) > 1 and 2 * len(np.unique(times_s)) > len(times_s)
    # A column that differs in every row, while the clock runs on, numbers the rows and not the users.
    useful = [
        column
        for column, reader in labels.items()
        if "" not in reader.index and (is_stated or len(reader.index) < len(times_s) or not one_at_a_time)
    ]
    useful.sort(key=lambda column: len(labels[column].index) == len(times_s))
    if not useful:
        table.found.pop("id", None)
        table.file.note("no column tells users apart, so all rows are one user")
        return ["0"], np.zeros(len(times_s), np.int64)
    best = useful[0]
    for column in useful[1:]:
        # Trips that each belong to one vehicle are its separate movements.
        pairs = np.unique(index[column] * len(labels[best].index) + index[best])
        if key_of(table.titles[column]).startswith(_JOURNEYS) and len(pairs) == len(labels[column].index):
            best = column
    others = [column for column in useful if column != best]
    table.found["id"] = [best, *others]
    if others:
        table.file.note(f"set mobility.columns.id to tell users by {shown(table.titles[others[0]])} instead")
    return list(labels[best].index), index[best]
