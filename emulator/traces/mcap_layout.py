"""The records of MCAP (https://mcap.dev/spec) that a trace uses: every message in a chunk of its own.

The mcap package reads these files, and the tests hold us to that. Its writer copies each chunk three times
and keeps an object for it, which slowed recording; its readers stop at the first damaged byte.
"""

import struct

MAGIC = b"\x89MCAP0\r\n"
HEADER, FOOTER, CHANNEL, MESSAGE, CHUNK, CHUNK_INDEX, STATISTICS, DATA_END = 1, 2, 4, 5, 6, 8, 11, 15

# Each begins as every record does, with its opcode and the length of the rest.
RECORD = struct.Struct("<BQ")
MESSAGE_HEAD = struct.Struct("<BQHIQQ")  # channel, sequence, the time twice
CHUNK_HEAD = struct.Struct("<BQQQQIIQ")  # first and last time, size, CRC, no compression, size
INDEX_ENTRY = struct.Struct("<BQQQQQIQIQQ")  # both times, offset, length, no message index, no compression, both sizes
FOOTER_HEAD = struct.Struct("<BQQQ")  # the summary's offset, no offsets within it; then its CRC and the magic
FOOTER_BYTES = FOOTER_HEAD.size + 4 + len(MAGIC)


def record(opcode: int, body: bytes) -> bytes:
    """A whole record."""
    return RECORD.pack(opcode, len(body)) + body


def text(value: str) -> bytes:
    """A string field."""
    return struct.pack("<I", len(value.encode())) + value.encode()


START = MAGIC + record(HEADER, text("") + text("nomaran"))
END_OF_DATA = record(DATA_END, bytes(4))
