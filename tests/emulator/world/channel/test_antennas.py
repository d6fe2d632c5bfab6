"""Generated channels on rows of antennas."""

import csv

import numpy as np
import pytest
from scipy import special, stats

from emulator import InputError, coverage, load_scenario
from emulator.world.build import build_world
from emulator.world.channel.departures import departure_draws, scatter_rad, tr38901_spreads
from emulator.world.channel.fading import LIGHT_M_S
from tools.array_statistics import reference_rows, uma_channels, wideband_beam_gain_db

NO_LOSS = {"channel.loss_at_1km_db": 0, "channel.loss_exponent": 0, "channel.shadowing_db": 0}
NETWORK = {"channel.faded_rrhs": 1}  # which turns the one cell into a network
SMALL_UMA = {"users.count": 12, "cell.subcarriers": 8, "run.warmup_ttis": 0}


def frames(ttis, settings, scenario="ideal"):
    return list(build_world(load_scenario(scenario, {"run.ttis": ttis} | settings)).frames())


def channel(ttis, settings, scenario="ideal"):
    """[tti, user, subcarrier, rrh, antenna]"""
    each = [frame.amplitudes for frame in frames(ttis, settings, scenario)]
    assert all(h.dtype == np.complex64 and h.flags.c_contiguous for h in each)
    return np.array(each).reshape(ttis, *each[0].shape[:2], -1, settings.get("cell.antennas", 1))


def local_scattering(antennas, azimuth_deg, elevation_deg, spread_deg, elevation_spread_deg=0, spacing=0.5):
    """R[a, b] = E exp(j 2 pi d (b - a) sin(azimuth + delta) cos(elevation + epsilon)), by the trapezoid rule."""
    normal = np.linspace(-7, 7, 1401)
    weights = stats.norm.pdf(normal) / stats.norm.pdf(normal).sum()
    coarse = slice(None, None, 20)
    sines = np.sin(np.radians(azimuth_deg + spread_deg * normal))
    cosines = np.cos(np.radians(elevation_deg + elevation_spread_deg * normal[coarse]))
    steps = 2 * np.pi * spacing * np.outer(sines, cosines)
    row = [weights @ np.exp(1j * lag * steps) @ weights[coarse] * 20 for lag in range(antennas)]
    lags = np.arange(antennas) - np.arange(antennas)[:, None]
    return np.where(lags >= 0, np.take(row, abs(lags)), np.take(row, abs(lags)).conj())


def generated_covariance(antennas, azimuth_deg, elevation_deg, spread_deg, settings):
    """Of users who all stand 100 m from one isotropic RRH, whose broadside is east."""
    users = 2000
    place_m = [100 * np.cos(np.radians(azimuth_deg)), -100 * np.sin(np.radians(azimuth_deg))]
    geometry = {
        "cell.rrhs": 1,
        "cell.antennas": antennas,
        "cell.subcarriers": 32,
        "cell.bandwidth_hz": 100e6,
        "cell.height_m": 1.5 + 100 * np.tan(np.radians(abs(elevation_deg))),
        "channel.angular_spread_deg": spread_deg,
        "users.count": users,
        "users.positions_m": [place_m] * users,
    }
    h = channel(1, NO_LOSS | geometry | settings).reshape(-1, antennas).astype(complex)
    return h.T @ h.conj() / len(h)


@pytest.mark.parametrize(
    ("case", "settings"),
    [
        ((4, 0, 0, 15), {}),
        ((8, -40, 25, 8), {"mobility.model": "drop"}),
        ((8, 150, 10, 30), NETWORK),
        ((4, 30, 40, 5), NETWORK | {"mobility.model": "drop"}),
        ((4, 20, 0, 360), {}),
    ],
)
def test_the_covariance_is_that_of_local_scattering(case, settings):
    np.testing.assert_allclose(generated_covariance(*case, settings), local_scattering(*case), atol=0.03)


def test_the_covariance_is_the_published_one(data):
    reference = np.load(data / "precoding" / "local_scattering.npz")
    generated = 0
    for number, (antennas, *angles_deg, elevation_spread_deg, spacing) in enumerate(reference["parameters"]):
        case = (int(antennas), *angles_deg)
        expected = reference[f"R{number}"]
        np.testing.assert_allclose(local_scattering(*case, elevation_spread_deg, spacing), expected, atol=1e-6)
        if elevation_spread_deg == 0:  # the model has none
            np.testing.assert_allclose(generated_covariance(*case, {}), expected, atol=0.03)
            generated += 1
    assert generated == 2


