"""The directions in which a link's waves leave an RRH's row of antennas: its bearing, and a spread about it."""

import math
from typing import NamedTuple

import numpy as np
from numpy.typing import NDArray

from emulator.world.area import Places
from emulator.world.channel.link_fading import WAVES, Bearings
from emulator.world.sites import EAST_DEG, Layout
from protocols.arrays import Flags, Floats
from scenarios.schema import Scenario

_LOG_DISTANCE_SPREAD_DEG = 15.0  # as is usual in studies of cell-free networks
_WIDEST_SPREAD_DEG = 104.0  # TR 38.901 7.5, step 4


class Spread(NamedTuple):
    """The azimuth spread of departure (ASD) is log-normal over the links: lg(ASD / 1 degree) has these moments."""

    mean_lg: float
    sigma_lg: float


class Spreads(NamedTuple):
    """For each state of a link."""

    los: Spread
    nlos: Spread
    indoor: Spread


def tr38901_spreads(model: str, carrier_ghz: float) -> Spreads:
    """Table 7.5-6 of V16.1."""
    if model == "uma":
        carrier = math.log10(max(carrier_ghz, 6))
        return Spreads(Spread(1.06 + 0.1114 * carrier, 0.28), Spread(1.5 - 0.1144 * carrier, 0.28), Spread(1.25, 0.42))
    if model == "umi":
        carrier = math.log10(1 + max(carrier_ghz, 2))
        nlos = Spread(1.53 - 0.23 * carrier, 0.33 + 0.11 * carrier)
        return Spreads(Spread(1.21 - 0.05 * carrier, 0.41), nlos, Spread(1.25, 0.42))
    if model == "rma":
        return Spreads(Spread(0.9, 0.38), Spread(0.95, 0.45), Spread(0.67, 0.18))
    return Spreads(Spread(1.6, 0.18), Spread(1.62, 0.25), Spread(1.62, 0.25))  # an office has no outer wall


def departure_draws(sites: int) -> int:
    """How many uniform numbers make the angles of one user's waves."""
    return sites * (1 + 2 * WAVES)


def scatter_rad(scenario: Scenario, draws: Floats, is_indoor: Flags | bool = False) -> NDArray[np.float32]:
    """[user, site, state, wave] Each wave's azimuth less the link's bearing, without and with line of sight.

    Args:
        draws: [user, `departure_draws`] Uniform.
        is_indoor: [user, 1]
    """
    from scipy.special import ndtri

    by_link = draws.reshape(len(draws), -1, 1 + 2 * WAVES)
    spreads_deg = _spreads_deg(scenario, ndtri(by_link[..., 0]), is_indoor)
    # The normal law is cut into equally likely slices, and each wave takes one. So few waves cover it evenly.
    slices = np.argsort(by_link[..., 1 : 1 + WAVES], axis=-1)
    deviates = ndtri((slices + by_link[..., 1 + WAVES :]) / WAVES)
    return np.asarray(np.radians(spreads_deg)[..., None] * deviates[:, :, None], np.float32)


def bearings_of(scenario: Scenario, layout: Layout, places: Places, user_height_m: Floats | float) -> Bearings:
    """The straight lines from the nearest copy of each RRH to users at `places`, with heights [place, 1]."""
    offsets = layout.area.from_sites(places)
    ground_m = np.maximum(np.abs(offsets), scenario.channel.min_distance_m)
    cos_elevation = ground_m / np.hypot(ground_m, layout.heights_m - user_height_m)
    from_north_rad = np.arctan2(offsets.real, offsets.imag)
    broadsides_rad = np.radians(np.nan_to_num(layout.azimuths_deg, nan=EAST_DEG))
    return Bearings(from_north_rad[:, layout.site_of] - broadsides_rad, cos_elevation[:, layout.site_of])


def _spreads_deg(scenario: Scenario, normal: Floats, is_indoor: Flags | bool) -> Floats:
    """[user, site, state] from standard normal numbers [user, site]."""
    channel = scenario.channel
    if channel.angular_spread_deg is not None:
        return np.full((*normal.shape, 2), channel.angular_spread_deg)
    if channel.model == "log-distance":
        return np.full((*normal.shape, 2), _LOG_DISTANCE_SPREAD_DEG)
    spreads = tr38901_spreads(channel.model, scenario.cell.carrier_hz / 1e9)
    los_deg, nlos_deg, indoor_deg = (10 ** (spread.mean_lg + spread.sigma_lg * normal) for spread in spreads)
    by_state_deg = np.stack([np.where(is_indoor, indoor_deg, nlos_deg), los_deg], axis=-1)
    return np.asarray(np.minimum(by_state_deg, _WIDEST_SPREAD_DEG))
