"""Channel estimation noise: complex Gaussian, in proportion to each link's mean gain."""

import math

import numpy as np
from numpy.typing import NDArray

from nodes.compiled import compiled_simd
from protocols.arrays import Amplitudes, Floats


def with_noise(amplitudes: Amplitudes, variances: Floats, chance: np.random.Generator) -> Amplitudes:
    """Add noise of `variances[user, rrh]` to `amplitudes[user, subcarrier, rrh]`."""
    # Box and Muller's method runs on vector units, and is several times quicker than drawing normals.
    draws = chance.bit_generator.random_raw(amplitudes.size).view(np.uint32).astype(np.float32)
    draws += 1
    draws *= np.float32(2**-32)
    sizes, turns = draws.reshape(2, *amplitudes.shape)
    turns *= np.float32(math.tau)
    estimates = np.empty_like(amplitudes)
    _add(amplitudes, variances, np.log(sizes), np.cos(turns), np.sin(turns), estimates)
    return estimates


@compiled_simd
def _add(
    amplitudes: Amplitudes,
    variances: Floats,
    logs: NDArray[np.float32],
    cosines: NDArray[np.float32],
    sines: NDArray[np.float32],
    estimates: Amplitudes,
) -> None:
    users, subcarriers, rrhs = amplitudes.shape
    for user in range(users):
        for rrh in range(rrhs):
            deviation = np.float32(math.sqrt(variances[user, rrh]))
            for n in range(subcarriers):
                size = deviation * np.sqrt(-logs[user, n, rrh])
                noise = np.complex64(complex(size * cosines[user, n, rrh], size * sines[user, n, rrh]))
                estimates[user, n, rrh] = amplitudes[user, n, rrh] + noise
