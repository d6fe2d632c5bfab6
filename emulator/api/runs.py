"""Whole runs from Python."""

from collections.abc import Callable, Mapping, Sequence
from pathlib import Path
from typing import Any

from emulator.api.destinations import File, claim_outputs
from emulator.api.result import Result, as_result, partial_as_result
from emulator.engine.interrupts import deferred_interrupts
from emulator.engine.run_loop import run_world
from emulator.engine.scheduling.choice import SchedulerChoice
from emulator.results.record import TtiRecord
from emulator.results.widening import widened
from emulator.world.build import build_world
from protocols.request import Scheduler
from scenarios import bundled
from scenarios.loader import load_scenario, with_shortcuts
from scenarios.schema import Scenario


@deferred_interrupts()
def run(
    scenario: Scenario | File = bundled.DEFAULT,
    *,
    allocator: str | Scheduler | None = None,
    ttis: int | None = None,
    seed: int | None = None,
    settings: Mapping[str, Any] | None = None,
    mobility: File | None = None,
    channel: File | None = None,
    scheduler: str | None = None,
    scheduler_command: str | Sequence[str] | None = None,
    keys: File | None = None,
    insecure: bool = False,
    record: File | None = None,
    lean: bool = False,
    out: File | None = None,
    overwrite: bool = False,
    on_tti: Callable[[TtiRecord], object] | None = None,
) -> Result:
    """Run a scenario and return its `Result`, as `nomaran run` does.

    Args:
        scenario: The name of a bundled scenario, the path of a TOML file, or a `Scenario`.
        allocator: The scheduler: a name from `nomaran list`, "file.py:function", "module:function", or a function
            from `Request` to `Allocation`.
        ttis, seed, mobility, channel: Short for the keys `run.ttis`, `run.seed`, `mobility.file` and `channel.file`.
        settings: New values by dotted key, such as `{"users.count": 20}`.
        scheduler: The endpoint of a running external scheduler, such as "tcp://127.0.0.1:5555".
        scheduler_command: A command that starts an external scheduler for this run.
        keys: The file `emulator.key` that `nomaran keys` writes, for a scheduler on another machine.
        insecure: Allow an unencrypted link to a scheduler on another machine.
        record: A file in which to record every TTI, as a trace.
        lean: Leave the channel out of the trace. It is computed again from the scenario and the seed.
        out: A folder to write the result to.
        overwrite: Allow existing files to be replaced.
        on_tti: A function that is called with the `TtiRecord` of each measured TTI.

    Raises:
        InputError: A file or a setting is not valid.
        RunError: The run started, and then failed.
    """
    choice = SchedulerChoice(allocator, scheduler, scheduler_command, keys, insecure)
    changes = with_shortcuts(
        settings, allocator=choice.built_in_name, ttis=ttis, seed=seed, mobility=mobility, channel=channel
    )
    world = build_world(load_scenario(scenario, changes))
    to = claim_outputs(world.scenario, scenario, out, record, overwrite, lean)
    with partial_as_result():
        return as_result(run_world(world, choice, to, [lambda each: on_tti(widened(each, world))] if on_tti else []))


@deferred_interrupts()
def replay(
    trace: File,
    *,
    verify: bool = False,
    start: int | None = None,
    stop: int | None = None,
    allocator: str | Scheduler | None = None,
    settings: Mapping[str, Any] | None = None,
    scheduler: str | None = None,
    scheduler_command: str | Sequence[str] | None = None,
    keys: File | None = None,
    insecure: bool = False,
    out: File | None = None,
    overwrite: bool = False,
) -> Result:
    """Replay a trace and return its `Result`, as `nomaran replay` does.

    By default, the recorded allocations are decoded again. With an allocator, a scheduler or settings, the run is
    repeated on the recorded channels and traffic. `summary["recorded"]` then holds the recorded run's summary.

    Args:
        trace: The file that `record` wrote.
        verify: Raise RunError unless the trace is complete and every TTI decodes as recorded.
        start, stop: Replay only the TTIs with `start <= tti < stop`.

    The other arguments are those of `run`.

    Raises:
        InputError: The file is not a trace, or a setting would change the recorded channels or traffic.
        RunError: The verification or the new run failed.
    """
    from emulator.traces.replaying import Replay

    choice = SchedulerChoice(allocator, scheduler, scheduler_command, keys, insecure)
    replaying = Replay(Path(trace), start, stop)
    to = claim_outputs(replaying.scenario, trace, out, None, overwrite)
    with partial_as_result():
        return as_result(replaying.run(choice, settings or {}, verify, to))
