"""Arguments and options that several commands share."""

from pathlib import Path
from typing import Annotated

from typer import Argument, Option

ScenarioName = Annotated[str, Argument(metavar="SCENARIO", help="A scenario file, or a name from `nomaran list`.")]
Allocator = Annotated[
    str | None,
    Option(
        "--allocator",
        metavar="NAME",
        help="The scheduler: a name from `nomaran list`, or your own as file.py:function or module:function.",
    ),
]
Ttis = Annotated[
    int | None, Option("--ttis", metavar="N", help="Number of transmission time intervals (TTIs) to measure.")
]
Seed = Annotated[int | None, Option("--seed", metavar="N", help="Seed of all random numbers.")]
Settings = Annotated[
    list[str] | None,
    Option("--set", metavar="KEY=VALUE", help="Change a scenario key, such as users.count=20. May be repeated."),
]
Mobility = Annotated[
    str | None,
    Option(
        "--mobility",
        metavar="FILE",
        help="Move the users along a trace: SUMO, ns-2, ns-3, BonnMotion, GPX, or a table.",
    ),
]
Channel = Annotated[
    str | None,
    Option("--channel", metavar="FILE", help="Read the channel from a file: NPZ, NPY, MAT, HDF5, or a table."),
]
Out = Annotated[Path | None, Option("--out", metavar="DIR", help="Write the results to this folder.")]
Overwrite = Annotated[bool, Option("--overwrite", help="Replace files that already exist.")]
AsJson = Annotated[bool, Option("--json", help="Print one JSON object in place of the summary.")]
LogJson = Annotated[bool, Option("--log-json", help="Write logs as JSON lines, and no progress bar.")]
Verbose = Annotated[bool, Option("--verbose", "-v", help="Log more.")]
Scheduler = Annotated[
    str | None,
    Option(
        "--scheduler", metavar="ENDPOINT", help="Use a running external scheduler, such as at tcp://127.0.0.1:5555."
    ),
]
SchedulerCommand = Annotated[
    str | None,
    Option(
        "--scheduler-command",
        metavar="COMMAND",
        help="Start an external scheduler with this command. It is told where to listen in $NOMARAN_ENDPOINT, "
        "and in place of {endpoint} in the command.",
    ),
]
Keys = Annotated[
    Path | None,
    Option(
        "--keys",
        metavar="FILE",
        help="Encrypt the link to an external scheduler with this side's file from `nomaran keys`.",
    ),
]
Insecure = Annotated[bool, Option("--insecure", help="Allow an unencrypted link to another machine.")]
