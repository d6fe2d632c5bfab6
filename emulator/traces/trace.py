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
    """A recorded run. Iterate over it to get a `TtiRecord` for each TTI. The file is open only while it is read.

    Attributes:
        scenario: The scenario that was run, with all its settings.
        allocator: The name of the scheduler.
        user_ids: The names of the users, in the order of the arrays.
        ttis: The range from the first measured TTI to the last. In a run with windows, it includes the gaps.
        summary: The run's summary; None if the end of the file is missing.
        problems: Descriptions of the damage found so far. Damage to a TTI is found when that TTI is read.
        notes: For a lean trace, descriptions of what was computed again with different rounding.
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
        """The intact, measured TTIs with `start <= tti < stop`.

        If any are missing, a warning at the end names them.
        """
        yield from with_deferred_interrupts(self._reader.whole_records(self._reader.span(start, stop)))
        for note in self.notes:
            log().warning(f"{self._reader.path}: {note}")
        if self.problems:
            warnings.warn(printable(f"{self._reader.path}: {'; '.join(self.problems)}"), stacklevel=2)


def load_trace(path: str | os.PathLike[str]) -> Trace:
    """Open a trace that `--record` wrote, even if it is cut short or damaged.

    Raises:
        InputError: The file is not a trace, has a newer format, or has lost its description of the run.
    """
    return Trace(TraceReader(Path(path)))
