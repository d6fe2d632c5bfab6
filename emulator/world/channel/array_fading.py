"""Rayleigh fading on rows of antennas outside a network: in the one cell, and on top of a log.

The waves are those of `link_fading`. Every link fades, and none is in line of sight.
"""

import math
from collections.abc import Iterator, Sequence

import numpy as np

from emulator.world.area import as_places
from emulator.world.channel.departures import bearings_of, departure_draws, scatter_rad
from emulator.world.channel.link_fading import Bearings, LinkFading, fading_draws
from emulator.world.sites import Layout
from nodes.runtime.random_streams import stream
from protocols.arrays import Amplitudes, Floats
from scenarios.schema import Scenario

_USER_HEIGHT_M = 1.5


class ArrayFading:
    """The fading of some users, from uniform numbers [user, `array_draws`].

    Without a layout the RRHs' places are not known, and each link keeps one random, level bearing.
    """

    def __init__(self, scenario: Scenario, layout: Layout | None, draws: Floats) -> None:
        rrhs = scenario.cell.rrhs
        channel = scenario.channel.model_copy(update={"faded_rrhs": None})
        self._scenario = scenario.model_copy(update={"channel": channel})
        self._layout = layout
        of_bearings, of_waves, of_angles = np.split(draws, [rrhs, rrhs + fading_draws(rrhs)], axis=1)
        self._random_azimuths_rad = math.tau * of_bearings
        self._fading = LinkFading(self._scenario, of_waves, scatter_rad(scenario, of_angles))

    def amplitudes(self, true_m: Floats, in_cell_m: Floats, loss_db: Floats) -> Iterator[Amplitudes]:
        """Each TTI's [user, subcarrier, rrh * antenna], at positions [tti, user, xy], under losses [tti, user, rrh].

        The positions are those of a `Motion`. The bearings follow `in_cell_m`.
        """
        ttis, users, rrhs = loss_db.shape
        gain_db = -loss_db.reshape(-1, rrhs)
        links = self._fading.links(gain_db, np.zeros_like(gain_db), self._bearings(in_cell_m))
        is_present = np.isfinite(loss_db).any(axis=2)
        rows = np.where(is_present, np.arange(ttis * users).reshape(ttis, users), -1)
        for tti in range(ttis):
            yield self._fading.amplitudes(true_m[tti], links, rows[tti])

    def _bearings(self, in_cell_m: Floats) -> Bearings:
        if self._layout is None:
            azimuths_rad = np.tile(self._random_azimuths_rad, (len(in_cell_m), 1))
            return Bearings(azimuths_rad, np.ones_like(azimuths_rad))
        height_m = self._scenario.channel.user_height_m or _USER_HEIGHT_M
        return bearings_of(self._scenario, self._layout, as_places(in_cell_m).ravel(), height_m)


def array_draws(rrhs: int) -> int:
    """How many uniform numbers make one user's fading."""
    return rrhs + fading_draws(rrhs) + departure_draws(rrhs)


def array_fading_of(scenario: Scenario, layout: Layout | None, users: Sequence[int]) -> ArrayFading:
    """The fading that these users meet along their paths. `users` numbers their random streams."""
    each = array_draws(scenario.cell.rrhs)
    draws = np.array([stream(scenario.run.seed, "fading", user).random(each) for user in users])
    return ArrayFading(scenario, layout, draws)
