"""Telling the user a run's notes. A note that starts with WARNING is logged as a warning."""

from collections.abc import Iterable, Iterator
from contextlib import contextmanager
from contextvars import ContextVar

from emulator.readers.text.words import WARNING
from protocols.log import log

_held_back: ContextVar[list[str] | None] = ContextVar("held_back", default=None)


def log_notes(notes: Iterable[str]) -> None:
    """Log them now."""
    for note in notes:
        write = log().warning if note.startswith(WARNING) else log().info
        write(note.removeprefix(WARNING))


def log_closing_notes(notes: Iterable[str]) -> None:
    """Log notes on how to read a result. Within `result_first`, they wait until that block ends."""
    held_back = _held_back.get()
    if held_back is None:
        log_notes(notes)
    else:
        held_back.extend(notes)


@contextmanager
def result_first() -> Iterator[None]:
    """For a command, which prints its result within this block, and so above the closing notes."""
    notes: list[str] = []
    token = _held_back.set(notes)
    try:
        yield
    finally:
        _held_back.reset(token)
        print(end="", flush=True)  # logs go to standard error, which may be the same file
        log_notes(notes)
