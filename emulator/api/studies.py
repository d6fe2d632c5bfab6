"""Comparisons and sweeps from Python."""

import warnings
from collections.abc import Mapping, Sequence
from pathlib import Path
from typing import Any

from emulator.api.destinations import File
from emulator.api.study import Study, as_study
from emulator.engine.errors import RunError
from emulator.engine.interrupts import deferred_interrupts
from emulator.studies.contestants import Allocator, Allocators, Commands
from emulator.studies.measures import parse_measures
from emulator.studies.plan import Plan, plan_comparison, plan_sweep
from emulator.studies.running import Folder, run_study
from emulator.studies.workers import Workers
from scenarios import bundled
from scenarios.errors import printable
from scenarios.loader import with_shortcuts
from scenarios.schema import Scenario


@deferred_interrupts()
def compare(
    scenario: Scenario | File = bundled.DEFAULT,
    allocators: Allocators | None = None,
    *,
    scheduler_commands: Commands = (),
    seeds: int = 1,
    ttis: int | None = None,
    seed: int | None = None,
    settings: Mapping[str, Any] | None = None,
    mobility: File | None = None,
    channel: File | None = None,
    measures: Sequence[str] | None = None,
    workers: int | None = None,
    cluster: str | None = None,
    out: File | None = None,
    overwrite: bool = False,
    keep_old_runs: bool = False,
) -> Study:
    """Run several schedulers on the same channels and traffic, and return a `Study`, as `nomaran compare` does.

    Args:
        scenario: As for `run`, or the file of a recorded trace.
        allocators: The schedulers, as a list or as a dict by label. Each is a name from `nomaran list`,
            "module:function", a function or a class. The first is the baseline of the ratios. Each run gets its own
            copy of a function, with its variables as they are at this call.
        scheduler_commands: External schedulers to compare too, each as "COMMAND", "NAME=COMMAND" or a list of words.
        seeds: The number of seeds, counted up from `seed`.
        measures: The summary keys to show in the table and the plot.
        workers: The number of local processes. By default, one per CPU core.
        cluster: The address of a Dask scheduler to run on instead.
        out: A folder for the tables, plots and report. Each finished run is stored there, so the same call resumes.
        overwrite: Run everything again, instead of resuming.
        keep_old_runs: Reuse stored runs even if nomaran or your scheduler has changed since.

    The other arguments are those of `run`. A run that fails gives a warning, and is listed in `Study.failures`.

    Raises:
        InputError: A file, a name or a setting is not valid.
        RunError: Every run failed, or the cluster did.
    """
    changes = with_shortcuts(settings, ttis=ttis, seed=seed, mobility=mobility, channel=channel)
    plan = plan_comparison(scenario, changes, allocators, scheduler_commands, seeds)
    folder = None if out is None else Folder(Path(out), overwrite, keep_old_runs)
    return _run(plan, Workers(workers, cluster), folder, measures)


@deferred_interrupts()
def sweep(
    scenario: Scenario | File = bundled.DEFAULT,
    vary: Mapping[str, Any] | None = None,
    *,
    allocator: Allocator | None = None,
    scheduler_commands: Commands = (),
    seeds: int | None = None,
    ttis: int | None = None,
    seed: int | None = None,
    settings: Mapping[str, Any] | None = None,
    mobility: File | None = None,
    channel: File | None = None,
    measures: Sequence[str] | None = None,
    workers: int | None = None,
    cluster: str | None = None,
    out: File | None = None,
    overwrite: bool = False,
    keep_old_runs: bool = False,
) -> Study:
    """Run every combination of some settings with several seeds, and return a `Study`, as `nomaran sweep` does.

    Args:
        vary: Lists of values by dotted key, such as `{"users.count": [10, 20]}`. The key "allocator.name" takes the
            same values as `allocators` of `compare`.
        allocator: The scheduler of every run, if that is not varied.
        seeds: The number of seeds per combination. By default 5, or 1 for a trace.

    The other arguments, and the errors, are those of `compare`.
    """
    changes = with_shortcuts(settings, ttis=ttis, seed=seed, mobility=mobility, channel=channel)
    plan = plan_sweep(scenario, changes, vary or {}, allocator, scheduler_commands, seeds)
    folder = None if out is None else Folder(Path(out), overwrite, keep_old_runs)
    return _run(plan, Workers(workers, cluster), folder, measures)


def _run(plan: Plan, workers: Workers, folder: Folder | None, measures: Sequence[str] | None) -> Study:
    study = run_study(plan, workers, folder, parse_measures(measures), _warn)
    if folder:
        from emulator.report.study_folder import save_study_report

        save_study_report(study, folder.path)
    if failures := study.failures:
        message = f"{len(failures):,} of {len(study.runs):,} runs failed, first {failures[0]}"
        if len(failures) == len(study.runs):
            raise RunError(message)
        _warn(message)
    return as_study(study)


def _warn(message: str) -> None:
    """Logs do not show in a notebook, and this must. Flags become arguments."""
    as_arguments = message.replace("--keep-old-runs", "keep_old_runs=True").replace("--overwrite", "overwrite=True")
    warnings.warn_explicit(printable(as_arguments), UserWarning, "nomaran", 0)
