"""The values of a channel table: their unit, and the rows in which nothing was measured."""

import math
import re
from collections.abc import Mapping
from typing import Any

import numpy as np
from numpy.typing import NDArray

from emulator.readers.channels.lazy_array import complex_from
from emulator.readers.channels.names import UNIT_NAMES
from emulator.readers.channels.reports import REPORT_WORDS
from emulator.readers.channels.units import state_the_unit, to_amplitudes
from emulator.readers.text.roles import Role
from emulator.readers.text.table import Table
from emulator.readers.text.words import counted, key_of
from protocols.arrays import Flags, Floats, Ints
from scenarios.errors import InputError, shown

VALUES = ("real+imag", "value+phase", "value")
_ANGLES_RAD = {"": math.nan, "rad": 1.0, "radians": 1.0, "deg": math.pi / 180, "degrees": math.pi / 180}
_UNIT_OF = {name: unit for unit, names in UNIT_NAMES.items() for name in names}
_REPORT_TITLES = [
    scope + name + ending
    for name in ("sinr", "snr", "cqi", "rsrp")
    for scope in ("", "dl", "serving", "ss", "nr", "nrss", "lte", "rs", "wb", "wideband")
    for ending in ("", "db", "dbm")
]
VALUE_ROLES = {
    "real": Role(("real", "re", "hreal", "hre", "realpart", "i")),
    "imag": Role(("imag", "im", "himag", "him", "imaginary", "imagpart", "q")),
    "value": Role(
        [name for name, unit in _UNIT_OF.items() if unit not in REPORT_WORDS]
        + ["value", "h", "channel", "pathloss", "loss", "db", *_REPORT_TITLES]
    ),
    "phase": Role(("phase", "angle"), _ANGLES_RAD),
}
# Titles that give the unit if the median is plausible in it. The same titles also stand over linear values.
_LIKELY_UNITS = (
    (r"^(pl|pathloss|couplingloss)$", "loss-db", 20, 300),
    (r"si?nr(?!.*lin)", "sinr-db", -30, 50),
    (r"cqi", "cqi", 0, 15),
    (r"rsrp", "rsrp-dbm", -160, -30),
)
_NOT_AVAILABLE = 2**31 - 1  # as Android writes it
_FAR_FROM_ZERO_DB = 40


def values_of(
    table: Table, roles: list[str], columns: Mapping[str, Floats], stated: str | None
) -> tuple[NDArray[Any], str]:
    """One value per row, and its unit."""
    path = table.file.path
    title = table.title(roles[0])
    first = columns[roles[0]]
    second = columns[roles[-1]]
    if roles[0] == "real" or (len(roles) > 1 and stated in REPORT_WORDS):
        if stated not in (None, "amplitude"):
            raise InputError(f"{path}: holds complex amplitudes; take away channel.unit={stated}")
        return complex_from(first, second), "amplitude"
    first = np.where(first == _NOT_AVAILABLE, np.nan, first)
    if np.isnan(first).all():
        raise table.error(table.column("value"), 0, "it must be a number")
    unit = stated or _UNIT_OF.get(key_of(title) + table.unit_cell("value")) or _unit_by_title(key_of(title), first)
    if unit is None:
        raise InputError(
            f"{path}: column {shown(title)} does not give its unit; {state_the_unit(bool(np.nanmin(first) < 0))} "
            "(for a received power, also take off the power sent, with channel.offset_db). For what a UE reports, "
            f"channel.unit is one of {', '.join(REPORT_WORDS)}"
        )
    if roles == ["value"]:
        return first, unit
    if math.isnan(table.scale("phase")):
        raise InputError(f"{path}: column {shown(table.title('phase'))} has no unit; call it phase_rad or phase_deg")
    magnitudes = to_amplitudes(first, unit, 0, lambda at: f"{path}: {shown(title)} in data row {at[0] + 1}")
    with np.errstate(invalid="ignore"):
        return magnitudes * np.exp(1j * table.scale("phase") * second), "amplitude"


def _unit_by_title(key: str, values: Floats) -> str | None:
    usual = _median_but_zeros(values)
    likely = (unit for pattern, unit, low, high in _LIKELY_UNITS if re.search(pattern, key) and low <= usual <= high)
    return _UNIT_OF.get(key) or next(likely, None)


def _median_but_zeros(values: Floats) -> float:
    others = values[np.abs(values) > 0]
    return float(np.median(others)) if len(others) else 0.0


def with_gaps_filled(table: Table, values: Floats, unit: str, link: Ints, moments: Floats) -> Floats:
    """A row without a measurement takes its link's last one, or else its first; NaN if the link has none."""
    is_blank = np.isnan(values)
    if not (is_blank | (values == 0)).any():
        return values
    order = np.lexsort((moments, link))
    is_unattached = _is_unattached(values[order], unit, link[order])
    known = np.flatnonzero(~(is_blank[order] | is_unattached))
    if len(known) in (0, len(values)):
        return values
    latest = np.searchsorted(known, np.arange(len(values)), side="right") - 1
    filled = np.full(len(values), np.nan)
    for neighbour in (latest + 1, latest):
        sources = order[known[neighbour.clip(0, len(known) - 1)]]
        is_own = link[sources] == link[order]
        filled[order[is_own]] = values[sources[is_own]]
    findings = {'0, taken as "not attached",': int(is_unattached.sum()), "blank": int(is_blank.sum())}
    finding = " and ".join(f"{words} in {counted(rows, 'row')}" for words, rows in findings.items() if rows)
    table.file.warn(
        f"{shown(table.title('value'))} is {finding}. There a link keeps its last value, or before that its first"
    )
    return filled


def _is_unattached(values: Floats, unit: str, link: Ints) -> Flags:
    """Which values, in order of link and time, are the 0 that loggers write while there is no measurement."""
    is_zero: Flags = values == 0
    if unit in ("sinr-db", "cqi"):  # 0 is also a true value, so only a run of them at a link's start counts
        others_above = np.append(0, np.cumsum(np.abs(values) > 0))
        is_leading: Flags = is_zero & (others_above[:-1] == others_above[np.searchsorted(link, link)])
        is_run: Flags = np.bincount(link, weights=is_leading)[link] > 1
        return is_leading & is_run
    if unit in ("loss-db", "db", "rsrp-dbm") and abs(_median_but_zeros(values)) >= _FAR_FROM_ZERO_DB:
        return is_zero
    return np.zeros(len(values), np.bool_)
