"""Where the messages of a trace lie: in a file as it was recorded, or in another tool's copy of one."""

from collections.abc import Iterable, Iterator
from contextlib import suppress
from pathlib import Path
from typing import BinaryIO

import msgpack
import numpy as np

from emulator.traces import messages
from emulator.traces.mcap_copy import McapCopy, Place
from emulator.traces.mcap_reader import Chunks, McapReader
from scenarios.errors import InputError


class Recording:
    """A file in our own layout, which is read by its index and survives damage anywhere.

    Attributes:
        run, end: Those messages, or None.
        is_closed: Its index, or whatever else ends the file, is intact.
        is_valid_copy: Another tool wrote it, and it is undamaged: what it lacks was left out, not lost.
    """

    is_valid_copy = False

    def __init__(self, container: McapReader, chunks: Chunks) -> None:
        self._chunks = chunks
        self.is_closed = chunks.is_indexed
        self.run = next(_messages(container, chunks.offsets[:1], messages.RUN), None)
        self.end = next(_messages(container, chunks.offsets[-1:], messages.END), None)

    def ttis(self, file: BinaryIO, span: range | None, tti_ns: int) -> Iterator[messages.Message]:
        """The intact `tti` messages of a span. Without one, all: then a chunk's damaged time costs nothing."""
        offsets = np.asarray(self._chunks.offsets)
        if span is not None:
            ttis = np.asarray(self._chunks.times_ns, np.uint64) // tti_ns
            offsets = offsets[(ttis >= span.start) & (ttis < span.stop)]
        return _messages(McapReader(file), map(int, offsets), messages.TTI)

    def ttis_backwards(self, file: BinaryIO) -> Iterator[messages.Message]:
        """From the last."""
        return _messages(McapReader(file), reversed(self._chunks.offsets), messages.TTI)

    def is_sound(self, file: BinaryIO) -> bool:
        """Whether all but its TTIs is as written."""
        container = McapReader(file)
        offsets = self._chunks.offsets
        return all(map(container.message, offsets[:1] + offsets[-1:])) and container.is_framed_soundly(self._chunks)


class Copy:
    """Any other MCAP file that holds our messages. It has the attributes and methods of a `Recording`."""

    def __init__(self, path: Path, file: BinaryIO) -> None:
        self.run: messages.Message | None = None
        self.end: messages.Message | None = None
        self.places: dict[int, Place] = {}
        container = McapCopy(file)
        for topic, encoded, place in container.scan():
            message = _unpacked(encoded) if topic in messages.TOPICS else None
            if message is None:
                continue
            if topic == "tti" and type(message.get("tti")) is int:
                self.places.setdefault(message["tti"], place)
            elif topic == "end" and "summary" in message:
                self.end = message
            elif topic == "run" and "format" in message:
                if self.run is not None:
                    raise InputError(f"{path} holds more than one run, as if traces were merged; give one trace alone")
                self.run = message
        if container.unreadable and not self.places:
            raise InputError(f"{path}: {container.unreadable}; write the copy with zstd or lz4, in chunks of a few MiB")
        self.is_closed = container.is_closed
        self.is_valid_copy = container.is_sound

    def ttis(self, file: BinaryIO, span: range | None, tti_ns: int) -> Iterator[messages.Message]:
        return self._read(file, sorted(tti for tti in self.places if span is None or tti in span))

    def ttis_backwards(self, file: BinaryIO) -> Iterator[messages.Message]:
        return self._read(file, sorted(self.places, reverse=True))

    def is_sound(self, file: BinaryIO) -> bool:
        return self.is_valid_copy

    def _read(self, file: BinaryIO, ttis: Iterable[int]) -> Iterator[messages.Message]:
        container = McapCopy(file)
        return filter(None, (_unpacked(container.message(self.places[tti])) for tti in ttis))


def find_contents(path: Path, file: BinaryIO) -> Recording | Copy:
    """A file is a copy if it is valid MCAP in another layout. If it is damaged, whichever reading saves more counts."""
    container = McapReader(file)
    if not container.looks_like_mcap():
        raise InputError(f"{path} is not a trace, or is cut at its start; `nomaran run --record FILE` writes one")
    chunks = container.chunks(messages.TOPICS)
    if not chunks.is_indexed and not container.is_cut_recording(messages.TOPICS):
        copy = Copy(path, file)
        saved = _messages(container, chunks.offsets, messages.TTI)
        if copy.is_valid_copy or len(copy.places) > sum(1 for _ in saved):
            return copy
    return Recording(container, chunks)


def _messages(container: McapReader, offsets: Iterable[int], wanted: int) -> Iterator[messages.Message]:
    """The intact messages of one channel in these chunks."""
    for channel, encoded in filter(None, map(container.message, offsets)):
        if channel == wanted and (message := _unpacked(encoded)):
            yield message


def _unpacked(encoded: bytes | memoryview) -> messages.Message | None:
    with suppress(TypeError, ValueError, OverflowError, msgpack.UnpackException):
        if isinstance(message := msgpack.unpackb(encoded), dict):
            return message
    return None
