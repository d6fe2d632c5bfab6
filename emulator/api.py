"""`run`: a whole scenario from Python."""

import os
from collections.abc import Callable, Mapping
from pathlib import Path
from typing import Any

from emulator.record import TtiRecord
from emulator.results.result import Result
from emulator.runner import run_world
from emulator.scheduling import SchedulerChoice
from emulator.world import build_world
from protocols.request import Scheduler
from scenarios import bundled
from scenarios.loader import load_scenario, with_shortcuts
from scenarios.schema import Scenario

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
    out: File | None = None,
    overwrite: bool = False,
    on_tti: Callable[[TtiRecord], object] | None = None,
) -> Result:
    """Run a scenario, as `nomaran run` does.

    Args:
        scenario: A bundled name, a TOML file, or what `load_scenario` returned.
        allocator: A built-in allocator's name.
        ttis, seed, mobility, channel: Short for `run.ttis`, `run.seed`, `mobility.file` and `channel.file`.
        settings: New values by dotted key, such as `{"users.count": 20}`.
        out: A folder to write the result to.
        overwrite: Allow existing files to be replaced.
        on_tti: Called with each TTI's record, which holds all that the result only sums up.

    Raises:
        InputError: A file or a setting will not do.
        RunError: The run started and failed.
    """
    changes = with_shortcuts(
        settings, allocator=allocator, ttis=ttis, seed=seed, mobility=mobility, channel=channel
    )
    return run_world(
        build_world(load_scenario(scenario, changes)),
        SchedulerChoice(),
        observers=[on_tti] if on_tti else [],
        out=None if out is None else Path(out),
        overwrite=overwrite,
    )
