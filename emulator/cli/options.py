"""Arguments and options that several commands share."""

from pathlib import Path
from typing import Annotated

from typer import Argument, Option

ScenarioName = Annotated[str, Argument(metavar="[SCENARIO]", help="A TOML file, or a name from `nomaran list`.")]
Allocator = Annotated[
    str | None, Option("--allocator", metavar="NAME", help="A name from `nomaran list`, or module:function.")
]
Ttis = Annotated[int | None, Option("--ttis", metavar="N", help="TTIs to run.")]
Seed = Annotated[int | None, Option("--seed", metavar="N", help="Seed of every random quantity.")]
Settings = Annotated[
    list[str] | None, Option("--set", metavar="KEY=VALUE", help="Change a scenario key; may be repeated.")
]
Mobility = Annotated[
    str | None, Option("--mobility", metavar="FILE", help="A SUMO FCD, ns-2, BonnMotion or GPX trace, or a table.")
]
Channel = Annotated[str | None, Option("--channel", metavar="FILE", help="An NPZ, NPY, MAT or HDF5 log, or a table.")]
Out = Annotated[Path | None, Option("--out", metavar="DIR", help="Write the results to this folder.")]
Overwrite = Annotated[bool, Option("--overwrite", help="Replace files that already exist.")]
AsJson = Annotated[bool, Option("--json", help="Print one JSON object in place of the summary.")]
LogJson = Annotated[bool, Option("--log-json", help="Write logs as JSON lines, and no progress bar.")]
Verbose = Annotated[bool, Option("--verbose", "-v", help="Log more.")]
Scheduler = Annotated[
    str | None, Option("--scheduler", metavar="ENDPOINT", help="Ask the scheduler at, say, tcp://127.0.0.1:5555.")
]
SchedulerCommand = Annotated[
    str | None,
    Option(
        "--scheduler-command",
        metavar="COMMAND",
        help="Start a scheduler for the run. It finds its endpoint in $NOMARAN_ENDPOINT, or in place of {endpoint}.",
    ),
]
Keys = Annotated[Path | None, Option("--keys", metavar="FILE", help="This side's file from `nomaran keys`.")]
Insecure = Annotated[bool, Option("--insecure", help="Allow an endpoint beyond this machine without keys.")]
