import csv
from itertools import islice

import numpy as np
import pytest
from scipy import special, stats

from emulator import load_scenario
from emulator.world.build import build_world
from emulator.world.channel.fading import LIGHT_M_S, Fading
from emulator.world.channel.profiles import delay_profile
from nodes.runtime.random_streams import stream

NO_LOSS = {"channel.loss_at_1km_db": 0, "channel.loss_exponent": 0, "channel.shadowing_db": 0}


def fading(ttis, settings):
    """[tti, user, subcarrier, rrh], of unit mean gain."""
    world = build_world(load_scenario("ideal", NO_LOSS | {"run.ttis": ttis} | settings))
    return np.array([frame.amplitudes for frame in world.frames()])


@pytest.mark.parametrize("model", ["random-waypoint", "drop"])
def test_it_is_rayleigh(model):
    h = fading(1, {"users.count": 1000, "mobility.model": model})[0, :, 20].ravel()
    assert stats.kstest(np.abs(h) ** 2, "expon").pvalue > 0.01
    assert stats.kstest(np.angle(h), stats.uniform(-np.pi, 2 * np.pi).cdf).pvalue > 0.01


@pytest.mark.parametrize(("speed_kmh", "carrier_hz"), [(30, 2e9), (60, 3.5e9)])
def test_its_autocorrelation_is_j0(speed_kmh, carrier_hz):
    h = fading(120, {"users.count": 40, "users.speed_kmh": speed_kmh, "cell.carrier_hz": carrier_hz})
    lags = np.arange(25)
    measured = [np.mean(h[lag : lag + 90] * h[:90].conj()) / np.mean(np.abs(h) ** 2) for lag in lags]
    doppler_hz = speed_kmh / 3.6 * carrier_hz / LIGHT_M_S
    np.testing.assert_allclose(measured, special.j0(2 * np.pi * doppler_hz * lags * 1e-3), atol=0.02)


@pytest.mark.parametrize(
    ("profile", "spread_ns"),
    [("exponential", 500), ("tdl-a", 500), ("tdl-b", 500), ("tdl-c", 500), ("epa", 43), ("eva", 357), ("etu", 991)],
)
def test_it_has_the_stated_delay_spread(profile, spread_ns):
    """Near zero, the frequency correlation is 1 - (2 pi f spread)^2 / 2."""
    settings = {"users.count": 1500, "channel.profile": profile, "cell.subcarriers": 2, "cell.bandwidth_hz": 40e3}
    low, high = fading(1, settings)[0].astype(complex).transpose(1, 0, 2)
    correlation = abs(np.vdot(low, high)) / np.linalg.norm(low) / np.linalg.norm(high)
    assert np.sqrt(2 * (1 - correlation)) / (2 * np.pi * 20e3) == pytest.approx(spread_ns * 1e-9, rel=0.04)


def test_the_exponential_profile_decorrelates_as_its_closed_form():
    delays_s, powers, _ = delay_profile("exponential", 500e-9)
    offsets_hz = np.linspace(0, 10e6, 64)
    correlation = np.abs(np.exp(-2j * np.pi * np.outer(offsets_hz, delays_s)) @ powers)
    np.testing.assert_allclose(correlation, 1 / np.abs(1 + 2j * np.pi * offsets_hz * 500e-9), atol=0.12)


@pytest.mark.parametrize("name", ["tdl_a", "tdl_b", "tdl_c", "lte_epa", "lte_eva", "lte_etu"])
def test_the_taps_are_the_standards(data, name):
    delays, powers_db = np.array(list(csv.reader((data / "profiles" / f"{name}.csv").read_text().split()))[1:], float).T
    profile = delay_profile(name.removeprefix("lte_").replace("_", "-"), 1e-9)
    np.testing.assert_allclose(profile.delays_s, delays * 1e-9)
    np.testing.assert_allclose(10 * np.log10(profile.powers / profile.powers[0]), powers_db - powers_db[0], atol=1e-9)


def test_there_is_no_jump_at_the_edge_of_a_block():
    steps = np.sqrt(np.mean(np.abs(np.diff(fading(600, {}), axis=0)) ** 2, axis=(1, 2, 3)))
    assert steps.min() > 0
    assert np.abs(np.diff(steps)).max() < 0.02 * steps.mean()


@pytest.mark.parametrize("settings", [{"users.speed_kmh": 0}, {"mobility.model": "static"}])
def test_a_user_at_rest_sees_no_change(settings):
    frames = build_world(load_scenario("ideal", settings)).frames()
    first = next(frames).amplitudes
    assert all(np.array_equal(frame.amplitudes, first) for frame in islice(frames, 300))


def test_drops_owe_nothing_to_each_other():
    h = fading(100, {"mobility.model": "drop"})
    assert abs(np.mean(h[1:] * h[:-1].conj())) < 0.02


def test_the_compiled_sum_is_the_plain_one():
    scenario = load_scenario("ideal", {"channel.profile": "eva", "cell.subcarriers": 13, "cell.rrhs": 2})
    position_m = np.array([12.3, -45.6])
    chance = stream(0, "fading", 5)
    waves = 48
    angles = 2 * np.pi * (chance.random() + np.arange(waves)) / waves
    parts = chance.standard_normal((2, waves, 2, 9), np.float32) / np.sqrt(2 * waves)
    phasors = np.exp(2j * np.pi * 2e9 / LIGHT_M_S * (position_m @ [np.cos(angles), np.sin(angles)]))
    delays_s, powers, _ = delay_profile("eva", 0)
    taps = np.einsum("w,rwt->rt", phasors, parts[:, :, 0] + 1j * parts[:, :, 1]) * np.sqrt(powers)
    plain = 0.1 * np.exp(-2j * np.pi * np.outer((np.arange(13) - 6) * 10e6 / 13, delays_s)) @ taps.T
    fast = Fading(scenario, [5]).amplitudes(position_m[None, None], np.full((1, 1, 2), 20.0))
    np.testing.assert_allclose(fast[0, 0], plain, atol=1e-6)
