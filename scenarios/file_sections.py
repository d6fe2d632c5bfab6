"""The tables of a scenario that can name a user's file: mobility, channel and traffic."""

from typing import Literal

from scenarios.section import Section, setting

LengthUnit = Literal["m", "km", "cm", "mm", "ft", "yd", "mi"]
Coordinates = Literal["metres", "degrees", "lat-lon", "lon-lat"]
Where = dict[str, str | tuple[str, ...]]
_TIME_FORMAT = 'A table\'s times: a unit such as "ms", the seconds in one frame, or a pattern such as "%d/%m/%Y %H:%M".'
SKIP_ROWS = "Lines to pass over at the top of a table. Unset: those above its header."
WHERE = 'Keep the rows of a table that have these values, such as { earfcn = 6300, operator = ["A", "B"] }.'
SHEET = "Of an Excel workbook: its name, or its number from 1. Unset: the first that has the columns."
ENCODING = 'Of a text file, such as "gbk" or "cp1251". Unset: Unicode, or else Windows-1252.'
COORDINATES = "What x and y are, or the order of two degrees in one cell, where the file does not say."


class MobilitySettings(Section):
    """How users move."""

    model: Literal["random-waypoint", "gauss-markov", "static", "drop"] = setting(
        "random-waypoint", "drop draws positions, shadowing and fading anew every TTI."
    )
    pause_s: float = setting(0.0, "Random waypoint: the rest at each waypoint.", ge=0, le=1e6)
    memory_s: float = setting(10.0, "Gauss-Markov: correlation time of speed and heading.", ge=0.01, le=1e6)
    file: str | None = setting(None, "A SUMO, ns-2, ns-3, BonnMotion or GPX trace, or a table; replaces the model.")
    start_s: float | None = setting(
        None, "Start on the trace's clock. Unset: when its first user appears.", ge=-1e11, le=1e11
    )
    place: Literal["fit", "centre", "as-is"] = setting(
        "fit", "centre shifts the trace to the cell's centre; fit also shrinks one that is too large."
    )
    columns: dict[str, str] = setting({}, 'Columns by role: titles or numbers, such as { id = "bus", time = 2 }.')
    time_format: str | None = setting(None, _TIME_FORMAT)
    skip_rows: int | None = setting(None, SKIP_ROWS, ge=0, le=10**6)
    where: Where = setting({}, WHERE)
    sheet: str | None = setting(None, SHEET)
    encoding: str | None = setting(None, ENCODING)
    length_unit: LengthUnit | None = setting(None, "The unit of x and y. Unset: as their titles say, or metres.")
    coordinates: Coordinates | None = setting(None, COORDINATES)
    waypoints: Literal["2d", "3d"] | None = setting(
        None, "States that lines of bare numbers are BonnMotion: time x y, or time x y z."
    )
    after_last: Literal["stay", "leave"] | None = setting(
        None, "What a user does after its last position. Unset: as is usual in the format."
    )
    max_speed_kmh: float = setting(2000.0, "A trace in which users jump faster is questioned.", gt=0, le=1e12)


