"""The columns of a table of sites that describe an antenna."""

import math

import numpy as np

from emulator.readers.text.column import Cells, Labels, tidy
from emulator.readers.text.numbers import Numbers
from emulator.readers.text.places import DEGREES, LENGTHS_M
from emulator.readers.text.roles import Role
from emulator.readers.text.table import ColumnReader, Columns, Source, Table
from emulator.readers.text.words import counted, key_of, listed
from protocols.arrays import Floats, Ints
from scenarios.cell_section import SiteSettings
from scenarios.errors import shown

_ANGLES = DEGREES | dict.fromkeys(("rad", "radians"), 180 / math.pi)
_OF_ANTENNA = ("antenna", "ant", "")
_HEIGHTS = (
    *(
        owner + name + datum
        for owner in _OF_ANTENNA
        for name in ("height", "ht", "hgt")
        for datum in ("", "agl", "aboveground")
    ),
    *("agl", "mastheight", "h", "z", "towerheight"),
)
_AZIMUTHS = ("azimuth", "azimut", "az", "azi", "bearing", "direction", "dir", "orientation")


def _tilts(*kinds: str) -> list[str]:
    """Such as e_tilt, "Mechanical Downtilt" and "Tilt (elec)"."""
    names = [name for kind in kinds for tilt in ("tilt", "downtilt") for name in (kind + tilt, tilt + kind)]
    return [owner + name for owner in ("", "antenna", "ant") for name in names]


# Any of these may be blank, so none tells a header from the rows.
ANTENNA_ROLES = {
    "height": Role(_HEIGHTS, LENGTHS_M, is_label=True),
    "azimuth": Role([owner + name for name in _AZIMUTHS for owner in ("", "antenna", "ant")], _ANGLES, is_label=True),
    "tilt": Role(_tilts("total", ""), _ANGLES, is_label=True),
    "electrical_tilt": Role(_tilts("electrical", "electric", "elec", "ele", "el", "e"), _ANGLES, is_label=True),
    "mechanical_tilt": Role(_tilts("mechanical", "mech", "mec", "m"), _ANGLES, is_label=True),
    "elements": Role(("elements", "numelements", "nelements"), is_label=True),
    "sectors": Role(("sectors", "numsectors", "nsectors"), is_label=True),
    "antenna": Role(("antenna", "antennatype"), is_label=True),
}
_TILT_PARTS = ("electrical_tilt", "mechanical_tilt")
_KEYS = {"height": "height_m", "azimuth": "azimuth_deg"} | dict.fromkeys(("tilt", *_TILT_PARTS), "tilt_deg")
_ISOTROPIC = ("omni", "iso")
_TALL_M = 150.0  # few masts reach it, whereas the ground often lies higher above the sea


class AntennaColumns:
    """Whichever of them the table has. The two parts of a tilt are added, unless a column gives the whole."""

    def __init__(self, table: Table) -> None:
        self._table = table
        self._types = Labels(allow_blank=True)
        self.roles = [role for role in ANTENNA_ROLES if role in table.found]
        parts = [role for role in _TILT_PARTS if role in self.roles]
        if "tilt" in self.roles and parts:
            are_stated = "tilt" not in table.stated and any(role in table.stated for role in parts)
            self.roles = [role for role in self.roles if role not in (["tilt"] if are_stated else parts)]
            if not are_stated and "total" not in key_of(table.title("tilt")):
                table.file.warn(
                    f"{shown(table.title('tilt'))} is taken as the whole tilt, without "
                    f"{listed([table.title(role) for role in parts])}. If it is one part, name it as "
                    "cell.columns.electrical_tilt or cell.columns.mechanical_tilt"
                )
        self.number_roles = [role for role in self.roles if role != "antenna"]

    def lacking(self) -> list[str]:
        """What no column gives, of height, azimuth and tilt."""
        given = {_KEYS.get(role) for role in self.roles}
        return [role for role in ("height", "azimuth", "tilt") if _KEYS[role] not in given]

    def readers(self, mark: str | None) -> dict[Source, ColumnReader]:
        """For `Table.read`, whose result `values` takes."""
        return {
            self._table.column(role): self._types if role == "antenna" else _Numbers(mark, allow_missing=True)
            for role in self.roles
        }

    def values(self, read: Columns, rows: Ints) -> dict[str, Floats]:
        """By key of `[[cell.sites]]`, a value for each of these rows; NaN where `[cell]` decides."""
        table = self._table
        columns: dict[str, Floats] = {}
        for role in self.number_roles:
            key = _KEYS.get(role, role)
            values = read[table.column(role)][rows] * table.scale(role)
            if role == "height":
                values = self._above_ground(values)
            if key in columns:
                neither = np.isnan(values) & np.isnan(columns[key])
                values = np.where(neither, np.nan, np.nansum([values, columns[key]], axis=0))
            check_limits(table, role, key, values, rows)
            columns[key] = values
        sectors = columns.get("sectors", np.full(len(rows), np.nan))
        if "azimuth_deg" in columns:
            sectors[np.isnan(sectors) & np.isnan(columns["azimuth_deg"])] = 0
        if "antenna" in self.roles:
            is_isotropic = np.array([key_of(label).startswith(_ISOTROPIC) for label in self._types.index])
            sectors[is_isotropic[read[table.column("antenna")][rows]]] = 0
        return columns | {"sectors": sectors}

    def _above_ground(self, heights_m: Floats) -> Floats:
        file = self._table.file
        title = shown(self._table.title("height"))
        if zeros := int(np.sum(heights_m == 0)):
            file.warn(f"{title} is 0 in {counted(zeros, 'row')}, which is taken as blank, so cell.height_m holds")
        known_m = heights_m[heights_m > 0]
        if len(known_m) and np.median(known_m) > _TALL_M:
            file.warn(
                f"the antennas are mostly {np.median(known_m):,.0f} m above the ground. If {title} counts from sea "
                "level or in another unit, correct it, or set cell.columns.height to another column or to none"
            )
        return np.where(heights_m == 0, np.nan, heights_m)


class _Numbers(Numbers):
    """Passes over a degree sign, and takes "omni" for no azimuth."""

    def read(self, cells: Cells) -> Floats:
        texts = ["" if key_of(text).startswith(_ISOTROPIC) else tidy(text).removesuffix("°") for text in cells.texts]
        return super().read(cells._replace(texts=texts))


def check_limits(table: Table, role: str, key: str, values: Floats, rows: Ints) -> None:
    """Hold the values of some rows to the limits of their key."""
    least, most = SiteSettings.model_fields[key].metadata
    is_count = role in ("elements", "sectors")
    is_wrong = (values < least.ge) | (values > most.le)
    if is_count:
        is_wrong |= np.floor(values) < values
    if is_wrong.any():
        remedy = f"{key} must be {'a whole number ' if is_count else ''}from {least.ge:g} to {most.le:g}"
        if key == "tilt_deg":
            remedy += ", counted down from the horizon: a zenith angle of 102 is a tilt of 12"
        if key == "latitude_deg":
            remedy += "; see that longitude and latitude are not swapped"
        raise table.error(table.column(role), int(rows[is_wrong.argmax()]), remedy)
