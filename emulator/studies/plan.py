"""From what the user asks for to the runs of a study."""

import math
import os
from collections.abc import Collection, Mapping
from contextlib import suppress
from dataclasses import dataclass, field
from itertools import product
from numbers import Integral
from pathlib import Path
from typing import Any, Literal, NamedTuple

from emulator.engine.scheduling.choice import SchedulerChoice
from emulator.studies.contestants import (
    Allocator,
    Allocators,
    Commands,
    Contestant,
    contestant_of,
    default_allocators,
    line_up,
    unfit_allocators,
)
from emulator.studies.grid import Grid, add_axis
from emulator.studies.study import ALLOCATOR_KEY
from emulator.studies.tasks import OnTrace, Task
from emulator.studies.worker_processes import Failure
from emulator.traces import mcap_layout
from scenarios.errors import InputError, shown
from scenarios.loader import load_scenario
from scenarios.schema import Scenario
from scenarios.values import input_files

MAX_RUNS = 100_000
_SWEEP_SEEDS = 5


Source = Scenario | str | os.PathLike[str]


class PlannedRun(NamedTuple):
    """Its values of the varied keys, its seed, and what to run or why it cannot be."""

    values: dict[str, Any]
    seed: int
    task: Task | Failure


@dataclass
class Plan:
    """A study that is yet to run.

    Attributes:
        base, trace, contestant: What every run starts from.
        contestants: By their values in the grid.
    """

    kind: Literal["compare", "sweep"]
    base: Scenario
    trace: OnTrace | None
    contestant: Contestant = field(default_factory=Contestant)
    contestants: dict[str, Contestant] = field(default_factory=dict)
    grid: Grid = field(default_factory=dict)
    notes: list[str] = field(default_factory=list)
    runs: list[PlannedRun] = field(default_factory=list)

    def identity(self) -> dict[str, Any]:
        """What must stay the same for a folder to be resumed."""
        return {
            "scenario": self.base.model_dump(mode="json", exclude_defaults=True),
            "plugin": self.contestant.identity(),
            "keys": sorted(self.grid),
            "trace": self.trace and [self.trace.path, self.trace.ttis],
        }

    def inputs(self) -> list[str]:
        """The files that the runs read."""
        return [self.trace.path] if self.trace else input_files(self.base)


def plan_comparison(
    source: Source, settings: Mapping[str, Any], allocators: Allocators | None, commands: Commands, seeds: int
) -> Plan:
    """Each contestant, for each seed."""
    plan = Plan("compare", *_base(source, settings))
    _add_contestants(plan, default_allocators(plan.base) if allocators is None else allocators, commands, ())
    _add_runs(plan, seeds)
    return plan


def plan_sweep(
    source: Source,
    settings: Mapping[str, Any],
    vary: Mapping[str, Any],
    allocator: Allocator | None,
    commands: Commands,
    seeds: int | None,
) -> Plan:
    """Every combination of the values, for each seed. Commands join the allocators, or `allocator`."""
    if not isinstance(vary, Mapping):
        raise InputError(f"vary is {shown(vary)}; give values by key, such as {{'users.count': [10, 20]}}")
    contestant = contestant_of(allocator)
    axes = {str(key).strip().lower(): values for key, values in vary.items()}
    named = {ALLOCATOR_KEY: contestant.built_in} if contestant.built_in else {}
    plan = Plan("sweep", *_base(source, {**settings, **named}), contestant._replace(built_in=None))
    if commands:
        axes.setdefault(ALLOCATOR_KEY, [] if allocator is None else [allocator])
    for key, values in axes.items():
        if key == ALLOCATOR_KEY:
            _add_contestants(plan, values, commands, axes)
        else:
            add_axis(plan.grid, key, values)
    if seeds is None:
        seeds = 1 if plan.trace else _SWEEP_SEEDS
    _add_runs(plan, seeds)
    return plan


def _base(source: Source, settings: Mapping[str, Any]) -> tuple[Scenario, OnTrace | None]:
    if isinstance(source, Scenario) or not _is_trace(Path(source)):
        return load_scenario(source, settings), None
    from emulator.traces.replaying import Replay

    changes = dict(settings)
    ttis = load_scenario(Scenario(), {"run.ttis": changes.pop("run.ttis", None)}).run.ttis
    recorded = Replay(Path(source), None, ttis).scenario
    return load_scenario(recorded, changes), OnTrace(str(Path(source).absolute()), ttis, changes)


def _is_trace(path: Path) -> bool:
    if path.suffix.lower() == ".mcap":
        return True
    with suppress(OSError, ValueError):
        if path.is_file():
            with path.open("rb") as file:
                return file.read(len(mcap_layout.MAGIC)) == mcap_layout.MAGIC
    return False


def _add_contestants(plan: Plan, allocators: Allocators, commands: Commands, varied_keys: Collection[str]) -> None:
    plan.contestants = line_up(allocators, commands, unfit_allocators(plan.base, varied_keys), plan.notes)
    if not plan.contestants:
        raise InputError("no allocator is named; give some, such as oma-das and srrh-lpo")
    add_axis(plan.grid, ALLOCATOR_KEY, list(plan.contestants))


def _add_runs(plan: Plan, seeds: int) -> None:
    """The seeds count up from the scenario's own. Raises InputError if no run is valid."""
    if not isinstance(seeds, Integral):
        raise InputError(f"seeds is {shown(seeds)}; give how many, such as 5, and the first as seed")
    if plan.trace and seeds > 1:
        raise InputError(
            f"--seeds is {seeds}, but {plan.trace.path} holds the channels and traffic of one; leave it out"
        )
    count = seeds * math.prod(map(len, plan.grid.values()))
    if not 1 <= count <= MAX_RUNS:
        raise InputError(f"the grid and --seeds {seeds} make {count:,} runs; there must be 1 to {MAX_RUNS:,}")
    combinations = [dict(zip(plan.grid, values, strict=True)) for values in product(*plan.grid.values())]
    first_seed = plan.base.run.seed
    plan.runs = [
        PlannedRun(values, seed, _task(plan, dict(values), seed))
        for values in combinations
        for seed in range(first_seed, first_seed + seeds)
    ]
    tasks = [run.task for run in plan.runs if isinstance(run.task, Task)]
    failures = [run.task for run in plan.runs if isinstance(run.task, Failure)]
    if not tasks:
        raise InputError(failures[0].message)
    if trace := tasks[0].trace:
        from emulator.traces.replaying import Replay

        # One TTI shows whether the trace has fixed a key, which would fail every run.
        Replay(Path(trace.path), None, 1).run(SchedulerChoice(), trace.settings, False)


def _task(plan: Plan, settings: dict[str, Any], seed: int) -> Task | Failure:
    contestant = plan.contestants[settings[ALLOCATOR_KEY]] if ALLOCATOR_KEY in settings else plan.contestant
    if ALLOCATOR_KEY in settings or plan.trace:
        settings[ALLOCATOR_KEY] = contestant.built_in or plan.base.allocator.name
    trace = plan.trace and plan.trace._replace(settings=plan.trace.settings | settings)
    try:
        scenario = load_scenario(plan.base, settings | {"run.seed": seed})
    except InputError as error:
        return Failure(str(error))
    return Task(scenario.model_dump_json(exclude_unset=True), contestant, trace)
