"""The columns of a table that give a place: x and y in some unit of length, or longitude and latitude."""

import math
from contextlib import suppress
from typing import Literal, NamedTuple

import numpy as np

from emulator.readers.text.column import ArrowColumn, BulkType, Cells
from emulator.readers.text.coordinates import Pair, angle_deg, pair_in
from emulator.readers.text.numbers import Numbers, is_missing, is_number
from emulator.readers.text.roles import Role
from emulator.readers.text.source import InputFile
from emulator.readers.text.table import ColumnReader, Columns, Source, Table
from emulator.readers.text.words import key_of
from protocols.arrays import Flags, Floats
from scenarios.cell_section import CellSettings
from scenarios.errors import InputError, set_flag, shown
from scenarios.file_sections import MobilitySettings

Frame = Literal["metres", "degrees"]
LENGTHS_M = {
    **dict.fromkeys(("", "m", "meter", "metre", "meters", "metres"), 1.0),
    **dict.fromkeys(("ft", "feet", "foot"), 0.3048),
    **{"km": 1e3, "cm": 0.01, "mm": 1e-3, "yd": 0.9144, "mi": 1609.344},
}
DEGREES = dict.fromkeys(("", "deg", "degrees", "dd", "wgs84", "dec", "decimal", "dms"), 1.0)
WIDE_M = 2e6  # places that span more are questioned
PLACES = ("x+y", "longitude+latitude", "position")
_AXIS_FORMS = (
    "{}", "pos{}", "{}pos", "position{}", "{}position", "{}coord", "vehicle{}", "person{}", "local{}", "{}center",
)  # fmt: skip
_DEGREE_FORMS = ("", "gps", "location", "position", "site", "cell")
_POSITIONS = (
    "position", "coordinates", "coords", "latlon", "latlong", "latlng", "lonlat", "geopoint", "geopoint2d", "wkt",
    "geometry", "geom", "thegeom", "point", "gps", "location",
)  # fmt: skip
PLACE_ROLES = {
    "x": Role((*(form.format("x") for form in _AXIS_FORMS), "easting", "east"), LENGTHS_M | DEGREES),
    "y": Role((*(form.format("y") for form in _AXIS_FORMS), "northing", "north"), LENGTHS_M | DEGREES),
    "longitude": Role([form + name for form in _DEGREE_FORMS for name in ("longitude", "lon", "lng", "long")], DEGREES),
    "latitude": Role([form + name for form in _DEGREE_FORMS for name in ("latitude", "lat")], DEGREES),
    "position": Role(_POSITIONS, values=2),
}


class Places(NamedTuple):
    """One for each row, NaN where it has none. Lengths are in metres, unless `length_unit` is set."""

    x: Floats
    y: Floats
    frame: Frame | None  # what the table says that they are; with degrees, x is the longitude

    @property
    def is_placed(self) -> Flags:
        """False also at longitude and latitude 0, which receivers and registers write for "not known"."""
        is_placed: Flags = ~(np.isnan(self.x) | np.isnan(self.y))
        if self.frame == "degrees":
            is_placed &= (self.x != 0) | (self.y != 0)
        return is_placed


