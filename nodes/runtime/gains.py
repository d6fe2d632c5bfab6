"""From complex amplitudes to power gains."""

from typing import Any

import numpy as np
from numpy.typing import NDArray

from nodes.runtime.compiled import compiled, compiled_step
from protocols.arrays import Amplitudes, Floats


def power_gains(amplitudes: Amplitudes) -> tuple[Floats, Floats]:
    """The gains [user, subcarrier, rrh], and their mean over the band [user, rrh]."""
    users, _, rrhs = amplitudes.shape
    gains = np.empty(amplitudes.shape)
    mean_gains = np.empty((users, rrhs))
    _square(amplitudes, gains, mean_gains)
    return gains, mean_gains


@compiled
def _square(amplitudes: Amplitudes, gains: Floats, mean_gains: Floats) -> None:
    users, subcarriers, rrhs = amplitudes.shape
    sums = np.empty(8 * rrhs)
    for user in range(users):  # one user at a time, which stays in the cache
        own = amplitudes[user].reshape(-1)
        flat_gains = gains[user].reshape(-1)
        for link in range(len(flat_gains)):
            real = np.float64(own[link].real)
            imaginary = np.float64(own[link].imag)
            flat_gains[link] = real * real + imaginary * imaginary
        # Several subcarriers side by side, so that the sums run on vector units and need not wait for each other.
        sums[:] = 0
        for start in range(0, len(flat_gains), len(sums)):
            stretch = flat_gains[start : start + len(sums)]
            for link in range(len(stretch)):
                sums[link] += stretch[link]
        for rrh in range(rrhs):
            mean_gains[user, rrh] = 0
            for link in range(rrh, len(sums), rrhs):
                mean_gains[user, rrh] += sums[link] / subcarriers


@compiled_step
def repeat_start(values: NDArray[Any], count: int) -> None:
    """Fill an array with its first `count` values, again and again, so that flat loops can take one value a link."""
    while count < len(values):
        for index in range(min(count, len(values) - count)):
            values[np.uint64(count + index)] = values[index]
        count *= 2
