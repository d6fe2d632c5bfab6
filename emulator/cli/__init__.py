"""The `nomaran` command. Each command parses, calls and prints, and imports what it needs only when run."""

import io
import os
import signal
import sys
from pathlib import Path
from typing import Annotated, NoReturn

import typer

from emulator.cli import catalogue, coverage, report, run, scheduler, studies, traces
from emulator.engine.errors import RunError
from emulator.engine.interrupts import ENDING_SIGNALS, deferred_interrupts
from scenarios.errors import InputError

app = typer.Typer(
    add_completion=False,
    no_args_is_help=True,
    pretty_exceptions_enable=False,
    rich_markup_mode=None,
    context_settings={"help_option_names": ["-h", "--help"], "max_content_width": 110},
)
for command in (
    *(run.run, catalogue.init, studies.compare, studies.sweep, studies.paper, coverage.coverage, report.report),
    *(traces.replay, traces.describe, traces.export, scheduler.scheduler, scheduler.keys),
):
    app.command()(command)
app.command("list")(catalogue.show_list)


def _show_version(wanted: bool) -> None:
    if wanted:
        from importlib.metadata import version

        print(f"nomaran {version('nomaran')}")
        raise typer.Exit


@app.callback()
def _root(
    _: Annotated[
        bool, typer.Option("--version", callback=_show_version, is_eager=True, help="Show the version.")
    ] = False,
) -> None:
    """Emulate the downlink of a cell with distributed antennas and non-orthogonal multiple access (NOMA).

    A baseband unit schedules users on remote radio heads (RRHs), once per transmission time interval (TTI).
    Start with `nomaran run`, and see `nomaran COMMAND --help` for a command's options.

    Exit status: 0 on success, 2 for bad input, 1 if a run failed.
    """


def main() -> None:
    """Run the command line."""
    sys.stderr = sys.stderr or Path(os.devnull).open("w")  # noqa: SIM115 (it was closed)
    if isinstance(sys.stdout, io.TextIOWrapper):
        sys.stdout.reconfigure(errors="backslashreplace")  # a user's text may not fit the locale
    for number in ENDING_SIGNALS:
        if signal.getsignal(number) == signal.SIG_DFL:  # not under nohup
            signal.signal(number, signal.default_int_handler)  # clean up as after Ctrl-C
    try:
        with deferred_interrupts():
            app(prog_name="nomaran")
    except KeyboardInterrupt:  # outside a command, or a second one as the command ends
        sys.exit(130)
    except InputError as error:
        _fail(str(error), 2)
    except (RunError, OSError) as error:
        _fail(str(error), 1)
    except MemoryError:
        _fail("out of memory; try fewer users, subcarriers, RRHs or TTIs", 1)


def _fail(message: str, status: int) -> NoReturn:
    from emulator.cli.console import print_error

    print_error(message)
    sys.exit(status)