def test_umas_median_beam_gain_is_sionnas(data):
    rows = reference_rows(data / "precoding" / "uma_sionna_percentiles.csv")
    rows = [row for row in rows if row["metric"] == "wideband_beam_gain_db"]
    assert len(rows) == 6
    for row in rows:
        gains_db = wideband_beam_gain_db(uma_channels(row["state"], int(row["antennas"]), 500))
        assert np.median(gains_db) == pytest.approx(float(row["p50"]), abs=1)


def test_the_spreads_are_the_standards(data):
    with (data / "precoding" / "angular_spreads.csv").open() as file:
        rows = [row for row in csv.DictReader(file) if (row["version"], row["spread"]) == ("16.1", "ASD")]
    assert len(rows) == 8
    for row in rows:
        spreads = tr38901_spreads(row["scenario"].lower().replace("inh", "office"), 6)
        spread = getattr(spreads, row["state"].lower().replace("o2i", "indoor"))
        assert 10**spread.mean_lg == pytest.approx(float(row["median_deg_at_6ghz"]), abs=0.06)
        assert spread.sigma_lg == pytest.approx(float(row["sigma_lg_at_6ghz"]), abs=1e-3)


@pytest.mark.parametrize(
    ("is_indoor", "state", "median_deg", "sigma_lg"),
    [(False, 0, 25.8, 0.28), (False, 1, 14, 0.28), (True, 0, 17.8, 0.42)],
)
def test_each_link_has_a_spread_of_its_own(is_indoor, state, median_deg, sigma_lg):
    draws = np.random.default_rng(0).random((4000, departure_draws(1)))
    spreads_deg = np.degrees(scatter_rad(load_scenario("uma"), draws, is_indoor)[:, 0, state].std(axis=1))
    assert np.median(spreads_deg) == pytest.approx(median_deg, rel=0.05)
    assert stats.iqr(np.log10(spreads_deg), scale="normal") == pytest.approx(sigma_lg, rel=0.07)


@pytest.mark.parametrize("model", ["random-waypoint", "drop"])
def test_each_antenna_is_rayleigh(model):
    h = channel(1, NO_LOSS | {"users.count": 600, "cell.antennas": 4, "mobility.model": model})[0, :, 20, :, 3].ravel()
    assert stats.kstest(np.abs(h) ** 2, "expon").pvalue > 0.01
    assert stats.kstest(np.angle(h), stats.uniform(-np.pi, 2 * np.pi).cdf).pvalue > 0.01


def test_each_antenna_has_clarkes_doppler_spectrum():
    h = channel(120, NO_LOSS | {"users.count": 40, "users.speed_kmh": 30, "cell.antennas": 3})[..., ::4, :, 2]
    lags = np.arange(25)
    measured = [np.mean(h[lag : lag + 90] * h[:90].conj()) for lag in lags]
    np.testing.assert_allclose(measured, special.j0(2 * np.pi * 30 / 3.6 * 2e9 / LIGHT_M_S * lags * 1e-3), atol=0.03)


def test_each_antenna_has_the_delay_spread():
    settings = {"users.count": 1500, "cell.antennas": 2, "cell.subcarriers": 2, "cell.bandwidth_hz": 40e3}
    low, high = channel(1, NO_LOSS | settings)[0, ..., 1].astype(complex).swapaxes(0, 1)
    correlation = abs(np.vdot(low, high)) / np.linalg.norm(low) / np.linalg.norm(high)
    assert np.sqrt(2 * (1 - correlation)) / (2 * np.pi * 20e3) == pytest.approx(500e-9, rel=0.04)


@pytest.mark.parametrize("model", ["random-waypoint", "drop"])
def test_antennas_change_neither_places_nor_mean_gains(model):
    settings = {"mobility.model": model, "channel.profile": "none"}
    for one, four in zip(frames(70, settings), frames(70, settings | {"cell.antennas": 4}), strict=True):
        np.testing.assert_array_equal(four.positions_m, one.positions_m)
        np.testing.assert_allclose(np.abs(four.amplitudes), np.repeat(one.amplitudes.real, 4, axis=2), rtol=1e-6)


@pytest.mark.parametrize("model", ["random-waypoint", "drop"])
def test_in_a_network_the_first_antenna_is_the_only_one_of_before(model):
    settings = SMALL_UMA | {"mobility.model": model, "channel.indoor_share": 0.3}
    np.testing.assert_array_equal(
        channel(3, settings | {"cell.antennas": 4}, "uma")[..., :1], channel(3, settings, "uma")
    )


