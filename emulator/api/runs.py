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
    """Run a scenario, as `nomaran run` does.

    Args:
        scenario: A bundled name, a TOML file, or what `load_scenario` returned.
        allocator: A name from `nomaran list`, "module:function", or a function from `Request` to `Allocation`.
        ttis, seed, mobility, channel: Short for `run.ttis`, `run.seed`, `mobility.file` and `channel.file`.
        settings: New values by dotted key, such as `{"users.count": 20}`.
        scheduler: The endpoint of an external scheduler.
        scheduler_command: A command that starts one.
        keys, insecure: The `emulator.key` for an endpoint beyond this machine, or allow an unencrypted link.
        record: A file to write the trace to.
        lean: Leave the channel out of the trace; the scenario and the seed give it again.
        out: A folder to write the result to.
        overwrite: Allow existing files to be replaced.
        on_tti: Called with each measured TTI's record, which holds all that the result only sums up.

    Raises:
        InputError: A file or a setting will not do.
        RunError: The run started and failed.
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
    """Replay a trace, as `nomaran replay` does.

    The recorded allocations go through the receiver again. Given an allocator, a scheduler or settings, the
    cell runs anew on the recorded channels and traffic, and `summary["recorded"]` holds the recorded result.

    Args:
        verify: Raise unless the trace is whole and every outcome is confirmed.
        start, stop: The first TTI, and the one after the last.

    The other arguments are those of `run`.

    Raises:
        InputError: The file is no trace, or a setting is one that the trace has fixed.
        RunError: Verification or the new run failed.
    """
    from emulator.traces.replaying import Replay

    choice = SchedulerChoice(allocator, scheduler, scheduler_command, keys, insecure)
    replaying = Replay(Path(trace), start, stop)
    to = claim_outputs(replaying.scenario, trace, out, None, overwrite)
    with partial_as_result():
        return as_result(replaying.run(choice, settings or {}, verify, to))
