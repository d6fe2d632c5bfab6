"""`nomaran run`."""

from pathlib import Path
from typing import Annotated

from typer import Option

from emulator.cli import options
from scenarios import bundled


def run(
    scenario: options.ScenarioName = bundled.DEFAULT,
    allocator: options.Allocator = None,
    ttis: options.Ttis = None,
    seed: options.Seed = None,
    settings: options.Settings = None,
    mobility: options.Mobility = None,
    channel: options.Channel = None,
    scheduler: options.Scheduler = None,
    scheduler_command: options.SchedulerCommand = None,
    keys: options.Keys = None,
    insecure: options.Insecure = False,
    record: Annotated[
        Path | None, Option("--record", metavar="FILE", help="Record every TTI in this trace file, such as run.mcap.")
    ] = None,
    lean: Annotated[
        bool, Option("--lean", help="Make the trace smaller: leave out the channel, which the seed gives again.")
    ] = False,
    out: options.Out = None,
    overwrite: options.Overwrite = False,
    as_json: options.AsJson = False,
    log_json: options.LogJson = False,
    verbose: options.Verbose = False,
) -> None:
    """Run a scenario and print its summary."""
    from emulator.cli.console import print_json, progress_bar, start_logging
    from emulator.engine.scheduling.choice import SchedulerChoice
    from emulator.report.terminal import print_summary
    from scenarios.loader import load_scenario, parse_settings, with_shortcuts

    start_logging(log_json, verbose)
    choice = SchedulerChoice(allocator, scheduler, scheduler_command, keys, insecure)
    changes = with_shortcuts(
        parse_settings(settings or ()),
        allocator=choice.built_in_name,
        ttis=ttis,
        seed=seed,
        mobility=mobility,
        channel=channel,
    )
    loaded = load_scenario(scenario, changes)

    from emulator.api.destinations import claim_outputs
    from emulator.engine.run_loop import run_world
    from emulator.results.notes import log_closing_notes, result_first
    from emulator.world.build import build_world

    world = build_world(loaded)
    to = claim_outputs(world.scenario, scenario, out, record, overwrite, lean)
    with result_first():
        with progress_bar(world.measured_ttis) as advance:
            result = run_world(world, choice, to, [advance])
        (print_json if as_json else print_summary)(result.summary)
        if out:
            log_closing_notes([f"Wrote the tables and report.html to {out}."])
