"""Set up the scheduler of one run."""

from contextlib import ExitStack, closing
from dataclasses import replace
from functools import partial
from typing import Any

import numpy as np

from emulator.engine.scheduling.choice import SchedulerChoice
from emulator.engine.scheduling.command import started
from emulator.engine.scheduling.outside import Outside
from emulator.engine.scheduling.supervisor import Supervisor, built_in, policy_of
from emulator.world.world import World, cell_of
from nodes.allocators import ALLOCATORS
from nodes.allocators.precompile import precompile
from nodes.bbu.validation import validated
from protocols.allocation import Allocation
from protocols.errors import EndpointError
from protocols.request import Cell, Request, Scheduler
from protocols.scheduler.client import RemoteScheduler
from protocols.scheduler.endpoints import checked_endpoint, read_keys
from scenarios.errors import InputError
from scenarios.schema import AllocatorSettings, Scenario
from scenarios.values import has_full_buffer, stated_peak_rate_bps

_LOCK_STEP_WAITS = 3


class Scheduling:
    """A run's scheduler. Each window has its own users, and so gets a fresh one, or a new hello.

    Attributes:
        name: For the summary.
        schedule: Gives validated answers, or raises RunError.
    """

    def __init__(
        self, first: World, choice: SchedulerChoice, stack: ExitStack, layers_are_default: bool = False
    ) -> None:
        """Raises LinkError if an external scheduler does not accept the run, whatever the policy."""
        self._choice = choice
        self._layers_are_default = layers_are_default
        self._supervisor = Supervisor(first.scenario)
        self._is_built_in = choice.plugin is None and not choice.is_external
        if self._is_built_in:
            _check_cap(first)
        self._process = None if choice.command is None else stack.enter_context(started(choice.command))
        self._connection = stack.enter_context(ExitStack())
        self._remotes: list[RemoteScheduler] = []
        self.name = first.scenario.allocator.name
        self.schedule: Scheduler = self._supervisor
        self.begin(first)

    def begin(self, window: World) -> None:
        """Make `schedule` ready for a window."""
        if self._is_built_in:
            self.schedule = built_in(window.scenario)
        elif self._choice.plugin is not None:
            from emulator.engine.scheduling.plugins import Plugin

            self._connection.close()
            plugin = Plugin(self._choice.plugin, self._cell_of(window), window.scenario.allocator)
            self._connection.enter_context(closing(plugin))
            self.name = plugin.name
            self._supervisor.watch(plugin, f"the plug-in {plugin.name}", needs_channel=True)
        else:
            remote = self._connect(window)
            settings = window.scenario.scheduler
            wait_s = settings.timeout_s
            waits = _LOCK_STEP_WAITS
            if settings.clock == "real-time":
                wait_s = settings.deadline_s or window.scenario.run.tti_s
                waits = 1
            self.name = remote.name
            outside = Outside(remote, self._cell_of(window), wait_s, waits)
            needs_channel = "channel" in (remote.wants or ())
            self._supervisor.watch(outside, f"the scheduler at {remote.endpoint}", needs_channel)

    def warm_up(self, scenario: Scenario) -> Scheduler:
        """Stands in while the cell's code is compiled, so that `schedule` meets each TTI once."""
        if not self._is_built_in and scenario.scheduler.clock == "real-time" and scenario.cell.max_power_w:
            precompile(AllocatorSettings(name="max-rate"), cell_of(scenario))  # it may answer by weights
        if not self._is_built_in and policy_of(scenario) != "fallback":
            return partial(_one_layer, precodes=scenario.scheduler.clock == "real-time" and scenario.cell.antennas > 1)
        if scenario.scheduler.clock == "real-time":
            precompile(scenario.allocator, cell_of(scenario))
        return built_in(scenario)

    def summary(self) -> dict[str, Any] | None:
        """How a plug-in or an external scheduler has behaved so far."""
        faults = ("late_answers", "stray_answers", "restarts")
        counts = (sum(getattr(remote, name) for remote in self._remotes) for name in faults)
        return None if self._is_built_in else self._supervisor.summary(*counts)

    def _cell_of(self, window: World) -> Cell:
        return replace(cell_of(window.scenario, window.user_groups), layers_are_default=self._layers_are_default)

    def _connect(self, window: World) -> RemoteScheduler:
        scenario = window.scenario
        choice = self._choice
        process = self._process
        introduction = {
            "scenario": scenario.name,
            "ttis": len(window.windows[0].all_ttis),
            "user_ids": window.user_ids,
            "rrh_positions_m": None if np.isnan(window.rrh_positions_m).any() else window.rrh_positions_m.tolist(),
            "allocator": scenario.allocator.model_dump(),
        }
        self._connection.close()
        try:
            keys = None if choice.keys is None else read_keys(choice.keys)
            is_allowed = bool(keys or choice.insecure)
            endpoint = process.endpoint if process else checked_endpoint(str(choice.endpoint), is_allowed)
            why_gone = process.why_gone if process else lambda: None
            remote = RemoteScheduler(
                endpoint, keys, self._cell_of(window), introduction, scenario.scheduler.timeout_s, why_gone
            )
        except EndpointError as error:
            raise InputError(str(error)) from None
        self._remotes.append(remote)
        self._connection.enter_context(closing(remote)).greet(scenario.scheduler.connect_timeout_s)
        return remote


def _check_cap(world: World) -> None:
    """Raises InputError if the built-in allocator has no answer to this world."""
    scenario = world.scenario
    is_bottomless = (
        has_full_buffer(scenario, k) and stated_peak_rate_bps(scenario, k) is None for k in world.user_streams
    )
    if scenario.cell.max_power_w is not None or scenario.allocator.name not in ALLOCATORS:
        return
    if ALLOCATORS[scenario.allocator.name].spends_cap:
        why = "sends at full power"
    elif any(is_bottomless):
        why = "spends what the demand takes, and a full buffer's has no end"
    else:
        return
    raise InputError(f"{scenario.allocator.name} {why}, so it needs a power cap; give --set cell.max_power_w=20")


def _one_layer(request: Request, precodes: bool) -> Allocation:
    """Enough to precompile every step but the allocator. If it `precodes`, it does so in every other TTI."""
    cell = request.cell
    antennas = cell.all_antennas if precodes and request.tti % 2 else None
    allocation = Allocation.empty(cell.subcarriers, cell.layers, antennas)
    allocation.user[0, 0] = request.rates_bps.argmax()
    allocation.rrh[0, 0] = 0
    allocation.rate_bps[0, 0] = request.rates_bps.max()
    return validated(allocation, cell) if precodes else allocation
