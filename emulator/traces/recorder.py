"""Write a trace while a run goes on."""

from collections.abc import Mapping
from contextlib import suppress
from pathlib import Path
from typing import Any, Self

import msgpack
import numpy as np

from emulator.errors import RunError
from emulator.record import TtiRecord
from emulator.traces import messages
from emulator.traces.mcap_writer import McapWriter
from emulator.world import World
from nodes.clock import to_ns
from nodes.tally import DROP_CAUSES

_BUFFER_BYTES = 2**17  # a TTI of the usual size goes to the system in one call
_ALL_CAUSES = np.ones(len(DROP_CAUSES), np.int64)


class Recorder:
    """Each TTI is in the file before the next begins."""

    def __init__(self, path: Path, world: World, allocator: str) -> None:
        self._path, self._tti_ns = path, to_ns(world.scenario.run.tti_s)
        self._run = messages.run_message(world, allocator)
        self._packer = msgpack.Packer(autoreset=False, unicode_errors="replace")
        self._failure: RunError | None = None
        self._time_ns = 0
        self._backlog_bits = np.zeros(len(world.user_ids), np.int64)

    def __enter__(self) -> Self:
        try:
            self._file = self._path.open("wb", buffering=_BUFFER_BYTES)
        except OSError as error:
            raise self._fail(error) from None
        messages.warm_up()
        self._writer = McapWriter(self._file, messages.TOPICS)
        self._write(messages.RUN, self._run)
        return self

    def __exit__(self, *_: object) -> None:
        with suppress(OSError):  # only what a failed write left in the buffer
            self._file.close()

    def add(self, record: TtiRecord) -> None:
        """Append a TTI. Raises RunError if the file takes no more."""
        self._time_ns = record.tti * self._tti_ns
        self._write(messages.TTI, messages.tti_message(record, self._backlog_bits))
        self._backlog_bits += record.offered_bits - record.delivered_bits - record.dropped_bits @ _ALL_CAUSES
        if self._failure:
            raise self._failure

    def finish(self, summary: Mapping[str, Any]) -> RunError | None:
        """Close the trace with the run's summary and an index. Returns what went wrong, if anything."""
        # The second copy of the run lets a trace with a damaged start be read.
        self._write(messages.END, {"summary": summary, "run": self._run})
        try:
            if not self._failure:
                self._writer.finish()
        except OSError as error:
            self._fail(error)
        return self._failure

    def _write(self, channel: int, message: messages.Message) -> None:
        if self._failure:
            return
        self._packer.reset()
        self._packer.pack(message)
        try:
            with self._packer.getbuffer() as packed:
                self._writer.add(channel, self._time_ns, packed)
        except OSError as error:
            self._fail(error)

    def _fail(self, error: OSError) -> RunError:
        self._failure = RunError(
            f"{self._path} could not be written ({error.strerror}); what it holds so far can be replayed. "
            "Free some space, or record elsewhere"
        )
        return self._failure
