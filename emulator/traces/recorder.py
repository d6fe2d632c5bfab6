"""Write a trace while a run goes on."""

import threading
from collections.abc import Mapping
from contextlib import suppress
from pathlib import Path
from typing import Any, Self

import msgpack
import numpy as np
from mcap.writer import CompressionType, IndexType, Writer

from emulator.errors import RunError
from emulator.record import TtiRecord
from emulator.traces import messages
from emulator.traces.container import LIBRARY
from emulator.world import World
from nodes.clock import to_ns
from nodes.tally import DROP_CAUSES

_CHUNK_BYTES = 2**20
_FLUSH_S = 0.4
_ALL_CAUSES = np.ones(len(DROP_CAUSES), np.int64)


class Recorder:
    """Streams records to an MCAP file. What is written is never touched again, so a cut file stays readable."""

    def __init__(self, path: Path, world: World, allocator: str) -> None:
        self._path, self._tti_ns = path, to_ns(world.scenario.run.tti_s)
        self._run = messages.run_message(world, allocator)
        self._packer = msgpack.Packer(autoreset=False, unicode_errors="replace")
        self._lock, self._is_over = threading.Lock(), threading.Event()
        self._flusher = threading.Thread(target=self._flush_regularly, daemon=True)
        self._failure: RunError | None = None
        self._time_ns = 0
        self._backlog_bits = np.zeros(len(world.user_ids), np.int64)

    def __enter__(self) -> Self:
        try:
            self._file = self._path.open("wb")
        except OSError as error:
            raise self._fail(error) from None
        # Once it has freed a block this large, glibc recycles the chunks' buffers instead of faulting new pages in.
        bytes(16 * _CHUNK_BYTES)
        # Channel samples are like noise: zstd would save a tenth of the bytes for a third of a TTI's time.
        self._writer = Writer(self._file, _CHUNK_BYTES, CompressionType.NONE, IndexType.CHUNK)
        self._writer.start(library=LIBRARY)
        for topic in messages.TOPICS:
            self._writer.register_channel(topic, "msgpack", schema_id=0)
        self._write(messages.RUN, self._run, flush=True)
        self._flusher.start()
        return self

    def __exit__(self, *_: object) -> None:
        self._is_over.set()
        self._flusher.join()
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
        self._is_over.set()
        self._flusher.join()
        self._write(messages.END, None, flush=True)
        # The second copy of the run lets a trace with a damaged start be read.
        self._write(messages.END, {"summary": summary, "run": self._run})
        try:
            if not self._failure:
                self._writer.finish()
                self._file.flush()
        except OSError as error:
            self._fail(error)
        return self._failure

    def _write(self, channel: int, message: messages.Message | None, flush: bool = False) -> None:
        with self._lock:
            if self._failure:
                return
            try:
                if message is not None:
                    self._packer.reset()
                    self._packer.pack(message)
                    self._writer.add_message(channel, self._time_ns, self._packer.bytes(), self._time_ns)
                if flush:
                    self._writer.flush()
            except OSError as error:
                self._fail(error)

    def _flush_regularly(self) -> None:
        """In a thread, so that the last TTIs reach the file even while the run waits for a scheduler."""
        while not self._is_over.wait(_FLUSH_S):
            self._write(messages.TTI, None, flush=True)

    def _fail(self, error: OSError) -> RunError:
        self._failure = RunError(
            f"{self._path} could not be written ({error.strerror}); what it holds so far can be replayed. "
            "Free some space, or record elsewhere"
        )
        return self._failure
