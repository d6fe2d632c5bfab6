"""Frequency-selective Rayleigh fading, as a function of place.

Each tap is a sum of plane waves from evenly spread directions with complex Gaussian weights (Clarke's
model). It is Rayleigh at every point, and its correlation over a distance d is J0(2 pi d / wavelength).
A user samples it along its path, so the Doppler shift follows the real movement, a user at rest sees no
change, and a block of TTIs needs nothing from the block before.
"""

import math
from collections.abc import Sequence

import numpy as np
from numpy.typing import NDArray

from emulator.world.channel.profiles import Profile, delay_profile
from nodes.runtime.compiled import compiled_inline, compiled_simd
from nodes.runtime.random_streams import stream
from protocols.arrays import Amplitudes, Floats
from scenarios.schema import Scenario
from scenarios.values import occupied_bandwidth_hz

LIGHT_M_S = 299_792_458.0
_WAVES = 48
_ROWS_A_PASS = 4

# Complex arrays whose axis before the last is (real, imaginary), which vector units prefer.
Parts = NDArray[np.float32]
REAL, IMAGINARY = range(2)


class Band:
    """Turns taps of unit variance into amplitudes on the subcarriers."""

    def __init__(self, scenario: Scenario) -> None:
        channel = scenario.channel
        self._has_fading = channel.profile != "none"
        profile = delay_profile(channel.profile if self._has_fading else "flat", channel.delay_spread_s)
        self._response = as_parts(tap_responses(profile, scenario))
        self.taps = len(self._response)

    def amplitudes(self, taps: Parts, loss_db: Floats) -> Amplitudes:
        """[tti, user, subcarrier, rrh] from taps [tti, user, part, rrh * tap] and losses [tti, user, rrh]."""
        ttis, users, rrhs = loss_db.shape
        if not self._has_fading:
            taps = np.zeros_like(taps)
            taps[:, :, REAL] = 1
        amplitudes = np.empty((ttis, users, self._response.shape[2], rrhs), np.complex64)
        _spread_over_band(taps, self._response, np.exp(loss_db * (math.log(10) / -20)), amplitudes)
        return amplitudes


class Fading:
    """The field of each user, RRH and tap."""

    def __init__(self, scenario: Scenario, users: Sequence[int]) -> None:
        self._band = Band(scenario)
        streams = [stream(scenario.run.seed, "fading", user) for user in users]
        angles = math.tau / _WAVES * (np.array([s.random(1) for s in streams]) + np.arange(_WAVES))
        turns_per_m = scenario.cell.carrier_hz / LIGHT_M_S
        self._east = turns_per_m * np.cos(angles)
        self._north = turns_per_m * np.sin(angles)
        shape = (scenario.cell.rrhs, _WAVES, self._band.taps)
        weights = np.array([gaussian_parts(s, shape, 1 / _WAVES) for s in streams])
        self._weights = weights.transpose(0, 2, 3, 1, 4).reshape(len(users), _WAVES, 2, -1)

    def amplitudes(self, positions_m: Floats, loss_db: Floats) -> Amplitudes:
        """[tti, user, subcarrier, rrh] at positions [tti, user, xy], under losses [tti, user, rrh]."""
        turns = positions_m[..., :1] * self._east + positions_m[..., 1:] * self._north
        phases = (turns - np.rint(turns)).astype(np.float32) * np.float32(math.tau)
        taps = np.empty((*positions_m.shape[:2], *self._weights.shape[2:]), np.float32)
        _sum_waves(np.stack([np.cos(phases), np.sin(phases)], axis=2), self._weights, taps)
        return self._band.amplitudes(taps, loss_db)


def tap_responses(profile: Profile, scenario: Scenario) -> NDArray[np.complex128]:
    """[tap, subcarrier] What a tap of unit amplitude gives on each subcarrier."""
    subcarriers = scenario.cell.subcarriers
    offsets_hz = (np.arange(subcarriers) - (subcarriers - 1) / 2) * occupied_bandwidth_hz(scenario) / subcarriers
    return np.asarray(
        np.sqrt(profile.powers)[:, None] * np.exp(-1j * math.tau * np.outer(profile.delays_s, offsets_hz))
    )


def as_parts(values: NDArray[np.complex128]) -> Parts:
    """[..., part, n] from [..., n]."""
    return np.stack([values.real, values.imag], axis=-2).astype(np.float32)


def gaussian_parts(generator: np.random.Generator, shape: tuple[int, ...], variance: float) -> Parts:
    """Circular complex Gaussian numbers of the given shape."""
    parts = generator.standard_normal((*shape[:-1], 2, shape[-1]), np.float32)
    return parts * np.float32(math.sqrt(variance / 2))


@compiled_simd
def _sum_waves(phasors: Parts, weights: Parts, taps: Parts) -> None:
    for user in range(taps.shape[1]):
        for tti in range(taps.shape[0]):
            combine(phasors[tti, user], 0, weights[user], taps[tti, user])


@compiled_simd
def _spread_over_band(taps: Parts, response: Parts, scale: Floats, amplitudes: Amplitudes) -> None:
    ttis, users, subcarriers, rrhs = amplitudes.shape
    band = np.empty((2, subcarriers), np.float32)
    for tti in range(ttis):
        for user in range(users):
            for rrh in range(rrhs):
                combine(taps[tti, user], rrh * len(response), response, band)
                size = np.float32(scale[tti, user, rrh])
                for n in range(subcarriers):
                    amplitudes[tti, user, n, rrh] = complex(size * band[REAL, n], size * band[IMAGINARY, n])


@compiled_inline
def combine(factors: Parts, first: int, rows: Parts, total: Parts) -> None:
    """The complex sum of `rows[i]` times `factors[first + i]`. Each term is (a + jb) (c + jd)."""
    for n in range(total.shape[1]):
        total[REAL, n] = 0
        total[IMAGINARY, n] = 0
    whole = len(rows) - len(rows) % _ROWS_A_PASS
    for start in range(0, whole, _ROWS_A_PASS):  # several rows a pass, as memory is the limit
        for n in range(total.shape[1]):
            real = total[REAL, n]
            imaginary = total[IMAGINARY, n]
            for i in range(_ROWS_A_PASS):
                a = factors[REAL, np.uint64(first + start + i)]
                b = factors[IMAGINARY, np.uint64(first + start + i)]
                c = rows[np.uint64(start + i), REAL, n]
                d = rows[np.uint64(start + i), IMAGINARY, n]
                real = real + a * c - b * d
                imaginary = imaginary + a * d + b * c
            total[REAL, n] = real
            total[IMAGINARY, n] = imaginary
    for i in range(whole, len(rows)):
        a = factors[REAL, first + i]
        b = factors[IMAGINARY, first + i]
        for n in range(total.shape[1]):
            total[REAL, n] += a * rows[i, REAL, n] - b * rows[i, IMAGINARY, n]
            total[IMAGINARY, n] += a * rows[i, IMAGINARY, n] + b * rows[i, REAL, n]
