"""MATLAB's level 5 files (-v6 and -v7), by MathWorks' "MAT-File Format".

scipy.io.loadmat would hold a whole variable in memory, and trusts the sizes that a file declares.
"""

import io
import math
import struct
import zlib
from collections.abc import Iterator
from contextlib import contextmanager
from dataclasses import dataclass
from functools import partial
from pathlib import Path
from typing import IO, Any

import numpy as np

from emulator.readers.channels.lazy_array import LONGEST_TEXT, Contents, Flat, Opener, flat_array, read_exactly, text_of
from emulator.readers.text.limits import (
    FREE_ARRAY_BYTES,
    MAX_NESTING,
    MAX_VARIABLES,
    check_count,
    expansion_problem,
    most_unpacked_bytes,
)
from scenarios.text import open_file

HEADER_BYTES = 128
_NUMBER_TYPES = {1: "i1", 2: "u1", 3: "i2", 4: "u2", 5: "i4", 6: "u4", 7: "f4", 9: "f8", 12: "i8", 13: "u8"}
_MATRIX = 14
_COMPRESSED = 15
_STRUCT_CLASS = 2
_CHAR_CLASS = 4
_NUMERIC_CLASSES = range(6, 16)
_OPAQUE_CLASS = 17
_COMPLEX_FLAG = 0x800
_LONGEST_FIELD = 64 * MAX_VARIABLES
_BLOCK_BYTES = 1 << 16


def list_mat(path: Path) -> Contents:
    """The variables of a MAT file; the fields of a structure are named `structure.field`."""
    contents = Contents("MAT")
    size = path.stat().st_size
    with open_file(path) as file:
        order = "<" if read_exactly(file, HEADER_BYTES).endswith(b"IM") else ">"
        for count in range(MAX_VARIABLES + 2):
            check_count(path, count, MAX_VARIABLES, "variables")
            start = file.tell()
            if start + 8 > size:
                break
            kind, length = struct.unpack(order + "II", file.read(8))
            if start + 8 + length > size:
                raise EOFError("a variable is longer than the file")
            if kind == _COMPRESSED:
                stream: IO[bytes] = io.BufferedReader(_Inflated(file, start + 8))
                opener: Opener = partial(_open_inflated, path, start + 8, length)
            else:
                stream = file
                opener = partial(open_file, path)
                file.seek(start)
            _Variable(path, contents, opener, stream, order, length).add(None, depth=0)
            file.seek(start + 8 + length)
    return contents


