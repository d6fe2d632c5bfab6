"""Where a table's sites stand, whether that is plausible, and which of them are kept."""

from typing import NamedTuple

import numpy as np
from numpy.typing import NDArray

from emulator.readers.mobility.tracks import Tracks, projection_of
from emulator.readers.projection import middle_of
from emulator.readers.sites.antennas import check_limits
from emulator.readers.text.places import (
    LENGTHS_M,
    WIDE_M,
    Places,
    coordinate_flags,
    could_be_degrees,
    degrees_or_metres,
    is_latitude_first,
)
from emulator.readers.text.table import Table
from emulator.readers.text.words import counted
from protocols.arrays import Flags, Floats, Ints
from scenarios.cell_section import SAME_SITE_M, CellSettings
from scenarios.errors import InputError

Points = NDArray[np.complex128]  # x + j y, in metres
_COMPARED_PLACES = 500
_TRACE_POINTS = 50_000
_MAX_TRACKS = 1000


class Located(NamedTuple):
    """The rows that are kept."""

    rows: Ints  # their places among those that were read
    columns: dict[str, Floats]  # x_m and y_m, or longitude_deg and latitude_deg
    places_m: Points


def locate(table: Table, cell: CellSettings, roles: list[str], places: Places, tracks: Tracks | None) -> Located:
    """Leave out the rows without a place, settle metres or degrees, and keep `cell.nearest_sites`."""
    file = table.file
    rows = _placed_rows(table, roles, places)
    x = places.x[rows]
    y = places.y[rows]
    if _are_degrees(table, cell, roles, places.frame, x, y):
        if places.frame is None and is_latitude_first(file, x, y, cell.coordinates, "cell.coordinates"):
            x, y = y, x
            roles = roles[::-1]
        columns = {"longitude_deg": x, "latitude_deg": y}
    else:
        columns = {"x_m": x * LENGTHS_M[cell.length_unit or "m"], "y_m": y * LENGTHS_M[cell.length_unit or "m"]}
    for (key, values), role in zip(columns.items(), (roles[0], roles[-1]), strict=True):
        check_limits(table, role, key, values, rows)
    if "x_m" in columns:
        east_m, north_m = columns.values()
    else:
        east_m, north_m = ((tracks and projection_of(tracks)) or middle_of(x, y)).metres(x, y)
    places_m = east_m + 1j * north_m
    kept = np.ones(len(rows), np.bool_)
    if cell.nearest_sites:
        middle_m = complex(east_m.min() + east_m.max(), north_m.min() + north_m.max()) / 2
        distances_m = _distances_to_trace_m(places_m, tracks) if tracks else np.abs(places_m - middle_m)
        kept = _nearest(places_m, distances_m, cell.nearest_sites)
        file.note(
            f"of {counted(len(rows), 'row')}, those of the {counted(cell.nearest_sites, 'site')} nearest to the "
            f"{'trace' if tracks else 'middle'}, up to {distances_m[kept].max():,.0f} m from it"
        )
    if (extent_m := max(np.ptp(east_m[kept]), np.ptp(north_m[kept]))) > WIDE_M:
        file.warn(
            f"the sites span {extent_m / 1e3:,.0f} km, far more than one network; remove stray ones, or check "
            "cell.length_unit and cell.coordinates"
        )
    return Located(rows[kept], {key: values[kept] for key, values in columns.items()}, places_m[kept])


def _placed_rows(table: Table, roles: list[str], places: Places) -> Ints:
    if len(halves := np.flatnonzero(np.isnan(places.x) != np.isnan(places.y))):
        role = roles[0] if np.isnan(places.x[halves[0]]) else roles[-1]
        raise table.error(table.column(role), int(halves[0]), "a site needs both coordinates")
    rows = np.flatnonzero(places.is_placed)
    if not len(rows):
        raise InputError(f"{table.file.path}: no row has a place ({table.describe(roles)}); see cell.columns")
    if unplaced := len(places.x) - len(rows):
        table.file.warn(f"left out {counted(unplaced, 'row')} without a place, or at longitude and latitude 0")
    return rows


def _are_degrees(table: Table, cell: CellSettings, roles: list[str], frame: str | None, x: Floats, y: Floats) -> bool:
    if roles[0] != "x":
        return frame == "degrees"
    if said := cell.coordinates or ("metres" if cell.length_unit else frame):
        return said != "metres"
    points = np.unique(x + 1j * y)[:_COMPARED_PLACES]
    if could_be_degrees(x, y) and (points != points.round()).any():
        apart = np.sort(np.abs(points[:, None] - points), axis=1)
        if len(points) == 1 or np.median(apart[:, 1]) < 1:
            raise degrees_or_metres(table.file, "cell", x, y)
        if np.abs(points - points.round(2)).max() > 1e-9:
            either = coordinate_flags("cell")
            table.file.warn(f"x and y are taken as metres, but could be degrees. Say which with {either} to be sure")
    return False


def _distances_to_trace_m(places_m: Points, tracks: Tracks) -> Floats:
    """To the nearest of many points that lie evenly along the users' paths."""
    from scipy.spatial import KDTree

    ids = tracks.ids[:: 1 + len(tracks.ids) // _MAX_TRACKS]
    points_m = []
    for name in ids:
        _, x_m, y_m = tracks.waypoints(name)
        along_m = np.append(0, np.cumsum(np.hypot(np.diff(x_m), np.diff(y_m))))
        even_m = np.unique(np.linspace(0, along_m[-1], _TRACE_POINTS // len(ids)).round())
        points_m.append(np.column_stack((np.interp(even_m, along_m, x_m), np.interp(even_m, along_m, y_m))))
    # Without these options, places far from a path take a hundred times as long.
    tree = KDTree(np.concatenate(points_m), balanced_tree=False, compact_nodes=False)
    distances_m: Floats = tree.query(np.column_stack((places_m.real, places_m.imag)))[0]
    return distances_m


def _nearest(places_m: Points, distances_m: Floats, sites: int) -> Flags:
    """Which rows belong to so many nearest sites."""
    kept = np.zeros(len(places_m), np.bool_)
    for _ in range(sites):
        nearest = np.where(kept, np.inf, distances_m).argmin()
        kept |= np.abs(places_m - places_m[nearest]) <= SAME_SITE_M
    return kept
