"""Find and check the chunks of an MCAP file that may be cut or damaged.

The mcap package writes the files, but its readers stop at the first fault and trust the lengths that they
meet. This reader goes on after a damaged chunk, and holds one chunk at a time.
"""

import re
import struct
import zlib
from collections.abc import Iterator
from typing import BinaryIO, NamedTuple

MAGIC = b"\x89MCAP0\r\n"
LIBRARY = "nomaran"
MAX_CHUNK_BYTES = 2**29
_MAX_SUMMARY_BYTES = 2**28
_FOOTER_OPCODE, _MESSAGE_OPCODE, _CHUNK_OPCODE, _CHUNK_INDEX_OPCODE = 0x02, 0x05, 0x06, 0x08
_RECORD = struct.Struct("<BQ")  # opcode, length
_CHUNK = struct.Struct("<BQQQQIIQ")  # as a record, then first and last time, size, CRC, no compression, size
_CHUNK_INDEX = struct.Struct("<QQQ")  # first and last time, offset
_MESSAGE = struct.Struct("<HIQQ")  # channel, sequence, two times
_FOOTER = struct.Struct("<BQQQI8s")  # as a record, then two offsets, the CRC of the summary, the magic
_CHUNK_START = re.compile(rb"\x06(?=....\0{4}.{20}\0{4}....\0{4}....\0{4})", re.DOTALL)  # its lengths are short
_WINDOW_BYTES = 2**12
_START = MAGIC + _RECORD.pack(0x01, 8 + len(LIBRARY)) + struct.pack("<II", 0, len(LIBRARY)) + LIBRARY.encode()
_DATA_END = _RECORD.pack(0x0F, 4) + bytes(4)


class ChunkPlace(NamedTuple):
    """Where a chunk lies, and the times of its first and last message."""

    first_ns: int
    last_ns: int
    offset: int


class Container:
    """An open file."""

    def __init__(self, file: BinaryIO) -> None:
        self._file = file
        self.size_bytes = file.seek(0, 2)

    def looks_like_mcap(self) -> bool:
        """Either end will do."""
        return MAGIC in (self._read(0, len(MAGIC)), self._read(max(self.size_bytes - len(MAGIC), 0), len(MAGIC)))

    def chunks(self) -> tuple[list[ChunkPlace], bool]:
        """Every chunk, and whether the index gave them. It does not if the file is cut or its end is damaged."""
        if (found := self._summary()) is None:
            return list(self._walk()), False
        entries = (body for opcode, body in _records(found[1]) if opcode == _CHUNK_INDEX_OPCODE)
        return [ChunkPlace(*_CHUNK_INDEX.unpack_from(body)) for body in entries if len(body) >= _CHUNK_INDEX.size], True

    def messages(self, place: ChunkPlace) -> list[tuple[int, memoryview]] | None:
        """The channel and bytes of each message in a chunk; None if the chunk fails its checksum."""
        head = self._chunk_head(place.offset)
        if head is None:
            return None
        _, size_bytes, checksum = head
        content = memoryview(self._read(place.offset + _CHUNK.size, size_bytes))
        if zlib.crc32(content) != checksum:
            return None
        bodies = (
            body for opcode, body in _records(content) if opcode == _MESSAGE_OPCODE and len(body) >= _MESSAGE.size
        )
        return [(_MESSAGE.unpack_from(body)[0], body[_MESSAGE.size :]) for body in bodies]

    def is_framed_soundly(self) -> bool:
        """Whether the bytes that no checksum covers are as written: all but the chunks' contents and the summary."""
        found, (places, _) = self._summary(), self.chunks()
        if found is None or self._read(0, len(_START)) != _START:
            return False
        offset = len(_START)
        for place in places:
            head = self._chunk_head(offset)
            if head is None or head[0] != place:
                return False
            offset += _CHUNK.size + head[1]
        return offset + len(_DATA_END) == found[0] and self._read(offset, len(_DATA_END)) == _DATA_END

    def _read(self, offset: int, size_bytes: int) -> bytes:
        self._file.seek(min(offset, self.size_bytes))
        return self._file.read(size_bytes)

    def _summary(self) -> tuple[int, memoryview] | None:
        """The offset and the bytes of the summary section, if they are intact."""
        footer_offset = self.size_bytes - _FOOTER.size
        if footer_offset < 0:
            return None
        opcode, _, start, _, checksum, magic = _FOOTER.unpack(self._read(footer_offset, _FOOTER.size))
        if (opcode, magic) != (_FOOTER_OPCODE, MAGIC) or not 0 <= footer_offset - start <= _MAX_SUMMARY_BYTES:
            return None
        summary = memoryview(self._read(start, self.size_bytes - len(MAGIC) - 4 - start))
        return (start, summary) if zlib.crc32(summary) == checksum else None

    def _walk(self) -> Iterator[ChunkPlace]:
        """Without an index: search for a chunk's head, hop over the chunk, and search on."""
        offset = 0
        while window := self._read(offset, _WINDOW_BYTES):
            starts = (offset + found.start() for found in _CHUNK_START.finditer(window))
            if head := next(filter(None, map(self._chunk_head, starts)), None):
                yield head[0]
                offset = head[0].offset + _CHUNK.size + head[1]
            else:
                offset += _WINDOW_BYTES - _CHUNK.size

    def _chunk_head(self, offset: int) -> tuple[ChunkPlace, int, int] | None:
        """A chunk's place, size and checksum, if a whole chunk whose three lengths agree starts here."""
        head = self._read(offset, _CHUNK.size)
        if len(head) < _CHUNK.size:
            return None
        opcode, length, first_ns, last_ns, size_bytes, checksum, compression, stored_bytes = _CHUNK.unpack(head)
        is_sound = (
            (opcode, compression) == (_CHUNK_OPCODE, 0)
            and size_bytes == stored_bytes == length + _RECORD.size - _CHUNK.size
            and size_bytes <= min(MAX_CHUNK_BYTES, self.size_bytes - offset - _CHUNK.size)
        )
        return (ChunkPlace(first_ns, last_ns, offset), size_bytes, checksum) if is_sound else None


def _records(content: memoryview) -> Iterator[tuple[int, memoryview]]:
    offset = 0
    while offset + _RECORD.size <= len(content):
        opcode, length = _RECORD.unpack_from(content, offset)
        offset += _RECORD.size + length
        yield opcode, content[offset - length : offset]
