"""Steps for flat loops, which the compiler can run on the processor's vector units."""

import math
from typing import Any

import numpy as np
from numpy.typing import NDArray

from nodes.runtime.compiled import compiled_inline, compiled_step
from protocols.arrays import Ints

_single = np.float32  # a plain number would widen the sums to 64 bits


@compiled_step
def repeat_start(values: NDArray[Any], count: int) -> None:
    """Fill an array with its first `count` values, again and again, so that flat loops can take one value a link."""
    while count < len(values):
        for index in range(min(count, len(values) - count)):
            values[np.uint64(count + index)] = values[index]  # an unsigned index needs no check for a negative one
        count *= 2


@compiled_step
def list_antennas(rrhs: Ints, antennas: int, numbers: NDArray[np.uint64]) -> None:
    """Fill `numbers` with those of all antennas of these RRHs. They are unsigned, and so make quicker indices."""
    for link, rrh in enumerate(rrhs):
        for antenna in range(antennas):
            numbers[link * antennas + antenna] = rrh * antennas + antenna


@compiled_inline
def unit_circle(turn: np.float32) -> tuple[np.float32, np.float32]:
    """The cosine and the sine of 2 pi turn, for 0 <= turn <= 1, by the series of half the angle past pi."""
    x = (turn - _single(0.5)) * _single(math.pi)
    y = x * x
    sine = _single(1 / 120) + y * (_single(-1 / 5040) + y * _single(1 / 362880))
    sine = x * (_single(1) + y * (_single(-1 / 6) + y * sine))
    cosine = _single(-1 / 720) + y * (_single(1 / 40320) + y * _single(-1 / 3628800))
    cosine = _single(1) + y * (_single(-1 / 2) + y * (_single(1 / 24) + y * cosine))
    return sine * sine - cosine * cosine, _single(-2) * sine * cosine
