"""Whole runs from Python."""

import os
from collections.abc import Callable, Mapping, Sequence
from pathlib import Path
from typing import TYPE_CHECKING, Any

from emulator.record import TtiRecord
from emulator.results.result import Result
from emulator.runner import Destinations, run_world
from emulator.scheduling.choice import SchedulerChoice
from emulator.world import build_world
from protocols.request import Scheduler
from scenarios import bundled
from scenarios.errors import InputError, shown
from scenarios.loader import load_scenario, with_shortcuts
from scenarios.schema import Scenario

if TYPE_CHECKING:
    import gymnasium

File = str | os.PathLike[str]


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
        keys, insecure: The `emulator.key` for an endpoint beyond this machine, or leave to go without.
        record: A file to write the trace to.
        out: A folder to write the result to.
        overwrite: Allow existing files to be replaced.
        on_tti: Called with each TTI's record, which holds all that the result only sums up.

    Raises:
        InputError: A file or a setting will not do.
        RunError: The run started and failed.
    """
    choice = SchedulerChoice(allocator, scheduler, scheduler_command, keys, insecure)
    changes = with_shortcuts(
        settings, allocator=choice.built_in_name, ttis=ttis, seed=seed, mobility=mobility, channel=channel
    )
    to = Destinations(_path(out), _path(record), overwrite, scenario)
    return run_world(build_world(load_scenario(scenario, changes)), choice, to, [on_tti] if on_tti else [])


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
    to = Destinations(_path(out), None, overwrite, trace)
    return Replay(Path(trace), start, stop).run(choice, settings or {}, verify, to)


def make_env(
    scenario: Scenario | File = "drive",
    *,
    settings: Mapping[str, Any] | None = None,
    ttis_per_step: int = 10,
    power_weight: float = 0.03,
) -> "gymnasium.Env[Any, Any]":
    """A Gymnasium environment in which the agent sets each user's margin, in place of the outer loop.

    An action is one number a user, from -1 (-2 dB) to 1 (10 dB). An observation is [user, 5], within -1 to 1,
    and holds only what the BBU knows: the strongest link's gain, the CSI's expected error, the share of bits
    that failed, the queue, and the margin. The reward is the share of the demand that decoded, less
    `power_weight` for each dB of mean power above 1 mW. An episode is the scenario's run.

    Raises:
        InputError: A setting will not do, or the `gym` extra is not installed.
    """
    try:
        import gymnasium
    except ImportError:
        raise InputError('make_env needs Gymnasium; install it with pip install ".[gym]"') from None
    if not isinstance(ttis_per_step, int) or ttis_per_step < 1:
        raise InputError(f"ttis_per_step is {shown(ttis_per_step)}; it must be a whole number, 1 or more")
    arguments = {
        "scenario": load_scenario(scenario, settings),
        "ttis_per_step": ttis_per_step,
        "power_weight": power_weight,
    }
    spec = gymnasium.envs.registration.EnvSpec("nomaran/Cell-v0", "emulator.environment:CellEnv", kwargs=arguments)
    return gymnasium.make(spec).unwrapped


def _path(file: File | None) -> Path | None:
    return None if file is None else Path(file)
