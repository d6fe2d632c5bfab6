"""Choose what schedules a run, and put it behind the one validator."""

from collections.abc import Callable, Iterator
from contextlib import contextmanager
from dataclasses import dataclass
from typing import Any

from emulator.world import World
from nodes.allocators import make_allocator
from protocols.allocation import Allocation
from protocols.request import Request, Scheduler
from protocols.validation import validated
from scenarios.schema import Scenario


@dataclass(frozen=True)
class SchedulerChoice:
    """What the caller, never a file, puts in the place of the scenario's allocator. At most one is set."""

    plugin: str | Scheduler | None = None
    endpoint: str | None = None
    command: str | None = None


@dataclass(frozen=True)
class Scheduling:
    """Attributes:

    name: For the summary.
    schedule: Gives validated answers, or raises RunError.
    summary: Further keys for the run's summary.
    """

    name: str
    schedule: Scheduler
    summary: Callable[[], dict[str, Any]] = dict


def built_in(scenario: Scenario) -> Scheduler:
    """The scenario's own allocator, validated."""
    allocator = make_allocator(scenario.allocator)

    def schedule(request: Request) -> Allocation:
        return validated(allocator(request), request.cell)

    return schedule


def stand_in(scenario: Scenario, choice: SchedulerChoice) -> Scheduler:
    """What to rehearse with, so that the run's own scheduler sees each TTI once."""
    return built_in(scenario)


@contextmanager
def open_scheduling(world: World, choice: SchedulerChoice) -> Iterator[Scheduling]:
    """The scheduler of one run."""
    yield Scheduling(world.scenario.allocator.name, built_in(world.scenario))
