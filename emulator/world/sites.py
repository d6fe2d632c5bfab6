"""The sites of a scenario and their antennas: in rings, in a hall, as listed, or the RRHs of the one cell."""

from dataclasses import dataclass
from itertools import product
from typing import TYPE_CHECKING

import numpy as np

from emulator.readers.text.words import warning
from emulator.world.area import SIXTH_TURN, Area, Places, as_places, as_xy
from emulator.world.hexagon import CORNERS, rrh_positions_m
from protocols.arrays import Floats, Ints
from scenarios.cell_section import SAME_SITE_M, CellSettings, SiteSettings
from scenarios.errors import InputError, set_flag
from scenarios.loader import load_scenario
from scenarios.schema import Scenario

if TYPE_CHECKING:
    from emulator.readers.mobility.tracks import Tracks

EAST_DEG = 90.0  # in the rings, toward a neighbouring site
_USUAL_HEIGHTS_M = {"log-distance": 25.0, "uma": 25.0, "umi": 10.0, "rma": 35.0, "office": 3.0, "office-mixed": 3.0}
_BOX = np.array([-1 - 1j, 1 - 1j, 1 + 1j, -1 + 1j])
_MOST_KEEP_OUT = 0.4  # of the distance between sites: users can still pass between them


@dataclass(frozen=True)
class Layout:
    """Sites, and the RRHs that stand at them.

    Attributes:
        heights_m: [site]
        roof_of: [site] The site whose fields it shares: itself, or one listed a few metres from it.
        site_of: [rrh]
        azimuths_deg: [rrh] Clockwise from north; NaN for an isotropic antenna.
        tilts_deg, elements: [rrh]
    """

    area: Area
    heights_m: Floats
    roof_of: Ints
    site_of: Ints
    azimuths_deg: Floats
    tilts_deg: Floats
    elements: Ints
    notes: list[str]

    @property
    def rrhs(self) -> int:
        """How many."""
        return len(self.site_of)

    @property
    def rrh_positions_m(self) -> Floats:
        """[rrh, xy]"""
        return as_xy(self.area.sites[self.site_of])


NETWORK_KEYS = ("channel.model", "channel.indoor_share", "channel.car_share", "channel.faded_rrhs")  # of `is_network`


def is_network(scenario: Scenario) -> bool:
    """False for the one cell, in which each user has shadowing of its own and every link is Rayleigh."""
    channel = scenario.channel
    has_network_keys = channel.indoor_share or channel.car_share or channel.faded_rrhs
    return scenario.cell.layout != "cell" or channel.model != "log-distance" or bool(has_network_keys)


def plan_layout(scenario: Scenario, tracks: "Tracks | None" = None) -> tuple[Scenario, Layout]:
    """The layout, in the frame of `tracks` if its sites are listed, and the scenario with a file's sites written in.

    So a stored result knows its sectors without the file.
    """
    scenario = load_scenario(scenario)  # one from JSON lacks its implied sizes
    notes: list[str] = []
    if scenario.cell.file is not None:
        from emulator.readers.sites import read_sites

        given = scenario.cell.sites
        rows, notes = read_sites(scenario.cell, tracks)
        scenario = load_scenario(scenario, {"cell.sites": rows})
        if given and given != scenario.cell.sites:  # a stored scenario holds the file's own
            notes.append("cell.sites is not used: cell.file places the sites.")
    cell = scenario.cell
    listed = _site_settings(scenario.cell)
    places = _listed_places(cell.sites, tracks, notes) if cell.layout == "listed" else _generated_places(cell)
    height_m = cell.height_m or _USUAL_HEIGHTS_M[scenario.channel.model]
    masts = [(place, site.height_m or height_m) for place, site in zip(places.tolist(), listed, strict=True)]
    numbers = {mast: number for number, mast in enumerate(dict.fromkeys(masts))}  # sectors may be listed one by one
    sites, heights_m = map(np.array, zip(*numbers, strict=True))
    keep_out_m = scenario.channel.min_distance_m * is_network(scenario)
    if cell.layout == "rings" and keep_out_m > (most_m := _MOST_KEEP_OUT * cell.site_distance_m):
        raise InputError(
            f"channel.min_distance_m is {keep_out_m:g}, which leaves no room between sites "
            f"{cell.site_distance_m:g} m apart; it must be at most {most_m:g}"
        )
    rrhs_each = [site.sector_count(cell) or 1 for site in listed]
    return scenario, Layout(
        area_around(sites, cell, keep_out_m),
        heights_m,
        (np.abs(sites[:, None] - sites) <= SAME_SITE_M * (cell.layout == "listed")).argmax(axis=1),
        np.repeat([numbers[mast] for mast in masts], rrhs_each),
        azimuths_deg(cell),
        np.repeat([cell.tilt_deg if site.tilt_deg is None else site.tilt_deg for site in listed], rrhs_each),
        np.repeat([site.elements or cell.elements for site in listed], rrhs_each),
        notes,
    )