class ChannelSettings(Section):
    """Propagation: generated, or read from a file."""

    model: Literal["log-distance", "uma", "umi", "rma", "office", "office-mixed"] = setting(
        "log-distance", "One path-loss line, or an environment of TR 38.901."
    )
    loss_at_1km_db: float = setting(128.1, "log-distance: path loss at 1 km.", ge=0, le=300)
    loss_exponent: float = setting(3.76, "log-distance: the path-loss exponent.", ge=0, le=8)
    min_distance_m: float = setting(
        10.0,
        "Shorter distances count as this. In a network, generated users stay this far from a site.",
        ge=0.1,
        le=1e6,
    )
    shadowing_db: float = setting(
        8.0, "Standard deviation of log-normal shadowing. TR 38.901 has its own, which 0 turns off.", ge=0, le=30
    )
    shadowing_distance_m: float = setting(
        50.0, "log-distance: shadowing's correlation falls to 1/e over it.", ge=0.01, le=1e6
    )
    profile: Literal["exponential", "tdl-a", "tdl-b", "tdl-c", "epa", "eva", "etu", "flat", "none"] = setting(
        "exponential", "Delay profile of the Rayleigh fading. flat has one tap; none has no fading."
    )
    delay_spread_s: float = setting(500e-9, "RMS delay spread of exponential and TDL profiles.", ge=0, le=1e-3)
    angular_spread_deg: float | None = setting(
        None, "With cell.antennas: the waves' RMS azimuth about the bearing. Unset: TR 38.901's, or 15.", ge=0, le=360
    )
    line_of_sight: Literal["random", "always", "never"] = setting("random", "TR 38.901: the state of each link.")
    los_profile: Literal["tdl-d", "tdl-e"] = setting("tdl-d", "Delay profile of links in line of sight.")
    los_delay_spread_s: float | None = setting(None, "Their delay spread. Unset: delay_spread_s.", ge=0, le=1e-3)
    user_height_m: float | None = setting(
        None,
        "Of every user. Unset: 1.5 m, 1 m in an office, and by its floor in a UMa or UMi building.",
        ge=0.1,
        le=300,
    )
    indoor_share: float = setting(0.0, "Share of users behind an outer wall.", ge=0, le=1)
    high_loss_share: float = setting(0.5, "Share of those whose building has coated glass; none in RMa.", ge=0, le=1)
    wall: Literal["materials", "legacy"] = setting("materials", "Loss by materials and carrier, or a flat 20 dB.")
    car_share: float = setting(0.0, "Share of the outdoor users who sit in a car.", ge=0, le=1)
    car_loss_db: float = setting(9.0, "A car's mean loss; 20 with metal-coated windows.", ge=0, le=100)
    faded_rrhs: int | None = setting(
        None, "Only a user's strongest links fade, this many; the rest keep their mean gain. Unset: all.", ge=1, le=256
    )
    file: str | None = setting(None, "An NPZ, NPY, MAT or HDF5 log, or a table; replaces the generated channel.")
    variable: str | None = setting(None, "The array to read, where the file holds several.")
    axes: str | None = setting(
        None, 'The array\'s axes in order, such as "user,rrh,subcarrier,tti", or a layout such as "sionna".'
    )
    pick: dict[str, int] = setting({}, "One index of an axis, from 0, such as { rx_antenna = 1, batch = 3 }.")
    delays: str | None = setting(None, "The array of delays in seconds, for a channel with a path axis.")
    unit: Literal["amplitude", "gain", "db", "loss-db", "sinr-db", "cqi", "rsrp-dbm"] | None = setting(
        None,
        "Amplitude, linear power gain, gain in dB, loss in dB; or what a UE reports when an RRH sends at full power.",
    )
    fft_size: int | None = setting(
        None, "The file's amplitudes were divided by the root of this, as DeepMIMO's response is.", ge=1, le=10**6
    )
    offset_db: float = setting(0.0, "Added to every gain of the file.", ge=-300, le=300)
    columns: dict[str, str] = setting({}, 'Columns by role: titles or numbers, such as { user = "ue", value = 4 }.')
    time_format: str | None = setting(None, _TIME_FORMAT)
    skip_rows: int | None = setting(None, SKIP_ROWS, ge=0, le=10**6)
    where: Where = setting({}, WHERE)
    sheet: str | None = setting(None, SHEET)
    encoding: str | None = setting(None, ENCODING)
    missing: Literal["no-path", "hold"] | None = setting(
        None, "A link that a table leaves out of a sample has no path, or holds its last value."
    )
    sample_period_s: float | None = setting(
        None, "Time between the file's samples. Unset: the file's own times, or one a TTI.", ge=1e-6, le=1e6
    )
    subcarrier_spacing_hz: float | None = setting(
        None, "NR link: between the file's subcarriers. Unset: they are equal parts of the band.", ge=1, le=1e10
    )
    fill: Literal["hold", "fade"] | None = setting(
        None, "For a wideband, slow or uneven log, or one sample: hold its values, or put generated fading on top."
    )


class TrafficSettings(Section):
    """The queues at the BBU."""

    delay_budget_s: float = setting(
        0.0, "Bits that could no longer arrive within it are dropped. 0: send at once or drop.", ge=0, le=100
    )
    max_retransmissions: int = setting(0, "Times that failed bits are sent again.", ge=0, le=1000)
    file: str | None = setting(None, "A table of packets (time, user, size); replaces the traffic models.")
    columns: dict[str, str] = setting({}, 'Columns by role: titles or numbers, such as { user = "ue", bytes = 3 }.')
    time_format: str | None = setting(None, _TIME_FORMAT)
    skip_rows: int | None = setting(None, SKIP_ROWS, ge=0, le=10**6)
    where: Where = setting({}, WHERE)
    sheet: str | None = setting(None, SHEET)
    encoding: str | None = setting(None, ENCODING)
    start_s: float | None = setting(None, "Start on the file's clock. Unset: at its first packet.", ge=-1e11, le=1e11)
