"""The fading of a network's links: Rayleigh or, in line of sight, TDL-D or E, and only on the links that matter.

As in `fading`, a link is a sum of plane waves, sampled along the user's path. Here all links share one table of each
wave's response over the band, and differ in the waves' phases. Every tap takes an equal part of every wave, turned so
that the taps are orthogonal. So each subcarrier's long-run mean is exactly the link's mean gain.
"""

import math
from typing import NamedTuple

import numpy as np
from numpy.typing import NDArray

from emulator.world.channel.fading import LIGHT_M_S, Parts, as_parts, combine, tap_responses
from emulator.world.channel.profiles import Profile, delay_profile
from nodes.runtime.compiled import compiled_simd
from protocols.arrays import Amplitudes, Floats, Ints
from scenarios.schema import Scenario

_WAVES = 32  # no fewer than any profile's taps
_LANES = 16  # the band is padded to a multiple of this, so that no loop over it has a slow tail
_STRIDE = 13  # coprime to _WAVES: waves from neighbouring directions get unlike responses


class Links(NamedTuple):
    """Rows of mean amplitudes [row, rrh], shares of line of sight [row, rrh], and the RRHs that fade [row, some]."""

    amplitude: NDArray[np.float32]
    los_share: NDArray[np.float32]
    faded: Ints


def fading_draws(rrhs: int) -> int:
    """How many uniform numbers make one user's fading."""
    return 1 + rrhs * (_WAVES + 2)


class LinkFading:
    """The fading of some users, from uniform numbers [user, `fading_draws`]."""

    def __init__(self, scenario: Scenario, draws: Floats) -> None:
        channel = scenario.channel
        turns_per_m = scenario.cell.carrier_hz / LIGHT_M_S
        self._subcarriers = scenario.cell.subcarriers
        self._faded = channel.faded_rrhs
        if channel.profile == "none":
            self._faded = 0
        angles = math.tau / _WAVES * (draws[:, :1] + np.arange(_WAVES))
        self._east = turns_per_m * np.cos(angles)
        self._north = turns_per_m * np.sin(angles)
        by_link = math.tau * draws[:, 1:].reshape(len(draws), -1, _WAVES + 2)
        self._offsets = _phasors(by_link[..., :_WAVES].astype(np.float32))
        ray_angle = by_link[..., -2]
        ray_phase = by_link[..., -1]
        east = math.tau * turns_per_m * np.cos(ray_angle)
        north = math.tau * turns_per_m * np.sin(ray_angle)
        self._rays = np.stack([east, north, ray_phase], axis=-1)
        los_spread_s = channel.delay_spread_s if channel.los_delay_spread_s is None else channel.los_delay_spread_s
        is_flat = channel.profile in ("flat", "none")
        nlos = delay_profile("flat" if is_flat else channel.profile, channel.delay_spread_s)
        los = delay_profile(channel.los_profile, 0.0 if is_flat else los_spread_s)
        self._responses = np.array([_wave_responses(profile, scenario) for profile in (nlos, los)])
        self._ray_size = math.sqrt(los.ray_power)

    def links(self, gain_db: Floats, los_share: Floats) -> Links:
        """From mean gains [row, rrh]."""
        strongest = np.ascontiguousarray(np.argsort(-gain_db, axis=1, kind="stable")[:, : self._faded])
        amplitude = np.exp(gain_db * (math.log(10) / 20))
        return Links(amplitude.astype(np.float32, order="C"), los_share.astype(np.float32, order="C"), strongest)

    def amplitudes(self, positions_m: Floats, links: Links, rows: Ints) -> Amplitudes:
        """[user, subcarrier, rrh] at positions [user, xy]. Each user has its row of `links`, or -1 if it is absent."""
        turns = positions_m[:, :1] * self._east + positions_m[:, 1:] * self._north
        waves = _phasors((turns - np.rint(turns)).astype(np.float32) * np.float32(math.tau))
        amplitudes = np.empty((len(rows), self._subcarriers, links.amplitude.shape[1]), np.complex64)
        positions_m = np.ascontiguousarray(positions_m)
        rows = np.ascontiguousarray(rows)
        _fade(positions_m, waves, rows, links, self._offsets, self._responses, self._rays, self._ray_size, amplitudes)
        return amplitudes


def _phasors(phases: NDArray[np.float32]) -> Parts:
    return np.stack([np.cos(phases), np.sin(phases)], axis=-2)


def _wave_responses(profile: Profile, scenario: Scenario) -> Parts:
    """[wave, part, subcarrier] The taps, mixed by columns of a Fourier matrix."""
    waves = _STRIDE * np.arange(_WAVES)[:, None]
    taps = np.arange(len(profile.powers))
    mixing = np.exp(1j * math.tau * (waves * taps / _WAVES + taps**2 * math.sqrt(2))) / math.sqrt(_WAVES)
    responses = as_parts(np.einsum("wt,tn->wn", mixing, tap_responses(profile, scenario)))
    return np.pad(responses, ((0, 0), (0, 0), (0, -scenario.cell.subcarriers % _LANES)))


@compiled_simd
def _fade(
    positions_m: Floats,
    waves: Parts,
    rows: Ints,
    links: Links,
    offsets: Parts,
    responses: Parts,
    rays: Floats,
    ray_amplitude: float,
    amplitudes: Amplitudes,
) -> None:
    users, subcarriers, rrhs = amplitudes.shape
    mean_amplitude, los_share, faded = links
    factors = np.empty((2, _WAVES), np.float32)
    band = np.empty((2, responses.shape[3]), np.float32)
    for user in range(users):
        row = rows[user]
        own = amplitudes[user]
        for rrh in range(rrhs):
            own[0, rrh] = mean_amplitude[row, rrh] if row >= 0 else 0
        _repeat_first(own.reshape(-1).view(np.uint64), rrhs)
        for rrh in faded[row, : faded.shape[1] if row >= 0 else 0]:
            los = los_share[row, rrh]
            for state in range(los >= 1, 1 + (los > 0)):  # 0: no line of sight; 1: line of sight; both between them
                size = mean_amplitude[row, rrh] * np.sqrt(los if state else np.float32(1) - los)
                mirror = np.float32(1 - 2 * state)  # so that the two states' phases are unrelated
                for w in range(_WAVES):
                    a = size * waves[user, 0, w]
                    b = size * waves[user, 1, w]
                    c = offsets[user, rrh, 0, w]
                    d = mirror * offsets[user, rrh, 1, w]
                    factors[0, w] = a * c - b * d
                    factors[1, w] = a * d + b * c
                combine(factors, 0, responses[state], band)
                ray = np.complex64(0)
                if state:
                    east, north, phase = rays[user, rrh]
                    phase += east * positions_m[user, 0] + north * positions_m[user, 1]
                    ray = np.complex64(size * ray_amplitude * complex(math.cos(phase), math.sin(phase)))
                is_second = state and los < 1
                for n in range(subcarriers):
                    value = np.complex64(complex(band[0, n], band[1, n])) + ray
                    own[n, rrh] = own[n, rrh] + value if is_second else value


@compiled_simd
def _repeat_first(values: NDArray[np.uint64], filled: int) -> None:
    """Fill an array with copies of its start, twice as much each time."""
    while filled < len(values):
        source = values[:filled]
        target = values[filled : 2 * filled]
        for n in range(len(target)):
            target[n] = source[n]
        filled *= 2
