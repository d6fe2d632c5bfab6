"""`nomaran replay`, `nomaran describe` and `nomaran export`."""

from pathlib import Path
from typing import Annotated

from typer import Argument, Option

from emulator.cli import options
from emulator.engine.errors import RunError

TraceFile = Annotated[Path, Argument(metavar="TRACE", help="A file that `nomaran run --record` wrote.")]
Start = Annotated[int | None, Option("--start", metavar="TTI", help="Start at this TTI.")]
Stop = Annotated[int | None, Option("--stop", metavar="TTI", help="Stop before this TTI.")]


def replay(
    trace: TraceFile,
    verify: Annotated[
        bool, Option("--verify", help="Fail unless the trace is complete and decodes as recorded.")
    ] = False,
    start: Start = None,
    stop: Stop = None,
    allocator: options.Allocator = None,
    settings: options.Settings = None,
    scheduler: options.Scheduler = None,
    scheduler_command: options.SchedulerCommand = None,
    keys: options.Keys = None,
    insecure: options.Insecure = False,
    out: options.Out = None,
    overwrite: options.Overwrite = False,
    as_json: options.AsJson = False,
    log_json: options.LogJson = False,
    verbose: options.Verbose = False,
) -> None:
    """Replay a recorded trace.

    With --allocator, --scheduler or --set, the run is repeated on the recorded channels and traffic, and compared
    with the recorded one.
    """
    from emulator.api.destinations import claim_outputs
    from emulator.cli.console import print_json, progress_bar, start_logging
    from emulator.engine.scheduling.choice import SchedulerChoice
    from emulator.report.terminal import print_summary
    from emulator.results.notes import result_first
    from emulator.traces.replaying import Replay
    from scenarios.loader import parse_settings

    start_logging(log_json, verbose)
    choice = SchedulerChoice(allocator, scheduler, scheduler_command, keys, insecure)
    replaying = Replay(trace, start, stop)
    to = claim_outputs(replaying.scenario, trace, out, None, overwrite)
    with result_first():
        try:
            with progress_bar(replaying.measured_ttis) as advance:
                result = replaying.run(choice, parse_settings(settings or ()), verify, to, [advance])
        except RunError as error:
            if as_json and verify and error.partial:
                print_json(error.partial.summary)
            raise
        (print_json if as_json else print_summary)(result.summary)


def describe(trace: TraceFile, as_json: options.AsJson = False) -> None:
    """Show what a trace holds."""
    from emulator.cli.console import print_json
    from emulator.report.terminal import print_table
    from emulator.report.titles import title_of
    from emulator.traces.reader import TraceReader

    opened = TraceReader(trace)
    facts = opened.facts()
    if as_json:
        print_json(facts | {"settings": opened.scenario.model_dump(mode="json"), "summary": opened.summary})
        return
    rows = [(title_of(key), _in_words(value)) for key, value in facts.items() if value not in (None, [])]
    print_table(str(trace), rows)


def _in_words(fact: object) -> str:
    if isinstance(fact, bool):
        return "yes" if fact else "no"
    return "; ".join(fact) if isinstance(fact, list) else str(fact)


def export(
    trace: TraceFile,
    file: Annotated[Path, Argument(metavar="FILE", help="The file to write: .parquet, .csv, .npz or .mat.")],
    table: Annotated[
        str | None,
        Option(
            "--table",
            metavar="NAME",
            help="Which table to write to Parquet or CSV: layers (default), users, channel or precoders.",
        ),
    ] = None,
    start: Start = None,
    stop: Stop = None,
    overwrite: options.Overwrite = False,
) -> None:
    """Export a trace as a table or as arrays."""
    from emulator.cli.console import start_logging
    from emulator.traces import export as exporting
    from emulator.traces.reader import TraceReader
    from protocols.log import log

    start_logging(as_json=False, verbose=False)
    opened = TraceReader(trace)
    exporting.export(opened, opened.span(start, stop), file, table, overwrite)
    for note in opened.notes:
        log().warning(f"{trace}: {note}")
    for problem in opened.problems:
        log().warning(f"{trace}: {problem}.")
    log().info(f"Wrote {file}.")