@dataclass
class _Variable:
    """Walks one top-level element, noting where its arrays lie."""

    path: Path
    contents: Contents
    opener: Opener
    stream: IO[bytes]
    order: str
    packed_bytes: int
    fields: int = 0

    def add(self, name: str | None, depth: int) -> int:
        """Note the matrix that starts here, and return where it ends."""
        kind, length, end = self._tag()
        if kind != _MATRIX:
            raise ValueError(f"an element of type {kind} stands where a variable should")
        if not length:
            return end
        (flags,) = struct.unpack_from(self.order + "I", self._field())
        array_class = flags & 0xFF
        sizes = b"" if array_class == _OPAQUE_CLASS else self._field()
        shape = tuple(np.frombuffer(sizes, self.order + "u4").tolist())
        own_name = self._field().decode("latin-1")
        name = name or own_name
        if not name:  # MATLAB's private data for objects
            return end
        if problem := expansion_problem(self.packed_bytes, length, FREE_ARRAY_BYTES):
            self.contents.refused[name] = problem
        elif array_class in _NUMERIC_CLASSES:
            self._add_numbers(name, shape, bool(flags & _COMPLEX_FLAG), end)
        elif array_class == _CHAR_CLASS and math.prod(shape) <= LONGEST_TEXT:
            self.contents.texts[name] = self._text(shape)
        elif array_class == _STRUCT_CLASS and math.prod(shape) == 1 and depth < MAX_NESTING:
            self._add_fields(name, depth, end)
        else:
            self.contents.refused[name] = "is a cell, an object or a sparse matrix; save a full numeric array"
        return end

    def _text(self, shape: tuple[int, ...]) -> str:
        """ASCII in any of MATLAB's encodings: the one byte of each character that is not zero."""
        data = np.frombuffer(self._field(), np.uint8)
        count = math.prod(shape)
        if not count or len(data) < count or len(data) % count:
            return text_of(data)
        return text_of(data.reshape(count, -1).max(axis=1).reshape(shape[0], -1, order="F"))

    def _add_numbers(self, name: str, shape: tuple[int, ...], is_complex: bool, end: int) -> None:
        parts: list[Flat] = []
        for _ in range(2 if is_complex else 1):
            kind, length, part_end = self._tag()
            dtype = np.dtype(self.order + _NUMBER_TYPES[kind])
            if math.prod(shape) * dtype.itemsize != length or self.stream.tell() + length > end:
                self.contents.refused[name] = f"declares the shape {shape} but does not hold it; save it again"
                return
            parts.append(Flat(self.opener, self.stream.tell(), dtype))
            if is_complex and len(parts) == 1:  # on to the imaginary parts
                self.stream.seek(part_end)
        self.contents.arrays[name] = flat_array(shape, True, parts[0], parts[1] if is_complex else None)

    def _add_fields(self, name: str, depth: int, end: int) -> None:
        (width,) = struct.unpack(self.order + "I", self._field())
        names = self._field()
        for start in range(0, len(names), width):
            self.fields += 1
            check_count(self.path, self.fields, MAX_VARIABLES, "variables")
            field = names[start : start + width].partition(b"\0")[0].decode("latin-1")
            field_end = self.add(f"{name}.{field}", depth + 1)
            if field_end > end:
                raise ValueError("a field is longer than its structure")
            self.stream.seek(field_end)

    def _tag(self) -> tuple[int, int, int]:
        """An element's type, its length, and where the next begins. The stream is left at its data."""
        start = self.stream.tell()
        (kind,) = struct.unpack(self.order + "I", read_exactly(self.stream, 4))
        if kind >> 16:  # up to four bytes of data share the tag's eight
            return kind & 0xFFFF, kind >> 16, start + 8
        (length,) = struct.unpack(self.order + "I", read_exactly(self.stream, 4))
        return kind, length, start + 8 + length + -length % 8

    def _field(self) -> bytes:
        _, length, end = self._tag()
        if length > _LONGEST_FIELD:
            raise ValueError(f"a name or a list of sizes is {length:,} bytes long")
        data = read_exactly(self.stream, length)
        self.stream.seek(end)
        return data


@contextmanager
def _open_inflated(path: Path, start: int, packed_bytes: int) -> Iterator[IO[bytes]]:
    """A reader that finishes is followed to the stream's end, where zlib verifies the checksum."""
    with open_file(path) as file:
        inflated = _Inflated(file, start)
        stream = io.BufferedReader(inflated)
        yield stream
        inflated.seek(most_unpacked_bytes(packed_bytes, FREE_ARRAY_BYTES) + _BLOCK_BYTES)
        if not inflated.is_whole():
            raise EOFError("a compressed variable has no end")


class _Inflated(io.RawIOBase):
    """The zlib stream that begins at `start`. Seeking backwards starts it again."""

    def __init__(self, file: IO[bytes], start: int) -> None:
        self._file = file
        self._start = start
        self._rewind()

    def readable(self) -> bool:
        return True

    def seekable(self) -> bool:
        return True

    def is_whole(self) -> bool:
        return self._inflater.eof

    def tell(self) -> int:
        return self._position

    def seek(self, offset: int, whence: int = io.SEEK_SET) -> int:
        if offset < self._position:
            self._rewind()
        while self._position < offset and self._inflate(min(offset - self._position, 16 * _BLOCK_BYTES)):
            pass
        return self._position

    def readinto(self, buffer: Any) -> int:
        data = self._inflate(len(buffer))
        buffer[: len(data)] = data
        return len(data)

    def _rewind(self) -> None:
        self._file.seek(self._start)
        self._inflater = zlib.decompressobj()
        self._position = 0

    def _inflate(self, most: int) -> bytes:
        data = b""
        while not data and not self._inflater.eof:
            packed = self._inflater.unconsumed_tail or self._file.read(_BLOCK_BYTES)
            data = self._inflater.decompress(packed, most)
            if not packed:
                break
        self._position += len(data)
        return data
