"""A table of sites: a place and, where it says so, a height and an antenna. A row is a site, or one of its sectors."""

import math
from pathlib import Path

import numpy as np

from emulator.readers.text.column import Cells, Labels, tidy
from emulator.readers.text.numbers import Numbers
from emulator.readers.text.places import DEGREES, LENGTHS_M, PLACE_ROLES, PLACES, coordinates_of
from emulator.readers.text.roles import Layout, Role
from emulator.readers.text.source import open_input
from emulator.readers.text.table import ColumnReader, Source, Table
from emulator.readers.text.words import counted, key_of
from protocols.arrays import Floats
from scenarios.cell_section import MAX_RRHS, CellSettings, SiteSettings
from scenarios.errors import InputError, set_flag

_ANGLES = DEGREES | dict.fromkeys(("rad", "radians"), 180 / math.pi)
_HEIGHTS = ("antennaheight", "antheight", "height", "heightagl", "agl", "mastheight", "h", "z")
_TILTS = ("tilt", "downtilt", "totaltilt", "electricaltilt", "electricaldowntilt", "etilt")
# Any of these may be blank, so none tells a header from the rows.
_OPTIONAL = {
    "height": Role(_HEIGHTS, LENGTHS_M, is_label=True),
    "azimuth": Role(("azimuth", "antennaazimuth", "az", "bearing", "direction", "dir"), _ANGLES, is_label=True),
    "tilt": Role(_TILTS, _ANGLES, is_label=True),
    "elements": Role(("elements", "numelements", "nelements"), is_label=True),
    "sectors": Role(("sectors", "numsectors", "nsectors"), is_label=True),
}
_LAYOUT = Layout(
    "cell", {**PLACE_ROLES, **_OPTIONAL, "antenna": Role(("antenna", "antennatype"), is_label=True)}, needs=[PLACES]
)
_KEYS = {"height": "height_m", "azimuth": "azimuth_deg", "tilt": "tilt_deg"}
_ISOTROPIC = ("omni", "iso")


def read_sites(cell: CellSettings) -> tuple[list[dict[str, float]], list[str]]:
    """The rows of `cell.file` as the keys of `[[cell.sites]]`, and what was read, with any warnings."""
    table = Table(open_input(Path(cell.file or ""), "a CSV or Parquet table"), _LAYOUT, cell.columns, cell.skip_rows)
    place = table.choose(PLACES)
    optional = [role for role in _OPTIONAL if role in table.found]
    if len(table.first_rows([table.column(place[0])])[0].texts) > MAX_RRHS:
        raise InputError(f"{table.file.path}: has more than {MAX_RRHS} rows, the limit of RRHs; keep the nearest sites")
    mark = table.decimal_mark(place + optional)
    antennas = Labels(allow_blank=True)
    readers: dict[Source, ColumnReader] = {table.column(role): _Numbers(mark) for role in place}
    readers |= {table.column(role): _Numbers(mark, allow_missing=True) for role in optional}
    read = table.read(readers | ({table.column("antenna"): antennas} if "antenna" in table.found else {}))
    columns = {role: read[table.column(role)] * table.scale(role) for role in place + optional}
    if cell.length_unit and place[0] == "x":
        columns |= {role: read[table.column(role)] * LENGTHS_M[cell.length_unit] for role in place}
    in_degrees = _is_in_degrees(table, cell, place, *(columns[role] for role in place))
    keys = _KEYS | dict(zip(place, ("longitude_deg", "latitude_deg") if in_degrees else ("x_m", "y_m"), strict=True))
    rows: list[dict[str, float]] = [{} for _ in columns[place[0]]]
    for role, values in columns.items():
        key = keys.get(role, role)
        _check(table, role, key, values)
        for row, value in zip(rows, values.tolist(), strict=True):
            if not math.isnan(value):
                row[key] = value
    is_isotropic = [key_of(label).startswith(_ISOTROPIC) for label in antennas.index]
    for at, row in enumerate(rows):
        if is_isotropic and is_isotropic[read[table.column("antenna")][at]]:
            row["sectors"] = 0
        elif "azimuth" in columns and "azimuth_deg" not in row:
            row.setdefault("sectors", 0)
    used = table.describe([*columns, *["antenna"] * bool(is_isotropic)])
    content = (
        f"{table.format} ({used}), {counted(len(rows), 'row')} of sites, in {'degrees' if in_degrees else 'metres'}"
    )
    return rows, [table.file.describe(content), *table.file.warnings]


class _Numbers(Numbers):
    """Passes over a degree sign, and takes "omni" for no azimuth."""

    def read(self, cells: Cells) -> Floats:
        texts = ["" if key_of(text).startswith(_ISOTROPIC) else tidy(text).removesuffix("°") for text in cells.texts]
        return super().read(cells._replace(texts=texts))


def _is_in_degrees(table: Table, cell: CellSettings, place: list[str], x: Floats, y: Floats) -> bool:
    if place[0] == "longitude":
        return True
    if said := cell.coordinates or ("metres" if cell.length_unit else coordinates_of(table, place)):
        if said == "degrees":
            table.file.note("x taken as the longitude (if not, name cell.columns.latitude and cell.columns.longitude)")
        return said == "degrees"
    if max(np.abs(x).max(), np.abs(y).max()) <= 180 and max(np.ptp(x), np.ptp(y)) < 1 and (x % 1).any():
        raise InputError(
            f"{table.file.path}: x and y stay within 1 of ({x[0]:g}, {y[0]:g}), so they may be longitude and latitude; "
            f"say which with {set_flag('cell.coordinates', 'degrees')} or {set_flag('cell.coordinates', 'metres')}"
        )
    return False


def _check(table: Table, role: str, key: str, values: Floats) -> None:
    """Hold a column to the limits of its key."""
    least, most = SiteSettings.model_fields[key].metadata
    is_count = role in ("elements", "sectors")
    is_wrong = (values < least.ge) | (values > most.le) | (is_count & (values % 1 > 0))
    if is_wrong.any():
        remedy = f"{key} must be {'a whole number ' * is_count}from {least.ge:g} to {most.le:g}"
        hint = ", counted down from the horizon: a zenith angle of 102 is a tilt of 12" * (role == "tilt")
        raise table.error(table.column(role), int(is_wrong.argmax()), remedy + hint)
