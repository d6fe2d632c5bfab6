"""A table of sites: a place and, where it says so, a height and an antenna. A row is a site, or one of its sectors."""

import math
from pathlib import Path

import numpy as np

from emulator.readers.mobility.tracks import Tracks, projection_of
from emulator.readers.sites.antennas import ANTENNA_ROLES, AntennaColumns
from emulator.readers.sites.carriers import carrier_doubt
from emulator.readers.sites.places import locate
from emulator.readers.text.limits import within_memory
from emulator.readers.text.opening import open_input
from emulator.readers.text.places import PLACE_ROLES, PLACES, PlaceColumns
from emulator.readers.text.roles import Layout
from emulator.readers.text.table import Table
from emulator.readers.text.words import counted
from scenarios.cell_section import MAX_RRHS, CellSettings, SiteSettings
from scenarios.errors import InputError, set_flag

_LAYOUT = Layout("cell", PLACE_ROLES | ANTENNA_ROLES, needs=[PLACES])
_TWO_RINGS = 19  # sites


def read_sites(cell: CellSettings, tracks: Tracks | None = None) -> tuple[list[dict[str, float]], list[str]]:
    """The rows of `cell.file` as the keys of `[[cell.sites]]`, and what was read, with any warnings."""
    path = Path(cell.file or "")
    with within_memory(path):
        return _read(Table(open_input(path, "cell", cell), _LAYOUT, cell), cell, tracks)


def _read(table: Table, cell: CellSettings, tracks: Tracks | None) -> tuple[list[dict[str, float]], list[str]]:
    place_columns = PlaceColumns(table, cell, prefers_degrees=bool(tracks and projection_of(tracks)))
    antenna_columns = AntennaColumns(table)
    roles = place_columns.roles + antenna_columns.roles
    mark = table.decimal_mark(place_columns.number_roles + antenna_columns.number_roles)
    read = table.read(place_columns.readers(mark) | antenna_columns.readers(mark))
    located = locate(table, cell, place_columns.roles, place_columns.places(read), tracks)
    columns = located.columns | antenna_columns.values(read, located.rows)
    sites = [
        {key: float(values[row]) for key, values in columns.items() if not math.isnan(values[row])}
        for row in range(min(len(located.rows), MAX_RRHS + 1))
    ]
    azimuths_deg = columns.get("azimuth_deg", np.full(len(located.rows), np.nan))
    doubt = carrier_doubt(table, roles, located.rows, located.places_m, azimuths_deg)
    if sum(SiteSettings.model_validate(site).sector_count(cell) or 1 for site in sites) > MAX_RRHS:
        fewer = set_flag("cell.nearest_sites", min(_TWO_RINGS, (cell.nearest_sites or MAX_RRHS) // 2))
        raise InputError(
            f"{table.file.path}: has more than {MAX_RRHS} rows or sectors, the limit of RRHs; keep some rows with "
            f"cell.where, or the sites nearest to the trace or to the table's middle with {fewer}"
            + (f" as well. Note that {doubt}" if doubt else "")
        )
    if doubt:
        table.file.warn(doubt)
    if lacking := antenna_columns.lacking():
        table.note_default(f"no column gives the {' or the '.join(lacking)}, so [cell] does", roles)
    frame = "metres" if "x_m" in columns else "degrees"
    content = f"{table.format} ({table.describe(roles)}), {counted(len(sites), 'row')} of sites, in {frame}"
    return sites, [table.file.describe(content), *table.file.warnings]
