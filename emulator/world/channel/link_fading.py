"""The fading of a network's links: Rayleigh or, in line of sight, TDL-D or E, and only on the links that matter.

As in `fading`, a link is a sum of plane waves, sampled along the user's path. Here all links share one table of each
wave's response over the band, and differ in the waves' phases. Every tap takes an equal part of every wave, turned so
that the taps are orthogonal. So each subcarrier's long-run mean is exactly the link's mean gain.

On a row of antennas, each wave also has a direction of departure. From one antenna to the next its phase falls by
pi sin(azimuth) cos(elevation).
"""

import math
from typing import NamedTuple

import numpy as np
from numpy.typing import NDArray

from emulator.world.channel.fading import IMAGINARY, LIGHT_M_S, REAL, Parts, as_parts, combine, tap_responses
from emulator.world.channel.profiles import Profile, delay_profile
from nodes.runtime.compiled import compiled_inline, compiled_simd
from nodes.runtime.vectors import repeat_start, unit_circle
from protocols.arrays import Amplitudes, Floats, Ints
from scenarios.schema import Scenario

WAVES = 32  # no fewer than any profile's taps
_LANES = 16  # the band is padded to a multiple of this, so that no loop over it has a slow tail
_STRIDE = 13  # coprime to WAVES: waves from neighbouring directions get unlike responses
_NLOS, _LOS = range(2)  # a link's states: without and with line of sight
_NO_BEARINGS = np.empty((0, 0), np.float32)


class Bearings(NamedTuple):
    """[row, rrh] The straight line from an RRH to a user. Its azimuth is clockwise from the antennas' broadside."""

    azimuth_rad: Floats
    cos_elevation: Floats


class FadingLinks(NamedTuple):
    """Rows of links. A row holds for one user, for as long as it stays in one place.

    Attributes:
        amplitude, los_share: [row, rrh] The mean amplitude, and the share of line of sight.
        faded: [row, some] The RRHs that fade.
        azimuth_rad, cos_elevation: As in `Bearings`. Empty with one antenna.
    """

    amplitude: NDArray[np.float32]
    los_share: NDArray[np.float32]
    faded: Ints
    azimuth_rad: NDArray[np.float32]
    cos_elevation: NDArray[np.float32]


def fading_draws(rrhs: int) -> int:
    """How many uniform numbers make one user's fading."""
    return 1 + rrhs * (WAVES + 2)


class LinkFading:
    """The fading of some users, from uniform numbers [user, `fading_draws`].

    Several antennas also need `scatter_rad` [user, rrh, state, wave]: each wave's azimuth less the link's bearing.
    """

    def __init__(self, scenario: Scenario, draws: Floats, scatter_rad: NDArray[np.float32] | None = None) -> None:
        channel = scenario.channel
        turns_per_m = scenario.cell.carrier_hz / LIGHT_M_S
        self._subcarriers = scenario.cell.subcarriers
        self._antennas = scenario.cell.antennas
        self._has_fading = channel.profile != "none"
        self._faded = channel.faded_rrhs if self._has_fading or self._antennas > 1 else 0
        self._scatter_rad = None if scatter_rad is None else np.ascontiguousarray(scatter_rad)
        angles = math.tau / WAVES * (draws[:, :1] + np.arange(WAVES))
        self._east = turns_per_m * np.cos(angles)
        self._north = turns_per_m * np.sin(angles)
        by_link = math.tau * draws[:, 1:].reshape(len(draws), -1, WAVES + 2)
        self._offsets = _phasors(by_link[..., :WAVES].astype(np.float32))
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

    def links(self, gain_db: Floats, los_share: Floats, bearings: Bearings | None = None) -> FadingLinks:
        """From mean gains [row, rrh]. Several antennas need the bearings."""
        strongest = np.ascontiguousarray(np.argsort(-gain_db, axis=1, kind="stable")[:, : self._faded])
        amplitude = np.exp(gain_db * (math.log(10) / 20))
        return FadingLinks(
            amplitude=_single(amplitude),
            los_share=_single(los_share),
            faded=strongest,
            azimuth_rad=_single(bearings.azimuth_rad) if bearings else _NO_BEARINGS,
            cos_elevation=_single(bearings.cos_elevation) if bearings else _NO_BEARINGS,
        )

    def amplitudes(self, positions_m: Floats, links: FadingLinks, rows: Ints) -> Amplitudes:
        """[user, subcarrier, rrh * antenna] at positions [user, xy]. Each has its row of `links`, or -1 if absent."""
        if self._antennas > 1 and not self._has_fading:
            return self._steering_vectors(links, rows)
        turns = positions_m[:, :1] * self._east + positions_m[:, 1:] * self._north
        waves = _phasors((turns - np.rint(turns)).astype(np.float32) * np.float32(math.tau))
        amplitudes = np.empty((len(rows), self._subcarriers, links.amplitude.shape[1] * self._antennas), np.complex64)
        positions_m = np.ascontiguousarray(positions_m)
        rows = np.ascontiguousarray(rows)
        _fade(
            positions_m,
            waves,
            rows,
            links,
            self._offsets,
            self._scatter_rad,
            self._responses,
            self._rays,
            self._ray_size,
            amplitudes,
        )
        return amplitudes

    def _steering_vectors(self, links: FadingLinks, rows: Ints) -> Amplitudes:
        """Without fading, a link is one ray along its bearing."""
        step_rad = -math.pi * np.sin(links.azimuth_rad[rows]) * links.cos_elevation[rows]
        has_phase = np.zeros(step_rad.shape, np.bool_)
        np.put_along_axis(has_phase, links.faded[rows], True, axis=1)
        phases_rad = np.where(has_phase, step_rad, 0)[..., None] * np.arange(self._antennas)
        vectors = (links.amplitude[rows, :, None] * np.exp(1j * phases_rad)).astype(np.complex64)
        vectors[rows < 0] = 0
        return np.repeat(vectors.reshape(len(rows), 1, -1), self._subcarriers, axis=1)


