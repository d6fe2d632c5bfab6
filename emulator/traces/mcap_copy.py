"""Read a trace that another tool has written out again, with the mcap package.

Such a copy may be compressed, hold any number of messages in a chunk or none in chunks, number its channels anew,
shift its times, and hold other topics too. So it is read through once, and its messages are found by their content.
"""

import zlib
from collections.abc import Iterator
from contextlib import suppress
from dataclasses import replace
from typing import BinaryIO, NamedTuple

from mcap import records
from mcap.reader import SeekingReader
from mcap.stream_reader import StreamReader, breakup_chunk

from emulator.traces.mcap_layout import FOOTER_BYTES, MAGIC, MAX_CHUNK_BYTES
from scenarios.errors import shown

_BLOCK_BYTES = 2**20


class Place(NamedTuple):
    """The offset of a record in the file, and the position of a message among what it holds."""

    offset: int
    position: int


class _UnreadableError(Exception):
    """A chunk is beyond what we read."""


class McapCopy:
    """An open file. Where its bytes are damaged, the mcap package may raise anything.

    Attributes:
        is_closed: `scan` came to the file's proper end.
        is_sound: Besides, it read every record, and every checksum that the file has is right.
        unreadable: Why it passed over a chunk that may be valid, in words.
    """

    def __init__(self, file: BinaryIO) -> None:
        self._file = file
        self._size_bytes = file.seek(0, 2)
        self._held_offset = -1  # of the chunk that was unpacked last
        self._held_records: list[records.McapRecord] = []
        self.is_closed = False
        self.is_sound = False
        self.unreadable = ""

    def scan(self) -> Iterator[tuple[str, bytes, Place]]:
        """The topic, the bytes and the place of each intact message."""
        topics = {}
        chunk_offsets = []
        with suppress(Exception):  # a summary is optional; it shows the way past damage
            self._file.seek(0)
            if summary := SeekingReader(self._file, record_size_limit=self._size_bytes).get_summary():
                topics = {number: channel.topic for number, channel in summary.channels.items()}
                chunk_offsets = sorted(chunk.chunk_start_offset for chunk in summary.chunk_indexes)
        for offset, record in self._records(iter(chunk_offsets)):
            try:
                held = _unpacked(record)
            except _UnreadableError as error:
                self.is_sound = False
                self.unreadable = str(error)
                held = []
            except Exception:
                self.is_sound = False
                held = []
            for position, each in enumerate(held):
                if isinstance(each, records.Channel):
                    topics[each.id] = each.topic
                elif isinstance(each, records.Message) and each.channel_id in topics:
                    yield topics[each.channel_id], each.data, Place(offset, position)

    def message(self, place: Place) -> bytes:
        """The bytes at a place that `scan` gave; none if the file has changed since."""
        with suppress(Exception):
            if self._held_offset != place.offset:
                self._held_records = _unpacked(next(self._stream_from(place.offset)))
                self._held_offset = place.offset
            if isinstance(found := self._held_records[place.position], records.Message):
                return found.data
        return b""

    def _stream_from(self, offset: int) -> Iterator[records.McapRecord]:
        self._file.seek(offset)
        return StreamReader(self._file, skip_magic=True, emit_chunks=True, record_size_limit=self._size_bytes).records

    def _records(self, chunk_offsets: Iterator[int]) -> Iterator[tuple[int, records.McapRecord]]:
        """Each record with its offset. After one that cannot be read, it goes on at the next indexed chunk."""
        offset = len(MAGIC)
        self._file.seek(0)
        self.is_sound = self._file.read(len(MAGIC)) == MAGIC
        while offset < self._size_bytes:
            try:
                record = next(self._stream_from(offset))
            except Exception:
                self.is_sound = False
                offset = next((later for later in chunk_offsets if later > offset), self._size_bytes)
                continue
            end = self._file.tell()
            if isinstance(record, records.DataEnd):
                self._check(0, offset, record.data_section_crc)
            elif isinstance(record, records.Footer):
                self.is_closed = self._file.read(len(MAGIC) + 1) == MAGIC
                self.is_sound &= self.is_closed
                start = record.summary_start or self._size_bytes - FOOTER_BYTES
                self._check(start, end - 4, record.summary_crc)
                return
            yield offset, record
            offset = end
        self.is_sound = False

    def _check(self, start: int, stop: int, stated: int) -> None:
        """A checksum of 0 means that there is none."""
        if stated:
            self._file.seek(min(start, stop))
            checksum = 0
            for offset in range(start, stop, _BLOCK_BYTES):
                checksum = zlib.crc32(self._file.read(min(_BLOCK_BYTES, stop - offset)), checksum)
            self.is_sound &= checksum == stated


def _unpacked(record: records.McapRecord) -> list[records.McapRecord]:
    if not isinstance(record, records.Chunk):
        return [record]
    if record.compression not in ("", "zstd", "lz4"):
        raise _UnreadableError(f"a chunk is compressed with {shown(record.compression)}")
    if record.uncompressed_size > MAX_CHUNK_BYTES:
        raise _UnreadableError(f"a chunk holds {record.uncompressed_size:,} bytes; the limit is {MAX_CHUNK_BYTES:,}")
    content = record.data
    if record.compression:
        import pyarrow  # unlike the mcap package, it stops at the size that we give

        with pyarrow.CompressedInputStream(pyarrow.BufferReader(content), record.compression) as stream:
            content = stream.read(record.uncompressed_size)
    if len(content) != record.uncompressed_size:
        raise ValueError("the chunk is not of the size that it states")
    return breakup_chunk(replace(record, compression="", data=content), validate_crc=True)
