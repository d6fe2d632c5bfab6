"""The `[cell]` table of a scenario: where the RRHs are, and their spectrum."""

from typing import Annotated, Literal

from pydantic import Field

from scenarios.file_sections import COORDINATES, ENCODING, SHEET, SKIP_ROWS, WHERE, Coordinates, LengthUnit, Where
from scenarios.section import Section, setting

MAX_SUBCARRIERS = 8_192
MAX_RRHS = 256
MAX_LAYERS = 256
ROOF_M = 10.0  # listed antennas this close to one another are one site

Power = Annotated[float, Field(gt=0, le=1e12)]
Coordinate = Annotated[float, Field(ge=-1e7, le=1e7)]
Point = tuple[Coordinate, Coordinate]
HallSide = Annotated[float, Field(ge=1, le=1e4)]


class SiteSettings(Section):
    """A listed site, or one sector of it. Unset keys follow [cell]."""

    x_m: float | None = setting(None, "East, in the frame of the mobility trace if there is one.", ge=-1e8, le=1e8)
    y_m: float | None = setting(None, "North.", ge=-1e8, le=1e8)
    longitude_deg: float | None = setting(None, "WGS 84, in place of x_m.", ge=-180, le=360)
    latitude_deg: float | None = setting(None, "In place of y_m.", ge=-90, le=90)
    height_m: float | None = setting(None, "As cell.height_m.", ge=0.1, le=1000)
    azimuth_deg: float | None = setting(None, "Of the first sector, clockwise from north. Unset: 90.", ge=-360, le=360)
    sectors: int | None = setting(None, "As cell.sectors. Unset: 1 if there is an azimuth.", ge=0, le=12)
    tilt_deg: float | None = setting(None, "As cell.tilt_deg.", ge=-89, le=89)
    elements: int | None = setting(None, "As cell.elements.", ge=1, le=64)

    def sector_count(self, cell: "CellSettings") -> int:
        """0 for an isotropic antenna."""
        if self.sectors is not None:
            return self.sectors
        return cell.sectors if self.azimuth_deg is None else 1


class CellSettings(Section):
    """The cell, its RRHs and its spectrum."""

    radius_m: float = setting(500.0, "Outer radius of the hexagon, or the margin around listed sites.", ge=1, le=1e6)
    rrhs: int = setting(4, "One RRH at the centre, the rest on a ring at 2/3 of the radius.", ge=1, le=MAX_RRHS)
    rrh_positions_m: tuple[Point, ...] | None = setting(
        None, "[[x, y], ...] from the centre; replaces the ring.", min_length=1, max_length=MAX_RRHS
    )
    subcarriers: int = setting(64, "Equal parts of the band.", ge=1, le=MAX_SUBCARRIERS)
    layers: int | None = setting(
        None, "The most users on a subcarrier. Unset: 2, or what a baseline needs.", ge=1, le=MAX_LAYERS
    )
    bandwidth_hz: float = setting(10e6, "The whole band.", ge=1e3, le=1e11)
    carrier_hz: float = setting(2e9, "Sets the Doppler shift, and TR 38.901's losses.", ge=1e6, le=1e12)
    noise_psd_w_hz: float = setting(4e-21, "Noise power spectral density.", ge=1e-30, le=1e3)
    max_power_w: Power | tuple[Power, ...] | None = setting(
        None, "Power cap: one number, or one an RRH. Unset: no cap."
    )
    rings: int | None = setting(
        None, "Rings of hexagonal sites around a central one, with wrap-around. Unset: one cell.", ge=0, le=8
    )
    hall_m: tuple[HallSide, HallSide] | None = setting(
        None, "[length, width] of a hall with a square grid of sites; replaces the rings."
    )
    site_distance_m: float = setting(500.0, "Between neighbouring sites of the rings or the hall.", ge=1, le=1e5)
    height_m: float | None = setting(None, "Of the antennas. Unset: as is usual in channel.model.", ge=0.1, le=1000)
    sectors: int = setting(0, "Sector antennas at a site, each an RRH. 0: one isotropic antenna.", ge=0, le=12)
    tilt_deg: float = setting(0.0, "A sector's electrical tilt below the horizon.", ge=-89, le=89)
    elements: int = setting(1, "In a sector's column, half a wavelength apart.", ge=1, le=64)
    antennas: int = setting(1, "On each RRH: a row, half a wavelength apart. In a sector, each a column.", ge=1, le=64)
    users_per_rrh: int | None = setting(None, "Sets users.count, unless that is given.", ge=1, le=5000)
    file: str | None = setting(None, "A table of sites; replaces the rings, the hall and [[cell.sites]].")
    columns: dict[str, str] = setting({}, 'Columns by role: titles or numbers, such as { azimuth = "dir", x = 2 }.')
    skip_rows: int | None = setting(None, SKIP_ROWS, ge=0, le=10**6)
    where: Where = setting({}, WHERE)
    sheet: str | None = setting(None, SHEET)
    encoding: str | None = setting(None, ENCODING)
    length_unit: LengthUnit | None = setting(None, "The unit of the table's x and y. Unset: as their titles say.")
    coordinates: Coordinates | None = setting(None, COORDINATES)
    nearest_sites: int | None = setting(
        None, "Keep this many of the table's sites: those nearest to the trace, or to its middle.", ge=1, le=MAX_RRHS
    )
    sites: tuple[SiteSettings, ...] = setting((), "See [[cell.sites]].", max_length=MAX_RRHS)

    @property
    def layout(self) -> Literal["listed", "hall", "rings", "cell"]:
        """The first of these that the settings describe."""
        if self.file is not None or self.sites:
            return "listed"
        return "hall" if self.hall_m else "cell" if self.rings is None else "rings"

    @property
    def hall_grid(self) -> tuple[int, int]:
        """How many sites fit along the hall, and across it."""
        along, across = (max(int(side_m / self.site_distance_m + 1e-9), 1) for side_m in self.hall_m or (0, 0))
        return along, across

    @property
    def layout_rrhs(self) -> int:
        """The RRHs of the layout. A file of sites counts once it has been read into `sites`."""
        if self.layout == "cell":
            return len(self.rrh_positions_m) if self.rrh_positions_m else self.rrhs
        if self.layout == "listed":
            return sum(site.sector_count(self) or 1 for site in self.sites)
        (along, across) = self.hall_grid
        rings = self.rings or 0
        return (along * across if self.layout == "hall" else 3 * rings * (rings + 1) + 1) * (self.sectors or 1)