def area_around(sites: Places, cell: CellSettings, keep_out_m: float = 0.0) -> Area:
    """The ground of these sites."""
    if cell.layout == "rings":
        rings = cell.rings or 0
        step_m = cell.site_distance_m
        hexagons = sites[:, None] + 1j * step_m / np.sqrt(3) * as_places(CORNERS)
        return Area(sites, keep_out_m, hexagons, step_m * (rings + 1 + rings * SIXTH_TURN), step_m)
    if cell.layout == "cell":
        return Area(sites, keep_out_m, cell.radius_m * as_places(CORNERS)[None])
    low_m = as_xy(sites).min(axis=0)
    high_m = as_xy(sites).max(axis=0)
    sides_m = high_m - low_m + 2 * cell.radius_m if cell.layout == "listed" else np.array(cell.hall_m)
    return Area(sites, keep_out_m, as_places((low_m + high_m + as_xy(_BOX) * sides_m) / 2)[None])


def azimuths_deg(cell: CellSettings) -> Floats:
    """[rrh] Clockwise from north; NaN for an isotropic antenna. It opens no file."""
    azimuths = []
    for site in _site_settings(cell):
        first_deg = EAST_DEG if site.azimuth_deg is None else site.azimuth_deg
        sectors = site.sector_count(cell)
        azimuths += [(first_deg + 360 * sector / sectors) % 360 for sector in range(sectors)] or [np.nan]
    return np.array(azimuths)


def _site_settings(cell: CellSettings) -> tuple[SiteSettings, ...]:
    if cell.layout == "listed":
        return cell.sites
    sectors = 0 if cell.layout == "cell" else cell.sectors
    return (SiteSettings(sectors=sectors),) * (cell.layout_rrhs // (sectors or 1))


def _generated_places(cell: CellSettings) -> Places:
    if cell.layout == "cell":
        return as_places(rrh_positions_m(cell))
    if cell.layout == "hall":
        along, across = (np.arange(count) - (count - 1) / 2 for count in cell.hall_grid)
        return np.asarray(cell.site_distance_m * (along + 1j * across[:, None]).ravel())
    places = [0j]
    for ring in range(1, (cell.rings or 0) + 1):  # anticlockwise from the east
        places += [(ring + step * SIXTH_TURN**2) * SIXTH_TURN**side for side, step in product(range(6), range(ring))]
    return np.asarray(cell.site_distance_m * np.array(places)).round(9)


def _listed_places(sites: tuple[SiteSettings, ...], tracks: "Tracks | None", notes: list[str]) -> Places:
    from emulator.readers.mobility.tracks import projection_of
    from emulator.readers.projection import middle_of

    given = np.array([(s.x_m, s.y_m, s.longitude_deg, s.latitude_deg) for s in sites], np.float64)
    in_degrees = not np.isnan(given[0, 2:]).all()
    if len(faulty := np.flatnonzero((np.isnan(given) != [in_degrees] * 2 + [not in_degrees] * 2).any(axis=1))):
        raise InputError(
            f"cell.sites[{faulty[0]}] needs x_m and y_m, or longitude_deg and latitude_deg; "
            "give every site the same pair, and not the other"
        )
    centre = projection_of(tracks) if tracks else None
    if not in_degrees:
        if centre:
            notes.append(warning("the trace is in degrees, so the sites' metres count from the middle of the trace"))
        return as_places(given[:, :2])
    if tracks and not centre:
        raise InputError(
            "the sites are in degrees and the mobility trace is in metres, so they share no frame; list the sites in "
            f"the trace's metres or, if its x and y are degrees, give {set_flag('mobility.coordinates', 'degrees')}"
        )
    longitudes = given[:, 2].copy()
    latitudes = given[:, 3].copy()
    centre = centre or middle_of(longitudes, latitudes)
    notes.append("The sites are placed in metres about longitude {:.5f}, latitude {:.5f}.".format(*centre))
    return as_places(np.transpose(centre.metres(longitudes, latitudes)))
