"""The records of MCAP (https://mcap.dev/spec) that a trace uses: every message in a chunk of its own.

The mcap package reads these files, and the tests hold us to that. Its writer copies each chunk three times
and keeps an object for it, which slowed recording; its readers stop at the first damaged byte.
"""

import struct
from collections.abc import Sequence

MAGIC = b"\x89MCAP0\r\n"
HEADER = 1
FOOTER = 2
CHANNEL = 4
MESSAGE = 5
CHUNK = 6
MESSAGE_INDEX = 7
CHUNK_INDEX = 8
STATISTICS = 11
DATA_END = 15
MAX_CHUNK_BYTES = 2**29

# Each begins as every record does, with its opcode and the length of the rest.
RECORD = struct.Struct("<BQ")
MESSAGE_HEAD = struct.Struct("<BQHIQQ")  # channel, sequence, the time twice
CHUNK_HEAD = struct.Struct("<BQQQQIIQ")  # first and last time, size, CRC, no compression, size
MESSAGE_ENTRY = struct.Struct("<BQHIQQ")  # channel, the size of one entry, its time, its offset within the chunk
# Both times, offset, length; where the one channel's message index is, and its length; no compression, both sizes.
INDEX_ENTRY = struct.Struct("<BQQQQQIHQQIQQ")
BARE_INDEX_ENTRY = struct.Struct("<BQQQQQIQIQQ")  # the same in traces from before there were message indexes
FOOTER_HEAD = struct.Struct("<BQQQ")  # the summary's offset, no offsets within it; then its CRC and the magic
FOOTER_BYTES = FOOTER_HEAD.size + 4 + len(MAGIC)


def record(opcode: int, body: bytes) -> bytes:
    """A whole record."""
    return RECORD.pack(opcode, len(body)) + body


def text(value: str) -> bytes:
    """A string field."""
    return struct.pack("<I", len(value.encode())) + value.encode()


def channels(topics: Sequence[str]) -> bytes:
    """The records that make `topics[n]` channel n + 1, with msgpack messages and no schema."""
    bodies = (struct.pack("<HH", n, 0) + text(topic) + text("msgpack") + bytes(4) for n, topic in enumerate(topics, 1))
    return b"".join(record(CHANNEL, body) for body in bodies)


def message_index(channel: int, time_ns: int, offset: int) -> bytes:
    """The record that follows a chunk. Indexed readers find no message without it."""
    return MESSAGE_ENTRY.pack(MESSAGE_INDEX, MESSAGE_ENTRY.size - RECORD.size, channel, 16, time_ns, offset)


START = MAGIC + record(HEADER, text("") + text("nomaran"))
END_OF_DATA = record(DATA_END, bytes(4))