def _single(values: Floats) -> NDArray[np.float32]:
    return values.astype(np.float32, order="C")


def _phasors(phases: NDArray[np.float32]) -> Parts:
    phasors = np.empty((*phases.shape[:-1], 2, phases.shape[-1]), np.float32)
    phasors[..., REAL, :] = np.cos(phases)
    phasors[..., IMAGINARY, :] = np.sin(phases)
    return phasors


def _wave_responses(profile: Profile, scenario: Scenario) -> Parts:
    """[wave, part, subcarrier] The taps, mixed by columns of a Fourier matrix."""
    waves = _STRIDE * np.arange(WAVES)[:, None]
    taps = np.arange(len(profile.powers))
    mixing = np.exp(1j * math.tau * (waves * taps / WAVES + taps**2 * math.sqrt(2))) / math.sqrt(WAVES)
    responses = as_parts(np.einsum("wt,tn->wn", mixing, tap_responses(profile, scenario)))
    return np.pad(responses, ((0, 0), (0, 0), (0, -scenario.cell.subcarriers % _LANES)))


@compiled_simd
def _fade(
    positions_m: Floats,
    waves: Parts,
    rows: Ints,
    links: FadingLinks,
    offsets: Parts,
    scatter_rad: NDArray[np.float32] | None,
    responses: Parts,
    rays: Floats,
    ray_amplitude: float,
    amplitudes: Amplitudes,
) -> None:
    users, subcarriers, all_antennas = amplitudes.shape
    rrhs = links.amplitude.shape[1]
    antennas = 1 if scatter_rad is None else all_antennas // rrhs  # so the loops over one antenna compile to nothing
    factors = np.empty((2, WAVES), np.float32)
    steps = np.empty((2, WAVES), np.float32)
    band = np.empty((2, responses.shape[3]), np.float32)
    for user in range(users):
        row = rows[user]
        own = amplitudes[user]
        _fill_flat(links, row, antennas, own)  # the links that fade are then overwritten
        if row < 0:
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
                for w in range(WAVES):  # the wave a + jb, turned by the link's own offset c + jd
                    a = size * waves[user, REAL, w]
                    b = size * waves[user, IMAGINARY, w]
                    c = offsets[user, rrh, REAL, w]
                    d = mirror * offsets[user, rrh, IMAGINARY, w]
                    factors[REAL, w] = a * c - b * d
                    factors[IMAGINARY, w] = a * d + b * c
                ray = np.complex64(0)
                if state == _LOS:
                    east, north, phase = rays[user, rrh]
                    phase += east * positions_m[user, 0] + north * positions_m[user, 1]
                    ray = np.complex64(size * ray_amplitude * complex(math.cos(phase), math.sin(phase)))
                ray_step = np.complex64(1)
                if scatter_rad is not None:
                    azimuth_rad = links.azimuth_rad[row, rrh]
                    cos_elevation = links.cos_elevation[row, rrh]
                    cosine, sine = _step(azimuth_rad, cos_elevation)
                    ray_step = np.complex64(complex(cosine, sine))
                    for w in range(WAVES):
                        cosine, sine = _step(azimuth_rad + scatter_rad[user, rrh, state, w], cos_elevation)
                        steps[REAL, w] = cosine
                        steps[IMAGINARY, w] = sine
                is_second = state != first_state
                first_antenna = rrh * antennas
                for antenna in range(first_antenna, first_antenna + antennas):
                    if antenna > first_antenna:
                        _turn(factors, steps)
                        ray *= ray_step
                    combine(factors, 0, responses[state], band)
                    column = np.uint64(antenna)  # an unsigned index needs no check for a negative one
                    for n in range(subcarriers):
                        value = np.complex64(complex(band[REAL, n], band[IMAGINARY, n])) + ray
                        own[n, column] = own[n, column] + value if is_second else value


@compiled_inline
def _fill_flat(links: FadingLinks, row: int, antennas: int, amplitudes: Amplitudes) -> None:
    """One user's [subcarrier, antenna] with each link's mean amplitude; with 0 if the user is absent."""
    for in_row in range(antennas):
        for rrh in range(links.amplitude.shape[1]):
            amplitudes[0, rrh * antennas + in_row] = links.amplitude[row, rrh] if row >= 0 else 0
    repeat_start(amplitudes.reshape(-1).view(np.uint64), amplitudes.shape[1])


@compiled_inline
def _step(azimuth_rad: np.float32, cos_elevation: np.float32) -> tuple[np.float32, np.float32]:
    """What a wave is multiplied by from one antenna to the next, half a wavelength on: its real and imaginary part."""
    azimuth_turns = azimuth_rad * np.float32(1 / math.tau)
    _, sine = unit_circle(azimuth_turns - np.floor(azimuth_turns))
    phase_turns = np.float32(-0.5) * sine * cos_elevation
    return unit_circle(phase_turns - np.floor(phase_turns))


@compiled_inline
def _turn(factors: Parts, steps: Parts) -> None:
    for w in range(WAVES):
        a = factors[REAL, w]
        b = factors[IMAGINARY, w]
        factors[REAL, w] = a * steps[REAL, w] - b * steps[IMAGINARY, w]
        factors[IMAGINARY, w] = a * steps[IMAGINARY, w] + b * steps[REAL, w]
