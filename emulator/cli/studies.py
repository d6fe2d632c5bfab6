"""`nomaran compare`, `nomaran sweep` and `nomaran paper`."""

import sys
from contextlib import redirect_stdout
from pathlib import Path
from typing import TYPE_CHECKING, Annotated

from typer import Argument, Option

from emulator.cli import options
from emulator.engine.errors import RunError
from scenarios import bundled

if TYPE_CHECKING:
    from emulator.studies.plan import Plan
    from emulator.studies.running import Folder
    from emulator.studies.workers import Workers

Source = Annotated[
    str, Argument(metavar="SCENARIO", help="A scenario file, a name from `nomaran list`, or a recorded trace.")
]
Commands = Annotated[
    list[str] | None,
    Option(
        "--scheduler-command",
        metavar="[NAME=]COMMAND",
        help="An external scheduler to start for each run. May be repeated.",
    ),
]
Measures = Annotated[
    list[str] | None,
    Option(
        "--measures",
        metavar="KEY,...",
        help="The summary keys to show in the table and the plot, such as mean_power_w,delay_p95_s.",
    ),
]
WorkerCount = Annotated[
    int | None, Option("--workers", metavar="N", help="Number of local processes. By default, one per CPU core.")
]
Cluster = Annotated[str | None, Option("--cluster", metavar="ADDRESS", help="Run on the Dask cluster at this address.")]
OutFolder = Annotated[Path, Option("--out", metavar="DIR", help="Write the results to this folder.")]
Afresh = Annotated[bool, Option("--overwrite", help="Run everything again, instead of resuming.")]
KeepOldRuns = Annotated[
    bool, Option("--keep-old-runs", help="Reuse stored runs even if nomaran or your scheduler has changed since.")
]


def compare(
    scenario: Source = bundled.DEFAULT,
    allocators: Annotated[
        list[str] | None,
        Option(
            "--allocators",
            "--allocator",
            metavar="NAME,...",
            help="Names from `nomaran list`, file.py:function, module:function, or all. The first is the baseline. "
            "By default, the main built-in ones.",
        ),
    ] = None,
    commands: Commands = None,
    seeds: Annotated[int, Option("--seeds", metavar="N", help="Number of seeds, counted up from --seed.")] = 1,
    ttis: options.Ttis = None,
    seed: options.Seed = None,
    settings: options.Settings = None,
    mobility: options.Mobility = None,
    channel: options.Channel = None,
    measures: Measures = None,
    workers: WorkerCount = None,
    cluster: Cluster = None,
    out: Annotated[
        Path | None,
        Option("--out", metavar="DIR", help="Write tables, plots and a report to this folder, or resume from it."),
    ] = None,
    overwrite: Afresh = False,
    keep_old_runs: KeepOldRuns = False,
    as_json: options.AsJson = False,
    log_json: options.LogJson = False,
    verbose: options.Verbose = False,
) -> None:
    """Compare schedulers on the same channels and traffic."""
    from emulator.cli.console import start_logging
    from emulator.studies.plan import plan_comparison
    from emulator.studies.running import Folder
    from emulator.studies.workers import Workers
    from scenarios.loader import parse_settings, with_shortcuts

    start_logging(log_json, verbose)
    changes = with_shortcuts(parse_settings(settings or ()), ttis=ttis, seed=seed, mobility=mobility, channel=channel)
    with redirect_stdout(sys.stderr):  # a plug-in may print as it loads
        plan = plan_comparison(scenario, changes, allocators and ",".join(allocators), commands or (), seeds)
    folder = None if out is None else Folder(out, overwrite, keep_old_runs)
    _run_and_print(plan, Workers(workers, cluster), folder, measures, as_json)


