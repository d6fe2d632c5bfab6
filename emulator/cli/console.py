"""Logs, progress and JSON for the commands. Only results go to standard output."""

import json
import logging
import sys
from collections.abc import Callable, Iterator, MutableMapping
from contextlib import ExitStack, contextmanager, redirect_stdout
from typing import Any

import structlog

from protocols.log import LOGGER_NAME, log
from scenarios.errors import printable


class _StandardError(logging.Handler):
    """Looks `sys.stderr` up for each line, as the progress bar swaps it to print above itself."""

    shows_json = False

    def emit(self, record: logging.LogRecord) -> None:
        print(self.format(record), file=sys.stderr, flush=True)


_handler = _StandardError()


def start_logging(as_json: bool, verbose: bool) -> None:
    """Send the logs to standard error."""
    stamps: list[Any] = [structlog.processors.TimeStamper(fmt="iso")] if as_json else []
    _handler.shows_json = as_json
    _handler.formatter = structlog.stdlib.ProcessorFormatter(
        foreign_pre_chain=[structlog.stdlib.ExtraAdder(), structlog.stdlib.add_log_level, *stamps],
        processor=structlog.processors.JSONRenderer() if as_json else _as_sentence,
    )
    logger = logging.getLogger(LOGGER_NAME)
    logger.addHandler(_handler)
    logger.setLevel(logging.DEBUG if verbose else logging.INFO)


@contextmanager
def progress_bar(total: int, unit: str = "TTIs") -> Iterator[Callable[[object], None]]:
    """Gives a function to call after each step. The bar shows on a terminal only.

    Meanwhile, whatever a plug-in prints goes to standard error.
    """
    with ExitStack() as stack:
        advance: Callable[[object], None] = _ignore
        if sys.stderr.isatty() and not _handler.shows_json:
            from rich.console import Console
            from rich.progress import BarColumn, MofNCompleteColumn, Progress, TimeRemainingColumn

            columns = (BarColumn(), MofNCompleteColumn(), unit, TimeRemainingColumn())
            bar = Progress(*columns, console=Console(stderr=True), transient=True, refresh_per_second=4)
            task = stack.enter_context(bar).add_task("", total=total)
            advance = lambda _: bar.advance(task)  # noqa: E731
        stack.enter_context(redirect_stdout(sys.stderr))
        yield advance


def _ignore(_: object) -> None:
    pass


def print_error(message: str) -> None:
    """Say why a command failed."""
    if _handler.shows_json:
        log().error(message)
    else:
        print(f"error: {printable(message)}", file=sys.stderr)


def print_json(value: object) -> None:
    """Print one JSON object."""
    print(json.dumps(value, allow_nan=False))


def _as_sentence(_logger: object, _method: str, event: MutableMapping[str, Any]) -> str:
    level = event.pop("level")
    words = str(event.pop("event"))
    prefix = "" if level in ("info", "debug") else f"{level}: "
    return printable(prefix + " ".join([words, *(f"{key}={value}" for key, value in event.items())])).replace("\n", " ")
