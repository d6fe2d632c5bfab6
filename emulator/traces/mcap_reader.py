"""Find and check the chunks of an MCAP file that may be cut or damaged. No length in it is trusted."""

import re
import zlib
from array import array
from collections.abc import Iterator
from typing import BinaryIO, NamedTuple

from emulator.traces import mcap_layout as mcap
from emulator.traces.mcap_layout import CHUNK_HEAD, INDEX_ENTRY, MAGIC, MESSAGE_HEAD, RECORD

MAX_CHUNK_BYTES = 2**29
_MAX_SUMMARY_RECORD_BYTES = 2**12
_WINDOW_BYTES = 2**10
_CHUNK_START = re.compile(rb"\x06(?=....\0{4}.{20}\0{4}....\0{4}....\0{4})", re.DOTALL)  # its lengths are short


class Chunks(NamedTuple):
    """Where each chunk lies, and its time. `is_indexed` is false if the file is cut or its end is damaged."""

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

    def chunks(self) -> Chunks:
        """From the index, or else by a walk through the file."""
        if indexed := self._index():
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
        if zlib.crc32(content) != head.checksum:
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
        ends = (self._read(0, len(mcap.START)), self._read(expected, len(mcap.END_OF_DATA)))
        return chunks.is_indexed and ends == (mcap.START, mcap.END_OF_DATA)

    def _read(self, offset: int, size_bytes: int) -> bytes:
        self._file.seek(min(offset, self.size_bytes))
        return self._file.read(size_bytes)

    def _index(self) -> Chunks | None:
        footer_offset = self.size_bytes - mcap.FOOTER_BYTES
        footer = self._read(max(footer_offset, 0), mcap.FOOTER_BYTES)
        if footer_offset < 0 or not footer.endswith(MAGIC):
            return None
        offset = mcap.FOOTER_HEAD.unpack_from(footer)[2]
        found, checksum = Chunks(array("Q"), array("Q"), is_indexed=True), 0
        while offset < footer_offset:
            opcode, length = RECORD.unpack(self._read(offset, RECORD.size))
            if not 0 < length <= _MAX_SUMMARY_RECORD_BYTES:
                return None
            whole = self._read(offset, RECORD.size + length)
            if opcode == mcap.CHUNK_INDEX and len(whole) == INDEX_ENTRY.size:
                _, _, time_ns, _, chunk_offset, *_ = INDEX_ENTRY.unpack(whole)
                found.offsets.append(chunk_offset)
                found.times_ns.append(time_ns)
            offset, checksum = offset + len(whole), zlib.crc32(whole, checksum)
        covered, stated = footer[: mcap.FOOTER_HEAD.size], footer[mcap.FOOTER_HEAD.size : -len(MAGIC)]
        return found if zlib.crc32(covered, checksum) == int.from_bytes(stated, "little") else None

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