def sweep(
    scenario: Source = bundled.DEFAULT,
    vary: Annotated[
        list[str] | None,
        Option(
            "--vary",
            metavar="KEY=VALUE,...",
            help="A key and its values, such as users.count=10,20. If repeated, every combination is run.",
        ),
    ] = None,
    seeds: Annotated[
        int | None,
        Option("--seeds", metavar="N", help="Number of seeds per point, counted up from --seed. By default 5."),
    ] = None,
    allocator: options.Allocator = None,
    commands: Commands = None,
    ttis: options.Ttis = None,
    seed: options.Seed = None,
    settings: options.Settings = None,
    mobility: options.Mobility = None,
    channel: options.Channel = None,
    measures: Measures = None,
    workers: WorkerCount = None,
    cluster: Cluster = None,
    out: OutFolder = Path("sweep"),
    overwrite: Afresh = False,
    keep_old_runs: KeepOldRuns = False,
    as_json: options.AsJson = False,
    log_json: options.LogJson = False,
    verbose: options.Verbose = False,
) -> None:
    """Run every combination of some settings, with several seeds.

    To resume an interrupted sweep, give the same command again.
    """
    from emulator.cli.console import start_logging
    from emulator.studies.grid import parse_grid
    from emulator.studies.plan import plan_sweep
    from emulator.studies.running import Folder
    from emulator.studies.workers import Workers
    from scenarios.loader import parse_settings, with_shortcuts

    start_logging(log_json, verbose)
    changes = with_shortcuts(parse_settings(settings or ()), ttis=ttis, seed=seed, mobility=mobility, channel=channel)
    with redirect_stdout(sys.stderr):
        plan = plan_sweep(scenario, changes, parse_grid(vary or ()), allocator, commands or (), seeds)
    _run_and_print(plan, Workers(workers, cluster), Folder(out, overwrite, keep_old_runs), measures, as_json)


def paper(
    drops: Annotated[int, Option("--drops", metavar="N", help="Number of random drops per point of a figure.")] = 1000,
    seed: options.Seed = None,
    settings: options.Settings = None,
    workers: WorkerCount = None,
    cluster: Cluster = None,
    out: OutFolder = Path("paper-results"),
    overwrite: options.Overwrite = False,
    as_json: options.AsJson = False,
    log_json: options.LogJson = False,
    verbose: options.Verbose = False,
) -> None:
    """Reproduce the figures of the paper behind the allocators.

    The paper is Farah et al., arXiv 1810.08078. This prints each number that it quotes beside nomaran's.
    """
    from emulator.cli.console import print_json, progress_bar, start_logging
    from emulator.report.paper import FILES, write_paper
    from emulator.report.terminal import print_table
    from emulator.results.writing import claim
    from emulator.studies.paper.quotes import QUOTE_HEADER, quote_row
    from emulator.studies.paper.reproduce import drops_tasks, run_tasks
    from emulator.studies.workers import Workers
    from protocols.log import log
    from scenarios.loader import parse_settings, with_shortcuts

    start_logging(log_json, verbose)
    pool = Workers(workers, cluster)
    tasks = drops_tasks(drops, with_shortcuts(parse_settings(settings or ()), seed=seed))
    claim((out / name for name in FILES), overwrite)
    with progress_bar(len(tasks), "points") as advance:
        quotes = write_paper(run_tasks(tasks, pool, advance), out)
    if as_json:
        print_json({"drops": drops, "quotes": [quote._asdict() for quote in quotes]})
    else:
        print_table(f"Farah et al. and nomaran, with {drops:,} drops per point", map(quote_row, quotes), QUOTE_HEADER)
    log().info(f"Wrote the figures and tables to {out}.")


def _run_and_print(
    plan: "Plan", workers: "Workers", folder: "Folder | None", measures: list[str] | None, as_json: bool
) -> None:
    from emulator.cli.console import print_json, progress_bar
    from emulator.report.study_wording import study_caption, study_table, study_title
    from emulator.report.terminal import print_table
    from emulator.results.notes import result_first
    from emulator.studies.measures import parse_measures
    from emulator.studies.running import run_study
    from protocols.log import log
    from scenarios.errors import printable

    with result_first():
        with progress_bar(len(plan.runs), "runs") as advance:
            study = run_study(plan, workers, folder, parse_measures(measures), log().warning, advance)
        if folder:
            from emulator.report.study_folder import save_study_report

            save_study_report(study, folder.path)
        if as_json:
            print_json(study.as_json())
        else:
            header, rows = study_table(study)
            print_table(study_title(study), rows, header)
            print(printable(study_caption(study)))
    log().info(
        f"Wrote the tables, plots, CDFs and report.html to {folder.path}."
        if folder
        else "For the plots and CDFs, give --out DIR."
    )
    for failure in study.failures:
        log().warning(failure)
    if study.failures:
        raise RunError(f"{len(study.failures):,} of {len(study.runs):,} runs failed")
