"""Find and check the chunks of a recording, which may be cut or damaged. No length in it is trusted."""

import re
import zlib
from array import array
from collections.abc import Iterator, Sequence
from typing import BinaryIO, NamedTuple

from emulator.traces import mcap_layout as mcap
from emulator.traces.mcap_layout import (
    BARE_INDEX_ENTRY,
    CHUNK_HEAD,
    INDEX_ENTRY,
    MAGIC,
    MAX_CHUNK_BYTES,
    MESSAGE_HEAD,
    RECORD,
)

_MAX_SUMMARY_RECORD_BYTES = 2**12
_WINDOW_BYTES = 2**10
_CHUNK_START = re.compile(rb"\x06(?=....\0{4}.{20}\0{4}....\0{4}....\0{4})", re.DOTALL)  # its lengths are short


class Chunks(NamedTuple):
    """Where each chunk lies, and its time. `is_indexed` is false unless an index of our own is intact."""

    offsets: "array[int]"
    times_ns: "array[int]"
    is_indexed: bool


class _Head(NamedTuple):
    first_ns: int
    last_ns: int
    size_bytes: int
    checksum: int


class McapReader:
    """An open file."""

    def __init__(self, file: BinaryIO) -> None:
        self._file = file
        self.size_bytes = file.seek(0, 2)

    def looks_like_mcap(self) -> bool:
        """Either end will do."""
        return MAGIC in (self._read(0, len(MAGIC)), self._read(max(self.size_bytes - len(MAGIC), 0), len(MAGIC)))

    def is_cut_recording(self, topics: Sequence[str]) -> bool:
        """Whether it has no end, and begins as we begin a file: with our header, and the channels and one message."""
        start = len(mcap.START)
        channels = mcap.channels(topics)
        head = self._head(start)
        first = self.message(start)
        if head is None or first is None:
            return False
        _, content = first
        return (
            head.size_bytes == len(channels) + MESSAGE_HEAD.size + len(content)
            and self._read(0, start) == mcap.START
            and self._read(start + CHUNK_HEAD.size, len(channels)) == channels
            and self._read(self.size_bytes - len(MAGIC), len(MAGIC)) != MAGIC
        )

    def chunks(self, topics: Sequence[str]) -> Chunks:
        """From the index, or else by a walk through the file."""
        if indexed := self._index(mcap.channels(topics)):
            return indexed
        found = Chunks(array("Q"), array("Q"), is_indexed=False)
        for offset, head in self._walk():
            found.offsets.append(offset)
            found.times_ns.append(head.first_ns)
        return found

    def message(self, offset: int) -> tuple[int, memoryview] | None:
        """The channel and the bytes of a chunk's message; None if the chunk fails its checksum."""
        head = self._head(offset)
        if head is None:
            return None
        content = memoryview(self._read(offset + CHUNK_HEAD.size, head.size_bytes))
        if head.checksum and zlib.crc32(content) != head.checksum:  # 0 means that there is none
            return None
        while len(content) >= MESSAGE_HEAD.size:
            opcode, length, channel, *_ = MESSAGE_HEAD.unpack_from(content)
            if opcode == mcap.MESSAGE:
                return channel, content[MESSAGE_HEAD.size : RECORD.size + length]
            content = content[RECORD.size + length :]
        return None

    def is_framed_soundly(self, chunks: Chunks) -> bool:
        """Whether the bytes that no checksum covers are as written: all but the chunks' contents and the summary."""
        expected = len(mcap.START)
        for offset, time_ns in zip(chunks.offsets, chunks.times_ns, strict=True):
            head = self._head(offset)
            if head is None or (offset, head.first_ns, head.last_ns) != (expected, time_ns, time_ns):
                return False
            expected += CHUNK_HEAD.size + head.size_bytes
            index = self._message_index(offset, head)
            expected += len(index) * (self._read(expected, len(index)) == index)  # early traces have none
        ends = (self._read(0, len(mcap.START)), self._read(expected, len(mcap.END_OF_DATA)))
        return chunks.is_indexed and ends == (mcap.START, mcap.END_OF_DATA)

    def _message_index(self, offset: int, head: _Head) -> bytes:
        """What should follow a chunk."""
        position = 0
        while position + MESSAGE_HEAD.size <= head.size_bytes:
            opcode, length, channel, *_ = MESSAGE_HEAD.unpack(
                self._read(offset + CHUNK_HEAD.size + position, MESSAGE_HEAD.size)
            )
            if opcode == mcap.MESSAGE:
                return mcap.message_index(channel, head.first_ns, position)
            position += RECORD.size + length
        return b""

    def _read(self, offset: int, size_bytes: int) -> bytes:
        self._file.seek(min(offset, self.size_bytes))
        return self._file.read(size_bytes)

    def _index(self, channels: bytes) -> Chunks | None:
        """None unless the summary is intact and as we write it: our channels, statistics, and a chunk a message."""
        footer_offset = self.size_bytes - mcap.FOOTER_BYTES
        footer = self._read(max(footer_offset, 0), mcap.FOOTER_BYTES)
        if footer_offset < 0 or not footer.endswith(MAGIC):
            return None
        _, _, offset, offsets_in_summary = mcap.FOOTER_HEAD.unpack_from(footer)
        if offsets_in_summary or self._read(offset, len(channels)) != channels:
            return None
        found = Chunks(array("Q"), array("Q"), is_indexed=True)
        checksum = zlib.crc32(channels)
        offset = offset + len(channels)
        messages = 0
        while offset < footer_offset:
            opcode, length = RECORD.unpack(self._read(offset, RECORD.size))
            if not 0 < length <= _MAX_SUMMARY_RECORD_BYTES:
                return None
            whole = self._read(offset, RECORD.size + length)
            if opcode == mcap.CHUNK_INDEX and len(whole) in (INDEX_ENTRY.size, BARE_INDEX_ENTRY.size):
                _, _, time_ns, _, chunk_offset, *_ = BARE_INDEX_ENTRY.unpack_from(whole)  # the two begin alike
                found.offsets.append(chunk_offset)
                found.times_ns.append(time_ns)
            elif opcode == mcap.STATISTICS:
                messages = int.from_bytes(whole[RECORD.size :][:8], "little")
            else:
                return None
            offset = offset + len(whole)
            checksum = zlib.crc32(whole, checksum)
        covered = footer[: mcap.FOOTER_HEAD.size]
        stated = footer[mcap.FOOTER_HEAD.size : -len(MAGIC)]
        is_ours = 0 < messages == len(found.offsets) and found.offsets[0] == len(mcap.START) and found.times_ns[0] == 0
        return found if is_ours and zlib.crc32(covered, checksum) == int.from_bytes(stated, "little") else None

    def _walk(self) -> Iterator[tuple[int, _Head]]:
        """Search for a chunk's head, hop over the chunk, and search on."""
        offset = 0
        while window := self._read(offset, _WINDOW_BYTES):
            for found in _CHUNK_START.finditer(window):
                if head := self._head(offset + found.start()):
                    yield offset + found.start(), head
                    offset += found.start() + CHUNK_HEAD.size + head.size_bytes
                    break
            else:
                offset += _WINDOW_BYTES - CHUNK_HEAD.size

    def _head(self, offset: int) -> _Head | None:
        """None unless a whole, uncompressed chunk whose three lengths agree starts here."""
        head = self._read(offset, CHUNK_HEAD.size)
        if len(head) < CHUNK_HEAD.size:
            return None
        opcode, length, first_ns, last_ns, size_bytes, checksum, compression, stored_bytes = CHUNK_HEAD.unpack(head)
        is_sound = (
            (opcode, compression) == (mcap.CHUNK, 0)
            and size_bytes == stored_bytes == length + RECORD.size - CHUNK_HEAD.size
            and size_bytes <= min(MAX_CHUNK_BYTES, self.size_bytes - offset - CHUNK_HEAD.size)
        )
        return _Head(first_ns, last_ns, size_bytes, checksum) if is_sound else None
