"""The environments of 3GPP TR 38.901: path loss (Table 7.4.1-1), line of sight (7.4.2-1) and shadowing (7.5-6)."""

import math
from collections.abc import Callable
from functools import partial
from typing import NamedTuple

import numpy as np

from protocols.arrays import Floats

_LIGHT_M_S = 3e8  # as the report rounds it
_BUILDING_M = 5.0  # RMa's mean building height
_STREET_M = 20.0  # RMa's mean street width
lg = np.log10


class Links(NamedTuple):
    """The geometry of some links. The arrays broadcast against each other."""

    ground_m: Floats
    site_height_m: Floats
    user_height_m: Floats
    carrier_ghz: float
    clutter_height_m: Floats | float = 1.0  # hE, the effective environment height

    @property
    def direct_m(self) -> Floats:
        """Along the straight line."""
        return np.asarray(np.sqrt(self.ground_m**2 + (self.site_height_m - self.user_height_m) ** 2))


class Shadow(NamedTuple):
    """Normal in dB, with correlation exp(-d / distance_m)."""

    sigma_db: float
    distance_m: float


class Environment(NamedTuple):
    """One column of the report's tables.

    Attributes:
        losses_db: The path loss in line of sight (LOS), and the formula whose maximum with it is the loss without.
        los_probability: Of the outdoor part of the ground distance, and the user's height.
        los_distance_m: Over which the LOS state decorrelates.
        shadows: In LOS, without it, and for a user behind an outer wall.
        distances_m, site_heights_m, user_heights_m, carriers_ghz: The least and the most for which it is valid.
    """

    label: str
    losses_db: Callable[[Links], tuple[Floats, Floats]]
    los_probability: Callable[[Floats, Floats], Floats]
    los_distance_m: float
    shadows: tuple[Shadow, Shadow, Shadow]
    distances_m: tuple[float, float]
    site_heights_m: tuple[float, float]
    user_heights_m: tuple[float, float]
    carriers_ghz: tuple[float, float] = (0.5, 100)

    def path_loss_db(self, links: Links) -> tuple[Floats, Floats]:
        """In line of sight, and without."""
        los_db, other_db = self.losses_db(links)
        return los_db, np.maximum(los_db, other_db)


def high_user_term(ground_m: Floats, user_height_m: Floats) -> Floats:
    """UMa's C, by which users above 13 m see over the clutter."""
    above = np.maximum(user_height_m - 13, 0) / 10
    return np.asarray((ground_m > 18) * above**1.5 * 1.25 * (ground_m / 100) ** 3 * np.exp(-ground_m / 150))


def rma_breakpoint_m(links: Links) -> Floats:
    """Beyond it, RMa's LOS loss grows by 40 dB a decade and its shadowing is 6 dB."""
    return np.asarray(math.tau * links.site_height_m * links.user_height_m * links.carrier_ghz * 1e9 / _LIGHT_M_S)


def _urban_los_db(links: Links, at_1m_db: float, slope_db: float) -> Floats:
    ground_m, site_m, user_m, carrier_ghz, clutter_m = links
    breakpoint_m = 4 * (site_m - clutter_m) * (user_m - clutter_m) * carrier_ghz * 1e9 / _LIGHT_M_S
    decades = lg(links.direct_m)
    far_db = 40 * decades - (40 - slope_db) / 2 * lg(np.maximum(breakpoint_m**2 + (site_m - user_m) ** 2, 1))
    return np.asarray(at_1m_db + 20 * lg(carrier_ghz) + np.where(ground_m <= breakpoint_m, slope_db * decades, far_db))


def _uma_db(links: Links) -> tuple[Floats, Floats]:
    other_db = 13.54 + 39.08 * lg(links.direct_m) + 20 * lg(links.carrier_ghz) - 0.6 * (links.user_height_m - 1.5)
    return _urban_los_db(links, 28, 22), other_db


def _umi_db(links: Links) -> tuple[Floats, Floats]:
    other_db = 22.4 + 35.3 * lg(links.direct_m) + 21.3 * lg(links.carrier_ghz) - 0.3 * (links.user_height_m - 1.5)
    return _urban_los_db(links, 32.4, 21), other_db


