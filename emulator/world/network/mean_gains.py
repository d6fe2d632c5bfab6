"""The mean gain of each link, as a function of place: the antenna's gain less path loss, shadowing and walls."""

from typing import NamedTuple

import numpy as np

from emulator.world.area import Places
from emulator.world.channel.propagation import log_distance_db
from emulator.world.network.antennas import sector_gain_dbi
from emulator.world.network.environments import ENVIRONMENTS, Environment, Links, high_user_term, rma_breakpoint_m
from emulator.world.network.fields import Field
from emulator.world.network.terminals import Terminals
from emulator.world.sites import Layout
from nodes.runtime.random_streams import stream
from protocols.arrays import Floats
from scenarios.schema import Scenario

_TRANSITION = 0.2  # the LOS field's change, in standard deviations, over which a link passes between the states
_RMA_FAR_SHADOW = 6 / 4


class MeanGains(NamedTuple):
    """[place, rrh] The coupling gain, and the share of it that fades as a link in line of sight does."""

    gain_db: Floats
    los_share: Floats


class Propagation:
    """One world: a layout with its fields of line of sight (LOS) and of shadowing."""

    def __init__(self, scenario: Scenario, layout: Layout, chance: np.random.Generator) -> None:
        self._channel = scenario.channel
        self._layout = layout
        self._carrier_ghz = scenario.cell.carrier_hz / 1e9
        self._environment = ENVIRONMENTS.get(scenario.channel.model)
        if self._environment:
            self._los_field = Field(layout, self._environment.los_distance_m, chance)
            self._shadow_fields = [Field(layout, shadow.distance_m, chance) for shadow in self._environment.shadows]
        else:
            self._shadow_field = Field(layout, scenario.channel.shadowing_distance_m, chance)

    def at(self, places: Places, users: Terminals) -> MeanGains:
        """For one user at each place."""
        layout = self._layout
        site = self._layout.site_of
        offsets = layout.area.from_sites(places)
        ground_m = np.maximum(np.abs(offsets), self._channel.min_distance_m)
        if self._environment:
            loss_db, los_share = self._tr38901(self._environment, places, ground_m, users)
        else:
            shadow_db = self._channel.shadowing_db * self._shadow_field.at(places)
            loss_db = log_distance_db(ground_m**2, self._channel) + shadow_db
            los_share = np.zeros(ground_m.shape)
        bearing_deg = np.degrees(np.arctan2(offsets.real, offsets.imag))[:, site]
        below_deg = np.degrees(np.arctan2(layout.heights_m - users.height_m, ground_m))[:, site]
        sector_dbi = sector_gain_dbi(bearing_deg - layout.azimuths_deg, below_deg, layout.tilts_deg, layout.elements)
        antenna_dbi = np.where(np.isnan(layout.azimuths_deg), 0, sector_dbi)
        return MeanGains(antenna_dbi - (loss_db + users.penetration_db)[:, site], los_share[:, site])

    def _tr38901(
        self, environment: Environment, places: Places, ground_m: Floats, users: Terminals
    ) -> tuple[Floats, Floats]:
        """[place, site] Path loss with shadowing, and the share of LOS that is left behind any wall."""
        links = Links(ground_m, self._layout.heights_m, users.height_m, self._carrier_ghz)
        if self._channel.model == "uma":
            links = links._replace(clutter_height_m=_clutter_height_m(ground_m, users))
        los_db, nlos_db = environment.path_loss_db(links)
        los = self._los_share(environment, places, np.maximum(ground_m - users.indoor_m, 0), users.height_m)
        loss_db = los * los_db + (1 - los) * nlos_db
        if self._channel.shadowing_db:
            los_shadow = np.where(users.is_indoor, 0, np.sqrt(los))
            nlos_shadow = np.where(users.is_indoor, 0, np.sqrt(1 - los))
            if self._channel.model == "rma":
                los_shadow *= np.where(ground_m > rma_breakpoint_m(links), _RMA_FAR_SHADOW, 1)
            weights = (los_shadow, nlos_shadow, users.is_indoor)
            for field, shadow, weight in zip(self._shadow_fields, environment.shadows, weights, strict=True):
                needed = np.flatnonzero(weight.any(axis=1))
                loss_db[needed] += shadow.sigma_db * weight[needed] * field.at(places[needed])
        return loss_db, np.where(users.is_indoor, 0, los)

    def _los_share(self, environment: Environment, places: Places, outdoor_m: Floats, height_m: Floats) -> Floats:
        """1 where the field lies under the level that gives the LOS probability, and 0 above, with a short ramp."""
        from scipy.special import ndtri

        if self._channel.line_of_sight != "random":
            return np.full(outdoor_m.shape, float(self._channel.line_of_sight == "always"))
        level = ndtri(environment.los_probability(outdoor_m, height_m))
        return np.asarray(np.clip(0.5 + (level - self._los_field.at(places)) / _TRANSITION, 0, 1))


def propagation_of(scenario: Scenario, layout: Layout) -> Propagation:
    """The world that a run of this seed meets."""
    return Propagation(scenario, layout, stream(scenario.run.seed, "fields"))


def _clutter_height_m(ground_m: Floats, users: Terminals) -> Floats:
    """UMa's hE: 1 m with probability 1 / (1 + C), and else one of 12, 15, ... up to 1.5 m under the user."""
    whether, which = np.moveaxis(users.clutter_draws, -1, 0)
    choices = np.floor((users.height_m - 13.5) / 3) + 1
    is_high = (whether * (1 + high_user_term(ground_m, users.height_m)) > 1) & (choices > 0)
    return np.where(is_high, 12 + 3 * np.floor(which * choices), 1.0)