@pytest.mark.parametrize("profile", ["tdl-c", "none"])
def test_a_link_that_does_not_fade_is_real_and_flat(profile):
    h = channel(1, SMALL_UMA | {"cell.antennas": 4, "channel.profile": profile}, "uma")[0]
    means = channel(1, SMALL_UMA | {"channel.profile": "none"}, "uma")[0]
    is_real = (h.imag == 0).all(axis=(1, 3))
    assert (~is_real).sum(axis=1).tolist() == [6] * 12
    np.testing.assert_array_equal(h.swapaxes(1, 2)[is_real], np.repeat(means, 4, axis=3).swapaxes(1, 2)[is_real])


@pytest.mark.parametrize(
    "settings",
    [{"channel.profile": "none"}, {"channel.angular_spread_deg": 0, "channel.line_of_sight": "always"}],
)
def test_the_bearing_follows_a_user_to_the_nearest_copy_of_each_sector(settings):
    moving = {"cell.antennas": 2, "users.speed_kmh": 100, "run.tti_s": 1, "channel.indoor_share": 0}
    scenario = load_scenario("uma", SMALL_UMA | moving | settings | {"run.ttis": 20, "channel.faded_rrhs": None})
    world = build_world(scenario)
    sixths = np.exp(1j * np.pi / 3 * np.arange(6))
    copies = (world.rrh_positions_m @ [1, 1j])[:, None] + np.append(0, 500 * (2 + sixths[1]) * sixths)
    broadsides = np.exp(-2j * np.pi / 3 * np.arange(21))  # east, and on clockwise
    for frame in world.frames():
        ways = (frame.positions_m @ [1, 1j])[:, None, None] - copies
        way = np.take_along_axis(ways, np.abs(ways).argmin(axis=2)[..., None], axis=2)[..., 0]
        to_the_right = -(way / broadsides).imag / np.hypot(np.abs(way), 23.5)
        steps = frame.amplitudes[:, 3, 1::2] / frame.amplitudes[:, 3, ::2]
        np.testing.assert_allclose(steps, np.exp(-1j * np.pi * to_the_right), atol=2e-3)


def test_the_bearing_follows_a_user_in_the_one_cell():
    settings = {"cell.antennas": 2, "users.speed_kmh": 100, "run.tti_s": 1, "channel.profile": "none"}
    world = build_world(load_scenario("ideal", settings | {"run.ttis": 40, "channel.min_distance_m": 0.1}))
    for frame in world.frames():
        east_m, north_m = np.moveaxis(frame.positions_m[:, None] - world.rrh_positions_m, -1, 0)
        expected = np.exp(1j * np.pi * north_m / np.sqrt(east_m**2 + north_m**2 + 23.5**2))
        np.testing.assert_allclose(frame.amplitudes[:, 0, 1::2] / frame.amplitudes[:, 0, ::2], expected, atol=1e-5)


@pytest.mark.parametrize("settings", [{}, NETWORK])
def test_a_window_meets_the_channel_of_an_unbroken_run(settings):
    settings = settings | {"cell.antennas": 2, "users.count": 3, "run.warmup_ttis": 0}
    world = build_world(load_scenario("ideal", settings | {"run.windows": 2, "run.ttis": 5, "run.span_s": 0.05}))
    last = [frame.amplitudes for frame in world.frames_of(world.windows[1])]
    np.testing.assert_array_equal(last, [frame.amplitudes for frame in frames(50, settings)[45:]])


@pytest.mark.parametrize("profile", ["tdl-c", "none"])
def test_an_absent_user_has_no_channel(tmp_path, profile):
    (tmp_path / "walk.csv").write_text("time,id,x,y\n0,a,0,0\n1,a,1,0\n0.003,b,50,50\n1,b,50,51\n")
    each = frames(6, {"mobility.file": tmp_path / "walk.csv", "cell.antennas": 2, "channel.profile": profile})
    assert [frame.present.tolist() for frame in each[::5]] == [[True, False], [True, True]]
    for frame in each:
        assert frame.amplitudes.any(axis=(1, 2)).tolist() == frame.present.tolist()


def test_the_limit_on_size_counts_antennas_but_coverage_does_not():
    settings = {"cell.antennas": 64, "cell.subcarriers": 100}
    with pytest.raises(InputError, match=r"x cell.antennas is 210 x 100 x 21 x 64 = 28,224,000; it must be at most"):
        build_world(load_scenario("uma", settings))
    assert coverage("uma", users=100, settings=settings).summary == coverage("uma", users=100).summary
