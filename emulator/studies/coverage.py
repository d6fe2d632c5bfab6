"""Coverage: the mean gains of users dropped all over the area, with every RRH at full power and no TTI run."""

from dataclasses import dataclass, field
from functools import cached_property
from typing import Any, NamedTuple

import numpy as np

from emulator.results.idle_keys import idle_key_notes
from emulator.world.area import Places
from emulator.world.network.mean_gains import Propagation, propagation_of
from emulator.world.network.terminals import make_terminals, terminal_draws
from emulator.world.network.validity import validity_notes
from emulator.world.sites import Layout, plan_layout
from emulator.world.world import cell_of
from nodes.runtime.random_streams import stream
from protocols.arrays import Floats, Ints
from scenarios import bundled
from scenarios.errors import InputError, shown
from scenarios.loader import load_scenario
from scenarios.schema import Scenario
from scenarios.values import occupied_bandwidth_hz

FORMAT_VERSION = 1
MAX_DROPPED_USERS = 2_000_000
MEASURES = {"coupling_gain_db": "Coupling gain", "sir_db": "SIR", "sinr_db": "SINR"}

_USERS_PER_DROP = 100
_MAP_POINTS = 60_000
_MAP_POINTS_AT_A_TIME = 500
_MAX_SIR_DB = 300.0  # of a lone RRH, since JSON has no infinity


class Service(NamedTuple):
    """For each user or point, the RRH with the highest coupling gain, that gain, and its SIR and SINR."""

    best_rrh: Ints
    coupling_gain_db: Floats
    sir_db: Floats
    sinr_db: Floats


class CoverageMap(NamedTuple):
    """A grid: x_m [column], y_m [row], and [row, column] the best RRH and its SINR, -1 and NaN outside the area."""

    x_m: Floats
    y_m: Floats
    best_rrh: Ints
    sinr_db: Floats


@dataclass(frozen=True)
class CoverageData:
    """What `measure_coverage` found."""

    scenario: Scenario = field(repr=False)
    summary: dict[str, Any] = field(repr=False)
    per_user: dict[str, Floats | Ints] = field(repr=False)
    _layout: Layout = field(repr=False)

    @cached_property
    def map(self) -> CoverageMap:
        """The best RRH and its SINR for an outdoor user, with the shadowing that a run of this seed has."""
        area = self._layout.area
        propagation = propagation_of(self.scenario, self._layout)
        low, high = area.bounds
        step_m = np.sqrt((high - low).real * (high - low).imag / _MAP_POINTS)
        x_m, y_m = (
            np.linspace(a, b, int(np.clip((b - a) / step_m, 20, 1000)))
            for a, b in ((low.real, high.real), (low.imag, high.imag))
        )
        grid = x_m + 1j * y_m[:, None]
        outdoors = load_scenario(self.scenario, {"channel.indoor_share": 0, "channel.car_share": 0})
        terminal = make_terminals(outdoors, np.full((1, terminal_draws(len(area.sites))), 0.5))
        inside = area.holds(grid)
        parts = np.array_split(grid[inside], inside.sum() // _MAP_POINTS_AT_A_TIME + 1)
        gains_db = [propagation.at(places, terminal.of(np.zeros(len(places), np.int64))).gain_db for places in parts]
        service = _joined([service_of(self.scenario, part) for part in gains_db])
        best_rrh = np.full(grid.shape, -1)
        sinr_db = np.full(grid.shape, np.nan)
        best_rrh[inside] = service.best_rrh
        sinr_db[inside] = service.sinr_db
        return CoverageMap(x_m, y_m, best_rrh, sinr_db)


def measure_coverage(scenario: Scenario, users: int) -> CoverageData:
    """Place `users` users at random. Shadowing and line of sight are drawn anew for every 100 of them."""
    if isinstance(users, bool) or not isinstance(users, int | np.integer) or not 1 <= users <= MAX_DROPPED_USERS:
        raise InputError(f"users is {shown(users)}; it must be a whole number from 1 to {MAX_DROPPED_USERS:,}")
    if scenario.channel.file is not None:
        raise InputError("coverage needs places, which a channel file does not hold; give --set channel.file=none")
    if scenario.cell.max_power_w is None:
        raise InputError("coverage has every RRH send at full power, so it needs a cap; give --set cell.max_power_w=20")
    scenario, layout = _planned(scenario)
    worlds = range(0, users, _USERS_PER_DROP)
    services = []
    for world, first in enumerate(worlds):
        chance = stream(scenario.run.seed, "coverage", world)
        count = min(users - first, _USERS_PER_DROP)
        propagation = Propagation(scenario, layout, chance)
        places = layout.area.uniform_places(chance, count)
        terminals = make_terminals(scenario, chance.random((count, terminal_draws(len(layout.area.sites)))))
        services.append(service_of(scenario, propagation.at(places, terminals).gain_db))
    per_user = _joined(services)._asdict()
    nowhere: Places = np.empty(0, np.complex128)
    summary = {
        "format": FORMAT_VERSION,
        "scenario": scenario.name,
        "seed": scenario.run.seed,
        "users": int(users),
        "worlds": len(worlds),
        "sites": len(np.unique(layout.roof_of)),
        "rrhs": layout.rrhs,
        **{name: np.percentile(per_user[name], range(101)).round(3).tolist() for name in MEASURES},
        "notes": [
            *layout.notes,
            *validity_notes(scenario, layout, nowhere, True),
            *idle_key_notes(scenario, "built-in", ("cell.", "channel.")),
        ],
    }
    return CoverageData(scenario, summary, per_user, layout)


def service_of(scenario: Scenario, gain_db: Floats) -> Service:
    """From coupling gains [user, rrh]."""
    cell = cell_of(scenario)
    users = np.arange(len(gain_db))
    best = gain_db.argmax(axis=1)
    best_db = gain_db[users, best]
    # Relative to the best link, so that no loss is too great for a float.
    heard_w = 10 ** ((gain_db - best_db[:, None]) / 10) * cell.max_power_w
    signal_db = 10 * np.log10(heard_w[users, best])
    heard_w[users, best] = 0
    interference_db = np.maximum(10 * np.log10(heard_w.sum(axis=1) + 1e-300), signal_db - _MAX_SIR_DB)
    noise_db = 10 * np.log10(cell.noise_psd_w_hz * occupied_bandwidth_hz(scenario)) - best_db
    nepers = np.log(10) / 10
    both_db = np.logaddexp(interference_db * nepers, noise_db * nepers) / nepers
    return Service(best, best_db, signal_db - interference_db, signal_db - both_db)


def _planned(scenario: Scenario) -> tuple[Scenario, Layout]:
    tracks = None
    if scenario.cell.layout == "listed" and scenario.mobility.file is not None:  # it sets the frame
        from emulator.readers.mobility import read_trace

        tracks = read_trace(bundled.trace_path(scenario.mobility.file), scenario.mobility).tracks
    scenario, layout = plan_layout(scenario, tracks)
    return load_scenario(scenario, {"cell.rrhs": layout.rrhs}), layout


def _joined(services: list[Service]) -> Service:
    return Service._make(map(np.concatenate, zip(*services, strict=True)))
