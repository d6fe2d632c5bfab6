"""What a user keeps wherever it goes: its height, and the building or car around it (TR 38.901 7.4.3)."""

from typing import NamedTuple

import numpy as np

from protocols.arrays import Flags, Floats, Ints
from scenarios.schema import Scenario

_OWN_DRAWS = 9
_FLOOR_M = 3.0
_INDOOR_DB_A_METRE = 0.5
_LEGACY_WALL_DB = 20.0
_LOW_LOSS_SIGMA_DB = 4.4
_HIGH_LOSS_SIGMA_DB = 6.5
_CAR_SIGMA_DB = 5.0


class Terminals(NamedTuple):
    """Some users.

    Attributes:
        height_m, is_indoor: [user, 1]
        indoor_m: [user, site] The part of the ground distance that lies in the building.
        penetration_db: [user, site] The loss of its building or its car.
        clutter_draws: [user, site, 2] Uniform; they settle UMa's effective environment height.
    """

    height_m: Floats
    is_indoor: Flags
    indoor_m: Floats
    penetration_db: Floats
    clutter_draws: Floats

    def of(self, users: Ints) -> "Terminals":
        """These of them, by their places."""
        return Terminals._make(values[users] for values in self)


def terminal_draws(sites: int) -> int:
    """How many uniform numbers make one user."""
    return _OWN_DRAWS + 3 * sites


def wall_losses_db(carrier_ghz: float) -> tuple[float, float]:
    """The outer wall of a low-loss and of a high-loss building."""
    materials_db = np.array([2 + 0.2 * carrier_ghz, 23 + 0.3 * carrier_ghz, 5 + 4 * carrier_ghz])
    glass, coated_glass, concrete = 10 ** (-materials_db / 10)
    return 5 - 10 * np.log10(0.3 * glass + 0.7 * concrete), 5 - 10 * np.log10(0.7 * coated_glass + 0.3 * concrete)


def make_terminals(scenario: Scenario, draws: Floats) -> Terminals:
    """From uniform numbers [user, `terminal_draws`]."""
    from scipy.special import ndtri

    channel = scenario.channel
    is_rural = scenario.channel.model == "rma"
    is_office = channel.model.startswith("office")
    indoor, building, floors, floor, depth, other_depth, spread, car, car_spread = draws.T[:_OWN_DRAWS, :, None]
    by_site = draws[:, _OWN_DRAWS:].reshape(len(draws), -1, 3)
    legacy_depth = by_site[..., 0]
    clutter_draws = by_site[..., 1:]
    indoor_share = 0 if is_office else channel.indoor_share
    is_indoor = indoor < indoor_share
    building_floors = 1 if is_rural else 4 + np.floor(5 * floors)  # 4 to 8 in a town
    floors_up = np.where(is_indoor, np.floor(floor * building_floors), 0)
    height_m = (1.0 if is_office else 1.5) + _FLOOR_M * floors_up
    if channel.wall == "legacy":
        indoor_m = 25 * legacy_depth
        wall_db = _LEGACY_WALL_DB
    else:
        indoor_m = np.broadcast_to((10 if is_rural else 25) * np.minimum(depth, other_depth), by_site.shape[:2])
        low_db, high_db = wall_losses_db(scenario.cell.carrier_hz / 1e9)
        normal = ndtri(spread)
        high_loss_share = 0 if is_rural else channel.high_loss_share
        is_high_loss = building < high_loss_share
        wall_db = np.where(is_high_loss, high_db + _HIGH_LOSS_SIGMA_DB * normal, low_db + _LOW_LOSS_SIGMA_DB * normal)
    car_db = np.where(car < channel.car_share, channel.car_loss_db + _CAR_SIGMA_DB * ndtri(car_spread), 0)
    return Terminals(
        np.full_like(height_m, channel.user_height_m) if channel.user_height_m else height_m,
        is_indoor,
        np.where(is_indoor, indoor_m, 0),
        np.where(is_indoor, wall_db + _INDOOR_DB_A_METRE * indoor_m, car_db),
        clutter_draws,
    )
