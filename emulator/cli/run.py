"""`nomaran run`."""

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
    out: options.Out = None,
    overwrite: options.Overwrite = False,
    as_json: options.AsJson = False,
    log_json: options.LogJson = False,
    verbose: options.Verbose = False,
) -> None:
    """Run a scenario and print its summary."""
    from emulator.cli.console import print_json, progress_bar, start_logging
    from emulator.report.terminal import print_summary
    from scenarios.loader import load_scenario, parse_settings, with_shortcuts

    start_logging(log_json, verbose)
    changes = with_shortcuts(
        parse_settings(settings or ()),
        allocator=allocator,
        ttis=ttis,
        seed=seed,
        mobility=mobility,
        channel=channel,
    )
    loaded = load_scenario(scenario, changes)

    from emulator.runner import run_world
    from emulator.scheduling import SchedulerChoice
    from emulator.world import build_world

    world = build_world(loaded)
    with progress_bar(len(world.ttis)) as advance:
        result = run_world(world, SchedulerChoice(), observers=[advance], out=out, overwrite=overwrite)
    (print_json if as_json else print_summary)(result.summary)
