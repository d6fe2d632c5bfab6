"""The cell as a Gymnasium environment. `agents` has what differs between the kinds of action."""

import os
from collections.abc import Callable, Mapping
from contextlib import ExitStack
from numbers import Real
from typing import Any

import gymnasium
import numpy as np
from numpy.typing import ArrayLike

from emulator.api.agents.margins import MarginTask
from emulator.api.agents.task import FEATURES, Reward, Task, Values, step_info
from emulator.api.agents.weights import PolicyWeights, WeightTask
from emulator.api.own_schedulers import weighted
from emulator.engine.emulation import Emulation, open_emulation
from emulator.engine.in_flight import check_links_in_flight
from emulator.engine.interrupts import deferred_interrupts
from emulator.world.build import build_world
from protocols.request import Scheduler
from scenarios.errors import InputError, shown
from scenarios.keys import tidy, validate
from scenarios.loader import load_scenario
from scenarios.schema import Scenario

_SEEDS = 2**63  # a run's seed is below this; Gymnasium allows larger ones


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
        action: str = "margins",
        reward: Reward | None = None,
    ) -> None:
        if render_mode is not None:  # trainers that ask for pictures by default try again after a TypeError
            raise TypeError(f"render_mode is {shown(render_mode)}; it must be None, as the cell draws nothing")
        if not isinstance(ttis_per_step, int) or ttis_per_step < 1:
            raise InputError(f"ttis_per_step is {shown(ttis_per_step)}; it must be a whole number, 1 or more")
        if action not in ("margins", "weights"):
            raise InputError(f"action is {shown(action)}; it must be 'margins' or 'weights'")
        if reward is not None and not callable(reward):
            raise InputError(f"reward is {shown(reward)}; it must be a function from a step's records to a number")
        if isinstance(scenario, Mapping):
            scenario = validate(tidy(dict(scenario), "scenario"), "scenario")
        self._sets_weights = action == "weights"
        self._scenario = (_for_weights if self._sets_weights else _for_margins)(load_scenario(scenario, settings))
        self._reward = reward
        self._ttis_per_step = ttis_per_step
        self._power_weight = power_weight
        if self._scenario.run.windows:
            raise InputError("run.windows is set, but an episode is one unbroken run; leave it out")
        world = build_world(self._scenario)
        check_links_in_flight(world.scenario)
        users = len(world.user_ids)
        self.action_space = gymnasium.spaces.Box(-1, 1, (users,), np.float32)
        self.observation_space = gymnasium.spaces.Box(-1, 1, (users, FEATURES), np.float32)
        self._task: Task
        self._stack = ExitStack()
        self._emulation: Emulation | None = None
        self._ttis_left = 0

    @deferred_interrupts()
    def reset(self, *, seed: int | None = None, options: dict[str, Any] | None = None) -> tuple[Values, dict[str, Any]]:
        """Start a run with this seed.

        Without one, the first run takes the scenario's seed if that is set, and every other run a random seed.
        """
        if seed is None and self._np_random is None and "seed" in self._scenario.run.model_fields_set:
            seed = self._scenario.run.seed
        super().reset(seed=seed)
        self.close()
        run_seed = seed if seed is not None and seed < _SEEDS else int(self.np_random.integers(_SEEDS))
        world = build_world(load_scenario(self._scenario, {"run.seed": run_seed}))
        self._task = WeightTask(world) if self._sets_weights else MarginTask(world, self._power_weight)
        self._emulation = self._stack.enter_context(open_emulation(world, self._task.scheduler))
        for _ in range(world.windows[0].warmup_ttis):
            self._emulation.step()
        self._ttis_left = world.measured_ttis
        return self._task.observe([]), {"seed": run_seed}

    @deferred_interrupts()
    def step(self, action: Values) -> tuple[Values, float, bool, bool, dict[str, Any]]:
        """Set the margins or the weights, and run some TTIs."""
        if self._emulation is None or not self._ttis_left:
            raise gymnasium.error.ResetNeeded("the run is over or has not begun; call reset()")
        if np.shape(action) != self.action_space.shape or not np.isfinite(action).all():
            raise InputError(f"the action is {shown(action)}; it must be one number from -1 to 1 for each user")
        self._task.act(action, self._emulation)
        records = [self._emulation.step() for _ in range(min(self._ttis_per_step, self._ttis_left))]
        self._ttis_left -= len(records)
        reward: object = (self._reward or self._task.reward)(records)
        if not isinstance(reward, Real) or not np.isfinite(float(reward)):
            raise InputError(f"the reward function returned {shown(reward)}; it must return one finite number")
        return self._task.observe(records), float(reward), False, not self._ttis_left, step_info(records)

    def scheduler_of(self, policy: Callable[[Values], ArrayLike]) -> Scheduler:
        """A function from an observation to an action, as a scheduler for `run` and `compare`."""
        if not self._sets_weights:
            raise InputError('only a policy that sets weights is a scheduler; give make_env action="weights"')
        return weighted(PolicyWeights(policy, self._ttis_per_step))

    def render(self) -> None:
        """Nothing, as Gymnasium asks where `render_mode` is None."""

    def close(self) -> None:
        """Close the run's sockets."""
        self._stack.close()
        self._emulation = None


def _for_margins(scenario: Scenario) -> Scenario:
    """The agent takes the place of OLLA."""
    return load_scenario(scenario, {"link.target_error_rate": None})


def _for_weights(scenario: Scenario) -> Scenario:
    """The cell has a baseline's layers, and at least one TTI of warm-up, which gives the first observation."""
    if scenario.cell.max_power_w is None:
        raise InputError('action="weights" sends at full power, so it needs a cap; set cell.max_power_w, such as to 20')
    return load_scenario(scenario, {"allocator.name": "max-rate", "run.warmup_ttis": scenario.run.warmup_ttis or 1})
