"""A network's channel, TTI by TTI: along the users' paths, or a fresh world every TTI."""

from collections.abc import Callable, Iterator, Sequence
from itertools import count

import numpy as np

from emulator.world.area import Places, as_places, as_xy
from emulator.world.channel.departures import bearings_of, departure_draws, scatter_rad
from emulator.world.channel.generated import Scene, limit_block_ttis
from emulator.world.channel.link_fading import FadingLinks, LinkFading, fading_draws
from emulator.world.mobility.motion import Motion
from emulator.world.network.mean_gains import Propagation, propagation_of
from emulator.world.network.terminals import Terminals, make_terminals, terminal_draws
from emulator.world.sites import Layout
from nodes.runtime.random_streams import stream
from protocols.arrays import Floats
from scenarios.schema import Scenario

_GRID_M = 0.01  # mean gains are those of the nearest point of this grid, so a slow user keeps them for many TTIs
_BLOCK_TTIS = 64
_BLOCK_LINKS = 2**19


def network_scenes(
    scenario: Scenario, layout: Layout, users: Sequence[int], motions: Iterator[Motion]
) -> Iterator[Scene]:
    """The channel of users who follow `motions`. `users` numbers their random streams."""

    def draws(purpose: str, each: int) -> Floats:
        return np.array([stream(scenario.run.seed, purpose, user).random(each) for user in users])

    propagation = propagation_of(scenario, layout)
    terminals = make_terminals(scenario, draws("terminal", terminal_draws(len(layout.area.sites))))
    fading = _fading_of(scenario, layout, terminals, draws)
    size = limit_block_ttis(scenario, min(_BLOCK_TTIS, _BLOCK_LINKS // (len(users) * layout.rrhs)))
    for motion in motions:
        for start in range(0, len(motion.present), size):
            block = slice(start, start + size)
            in_cell_m = motion.in_cell_m[block]
            true_m = motion.true_m[block]
            present = motion.present[block]
            places = layout.area.wrapped(as_places(in_cell_m))
            on_grid = as_places(np.rint(as_xy(places).swapaxes(0, 1) / _GRID_M) * _GRID_M)  # [user, tti]
            has_moved = np.diff(on_grid, axis=1, prepend=np.nan) != 0
            movers, _ = np.nonzero(has_moved)
            links = _links_at(scenario, layout, propagation, fading, on_grid[has_moved], terminals.of(movers))
            rows = np.where(present, has_moved.cumsum().reshape(has_moved.shape).T - 1, -1)
            positions_m = np.where(present[..., None], as_xy(places), np.nan)
            for tti in range(len(present)):
                yield Scene(fading.amplitudes(true_m[tti], links, rows[tti]), positions_m[tti], present[tti])


def dropped_network_scenes(scenario: Scenario, layout: Layout, first_tti: int) -> Iterator[Scene]:
    """Places, buildings, fields and fading that owe nothing to the TTI before."""
    users = scenario.users.count
    fixed_m = np.reshape(scenario.users.positions_m or (), (-1, 2))

    def draws(_: str, each: int) -> Floats:
        return chance.random((users, each))

    for tti in count(first_tti):
        chance = stream(scenario.run.seed, "network drop", 0, tti)
        propagation = Propagation(scenario, layout, chance)
        places = layout.area.uniform_places(chance, users)
        places[: len(fixed_m)] = layout.area.wrapped(as_places(fixed_m))
        terminals = make_terminals(scenario, draws("terminal", terminal_draws(len(layout.area.sites))))
        fading = _fading_of(scenario, layout, terminals, draws)
        links = _links_at(scenario, layout, propagation, fading, places, terminals)
        yield Scene(fading.amplitudes(as_xy(places), links, np.arange(users)), as_xy(places), np.ones(users, np.bool_))


def _fading_of(
    scenario: Scenario, layout: Layout, terminals: Terminals, draws: Callable[[str, int], Floats]
) -> LinkFading:
    """`draws` gives each user so many uniform numbers for a purpose. A site's sectors share the waves' directions."""
    of_waves = draws("fading", fading_draws(layout.rrhs))
    if scenario.cell.antennas == 1:
        return LinkFading(scenario, of_waves)
    of_angles = draws("departure", departure_draws(len(layout.area.sites)))
    return LinkFading(scenario, of_waves, scatter_rad(scenario, of_angles, terminals.is_indoor)[:, layout.site_of])


def _links_at(
    scenario: Scenario, layout: Layout, propagation: Propagation, fading: LinkFading, places: Places, users: Terminals
) -> FadingLinks:
    """For one user at each place."""
    bearings = bearings_of(scenario, layout, places, users.height_m) if scenario.cell.antennas > 1 else None
    return fading.links(*propagation.at(places, users), bearings)
