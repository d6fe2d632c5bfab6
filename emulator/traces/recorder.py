"""Write a trace while a run goes on."""

import time
from collections.abc import Callable, Mapping
from contextlib import suppress
from pathlib import Path
from typing import Any, Self

import msgpack
import numpy as np

from emulator.engine.errors import RunError
from emulator.results.record import TtiRecord
from emulator.traces import messages
from emulator.traces.lean import lean_message
from emulator.traces.mcap_writer import McapWriter
from emulator.traces.run_message import run_message
from emulator.traces.tti_message import tti_message, warm_up
from emulator.world.world import World
from nodes.runtime.clock import to_ns
from nodes.runtime.counters import DROP_CAUSES

# TTIs are written in batches, which saves system calls and cache misses.
_BATCH_LINKS = 2**15
_MAX_BATCH_TTIS = 8
_MAX_BATCH_S = 0.1
_BUFFER_BYTES = 2**19
_ALL_CAUSES = np.ones(len(DROP_CAUSES), np.int64)


class Recorder:
    """Writes a run's trace. The file is never more than a few TTIs, or 0.1 s of work, behind the run."""

    def __init__(self, path: Path, world: World, allocator: str, is_lean: bool = False) -> None:
        self._path = path
        self._tti_ns = to_ns(world.scenario.run.tti_s)
        self._run = run_message(world, allocator, is_lean)
        self._is_lean = is_lean
        self._window_starts = {window.all_ttis.start for window in world.windows}
        self._packer = msgpack.Packer(autoreset=False, unicode_errors="replace")
        self._failure: RunError | None = None
        self._time_ns = 0
        self._flushed_s = 0.0
        self._batch: list[TtiRecord] = []
        self._is_paced = world.scenario.scheduler.clock == "real-time"  # a batch would make one TTI miss its deadline
        self._backlog_bits = np.zeros(0, np.int64)

    def __enter__(self) -> Self:
        try:
            self._file = self._path.open("wb", buffering=_BUFFER_BYTES)
        except OSError as error:
            raise self._fail(error) from None
        warm_up()
        self._writer = McapWriter(self._file, messages.TOPICS)
        self._write(messages.RUN, self._run)
        self._attempt(self._file.flush)
        return self

    def __exit__(self, *_: object) -> None:
        with suppress(OSError):  # only what a failed write left in the buffer
            self._file.close()

    def add(self, record: TtiRecord) -> None:
        """Append a TTI. Raises RunError if the file takes no more."""
        self._batch.append(record)
        is_full = len(self._batch) >= min(_MAX_BATCH_TTIS, _BATCH_LINKS // record.gains.size)
        if is_full or self._is_paced or time.monotonic() > self._flushed_s + _MAX_BATCH_S:
            self._write_batch()
        if self._failure:
            raise self._failure

    def finish(self, summary: Mapping[str, Any]) -> RunError | None:
        """Close the trace with the run's summary and an index. Returns what went wrong, if anything."""
        self._write_batch()
        # The second copy of the run lets a trace with a damaged start be read.
        self._write(messages.END, {"summary": summary, "run": self._run})
        self._attempt(self._writer.finish)
        return self._failure

    def _write_batch(self) -> None:
        for record in self._batch:
            self._time_ns = record.tti * self._tti_ns
            if record.tti in self._window_starts:
                self._backlog_bits = np.zeros(len(record.present), np.int64)
            message = tti_message(record, self._backlog_bits)
            self._write(messages.TTI, lean_message(record, message) if self._is_lean else message)
            self._backlog_bits += record.offered_bits - record.delivered_bits - record.dropped_bits @ _ALL_CAUSES
        self._attempt(self._file.flush)
        self._batch = []
        self._flushed_s = time.monotonic()

    def _write(self, channel: int, message: messages.Message) -> None:
        self._packer.reset()
        self._packer.pack(message)
        with self._packer.getbuffer() as packed:
            self._attempt(self._writer.add, channel, self._time_ns, packed)

    def _attempt(self, write: Callable[..., None], *arguments: object) -> None:
        """After one failure nothing more is written, so the file ends in one place."""
        try:
            if not self._failure:
                write(*arguments)
        except OSError as error:
            self._fail(error)

    def _fail(self, error: OSError) -> RunError:
        self._failure = RunError(
            f"{self._path} could not be written ({error.strerror}); what it holds so far can be replayed. "
            "Free some space, or record elsewhere"
        )
        return self._failure
