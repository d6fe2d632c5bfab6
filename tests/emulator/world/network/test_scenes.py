"""The network's channel, as a run meets it."""

from itertools import islice

import numpy as np
import pytest
from scipy.special import j0

from emulator.world.area import SIXTH_TURN
from emulator.world.build import build_world
from emulator.world.channel.profiles import delay_profile
from emulator.world.network.environments import ENVIRONMENTS
from emulator.world.network.fields import Field
from emulator.world.network.mean_gains import Propagation
from emulator.world.network.terminals import make_terminals, terminal_draws
from emulator.world.sites import plan_layout
from emulator.world.world import Window
from scenarios.loader import load_scenario

OUTDOORS = {"channel.indoor_share": 0, "cell.sectors": 0}
MEANS = {"channel.profile": "none", "cell.subcarriers": 1}


def amplitudes(settings, ttis):
    world = build_world(load_scenario("uma", settings | {"run.ttis": ttis, "run.warmup_ttis": 0}))
    return np.array([frame.amplitudes for frame in world.frames()])


def fading(settings, ttis):
    """[tti, user, subcarrier, rrh] over the mean amplitude."""
    return amplitudes(settings, ttis) / amplitudes(settings | MEANS, ttis)


def gains_at(places, settings, chance):
    scenario, layout = plan_layout(load_scenario("uma", settings))
    users = make_terminals(scenario, np.full((len(places), terminal_draws(len(layout.area.sites))), 0.5))
    return Propagation(scenario, layout, chance).at(np.array(places, complex), users)


def test_a_field_is_normal_with_exponential_correlation_and_sites_are_independent():
    _, layout = plan_layout(load_scenario("uma", {"cell.rings": 2}))
    chance = np.random.default_rng(0)
    distances_m = np.array([0, 10, 25, 50, 100, 200])
    values = np.concatenate([Field(layout, 50, chance).at(70j + distances_m).T for _ in range(500)])
    np.testing.assert_allclose((values * values[:, :1]).mean(axis=0), np.exp(-distances_m / 50), atol=0.04)
    assert (np.abs(values) > 1.96).mean() == pytest.approx(0.05, abs=0.005)
    assert abs((values[1:] * values[:-1]).mean()) < 0.03


def test_the_los_state_has_its_probability_and_each_state_its_shadowing():
    one_site = OUTDOORS | {"cell.rings": None, "cell.rrhs": 1}
    chance = np.random.default_rng(1)
    circle = 100 * np.exp(2j * np.pi * np.arange(40) / 40)
    gain_db, los = np.concatenate([gains_at(circle, one_site, chance) for _ in range(200)], axis=1)
    assert los.mean() == pytest.approx(ENVIRONMENTS["uma"].los_probability(100.0, 1.5), abs=0.025)
    assert gain_db[los == 1].std() == pytest.approx(4, abs=0.3)
    assert gain_db[los == 0].std() == pytest.approx(6, abs=0.3)
    assert 0 < ((los > 0) & (los < 1)).mean() < 0.1


def test_gains_change_smoothly_also_across_the_wrap():
    path = 40j + np.arange(200, 1600, 0.05)
    assert np.abs(np.diff(gains_at(path, OUTDOORS, np.random.default_rng(2)).gain_db, axis=0)).max() < 5
    here, there = gains_at([300 + 90j, 300 + 90j + 500 * (2 + SIXTH_TURN)], {}, np.random.default_rng(2)).gain_db
    np.testing.assert_allclose(here, there, atol=0.01)


def test_users_who_stand_together_and_a_sites_sectors_share_state_and_shadow():
    together = MEANS | {"users.count": 2, "users.positions_m": [[120, 70]] * 2, "channel.indoor_share": 0}
    gain_db, bare_db, isotropic_db, bare_isotropic_db = (
        20 * np.log10(np.abs(amplitudes(together | {"cell.sectors": sectors} | bare, 1)[0, :, 0]))
        for sectors in (3, 0)
        for bare in ({}, {"channel.shadowing_db": 0, "channel.line_of_sight": "never"})
    )
    np.testing.assert_array_equal(*gain_db)
    np.testing.assert_allclose(gain_db - bare_db, np.repeat(isotropic_db - bare_isotropic_db, 3, axis=1), atol=1e-3)
    assert (gain_db - bare_db).std() > 2


