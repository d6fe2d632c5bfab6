"""A recorded run, as Python programs see it."""

import os
import warnings
from collections.abc import Iterator
from pathlib import Path

from emulator.engine.interrupts import with_deferred_interrupts
from emulator.results.record import TtiRecord
from emulator.traces.reader import TraceReader
from protocols.log import log
from scenarios.errors import printable


class Trace:
    """Iterate over it for its `TtiRecord`s. The file is open only while it is being read.

    Attributes:
        scenario: The resolved scenario.
        allocator: The name of whatever scheduled the run.
        user_ids: The users, in the order of the arrays.
        ttis: The TTIs from the first to the last one measured. Between windows there are none.
        summary: The run's summary; None if the file is cut.
        problems: What has been found missing so far, in words. Damage inside shows when it is read.
        notes: What a lean trace has so far given only up to rounding, in words.
    """

    def __init__(self, reader: TraceReader) -> None:
        self._reader = reader
        self.scenario = reader.scenario
        self.allocator = reader.allocator
        self.user_ids = reader.world.user_ids
        self.ttis = range(min(reader.world.windows[0].ttis.start, reader.ttis.stop), reader.ttis.stop)
        self.summary = reader.summary
        self.problems = reader.problems
        self.notes = reader.notes

    def __repr__(self) -> str:
        return f"<Trace {str(self._reader.path)!r}: {len(self.ttis)} TTIs of {self.scenario.name!r}>"

    def __iter__(self) -> Iterator[TtiRecord]:
        return self.records()

    def records(self, start: int | None = None, stop: int | None = None) -> Iterator[TtiRecord]:
        """The intact, measured TTIs from `start` up to but without `stop`, not reading those before.

        Anything that is missing is named in a warning at the end.
        """
        yield from with_deferred_interrupts(self._reader.whole_records(self._reader.span(start, stop)))
        for note in self.notes:
            log().warning(f"{self._reader.path}: {note}")
        if self.problems:
            warnings.warn(printable(f"{self._reader.path}: {'; '.join(self.problems)}"), stacklevel=2)


def load_trace(path: str | os.PathLike[str]) -> Trace:
    """Open what `--record` wrote, even if it is cut or damaged.

    Raises:
        InputError: The file is no trace, is of a newer format, or has lost its description of the run.
    """
    return Trace(TraceReader(Path(path)))
