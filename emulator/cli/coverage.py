"""`nomaran coverage`."""

from typing import Annotated

from typer import Option

from emulator.cli import options


def coverage(
    scenario: options.ScenarioName = "uma",
    users: Annotated[
        int,
        Option(
            "--users",
            metavar="N",
            help="Number of users to place at random. Shadowing and line of sight are drawn anew for every 100.",
        ),
    ] = 50_000,
    seed: options.Seed = None,
    settings: options.Settings = None,
    out: options.Out = None,
    overwrite: options.Overwrite = False,
    as_json: options.AsJson = False,
    log_json: options.LogJson = False,
) -> None:
    """Measure coupling gain, SIR and SINR over a scenario's area.

    Prints their percentiles, with every RRH at full power. --out also writes maps and CDFs.
    """
    from emulator.api import coverage as api
    from emulator.cli.console import print_json, start_logging
    from emulator.report.coverage import FILES, print_coverage
    from protocols.log import log
    from scenarios.loader import parse_settings

    start_logging(log_json, False)
    changes = parse_settings(settings or ())
    measured = api.coverage(scenario, users=users, seed=seed, settings=changes, out=out, overwrite=overwrite)
    if as_json:
        print_json(measured.summary)
    else:
        print_coverage(measured)
    if out or not as_json:
        log().info(f"The maps and CDFs are in {out / FILES[0]}." if out else "For the maps and CDFs, give --out DIR.")
