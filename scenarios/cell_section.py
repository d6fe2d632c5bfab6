"""The `[cell]` table of a scenario: where the RRHs are, and their spectrum."""

import math
from typing import Annotated, Literal

from pydantic import Field

from scenarios.file_sections import COORDINATES, ENCODING, SHEET, SKIP_ROWS, WHERE, Coordinates, LengthUnit, Where
from scenarios.section import Section, setting

MAX_SUBCARRIERS = 8_192
MAX_RRHS = 256
MAX_LAYERS = 256
SAME_SITE_M = 10.0  # listed antennas this close to one another are one site

Power = Annotated[float, Field(gt=0, le=1e12)]
Coordinate = Annotated[float, Field(ge=-1e7, le=1e7)]
Point = tuple[Coordinate, Coordinate]
HallSide = Annotated[float, Field(ge=1, le=1e4)]


class SiteSettings(Section):
    """One site that you list, or one sector of it. A key that is unset takes its value from [cell]."""

    x_m: float | None = setting(
        None, "Position to the east. With a mobility trace, use the trace's coordinates.", ge=-1e8, le=1e8
    )
    y_m: float | None = setting(None, "Position to the north.", ge=-1e8, le=1e8)
    longitude_deg: float | None = setting(None, "Longitude (WGS 84), in place of x_m.", ge=-180, le=360)
    latitude_deg: float | None = setting(None, "Latitude (WGS 84), in place of y_m.", ge=-90, le=90)
    height_m: float | None = setting(None, "Antenna height of this site.", ge=0.1, le=1000)
    azimuth_deg: float | None = setting(
        None, "Direction of the first sector, clockwise from north. Unset: 90.", ge=-360, le=360
    )
    sectors: int | None = setting(
        None, "Number of sectors of this site. Unset: 1 if azimuth_deg is given, otherwise cell.sectors.", ge=0, le=12
    )
    tilt_deg: float | None = setting(None, "Electrical downtilt of this site's sectors.", ge=-89, le=89)
    elements: int | None = setting(
        None, "Number of elements in each vertical antenna column of this site.", ge=1, le=64
    )

    def sector_count(self, cell: "CellSettings") -> int:
        """The number of sectors of the site; 0 for an isotropic antenna."""
        if self.sectors is not None:
            return self.sectors
        return cell.sectors if self.azimuth_deg is None else 1


