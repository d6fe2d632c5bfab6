"""`nomaran scheduler` and `nomaran keys`."""

from contextlib import suppress
from pathlib import Path
from typing import Annotated

from typer import Argument, Option

from emulator.cli import options
from scenarios.errors import InputError


def scheduler(
    bind: Annotated[
        str | None, Option("--bind", metavar="ENDPOINT", help="Where to listen, such as tcp://127.0.0.1:5555.")
    ] = None,
    allocator: options.Allocator = "srrh-lpo",
    keys: options.Keys = None,
    insecure: options.Insecure = False,
    log_json: options.LogJson = False,
    verbose: options.Verbose = False,
) -> None:
    """Run an allocator as an external scheduler, until Ctrl-C."""
    from emulator.cli.console import start_logging
    from emulator.engine.scheduling.choice import SchedulerChoice
    from emulator.engine.scheduling.serving import BuiltInMaker
    from emulator.engine.scheduling.serving_plugins import PluginMaker
    from nodes.allocators import precodes
    from protocols.errors import EndpointError
    from protocols.scheduler.messages import PLUG_INS_ARRAYS
    from protocols.scheduler.server import SchedulerMaker, serve_runs

    start_logging(log_json, verbose)
    built_in = SchedulerChoice(allocator).built_in_name
    make: SchedulerMaker = BuiltInMaker(built_in) if built_in else PluginMaker(str(allocator))
    wants = PLUG_INS_ARRAYS if not built_in or precodes(built_in) else None  # those include the complex channel
    try:
        with suppress(KeyboardInterrupt):
            serve_runs(make, bind, built_in or str(allocator), keys, insecure, wants)
    except EndpointError as error:
        raise InputError(str(error)) from None


def keys(folder: Annotated[Path, Argument(metavar="DIR", help="Where to write them.")] = Path("keys")) -> None:
    """Make encryption keys for a scheduler on another machine."""
    from emulator.results.writing import claim
    from protocols.scheduler.endpoints import KEY_FILES, write_keys
    from scenarios.errors import printable

    paths = [folder / name for name in KEY_FILES]
    if taken := [path for path in paths if path.exists()]:
        raise InputError(f"{taken[0]} already exists, and keys are never replaced; choose another folder")
    claim(paths, overwrite=False)
    write_keys(folder)
    print(printable(f"Give the scheduler --keys {paths[0]}, and the run --keys {paths[1]}. Keep both secret."))
