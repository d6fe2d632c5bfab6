"""Generated channels, a block of TTIs at a time: along the users' paths, or a fresh drop every TTI."""

from collections.abc import Iterable, Iterator, Sequence
from typing import NamedTuple

import numpy as np

from emulator.world.channel.array_fading import ArrayFading, array_draws, array_fading_of
from emulator.world.channel.fading import Band, Fading, gaussian_parts
from emulator.world.channel.propagation import Shadowing, path_loss_db
from emulator.world.hexagon import uniform_points_m
from emulator.world.mobility.motion import Motion
from emulator.world.sites import Layout
from nodes.runtime.random_streams import stream
from protocols.arrays import Amplitudes, Flags, Floats
from scenarios.schema import Scenario

_BLOCK_TTIS = 32
_REAL_TIME_BLOCK_TTIS = 4  # a block must fit in the time that a TTI leaves over
_BLOCK_LINKS = 2**20


class Scene(NamedTuple):
    """One TTI's amplitudes [user, subcarrier, rrh * antenna], positions [user, xy], and who is present [user]."""

    amplitudes: Amplitudes
    positions_m: Floats
    present: Flags


class PathFading:
    """The Rayleigh fading that users meet along their paths, on one antenna an RRH or on several."""

    def __init__(self, scenario: Scenario, layout: Layout | None, users: Sequence[int]) -> None:
        has_arrays = scenario.cell.antennas > 1
        self._fading = array_fading_of(scenario, layout, users) if has_arrays else Fading(scenario, users)

    def amplitudes(self, true_m: Floats, in_cell_m: Floats, loss_db: Floats) -> Iterable[Amplitudes]:
        """As `ArrayFading.amplitudes`."""
        if isinstance(self._fading, ArrayFading):
            return self._fading.amplitudes(true_m, in_cell_m, loss_db)
        return self._fading.amplitudes(true_m, loss_db)


def block_ttis(scenario: Scenario) -> int:
    """How many TTIs of the one cell's channel are made at a time."""
    links = scenario.users.count * scenario.cell.subcarriers * scenario.cell.rrhs * scenario.cell.antennas
    return limit_block_ttis(scenario, min(_BLOCK_TTIS, _BLOCK_LINKS // links))


def limit_block_ttis(scenario: Scenario, ttis: int) -> int:
    """A block should be long enough to vectorise, and short enough for the cache. Its length changes no value."""
    if scenario.scheduler.clock == "real-time":
        ttis = min(ttis, _REAL_TIME_BLOCK_TTIS)
    return max(ttis, 1)


def moving_scenes(
    scenario: Scenario, layout: Layout, users: Sequence[int], motions: Iterator[Motion]
) -> Iterator[Scene]:
    """The channel of users who follow `motions`. `users` numbers their random streams."""
    rrhs_m = layout.rrh_positions_m
    shadowing = Shadowing(scenario.run.seed, users, len(rrhs_m), scenario.channel)
    fading = PathFading(scenario, layout, users)
    size = block_ttis(scenario)
    for motion in motions:
        for start in range(0, len(motion.present), size):
            block = slice(start, start + size)
            in_cell_m = motion.in_cell_m[block]
            true_m = motion.true_m[block]
            present = motion.present[block]
            loss_db = path_loss_db(in_cell_m, rrhs_m, scenario.channel) + shadowing.loss_db(true_m)
            loss_db[~present] = np.inf
            positions_m = np.where(present[..., None], in_cell_m, np.nan)
            yield from map(Scene, fading.amplitudes(true_m, in_cell_m, loss_db), positions_m, present)


def dropped_scenes(scenario: Scenario, layout: Layout, first_tti: int = 0) -> Iterator[Scene]:
    """The paper's Monte Carlo: positions, shadowing and fading that owe nothing to the TTI before."""
    users = scenario.users.count
    rrhs_m = layout.rrh_positions_m
    rrhs = len(rrhs_m)
    band = Band(scenario)
    size = block_ttis(scenario)

    def streams(purpose: str) -> list[np.random.Generator]:
        return [stream(scenario.run.seed, purpose, user, first_tti) for user in range(users)]

    places = streams("drop position")
    shadows = streams("drop shadowing")
    fades = streams("drop fading")
    present = np.ones((size, users), np.bool_)
    while True:
        positions_m = np.stack([uniform_points_m(s, size, scenario.cell.radius_m) for s in places], axis=1)
        if fixed_m := (scenario.users.positions_m or ())[:users]:
            positions_m[:, : len(fixed_m)] = fixed_m
        loss_db = np.stack([s.normal(0, scenario.channel.shadowing_db, (size, rrhs)) for s in shadows], axis=1)
        loss_db += path_loss_db(positions_m, rrhs_m, scenario.channel)
        if scenario.cell.antennas > 1:
            draws = np.stack([s.random((size, array_draws(rrhs))) for s in fades], axis=1)
            amplitudes = _dropped_on_arrays(scenario, layout, draws, positions_m, loss_db)
        else:
            taps = np.stack([gaussian_parts(s, (size, rrhs * band.taps), 1) for s in fades], axis=1)
            amplitudes = band.amplitudes(taps, loss_db)
        yield from map(Scene, amplitudes, positions_m, present)


def _dropped_on_arrays(
    scenario: Scenario, layout: Layout, draws: Floats, positions_m: Floats, loss_db: Floats
) -> Amplitudes:
    """A block of drops is one TTI of many users. All arrays, and the result, start with the axes [tti, user]."""
    ttis, users, rrhs = loss_db.shape
    fading = ArrayFading(scenario, layout, draws.reshape(ttis * users, -1))
    everyone_m = positions_m.reshape(1, -1, 2)
    (amplitudes,) = fading.amplitudes(everyone_m, everyone_m, loss_db.reshape(1, -1, rrhs))
    return amplitudes.reshape(ttis, users, *amplitudes.shape[1:])
