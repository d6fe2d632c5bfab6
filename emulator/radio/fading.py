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

from emulator.radio.profiles import delay_profile
from nodes.compiled import compiled_simd
from nodes.streams import stream
from protocols.arrays import Amplitudes, Floats
from scenarios.schema import Scenario

LIGHT_M_S = 299_792_458.0
_WAVES = 48

# Complex arrays whose axis before the last is (real, imaginary), which vector units prefer.
Parts = NDArray[np.float32]


class Band:
    """Turns taps of unit variance into amplitudes on the subcarriers."""

    def __init__(self, scenario: Scenario) -> None:
        cell, channel = scenario.cell, scenario.channel
        self._has_fading = channel.profile != "none"
        profile = delay_profile(channel.profile if self._has_fading else "flat", channel.delay_spread_s)
        offsets_hz = (
            (np.arange(cell.subcarriers) - (cell.subcarriers - 1) / 2) * cell.bandwidth_hz / cell.subcarriers
        )
        response = np.sqrt(profile.powers)[:, None] * np.exp(
            -1j * math.tau * np.outer(profile.delays_s, offsets_hz)
        )
        self._response = np.stack([response.real, response.imag], axis=1).astype(np.float32)
        self.taps = len(response)

    def amplitudes(self, taps: Parts, loss_db: Floats) -> Amplitudes:
        """[tti, user, subcarrier, rrh] from taps [tti, user, part, rrh * tap] and losses [tti, user, rrh]."""
        ttis, users, rrhs = loss_db.shape
        if not self._has_fading:
            taps = np.zeros_like(taps)
            taps[:, :, 0] = 1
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
        self._east, self._north = turns_per_m * np.cos(angles), turns_per_m * np.sin(angles)
        shape = (scenario.cell.rrhs, _WAVES, self._band.taps)
        weights = np.array([gaussian_parts(s, shape, 1 / _WAVES) for s in streams])
        self._weights = weights.transpose(0, 2, 3, 1, 4).reshape(len(users), _WAVES, 2, -1)

    def amplitudes(self, positions_m: Floats, loss_db: Floats) -> Amplitudes:
        """[tti, user, subcarrier, rrh] at positions [tti, user, xy], under losses [tti, user, rrh]."""
        turns = positions_m[..., :1] * self._east + positions_m[..., 1:] * self._north
        phases = (turns - np.rint(turns)).astype(np.float32) * np.float32(math.tau)
        taps = np.zeros((*positions_m.shape[:2], *self._weights.shape[2:]), np.float32)
        _sum_waves(np.cos(phases), np.sin(phases), self._weights, taps)
        return self._band.amplitudes(taps, loss_db)


def gaussian_parts(generator: np.random.Generator, shape: tuple[int, ...], variance: float) -> Parts:
    """Circular complex Gaussian numbers of the given shape."""
    parts = generator.standard_normal((*shape[:-1], 2, shape[-1]), np.float32)
    return parts * np.float32(math.sqrt(variance / 2))


@compiled_simd
def _sum_waves(cosines: Parts, sines: Parts, weights: Parts, taps: Parts) -> None:
    ttis, users, waves = cosines.shape
    for user in range(users):
        for tti in range(ttis):
            for wave in range(waves):
                real, imaginary = cosines[tti, user, wave], sines[tti, user, wave]
                for tap in range(taps.shape[3]):
                    a, b = weights[user, wave, 0, tap], weights[user, wave, 1, tap]
                    taps[tti, user, 0, tap] += real * a - imaginary * b
                    taps[tti, user, 1, tap] += real * b + imaginary * a


@compiled_simd
def _spread_over_band(taps: Parts, response: Parts, scale: Floats, amplitudes: Amplitudes) -> None:
    ttis, users, subcarriers, rrhs = amplitudes.shape
    reals, imaginaries = np.empty(subcarriers, np.float32), np.empty(subcarriers, np.float32)
    for tti in range(ttis):
        for user in range(users):
            for rrh in range(rrhs):
                for n in range(subcarriers):
                    reals[n] = imaginaries[n] = 0
                for tap in range(len(response)):
                    index = rrh * len(response) + tap
                    real, imaginary = taps[tti, user, 0, index], taps[tti, user, 1, index]
                    for n in range(subcarriers):
                        a, b = response[tap, 0, n], response[tap, 1, n]
                        reals[n] += real * a - imaginary * b
                        imaginaries[n] += real * b + imaginary * a
                size = np.float32(scale[tti, user, rrh])
                for n in range(subcarriers):
                    amplitudes[tti, user, n, rrh] = complex(size * reals[n], size * imaginaries[n])
