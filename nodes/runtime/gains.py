"""From complex amplitudes to power gains."""

import numpy as np

from nodes.runtime.compiled import compiled, compiled_step
from protocols.arrays import Amplitudes, Floats

_SIDE_BY_SIDE = 8


def power_gains(amplitudes: Amplitudes, antennas: int = 1) -> tuple[Floats, Floats]:
    """The first antennas' gains [user, subcarrier, rrh], and the mean gains [user, rrh] over band and antennas."""
    users, subcarriers, all_antennas = amplitudes.shape
    rrhs = all_antennas // antennas
    gains = np.empty((users, subcarriers, rrhs))
    mean_gains = np.empty((users, rrhs))
    if antennas == 1:
        _square(amplitudes, gains, mean_gains)
    else:
        _square_arrays(np.ascontiguousarray(amplitudes), antennas, gains, mean_gains)
    return gains, mean_gains


@compiled
def _square_arrays(amplitudes: Amplitudes, antennas: int, gains: Floats, mean_gains: Floats) -> None:
    users, subcarriers, rrhs = gains.shape
    squares = np.empty(2 * rrhs * antennas)  # of each antenna's real and imaginary part, summed over the band
    for user in range(users):
        squares[:] = 0
        parts = amplitudes[user].view(np.float32)
        for n in range(subcarriers):
            for part in range(len(squares)):
                squares[part] += np.float64(parts[n, part]) ** 2
            for rrh in range(rrhs):
                amplitude = amplitudes[user, n, np.uint64(rrh * antennas)]
                gains[user, n, rrh] = np.float64(amplitude.real) ** 2 + np.float64(amplitude.imag) ** 2
        for rrh in range(rrhs):
            total = 0.0
            for part in range(2 * antennas * rrh, 2 * antennas * (rrh + 1)):
                total += squares[part]
            mean_gains[user, rrh] = total / (antennas * subcarriers)


@compiled
def _square(amplitudes: Amplitudes, gains: Floats, mean_gains: Floats) -> None:
    partial_sums = np.empty(_SIDE_BY_SIDE * amplitudes.shape[2])
    for user in range(len(amplitudes)):  # one user at a time, whose values stay in the processor's cache
        own_amplitudes = amplitudes[user].reshape(-1)
        own_gains = gains[user].reshape(-1)
        for link in range(len(own_gains)):
            real = np.float64(own_amplitudes[link].real)
            imaginary = np.float64(own_amplitudes[link].imag)
            own_gains[link] = real * real + imaginary * imaginary
        _average_over_band(own_gains, partial_sums, mean_gains[user])


@compiled_step
def _average_over_band(gains: Floats, partial_sums: Floats, mean_gains: Floats) -> None:
    """From one user's flat `gains[subcarrier, rrh]`. Several subcarriers are summed side by side, on vector units."""
    rrhs = len(mean_gains)
    subcarriers = len(gains) // rrhs
    for link in range(len(partial_sums)):
        partial_sums[link] = 0
    for start in range(0, len(gains), len(partial_sums)):
        stretch = gains[start : start + len(partial_sums)]
        for link in range(len(stretch)):
            partial_sums[link] += stretch[link]
    for rrh in range(rrhs):
        mean_gains[rrh] = 0
        for link in range(rrh, len(partial_sums), rrhs):
            mean_gains[rrh] += partial_sums[link] / subcarriers
