"""Read the TTIs of a trace, and keep track of what is missing."""

from collections.abc import Iterator, Sequence
from dataclasses import replace
from functools import cached_property
from pathlib import Path
from typing import Any, BinaryIO

from emulator.results.record import TtiRecord
from emulator.results.widening import widened
from emulator.traces import messages
from emulator.traces.contents import find_contents
from emulator.traces.lean import Match, Regenerator
from emulator.traces.run_message import read_world
from emulator.traces.tti_message import TtiReader
from emulator.world.windows import clipped
from emulator.world.world import Window, cell_of
from nodes.runtime.clock import to_ns
from protocols.errors import ProtocolError
from scenarios.errors import InputError, shown
from scenarios.text import open_file

_LOST = "missing or damaged, as after a kill or a full disk"
_MALFORMED = (KeyError, TypeError, ValueError, AttributeError, OverflowError, ProtocolError)


class TraceReader:
    """An open trace. `emulator.Trace` wraps it, and explains most attributes.

    `world` is the recorded world, without frames. `ttis` runs from 0 to the last TTI in the file.
    """

    def __init__(self, path: Path) -> None:
        self.path = path
        self.problems: list[str] = []
        self.notes: list[str] = []
        with open_file(path) as file:
            self._contents = find_contents(path, file)
            self._size_bytes = file.seek(0, 2)
            end = self._contents.end or {}
            self._read_run(self._contents.run or end.get("run"))
            self.summary: dict[str, Any] | None = end["summary"] if _is_summary(end.get("summary")) else None
            self.ttis = range(self._end_tti(file))
        if self.summary is None:
            cause = "left out of this copy" if self._contents.is_valid_copy else _LOST
            self.problems.append(
                f"its end is {cause}: it holds {self.count(self.ttis):,} of {self.world.measured_ttis:,} TTIs"
            )
        elif not self._contents.is_closed:
            self.problems.append("its index is missing or damaged")

    def facts(self) -> dict[str, Any]:
        """What `nomaran describe` shows."""
        scenario = self.scenario
        return {
            "format": self._format,
            "lean": self._is_lean,
            "written_by": self._written_by,
            "size_bytes": self._size_bytes,
            "scenario": scenario.name,
            "allocator": self.allocator,
            "seed": scenario.run.seed,
            "ttis": self.count(self.ttis),
            "planned_ttis": self.world.measured_ttis,
            "windows": len(self.world.windows),
            "users": scenario.users.count,
            "subcarriers": scenario.cell.subcarriers,
            "rrhs": scenario.cell.rrhs,
            "fingerprint": self.summary and self.summary["fingerprint"],
            "notes": self.world.notes,
            "problems": self.problems,
        }

    def span(self, start: int | None, stop: int | None) -> range:
        """The TTIs of the file from `start` up to but without `stop`."""
        end = self.ttis.stop if stop is None else min(stop, self.ttis.stop)
        span = range(start or 0, end)
        if (start, stop) != (None, None) and (span.start < 0 or not self.count(span)):
            raise InputError(
                f"{self.path} has no TTI from {span.start} to before {'its end' if stop is None else stop}; "
                f"it holds {self.count(self.ttis):,}, numbered from {self.world.windows[0].ttis.start} "
                f"to {self.ttis.stop - 1}"
            )
        return span

    def count(self, span: range) -> int:
        """The TTIs of a span that were measured."""
        return sum(len(window.ttis) for window in clipped(self.world.windows, span))

    def records(self, windows: Sequence[Window], with_backlog: bool = False) -> Iterator[TtiRecord]:
        """The intact TTIs of these windows, warm-up included, each with its window's users. Other chunks are not read.

        `with_backlog` adds what was pending at the start, or after a gap, as a packet, so that the bits add up.
        """
        return self._records(windows, with_backlog, self._regenerator)

    def require_channel(self) -> None:
        """Raises InputError if a TTI that has been read is without its channel."""
        if self._regenerator and self._regenerator.why_lost:
            raise InputError(
                f"{self.path}: {self._regenerator.why_lost}. `nomaran export` still gives its allocations and outcomes"
            )

    def is_rounded(self, tti: int) -> bool:
        """Whether the channel of a TTI that has just been read is the run's only up to rounding."""
        return self._regenerator is not None and self._regenerator.match_at(tti) == Match.ROUNDED

    def _records(
        self, windows: Sequence[Window], with_backlog: bool, regenerator: Regenerator | None
    ) -> Iterator[TtiRecord]:
        tti_ns = to_ns(self.scenario.run.tti_s)
        cell = cell_of(self.scenario)
        with open_file(self.path) as file:
            for window in windows:
                span = window.all_ttis
                groups = tuple(self.world.user_groups[user] for user in window.users)
                reader = TtiReader(replace(cell, users=len(groups), user_groups=groups), self._format)
                due = span.start
                for message in self._contents.ttis(file, None if span == self.ttis else span, tti_ns):
                    is_due = type(tti := message.get("tti")) is int and due <= tti < span.stop
                    if (found := _decode(message, reader, regenerator) if is_due else None) is None:
                        continue
                    record, backlog_bits = found
                    if with_backlog and (record.tti == span.start or record.tti > due):
                        joined = zip(backlog_bits, record.packets_bits, strict=True)
                        record.packets_bits = [(old, *new) if old else new for old, new in joined]
                    self._note_gap(due, record.tti)
                    due = record.tti + 1
                    yield record
                self._note_gap(due, span.stop)

    def whole_records(self, span: range, with_beliefs: bool = True) -> Iterator[TtiRecord]:
        """The intact, measured TTIs of a span, with all users. If asked, with all that a lean trace left out."""
        for part in clipped(self.world.windows, span):
            records = self.records([part._replace(warmup_ttis=0)])
            if self._regenerator and with_beliefs and (whole := self.world.window_of(part.ttis.start)):
                from_start = self.records(clipped([whole], range(part.ttis.stop)))
                records = self._regenerator.with_beliefs(from_start, whole)
            yield from (widened(record, self.world) for record in records if record.tti in part.ttis)

    def check_the_rest(self) -> None:
        """Look for damage outside the TTIs too."""
        with open_file(self.path) as file:
            if not self.problems and not self._contents.is_sound(file):
                self.problems.append("it is damaged outside its TTIs")

    @cached_property
    def _regenerator(self) -> Regenerator | None:
        if not self._is_lean:
            return None
        return Regenerator(self.world, self._format, self._find_misfit, self.problems, self.notes)

    def _find_misfit(self, window: Window) -> str | None:
        """Read a whole window ahead, with its channel taken on trust, to see whether the rest fits that."""
        trusting = Regenerator(self.world, self._format, None, [], [])
        records = self._records(clipped([window], self.ttis), False, trusting)
        is_built_in = self.allocator == self.scenario.allocator.name and not (self.summary or {}).get("scheduler")
        return trusting.misfit(records, window, self.allocator if is_built_in else None)

    def _note_gap(self, first: int, stop: int) -> None:
        which = f"TTI {first} is" if stop == first + 1 else f"TTIs {first} to {stop - 1} are"
        problem = f"{which} {'missing from this copy' if self._contents.is_valid_copy else 'damaged'}"
        if stop > first and problem not in self.problems:
            self.problems.append(problem)

    def _end_tti(self, file: BinaryIO) -> int:
        if self.summary is not None:
            end = 0
            left = int(self.summary["ttis"])
            for window in self.world.windows:
                if ttis := window.ttis[: max(left, 0)]:
                    end = ttis.stop
                    left = left - len(ttis)
            return end
        for message in self._contents.ttis_backwards(file):
            if type(tti := message.get("tti")) is int and self.world.window_of(tti):
                return tti + 1
        return 0

    def _read_run(self, run: Any) -> None:
        if not isinstance(run, dict):
            raise InputError(
                f"{self.path} has no readable description of a run, so no TTI can be read: it is cut or damaged at "
                "its start, is not a trace, or is a copy without the topic `run`; record or copy it again"
            )
        if run.get("format") not in range(1, messages.FORMAT_VERSION + 1):
            raise InputError(
                f"{self.path}: format is {shown(run.get('format'))}, not 1 to {messages.FORMAT_VERSION}; "
                "upgrade nomaran"
            )
        try:
            self.world = read_world(run, str(self.path))
            self.allocator = str(run["allocator"])
            self._written_by = str(run["written_by"])
        except InputError:
            raise
        except _MALFORMED as error:
            raise InputError(
                f"{self.path}: its description of the run is malformed ({error}); record it again"
            ) from None
        self.scenario = self.world.scenario
        self._format = run["format"]
        self._is_lean = bool(run.get("lean"))


def _decode(
    message: messages.Message, reader: TtiReader, regenerator: Regenerator | None
) -> tuple[TtiRecord, list[int]] | None:
    try:
        return regenerator.read(message, reader) if regenerator else reader.read(message)
    except InputError:
        raise
    except _MALFORMED:
        return None  # the gap that it leaves is reported


def _is_summary(summary: object) -> bool:
    return isinstance(summary, dict) and type(summary.get("ttis")) is int and "fingerprint" in summary
