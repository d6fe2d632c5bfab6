"""The fading of a network's links: Rayleigh or, in line of sight, TDL-D or E, and only on the links that matter.

As in `fading`, a link is a sum of plane waves, sampled along the user's path. Here all links share one table of each
wave's response over the band, and differ in the waves' phases. Every tap takes an equal part of every wave, turned so
that the taps are orthogonal. So each subcarrier's long-run mean is exactly the link's mean gain.
"""

import math
from typing import NamedTuple

import numpy as np
from numpy.typing import NDArray

from emulator.world.channel.fading import IMAGINARY, LIGHT_M_S, REAL, Parts, as_parts, combine, tap_responses
from emulator.world.channel.profiles import Profile, delay_profile
from nodes.runtime.compiled import compiled_simd
from nodes.runtime.gains import repeat_start
from protocols.arrays import Amplitudes, Floats, Ints
from scenarios.schema import Scenario

_WAVES = 32  # no fewer than any profile's taps
_LANES = 16  # the band is padded to a multiple of this, so that no loop over it has a slow tail
_STRIDE = 13  # coprime to _WAVES: waves from neighbouring directions get unlike responses
_NLOS, _LOS = range(2)  # a link's states: without and with line of sight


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
        self._faded = 0 if channel.profile == "none" else channel.faded_rrhs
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
    factors = np.empty((2, _WAVES), np.float32)
    band = np.empty((2, responses.shape[3]), np.float32)
    for user in range(users):
        row = rows[user]
        own = amplitudes[user]
        is_present = row >= 0
        # Every link starts flat, at its mean amplitude. Those that fade are then overwritten.
        for rrh in range(rrhs):
            own[0, rrh] = links.amplitude[row, rrh] if is_present else 0
        repeat_start(own.reshape(-1).view(np.uint64), rrhs)
        if not is_present:
            continue
        for rrh in links.faded[row]:
            # A link with a share of line of sight between 0 and 1 is the sum of both states.
            los_share = links.los_share[row, rrh]
            first_state = _LOS if los_share >= 1 else _NLOS
            last_state = _LOS if los_share > 0 else _NLOS
            for state in range(first_state, last_state + 1):
                share = los_share if state == _LOS else np.float32(1) - los_share
                size = links.amplitude[row, rrh] * np.sqrt(share)
                mirror = np.float32(-1 if state == _LOS else 1)  # so that the two states' phases are unrelated
                for w in range(_WAVES):  # the wave a + jb, turned by the link's own offset c + jd
                    a = size * waves[user, REAL, w]
                    b = size * waves[user, IMAGINARY, w]
                    c = offsets[user, rrh, REAL, w]
                    d = mirror * offsets[user, rrh, IMAGINARY, w]
                    factors[REAL, w] = a * c - b * d
                    factors[IMAGINARY, w] = a * d + b * c
                combine(factors, 0, responses[state], band)
                ray = np.complex64(0)
                if state == _LOS:
                    east, north, phase = rays[user, rrh]
                    phase += east * positions_m[user, 0] + north * positions_m[user, 1]
                    ray = np.complex64(size * ray_amplitude * complex(math.cos(phase), math.sin(phase)))
                is_second = state != first_state
                for n in range(subcarriers):
                    value = np.complex64(complex(band[REAL, n], band[IMAGINARY, n])) + ray
                    own[n, rrh] = own[n, rrh] + value if is_second else value
