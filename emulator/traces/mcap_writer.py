"""Append messages to an MCAP file. What is written is never touched again, so a cut file stays readable."""

import struct
import zlib
from array import array
from collections.abc import Iterator, Sequence
from itertools import pairwise
from typing import BinaryIO

from emulator.traces import mcap_layout as mcap
from emulator.traces.mcap_layout import CHUNK_HEAD, INDEX_ENTRY, MESSAGE_ENTRY, MESSAGE_HEAD, RECORD


class McapWriter:
    """Channel n + 1 is `topics[n]`, with msgpack messages. Methods raise OSError."""

    def __init__(self, file: BinaryIO, topics: Sequence[str]) -> None:
        self._file = file
        self._channels = mcap.channels(topics)
        self._counts = [0] * len(topics)
        self._chunks_channels = array("H")
        self._offsets = array("Q", [len(mcap.START)])
        self._times_ns = array("Q")
        file.write(mcap.START)

    def add(self, channel: int, time_ns: int, message: bytes | memoryview) -> None:
        """Write one message as one chunk, with its index. The first also declares the channels."""
        head = MESSAGE_HEAD.pack(
            mcap.MESSAGE, MESSAGE_HEAD.size - RECORD.size + len(message), channel, 0, time_ns, time_ns
        )
        head = head if self._times_ns else self._channels + head
        size = len(head) + len(message)
        checksum = zlib.crc32(message, zlib.crc32(head))
        length = CHUNK_HEAD.size - RECORD.size + size
        self._file.write(CHUNK_HEAD.pack(mcap.CHUNK, length, time_ns, time_ns, size, checksum, 0, size) + head)
        self._file.write(message)
        self._file.write(mcap.message_index(channel, time_ns, len(head) - MESSAGE_HEAD.size))
        self._offsets.append(self._offsets[-1] + CHUNK_HEAD.size + size + MESSAGE_ENTRY.size)
        self._chunks_channels.append(channel)
        self._times_ns.append(time_ns)
        self._counts[channel - 1] += 1

    def finish(self) -> None:
        """Write the summary, with the index of the chunks."""
        self._file.write(mcap.END_OF_DATA)
        checksum = 0
        for part in self._summary():
            self._file.write(part)
            checksum = zlib.crc32(part, checksum)
        self._file.write(struct.pack("<I", checksum) + mcap.MAGIC)
        self._file.flush()

    def _summary(self) -> Iterator[bytes]:
        yield self._channels
        chunks = len(self._times_ns)
        counts = b"".join(struct.pack("<HQ", *n) for n in enumerate(self._counts, 1))
        totals = (chunks, 0, len(self._counts), 0, 0, chunks, self._times_ns[0], self._times_ns[-1], len(counts))
        yield mcap.record(mcap.STATISTICS, struct.pack("<QHIIIIQQI", *totals) + counts)
        head = (mcap.CHUNK_INDEX, INDEX_ENTRY.size - RECORD.size)
        for channel, time_ns, (start, stop) in zip(
            self._chunks_channels, self._times_ns, pairwise(self._offsets), strict=True
        ):
            length = stop - start - MESSAGE_ENTRY.size
            message_index = (10, channel, start + length, MESSAGE_ENTRY.size)
            size = length - CHUNK_HEAD.size
            yield INDEX_ENTRY.pack(*head, time_ns, time_ns, start, length, *message_index, 0, size, size)
        yield mcap.FOOTER_HEAD.pack(mcap.FOOTER, 20, self._offsets[-1] + len(mcap.END_OF_DATA), 0)