class CellSettings(Section):
    """The layout of the remote radio heads (RRHs), their antennas and the spectrum."""

    radius_m: float = setting(
        500.0,
        "Distance from the centre of the hexagonal cell to a corner. With listed sites, the margin around them.",
        ge=1,
        le=1e6,
    )
    rrhs: int = setting(
        4,
        "Number of RRHs. One is at the centre, and the others are on a circle at 2/3 of the radius.",
        ge=1,
        le=MAX_RRHS,
    )
    rrh_positions_m: tuple[Point, ...] | None = setting(
        None,
        "Positions [[x, y], ...] of the RRHs, from the cell's centre. They replace cell.rrhs.",
        min_length=1,
        max_length=MAX_RRHS,
    )
    subcarriers: int = setting(
        64,
        "Number of equal parts of the band that are scheduled separately. The NR link uses its PRBs instead.",
        ge=1,
        le=MAX_SUBCARRIERS,
    )
    layers: int | None = setting(
        None,
        "The most users that may share one subcarrier. The signal to each is called a layer. Unset: 2, or as many as "
        "the built-in allocator needs.",
        ge=1,
        le=MAX_LAYERS,
    )
    bandwidth_hz: float = setting(10e6, "Total bandwidth.", ge=1e3, le=1e11)
    carrier_hz: float = setting(
        2e9, "Carrier frequency. It sets the Doppler shift, and the path loss of the TR 38.901 models.", ge=1e6, le=1e12
    )
    noise_psd_w_hz: float = setting(
        4e-21, "Power spectral density of the thermal noise. The default is -174 dBm/Hz.", ge=1e-30, le=1e3
    )
    max_power_w: Power | tuple[Power, ...] | None = setting(
        None, "Limit on each RRH's transmit power: one number, or a list with one per RRH. Unset: no limit."
    )
    rings: int | None = setting(
        None,
        "Makes a hexagonal network with wrap-around: the number of rings of sites around the central site. Unset: a "
        "single cell.",
        ge=0,
        le=8,
    )
    hall_m: tuple[HallSide, HallSide] | None = setting(
        None, "Makes an indoor network: [length, width] of a hall with a square grid of sites. It replaces cell.rings."
    )
    site_distance_m: float = setting(500.0, "Inter-site distance, with cell.rings or cell.hall_m.", ge=1, le=1e5)
    height_m: float | None = setting(
        None, "Height of the RRHs' antennas. Unset: the usual height for channel.model.", ge=0.1, le=1000
    )
    sectors: int = setting(
        0, "Number of sectors per site. Each sector is one RRH. 0 gives one RRH with an isotropic antenna.", ge=0, le=12
    )
    tilt_deg: float = setting(0.0, "Electrical downtilt of each sector.", ge=-89, le=89)
    elements: int = setting(
        1, "Number of elements in each vertical antenna column of a sector, half a wavelength apart.", ge=1, le=64
    )
    antennas: int = setting(
        1,
        "Number of antennas per RRH, in a horizontal row and half a wavelength apart. In a sector, each antenna is a "
        "column of cell.elements.",
        ge=1,
        le=64,
    )
    users_per_rrh: int | None = setting(
        None, "Sets users.count to this number times the number of RRHs, unless users.count is given.", ge=1, le=5000
    )
    file: str | None = setting(None, "A table of sites. It replaces cell.rings, cell.hall_m and [[cell.sites]].")
    columns: dict[str, str] = setting(
        {}, 'Which column of the table holds what, by title or number, such as { azimuth = "dir", x = 2 }.'
    )
    skip_rows: int | None = setting(None, SKIP_ROWS, ge=0, le=10**6)
    where: Where = setting({}, WHERE)
    sheet: str | None = setting(None, SHEET)
    encoding: str | None = setting(None, ENCODING)
    length_unit: LengthUnit | None = setting(
        None, "Unit of the table's x and y. Unset: the unit in the column titles, or metres."
    )
    coordinates: Coordinates | None = setting(None, COORDINATES)
    nearest_sites: int | None = setting(
        None,
        "Keep only this many of the table's sites: those nearest to the mobility trace or, without a trace, to the "
        "middle of the sites.",
        ge=1,
        le=MAX_RRHS,
    )
    sites: tuple[SiteSettings, ...] = setting((), "See [[cell.sites]].", max_length=MAX_RRHS)

    @property
    def layout(self) -> Literal["listed", "hall", "rings", "cell"]:
        """The kind of layout. If the settings describe several, the first in this list wins."""
        if self.file is not None or self.sites:
            return "listed"
        if self.hall_m:
            return "hall"
        return "cell" if self.rings is None else "rings"

    @property
    def hall_grid(self) -> tuple[int, int]:
        """How many sites fit along the hall, and across it."""
        along, across = (max(int(side_m / self.site_distance_m + 1e-9), 1) for side_m in self.hall_m or (0, 0))
        return along, across

    @property
    def layout_rrhs(self) -> int:
        """The number of RRHs in the layout. A file of sites counts once it has been read into `sites`."""
        if self.layout == "cell":
            return len(self.rrh_positions_m) if self.rrh_positions_m else self.rrhs
        if self.layout == "listed":
            return sum(site.sector_count(self) or 1 for site in self.sites)
        rings = self.rings or 0
        sites = math.prod(self.hall_grid) if self.layout == "hall" else 3 * rings * (rings + 1) + 1
        return sites * (self.sectors or 1)