class PlaceColumns:
    """The column or columns that give each row's place."""

    def __init__(self, table: Table, settings: CellSettings | MobilitySettings, prefers_degrees: bool = False) -> None:
        self._table = table
        self._settings = settings
        in_degrees = prefers_degrees or table.file.has_own_degrees
        self.roles = table.choose(("longitude+latitude", *PLACES) if in_degrees else PLACES)
        self.number_roles = [role for role in self.roles if role != "position"]
        self._pairs = _Pairs(table.layout.section)

    def readers(self, mark: str | None) -> dict[Source, ColumnReader]:
        """For `Table.read`, whose result `places` takes."""
        if self.roles == ["position"]:
            return {self._table.column("position"): self._pairs}
        are_angles = self.roles[0] == "longitude" or self._settings.coordinates not in (None, "metres")
        kind = _Angles if are_angles else Numbers
        return {self._table.column(role): kind(mark, allow_missing=True) for role in self.roles}

    def places(self, read: Columns) -> Places:
        """What the columns hold."""
        table = self._table
        columns = [read[table.column(role)] for role in self.roles]
        if self.roles == ["position"]:
            return self._of_pairs(*columns[0].T)
        x, y = columns
        if self.roles[0] == "longitude":
            return Places(x, y, "degrees")
        if self._settings.length_unit:
            return Places(x, y, None)
        for role in self.roles:
            if table.unit_cell(role) not in PLACE_ROLES[role].endings:
                raise InputError(
                    f"{table.file.path}: the unit {shown(table.unit_cell(role))} under {shown(table.title(role))} is "
                    f"not known; set {table.layout.section}.length_unit to one of m, km, cm, mm, ft, yd and mi"
                )
        unit = table.unit("x")
        if unit in DEGREES:
            return Places(x, y * table.scale("y"), "degrees" if unit else None)
        return Places(x * table.scale("x"), y * table.scale("y"), "metres")

    def _of_pairs(self, first: Floats, second: Floats) -> Places:
        example = self._pairs.example
        stated = self._settings.coordinates
        first_most, second_most = (np.abs(np.nan_to_num(axis)).max() for axis in (first, second))
        if example is None or example.is_labelled:
            return Places(second, first, "degrees")
        if stated == "metres" or self._settings.length_unit or (not stated and max(first_most, second_most) > 360):
            return Places(first, second, "metres")
        if stated in ("lat-lon", "lon-lat"):
            starts_with_latitude = stated == "lat-lon"
        elif max(first_most, second_most) > 90:
            starts_with_latitude = first_most <= 90
        else:
            title = self._table.title("position")
            said = {"latl": "lat-lon", "lonl": "lon-lat"}.get(key_of(title)[:4])
            starts_with_latitude = (said or example.order) == "lat-lon"
            flags = coordinate_flags(self._table.layout.section, ("lat-lon", "lon-lat", "metres"))
            if not said:
                self._table.file.warn(
                    f"{shown(title)} is taken as degrees, {'latitude' if starts_with_latitude else 'longitude'} first. "
                    f"Say which with {flags} to be sure"
                )
        return Places(second, first, "degrees") if starts_with_latitude else Places(first, second, "degrees")


def is_latitude_first(file: InputFile, x: Floats, y: Floats, stated: str | None, key: str | None) -> bool:
    """For x and y that are degrees, where the file does not say in which order. A note names `key`, if given."""
    if stated in ("lat-lon", "lon-lat"):
        return stated == "lat-lon"
    if np.abs(x).max() <= 90 < np.abs(y).max() <= 180:
        file.note("x taken as the latitude, as y cannot be one")
        return True
    if key and np.abs(x).max() <= 90:
        file.note(f"x taken as the longitude (if not, set {key} to lat-lon)")
    return False


def could_be_degrees(x: Floats, y: Floats) -> bool:
    """Whether all points are valid as degrees, in either order."""
    lesser, greater = sorted((np.abs(x).max(), np.abs(y).max()))
    return bool(lesser <= 90 and greater <= 180)


def coordinate_flags(section: str, words: tuple[str, ...] = ("degrees", "metres")) -> str:
    """The options that say what the coordinates are."""
    return " or ".join(set_flag(f"{section}.coordinates", word) for word in words)


def degrees_or_metres(file: InputFile, section: str, x: Floats, y: Floats) -> InputError:
    """The error for points that lie too close together for metres."""
    return InputError(
        f"{file.path}: x and y lie less than 1 apart, as at ({x[0]:g}, {y[0]:g}), so they may be longitude and "
        f"latitude; say which with {coordinate_flags(section)}"
    )


class _Angles(Numbers):
    """Decimal degrees, or degrees, minutes and seconds."""

    def read(self, cells: Cells) -> Floats:
        with suppress(InputError):
            return super().read(cells)
        angles = np.array([None if is_number(text) else angle_deg(text) for text in cells.texts], np.float64)
        rest = [text if math.isnan(angle) else "" for text, angle in zip(cells.texts, angles, strict=True)]
        return np.where(np.isnan(angles), super().read(cells._replace(texts=rest)), angles)


class _Pairs:
    """Reads [row, (first, second)]."""

    def __init__(self, section: str) -> None:
        self._section = section
        self.example: Pair | None = None

    def read(self, cells: Cells) -> Floats:
        values = np.full((len(cells.texts), 2), np.nan)
        for at, text in enumerate(cells.texts):
            if pair := pair_in(text):
                self.example = self.example or pair
                if pair.is_labelled != self.example.is_labelled:
                    raise cells.error(at, "it is written unlike the first; write all alike")
                values[at] = pair.first, pair.second
            elif not is_missing(text):
                key = f"{self._section}.columns"
                raise cells.error(at, f"that is not two coordinates; correct it, or name the place's columns in {key}")
        return values

    def bulk_type(self) -> BulkType:
        return BulkType("text")

    def read_bulk(self, column: ArrowColumn) -> None:
        return None
