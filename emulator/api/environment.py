"""The cell as a Gymnasium environment: the agent is the link adaptation, in front of a built-in allocator."""

import math
import os
from collections.abc import Mapping
from contextlib import ExitStack
from typing import Any

import gymnasium
import numpy as np
from numpy.typing import NDArray

from emulator.engine.emulation import Emulation, open_emulation
from emulator.engine.in_flight import check_links_in_flight
from emulator.engine.interrupts import deferred_interrupts
from emulator.engine.scheduling.supervisor import built_in
from emulator.results.record import TtiRecord
from emulator.world.build import build_world
from scenarios.errors import InputError, shown
from scenarios.keys import tidy, validate
from scenarios.loader import load_scenario
from scenarios.schema import Scenario

Values = NDArray[np.float32]

MARGINS_DB = (-2.0, 10.0)  # for actions -1 and 1
_FEATURES = 5
_SEEDS = 2**63  # that a run can have; Gymnasium allows larger ones
_LEAST_POWER_W = 1e-9


class CellEnv(gymnasium.Env[Values, Values]):
    """`emulator.make_env` says what the observations, actions and rewards are."""

    metadata = {"render_modes": []}  # noqa: RUF012 (as Gymnasium declares it)

    def __init__(
        self,
        scenario: Scenario | str | os.PathLike[str] | Mapping[str, Any] = "drive",
        ttis_per_step: int = 10,
        power_weight: float = 0.03,
        *,
        settings: Mapping[str, Any] | None = None,
        render_mode: str | None = None,
    ) -> None:
        if render_mode is not None:  # trainers that ask for pictures by default try again after a TypeError
            raise TypeError(f"render_mode is {shown(render_mode)}; it must be None, as the cell draws nothing")
        if not isinstance(ttis_per_step, int) or ttis_per_step < 1:
            raise InputError(f"ttis_per_step is {shown(ttis_per_step)}; it must be a whole number, 1 or more")
        if isinstance(scenario, Mapping):
            scenario = validate(tidy(dict(scenario), "scenario"), "scenario")
        self._scenario = load_scenario(load_scenario(scenario, settings), {"link.target_error_rate": None})
        self._ttis_per_step = ttis_per_step
        self._power_weight = power_weight
        if self._scenario.run.windows:
            raise InputError("run.windows is set, but an episode is one unbroken run; leave it out")
        world = build_world(self._scenario)
        check_links_in_flight(world.scenario)
        users = len(world.user_ids)
        self.action_space = gymnasium.spaces.Box(-1, 1, (users,), np.float32)
        self.observation_space = gymnasium.spaces.Box(-1, 1, (users, _FEATURES), np.float32)
        self._peak_bits = np.maximum(world.peak_rates_bps * self._scenario.run.tti_s, 1)
        self._stack = ExitStack()
        self._emulation: Emulation | None = None
        self._ttis_left = 0

    @deferred_interrupts()
    def reset(self, *, seed: int | None = None, options: dict[str, Any] | None = None) -> tuple[Values, dict[str, Any]]:
        """Start a run with that seed; without one, with a new one, but at first with any that the scenario states."""
        if seed is None and self._np_random is None and "seed" in self._scenario.run.model_fields_set:
            seed = self._scenario.run.seed
        super().reset(seed=seed)
        self.close()
        run_seed = seed if seed is not None and seed < _SEEDS else int(self.np_random.integers(_SEEDS))
        world = build_world(load_scenario(self._scenario, {"run.seed": run_seed}))
        self._emulation = self._stack.enter_context(open_emulation(world, built_in(world.scenario)))
        for _ in range(world.windows[0].warmup_ttis):
            self._emulation.step()
        self._ttis_left = world.measured_ttis
        return np.zeros((len(world.user_ids), _FEATURES), np.float32), {"seed": run_seed}

    @deferred_interrupts()
    def step(self, action: Values) -> tuple[Values, float, bool, bool, dict[str, Any]]:
        """Set the margins, and run some TTIs."""
        if self._emulation is None or not self._ttis_left:
            raise gymnasium.error.ResetNeeded("the run is over or has not begun; call reset()")
        if np.shape(action) != self.action_space.shape or not np.isfinite(action).all():
            raise InputError(f"the action is {shown(action)}; it must be one number from -1 to 1 for each user")
        self._emulation.set_margins_db(np.interp(action, (-1, 1), MARGINS_DB))
        records = [self._emulation.step() for _ in range(min(self._ttis_per_step, self._ttis_left))]
        self._ttis_left -= len(records)
        demanded_bps = sum(float(record.request.rates_bps.sum()) for record in records)
        decoded_bps = sum(float(record.reception.user_rates_bps.sum()) for record in records)
        power_w = sum(record.on_air.total_power_w for record in records) / len(records)
        info = {
            "mean_power_w": power_w,
            "decoded_share": decoded_bps / demanded_bps if demanded_bps else 1.0,
            "delivered_bits": sum(int(record.delivered_bits.sum()) for record in records),
        }
        # Silence, as before the first CSI, earns nothing.
        cost = self._power_weight * 10 * math.log10(max(power_w, _LEAST_POWER_W) / 1e-3) if power_w else 0.0
        return self._observe(records), info["decoded_share"] - cost, False, not self._ttis_left, info

    def render(self) -> None:
        """Nothing, as Gymnasium asks where `render_mode` is None."""

    def close(self) -> None:
        """Close the run's sockets."""
        self._stack.close()
        self._emulation = None

    def _observe(self, records: list[TtiRecord]) -> Values:
        """Only what the BBU knows."""
        request = records[-1].request
        gains = request.gains.mean(axis=1).max(axis=1) * 10 ** (request.margin_db / 10) + 1e-30
        failed_bits = np.sum([record.request.failed_bits for record in records], axis=0)
        acked_bits = np.sum([record.request.acked_bits for record in records], axis=0)
        features = [
            np.interp(10 * np.log10(gains), (-150, -50), (-1, 1)),
            np.interp(10 * np.log10(request.gain_error.max(axis=1) / gains + 1e-30), (-40, 0), (-1, 1)),
            failed_bits / np.maximum(failed_bits + acked_bits, 1),
            np.tanh(request.queued_bits / self._peak_bits / 4),
            np.interp(request.margin_db, MARGINS_DB, (-1, 1)),
        ]
        return np.stack(features, axis=1).astype(np.float32)
