"""How much a file may hold. Each limit lies well above real use; docs/reference/file-formats.md lists them."""

from collections.abc import Iterator
from contextlib import contextmanager
from pathlib import Path

from scenarios.errors import InputError

MAX_ROWS = 20_000_000  # rows of a table, or positions in a trace
MAX_TRACKS = 1_000_000
MAX_LINE_CHARACTERS = 16_000_000  # BonnMotion writes a node's whole life on one line
MAX_COLUMNS = 10_000
MAX_SHEETS = 200
MAX_SHEET_ROWS = 1_048_576  # Excel's own
MAX_CELLS = 20_000_000  # of a sheet, or of GeoJSON's properties
MAX_DOCUMENT_BYTES = 256_000_000  # of an unpacked workbook, or of GeoJSON; each is held in memory
MAX_JSON_DEPTH = 64
MAX_XML_DEPTH = 64
MAX_XML_TOKEN_BYTES = 2_000_000
MAX_VARIABLES = 10_000
MAX_NESTING = 16  # of groups and structures
MAX_CHUNK_BYTES = 256_000_000  # HDF5 unpacks a whole chunk to read any part of it
MAX_MAGNITUDE = 1e12  # of a time in seconds or a coordinate in metres
MAX_EXPANSION = 300
FREE_TEXT_BYTES = 2_000_000  # up to these sizes, any expansion is harmless
FREE_ARRAY_BYTES = 128_000_000


def most_unpacked_bytes(packed_bytes: int, free_bytes: int) -> int:
    """How far so many stored bytes may expand."""
    return max(free_bytes, MAX_EXPANSION * packed_bytes)


def expansion_problem(packed_bytes: int, unpacked_bytes: int, free_bytes: int) -> str | None:
    """What is wrong with a compression bomb, or with a declared size that the file cannot back."""
    if unpacked_bytes <= most_unpacked_bytes(packed_bytes, free_bytes):
        return None
    return (
        f"expands from {packed_bytes:,} bytes to {unpacked_bytes:,} or more, over the limit of "
        f"{MAX_EXPANSION} to 1; if the data is genuine, save it without compression"
    )


def check_count(where: Path | str, count: int, limit: int, things: str) -> None:
    """Refuse more things than the limit."""
    if count > limit:
        raise InputError(f"{where}: has more than {limit:,} {things}, which is the limit; use a part of it")


@contextmanager
def within_memory(path: Path) -> Iterator[None]:
    """A file that keeps to the limits may still be too much for a small machine."""
    try:
        yield
    except MemoryError:
        raise InputError(f"{path}: needs more memory than there is; use a part of it") from None
