"""All RRHs send on one carrier. A table with rows for several carriers or operators must first be cut down to one."""

import re
from collections.abc import Sequence
from typing import NamedTuple

import numpy as np

from emulator.readers.sites.places import Points
from emulator.readers.text.table import Table
from emulator.readers.text.words import counted, in_natural_order, key_of, listed
from protocols.arrays import Floats, Ints
from scenarios.errors import InputError, shown

_JUDGED_ROWS = 1000
_SAME_PLACE_M = 3.0
_SAME_AZIMUTH_DEG = 5.0
_CARRIER_TITLE = re.compile(r"arfcn|band(?!w)|freq|operator|^(carrier|mnc|net|plmn|radio|rat|tech|technology)$")


class _Cut(NamedTuple):
    """Keeping the rows that have one value in one column."""

    merit: int  # the distinct sectors that stay, less the rows that still repeat one
    column: int
    value: str
    values: list[str]  # all that the column holds


def carrier_doubt(table: Table, used: list[str], rows: Ints, places_m: Points, azimuths_deg: Floats) -> str | None:
    """A warning if sectors of these rows coincide, or if a column that names a carrier has several values."""
    scope = f" of the first {_JUDGED_ROWS:,}" if len(rows) > _JUDGED_ROWS else ""
    rows = rows[:_JUDGED_ROWS]
    sector_of = _first_alike(places_m[:_JUDGED_ROWS], azimuths_deg[:_JUDGED_ROWS])
    repeats = len(rows) - len(set(sector_of))
    try:
        columns = table.texts_of(table.spare(used), rows)
    except InputError:  # rows may leave out cells that nothing needs
        columns = {}
    cuts = []
    for column, texts in columns.items():
        left = len(rows) - len(set(zip(sector_of, texts, strict=True)))
        tells_apart = repeats and 2 * left <= repeats
        if len(set(texts) - {""}) > 1 and (tells_apart or _CARRIER_TITLE.search(key_of(table.titles[column]))):
            cuts.append(_best_cut(column, texts, sector_of))
    finding = "every row sends on the one carrier, and so interferes with the others"
    if repeats:
        finding = f"sectors coincide in {counted(repeats, 'row')}{scope}, and interfere as if on one carrier"
    if not cuts:
        return f"{finding}. Remove those rows, or keep one carrier's with cell.where" if repeats else None
    cut = max(cuts, key=lambda cut: (cut.merit, -len(cut.values)))
    return (
        f"{finding}. {shown(table.titles[cut.column])} holds {listed(cut.values)}; if those are carriers or "
        f"operators, keep one, as {table.where.flag(cut.column, cut.value)} does"
    )


def _first_alike(places_m: Points, azimuths_deg: Floats) -> list[int]:
    """For each row, the first that has its place and its azimuth, or like it no azimuth."""
    turn_deg = np.abs((azimuths_deg[:, None] - azimuths_deg + 180) % 360 - 180)
    has_none = np.isnan(azimuths_deg)
    points_alike = (turn_deg <= _SAME_AZIMUTH_DEG) | (has_none[:, None] & has_none)
    first: list[int] = (points_alike & (np.abs(places_m[:, None] - places_m) <= _SAME_PLACE_M)).argmax(axis=1).tolist()
    return first


def _best_cut(column: int, texts: Sequence[str], sector_of: list[int]) -> _Cut:
    sectors: dict[str, list[int]] = {}
    for text, sector in zip(texts, sector_of, strict=True):
        sectors.setdefault(text, []).append(sector)
    merits = {text: 2 * len(set(own)) - len(own) for text, own in sectors.items() if text}
    best = max(merits, key=merits.__getitem__)
    return _Cut(merits[best], column, best, in_natural_order(merits))
