"""An array in a file, known by its header and read only on demand."""

import math
import struct
import zipfile
import zlib
from collections.abc import Callable, Generator, Iterator, Sequence
from contextlib import AbstractContextManager, ExitStack, contextmanager
from dataclasses import dataclass, field
from pathlib import Path
from typing import IO, Any

import numpy as np
from numpy.typing import NDArray

from emulator.readers.text.limits import within_memory
from scenarios.errors import InputError, shown

Slabs = Generator[NDArray[Any], None, None]
Opener = Callable[[], AbstractContextManager[IO[bytes]]]
LONGEST_TEXT = 1000
SLAB_BYTES = 4_000_000
WIDE_SLAB_BYTES = 64_000_000  # where each slab costs a pass through the whole array
_READ_BYTES = 1 << 20
_DAMAGE = (OSError, EOFError, ValueError, LookupError, TypeError, RuntimeError, OverflowError)


@dataclass(frozen=True)
class StoredArray:
    """A numeric array, with its axes in the order that its author sees."""

    shape: tuple[int, ...]
    is_complex: bool
    slabs: Callable[[int, int], Slabs]  # successive slices along an axis, from an index on

    def whole(self) -> NDArray[Any]:
        """All the values at once."""
        return np.concatenate(list(self.slabs(0, 0)))


@dataclass
class Contents:
    """The variables of a file."""

    format: str
    arrays: dict[str, StoredArray] = field(default_factory=dict)
    texts: dict[str, str] = field(default_factory=dict)
    refused: dict[str, str] = field(default_factory=dict)  # why each cannot be read

    @property
    def drops_ones(self) -> bool:
        """Whether its writer drops axes of one from the end of a shape, as MATLAB and Octave do."""
        return self.format in ("MAT", "Octave HDF5")


@contextmanager
def reporting_damage(path: Path) -> Iterator[None]:
    """Turn whatever a broken container raises into a message."""
    try:
        with within_memory(path):
            yield
    except InputError:
        raise
    except (*_DAMAGE, zipfile.BadZipFile, zlib.error, struct.error) as error:
        raise InputError(f"{path}: is cut short or damaged ({shown(str(error))}); save it again") from None


@dataclass(frozen=True)
class Flat:
    """Values that lie one after another in a stream, from `offset` on."""

    open: Opener
    offset: int
    dtype: np.dtype[Any]


def flat_array(shape: tuple[int, ...], first_axis_fastest: bool, real: Flat, imaginary: Flat | None) -> StoredArray:
    """The array of an NPY or MAT stream. MAT keeps the imaginary parts after all the real ones."""
    parts = [real] if imaginary is None else [real, imaginary]
    layout = (shape[::-1] if first_axis_fastest else shape) or (1,)

    def slabs(axis: int, first: int) -> Slabs:
        axis = len(layout) - 1 - axis if first_axis_fastest else axis
        with ExitStack() as stack:
            streams = [stack.enter_context(part.open()) for part in parts]
            readers = [_slabs(stream, part, layout, axis, first) for stream, part in zip(streams, parts, strict=True)]
            for values in zip(*readers, strict=True):
                slab = values[0] if imaginary is None else complex_from(*values)
                yield slab.T if first_axis_fastest else slab

    return StoredArray(shape, imaginary is not None or real.dtype.kind == "c", slabs)


def joined_array(parts: Sequence[StoredArray], join: Callable[..., NDArray[Any]]) -> StoredArray:
    """The complex array that `join` makes of real arrays of one shape. They are held in memory while it is read."""

    def slabs(axis: int, first: int) -> Slabs:
        with np.errstate(all="ignore"):
            values = join(*(part.whole() for part in parts))
        yield from held_array(values).slabs(axis, first)

    return StoredArray(parts[0].shape, True, slabs)


def held_array(values: NDArray[Any]) -> StoredArray:
    """An array that is in memory."""

    def slabs(axis: int, first: int) -> Slabs:
        yield values[(slice(None),) * axis + (slice(first, None),)]

    return StoredArray(values.shape, np.iscomplexobj(values), slabs)


def text_of(characters: NDArray[Any]) -> str:
    """The rows of a matrix of character codes, with commas between them."""
    rows = np.atleast_2d(characters).astype(np.uint8)
    return ",".join(row.tobytes().replace(b"\0", b"").decode("latin-1").strip() for row in rows)


def complex_from(real: NDArray[Any], imaginary: NDArray[Any]) -> NDArray[Any]:
    """Join the parts without arithmetic, which would turn an infinity into NaN."""
    values = real.astype(np.result_type(real, imaginary, np.complex64))
    values.imag = imaginary
    return values


def _slabs(stream: IO[bytes], flat: Flat, layout: tuple[int, ...], axis: int, first: int) -> Slabs:
    """Slices of a C-ordered array. Along any axis but the slowest, each is gathered from many runs."""
    runs = math.prod(layout[:axis])
    length = layout[axis]
    inner = math.prod(layout[axis + 1 :])
    # Sized for 8-byte values whatever the type, so that real and imaginary parts are cut alike.
    step = max(1, (SLAB_BYTES if runs == 1 else WIDE_SLAB_BYTES) // (8 * runs * inner))
    for start in range(first, length, step):
        count = min(step, length - start)
        slab = np.empty((*layout[:axis], count, *layout[axis + 1 :]), flat.dtype)
        for run, target in enumerate(slab.reshape(1 if count == length else runs, -1)):
            stream.seek(flat.offset + (run * length + start) * inner * flat.dtype.itemsize)
            _fill(stream, target.view(np.uint8))
        yield slab
    stream.read(16)  # on to the end, where a ZIP member verifies its checksum


def _fill(stream: IO[bytes], target: NDArray[np.uint8]) -> None:
    for start in range(0, len(target), _READ_BYTES):
        piece = target[start : start + _READ_BYTES]
        piece[:] = np.frombuffer(read_exactly(stream, len(piece)), np.uint8)


def read_exactly(stream: IO[bytes], size: int) -> bytes:
    """So many bytes, or EOFError."""
    data = stream.read(size)
    if len(data) < size:
        raise EOFError("the data ends early")
    return data
