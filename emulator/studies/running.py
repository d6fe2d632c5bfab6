"""Carry a study out: take what is stored and still holds, run the rest, and write the tables."""

from collections import Counter
from collections.abc import Callable, Sequence
from contextlib import closing
from dataclasses import dataclass
from pathlib import Path
from typing import Any

from emulator.readers.text.words import WARNING, counted
from emulator.results.notes import log_closing_notes
from emulator.studies.details import joined
from emulator.studies.measures import check_measures
from emulator.studies.plan import Plan, PlannedRun
from emulator.studies.resuming import Changes, Finished, RunStore, claim_folder, finished
from emulator.studies.study import StudyData, save_study
from emulator.studies.tasks import Task, run_task
from emulator.studies.unequal_antennas import unequal_antenna_notes
from emulator.studies.worker_processes import Failure
from emulator.studies.workers import Workers
from protocols.log import log

_MAX_RUN_NOTES = 8


@dataclass(frozen=True)
class Folder:
    """Where a study keeps each finished run, and resumes from."""

    path: Path
    overwrite: bool = False
    keep_old_runs: bool = False


def run_study(
    plan: Plan,
    workers: Workers,
    folder: Folder | None,
    measures: Sequence[str],
    warn: Callable[[str], object],
    on_run: Callable[[object], None] = lambda _: None,
) -> StudyData:
    """Run all that is not yet done. `warn` hears of runs that other code made."""
    for note in plan.notes:
        log().info(note)
    tasks = {n: run.task for n, run in enumerate(plan.runs) if isinstance(run.task, Task)}
    if folder:
        description = claim_folder(folder.path, plan.kind, plan.identity(), folder.overwrite, plan.inputs())
        if description != plan.base.description:
            tasks = {n: task.described_as(description) for n, task in tasks.items()}
    store, done = _resume(plan, tasks, folder, warn) if folder else (None, {})
    failed = {n: run.task for n, run in enumerate(plan.runs) if isinstance(run.task, Failure)}
    for _ in range(len(done) + len(failed)):
        on_run(None)
    due = [n for n in tasks if n not in done]
    # Unpickling a class where it was defined would rewrite the caller's own.
    has_copies = any(tasks[n].contestant.function for n in due)
    with closing(workers.map(run_task, [tasks[n] for n in due], never_here=has_copies)) as outcomes:
        for index, outcome in outcomes:
            n = due[index]
            if isinstance(outcome, Failure):
                failed[n] = outcome
            else:
                if store:
                    store.add(tasks[n], outcome)
                done[n] = finished(outcome, n)
                check_measures(measures, [outcome["summary"]])  # a misspelt key costs one run, not all
            on_run(None)
    check_measures(measures, [run.summary for run in done.values()])
    study = _as_study(plan, tasks, dict(sorted(done.items())), failed, measures, warn)
    if folder:
        save_study(study, folder.path)
    return study


def _resume(
    plan: Plan, tasks: dict[int, Task], folder: Folder, warn: Callable[[str], object]
) -> tuple[RunStore, dict[int, Finished]]:
    """The stored runs to use. Those of other code are run again, unless the user keeps them or nothing would mix."""
    store = RunStore(folder.path)
    changes = Changes()
    if folder.overwrite:
        store.forget(tasks.values())
    done = {n: run for n, task in tasks.items() if (run := store.find(task, n))}
    is_whole = len(done) == len(tasks) and len({run.nomaran for run in done.values()}) == 1
    is_whole = is_whole and not any(changes.in_code(run, tasks[n]) for n, run in done.items())
    if not (is_whole or folder.keep_old_runs):
        stale = {n: why for n, run in done.items() if (why := changes.since(run, tasks[n]))}
        for why, count in Counter(stale.values()).items():
            warn(
                f"Running {counted(count, 'run')} in {folder.path} again, so as not to mix old and new: {why}. "
                "To use old runs as they are, give --keep-old-runs."
            )
        done = {n: run for n, run in done.items() if n not in stale}
    if done:
        log().info(f"{len(done):,} of {len(plan.runs):,} runs are already done in {folder.path}.")
    return store, done


def _as_study(
    plan: Plan,
    tasks: dict[int, Task],
    done: dict[int, Finished],
    failed: dict[int, Failure],
    measures: Sequence[str],
    warn: Callable[[str], object],
) -> StudyData:
    changes = Changes()  # anew: a file may have been edited while the study ran
    old = Counter(why for n, run in done.items() if (why := changes.since(run, tasks[n])))
    warnings = [
        f"{count:,} of {counted(len(plan.runs), 'run')}: {why}. Results may differ today; --overwrite runs all again."
        for why, count in old.items()
    ]
    for warning in warnings:
        warn(warning)
    runs_by_note = Counter(note for run in done.values() for note in run.summary.get("notes", ()))
    run_notes = [
        note if count == len(done) else f"In {count:,} of {len(done):,} runs: {note.removeprefix(WARNING)}"
        for note, count in sorted(runs_by_note.items(), key=lambda item: not item[0].startswith(WARNING))
    ]
    runs = [_as_row(run, done.get(n) or failed[n]) for n, run in enumerate(plan.runs)]
    closing_notes = [*unequal_antenna_notes(runs), *run_notes[:_MAX_RUN_NOTES]]
    log_closing_notes(closing_notes)
    notes = [*warnings, *plan.notes, *closing_notes]
    details = joined([r.details for r in done.values()])
    return StudyData(plan.kind, plan.base.name, plan.grid, runs, list(measures), notes, details)


def _as_row(run: PlannedRun, outcome: Finished | Failure) -> dict[str, Any]:
    if isinstance(outcome, Failure):
        return {"values": run.values, "seed": run.seed, "error": outcome.message}
    return {"values": run.values, "seed": run.seed, "summary": outcome.summary, "nomaran": outcome.nomaran}