def test_a_user_who_returns_finds_the_same_channel(tmp_path):
    (tmp_path / "t.csv").write_text("time,x,y\n0,100,50\n0.1,400,300\n0.2,100,50\n")
    trace = {"mobility.file": tmp_path / "t.csv", "mobility.max_speed_kmh": 1e6, "cell.subcarriers": 4}
    channel = amplitudes(trace, 201)
    np.testing.assert_array_equal(channel[0], channel[200])
    assert not np.allclose(channel[0], channel[100], atol=0)


@pytest.mark.parametrize("model", ["random-waypoint", "gauss-markov"])
def test_a_frame_is_the_same_from_any_first_tti_and_among_any_users(model):
    settings = {"users.count": 9, "users.speed_kmh": 20, "cell.subcarriers": 5, "mobility.model": model}
    world = build_world(load_scenario("umi", settings | {"run.ttis": 400}))
    whole = list(islice(world.frames(), 333, 340))
    some = [2, 7]
    for frame, part in zip(whole, world.frames_of(Window(range(333, 340), 0, tuple(some))), strict=True):
        np.testing.assert_array_equal(frame.amplitudes[some], part.amplitudes)
        np.testing.assert_array_equal(frame.positions_m[some], part.positions_m)


@pytest.mark.parametrize(("state", "name"), [("never", "tdl-c"), ("always", "tdl-d"), ("always", "tdl-e")])
def test_fading_has_unit_mean_the_profiles_k_factor_and_its_correlations(state, name):
    settings = OUTDOORS | {"cell.rings": 0, "users.count": 600, "cell.subcarriers": 20, "channel.line_of_sight": state}
    settings |= {"channel.los_profile": "tdl-e" if name == "tdl-e" else "tdl-d", "channel.los_delay_spread_s": None}
    h = fading(settings | {"users.speed_kmh": 18}, 40)[..., 0]  # a tenth of a wavelength a TTI
    ray = {"tdl-c": 0, "tdl-d": 1 / (1 + 10**-0.898), "tdl-e": 1 / (1 + 10**-0.927)}[name]
    np.testing.assert_allclose((np.abs(h) ** 2).mean(axis=(0, 1)), 1, atol=0.05)
    assert (np.abs(h) ** 4).mean() == pytest.approx(2 - ray**2, rel=0.06)
    lags = np.arange(12)
    np.testing.assert_allclose((h[lags] * h[0].conj()).mean(axis=(1, 2)).real, j0(2 * np.pi * lags / 10), atol=0.07)
    delays_s, powers, _ = delay_profile(name, 364e-9)
    expected = ray + np.exp(-2j * np.pi * np.outer(lags * 1e6, delays_s)) @ powers
    np.testing.assert_allclose((h[..., lags] * h[..., :1].conj()).mean(axis=(0, 1)), expected, atol=0.05)


def test_fading_keeps_the_mean_between_the_states_and_links_are_unrelated():
    h = fading({"channel.indoor_share": 0, "channel.faded_rrhs": None, "cell.subcarriers": 8, "users.count": 900}, 1)
    assert (np.abs(h) ** 2).mean() == pytest.approx(1, abs=0.02)
    assert abs((h[..., 0] * h[..., 1].conj()).mean()) < 0.06


def test_only_the_strongest_links_fade_and_they_fade_as_if_all_did():
    few = {"users.count": 30, "cell.subcarriers": 6}
    some, every, means = (amplitudes(few | each, 2) for each in ({}, {"channel.faded_rrhs": None}, MEANS))
    is_strong = np.abs(means) >= np.sort(np.abs(means), axis=-1)[..., -6:-5]
    is_clear = np.broadcast_to(is_strong.sum(axis=-1, keepdims=True) == 6, some.shape)  # back lobes may tie
    np.testing.assert_array_equal(some[is_clear], np.where(is_strong, every, means)[is_clear])
    assert is_clear.mean() > 0.5


def test_each_drop_is_a_fresh_world():
    settings = MEANS | OUTDOORS | {"mobility.model": "drop", "users.count": 1, "users.positions_m": [[200, 0]]}
    gain_db = 20 * np.log10(np.abs(amplitudes(settings | {"channel.line_of_sight": "never"}, 60)))
    assert gain_db.std(axis=0).mean() == pytest.approx(6, abs=0.6)
