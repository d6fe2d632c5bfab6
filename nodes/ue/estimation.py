"""Channel estimation noise: complex Gaussian, in proportion to each link's mean gain.

By Box and Muller's method, two uniform draws u and v give the noise sqrt(-variance ln u) exp(2 pi j v). With the
logarithm and the sine as polynomials, that runs on vector units and is several times quicker than drawing normals.
"""

import math
from collections.abc import Sequence

import numpy as np
from numpy.typing import NDArray

from nodes.runtime.compiled import compiled_inline, compiled_simd, compiled_step
from nodes.runtime.random_streams import stream
from nodes.runtime.vectors import repeat_start, unit_circle
from protocols.arrays import Amplitudes, Floats, Ints

_single = np.float32  # a plain number would widen the sums to 64 bits
_Words = NDArray[np.uint64]
_A, _B, _C, _COUNTER = range(4)  # the state of SFC64


class EstimationNoise:
    """Each user's noise comes from its own stream."""

    def __init__(self, seed: int, user_streams: Sequence[int]) -> None:
        generators = (stream(seed, "estimation noise", user).bit_generator for user in user_streams)
        self._states = np.array([generator.state["state"]["state"] for generator in generators], np.uint64)

    def add(self, users: Ints, amplitudes: Amplitudes, mean_gains: Floats, noise: float) -> Amplitudes:
        """These users' estimates of `amplitudes[report, subcarrier, link]`. The variance is `noise * mean_gains`."""
        estimates = np.empty_like(amplitudes)
        _add(self._states, users, amplitudes, mean_gains, noise, estimates)
        return estimates


@compiled_simd
def _add(
    states: _Words, users: Ints, amplitudes: Amplitudes, mean_gains: Floats, noise: float, estimates: Amplitudes
) -> None:
    count = amplitudes.shape[1] * amplitudes.shape[2]
    words = np.empty(count, np.uint64)
    deviations = np.empty(count, np.float32)
    draws = words.view(np.uint32)
    for report in range(len(users)):
        _draw(states[users[report]], words)
        for link in range(mean_gains.shape[1]):
            deviations[link] = math.sqrt(noise * mean_gains[report, link])
        repeat_start(deviations, mean_gains.shape[1])
        true = amplitudes[report].reshape(-1)
        noisy = estimates[report].reshape(-1)
        turns = draws[count:]
        for index in range(count):
            size = deviations[index] * np.sqrt(-_log(_uniform(draws[index])))
            cosine, sine = unit_circle(_uniform(turns[index]))
            noisy[index] = complex(true[index].real + size * cosine, true[index].imag + size * sine)


@compiled_step
def _draw(state: _Words, words: _Words) -> None:
    """The next outputs of SFC64, as NumPy's generator of that name gives them."""
    a = state[_A]
    b = state[_B]
    c = state[_C]
    counter = state[_COUNTER]
    for index in range(len(words)):
        word = a + b + counter
        words[index] = word
        a = b ^ (b >> np.uint64(11))
        b = c + (c << np.uint64(3))
        c = ((c << np.uint64(24)) | (c >> np.uint64(40))) + word
        counter += np.uint64(1)
    state[_A] = a
    state[_B] = b
    state[_C] = c
    state[_COUNTER] = counter


@compiled_inline
def _uniform(draw: np.uint32) -> np.float32:
    """On (0, 1]."""
    return (_single(np.int32(draw >> np.uint32(1))) + _single(0.5)) * _single(2.0**-31)


@compiled_inline
def _log(x: np.float32) -> np.float32:
    """With x = 2^exponent m and m near 1, log m is 2 atanh((m - 1) / (m + 1))."""
    bits = np.int32(_single(x).view(np.int32) - np.int32(0x3F3504F3))  # the bits of the square root of a half
    exponent = np.int32(bits >> np.int32(23))
    mantissa = np.int32((bits & np.int32(0x7FFFFF)) + np.int32(0x3F3504F3)).view(np.float32)
    s = (mantissa - _single(1)) / (mantissa + _single(1))
    series = _single(2) + s * s * (_single(2 / 3) + s * s * (_single(2 / 5) + s * s * _single(2 / 7)))
    return _single(_single(exponent) * _single(math.log(2)) + s * series)