def _office_db(links: Links) -> tuple[Floats, Floats]:
    decades = lg(links.direct_m)
    carrier = lg(links.carrier_ghz)
    return 32.4 + 17.3 * decades + 20 * carrier, 17.3 + 38.3 * decades + 24.9 * carrier


def _rma_db(links: Links) -> tuple[Floats, Floats]:
    ground_m, site_m, user_m, carrier_ghz, _ = links
    direct_m = links.direct_m
    breakpoint_m = rma_breakpoint_m(links)
    near_m = np.where(ground_m <= breakpoint_m, direct_m, breakpoint_m)
    los_db = (
        20 * lg(40 * math.pi * near_m * carrier_ghz / 3)
        + min(0.03 * _BUILDING_M**1.72, 10) * lg(near_m)
        - min(0.044 * _BUILDING_M**1.72, 14.77)
        + 0.002 * near_m * lg(_BUILDING_M)
        + 40 * lg(direct_m / near_m)
    )
    other_db = (
        161.04
        - 7.1 * lg(_STREET_M)
        + 7.5 * lg(_BUILDING_M)
        - (24.37 - 3.7 * (_BUILDING_M / site_m) ** 2) * lg(site_m)
        + (43.42 - 3.1 * lg(site_m)) * (lg(direct_m) - 3)
        + 20 * lg(carrier_ghz)
        - (3.2 * lg(11.75 * user_m) ** 2 - 4.97)
    )
    return los_db, other_db


def _street_probability(decay_m: float, ground_m: Floats, _: Floats) -> Floats:
    near = 18 / np.maximum(ground_m, 18)
    return np.asarray(near + (1 - near) * np.exp(-ground_m / decay_m))


def _uma_probability(ground_m: Floats, user_height_m: Floats) -> Floats:
    at_street_level = _street_probability(63, ground_m, user_height_m)
    return np.asarray(np.minimum(at_street_level * (1 + high_user_term(ground_m, user_height_m)), 1))


def _rma_probability(ground_m: Floats, _: Floats) -> Floats:
    return np.asarray(np.exp(-np.maximum(ground_m - 10, 0) / 1000))


def _open_office_probability(ground_m: Floats, _: Floats) -> Floats:
    near = np.exp(-np.maximum(ground_m - 5, 0) / 70.8)
    return np.where(ground_m <= 49, near, 0.54 * np.exp(-(ground_m - 49) / 211.7))


def _mixed_office_probability(ground_m: Floats, _: Floats) -> Floats:
    near = np.exp(-np.maximum(ground_m - 1.2, 0) / 4.7)
    return np.where(ground_m < 6.5, near, 0.32 * np.exp(-(ground_m - 6.5) / 32.6))


# fmt: off
_OFFICE = Environment(
    "InH office", _office_db, _open_office_probability, 10, (Shadow(3, 10), Shadow(8.03, 6), Shadow(8.03, 6)),
    distances_m=(1, 150), site_heights_m=(3, 3), user_heights_m=(0, math.inf),
)
ENVIRONMENTS = {
    "uma": Environment(
        "UMa", _uma_db, _uma_probability, 50, (Shadow(4, 37), Shadow(6, 50), Shadow(7, 7)),
        distances_m=(10, 5000), site_heights_m=(25, 25), user_heights_m=(1.5, 22.5),
    ),
    "umi": Environment(
        "UMi", _umi_db, partial(_street_probability, 36), 50, (Shadow(4, 10), Shadow(7.82, 13), Shadow(7, 7)),
        distances_m=(10, 5000), site_heights_m=(10, 10), user_heights_m=(1.5, 22.5),
    ),
    "rma": Environment(
        "RMa", _rma_db, _rma_probability, 60, (Shadow(4, 37), Shadow(8, 120), Shadow(8, 120)),
        distances_m=(10, 5000), site_heights_m=(10, 150), user_heights_m=(1, 10), carriers_ghz=(0.5, 30),
    ),
    "office": _OFFICE,
    "office-mixed": _OFFICE._replace(los_probability=_mixed_office_probability),
}
# fmt: on
