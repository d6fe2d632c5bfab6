"""TR 38.901's formulas against Sionna's vectors, closed forms and plain sums."""

import csv

import numpy as np
import pytest

from emulator.world.build import build_world
from emulator.world.network.antennas import sector_gain_dbi
from emulator.world.network.environments import ENVIRONMENTS, Links
from emulator.world.network.terminals import make_terminals, terminal_draws, wall_losses_db
from scenarios.loader import load_scenario

BARE = {"channel.profile": "none", "channel.shadowing_db": 0, "mobility.model": "static", "users.count": 1}


def test_path_loss_and_los_probability_meet_the_vectors(data):
    with (data / "propagation" / "sionna_path_loss_vectors.csv").open() as file:
        rows = list(csv.reader(file))[1:]
    assert len(rows) > 200
    for name, *numbers in rows:
        carrier_ghz, site_m, user_m, ground_m, los_db, nlos_db, probability = map(np.float64, numbers)
        environment = ENVIRONMENTS[{"InH-open": "office", "InH-mixed": "office-mixed"}.get(name, name.lower())]
        losses_db = environment.path_loss_db(Links(ground_m, site_m, user_m, carrier_ghz))
        assert losses_db == pytest.approx((los_db, nlos_db), abs=0.01), (name, numbers)
        assert environment.los_probability(ground_m, user_m) == pytest.approx(probability, abs=1e-6), (name, numbers)


@pytest.mark.parametrize(
    ("model", "state", "expected_db"),
    [
        ("uma", "always", 28 + 22 * np.log10(np.hypot(100, 23.5)) + 20 * np.log10(2)),
        ("uma", "never", 13.54 + 39.08 * np.log10(np.hypot(100, 23.5)) + 20 * np.log10(2)),
        ("umi", "never", 22.4 + 35.3 * np.log10(np.hypot(100, 8.5)) + 21.3 * np.log10(2)),
        ("office", "always", 32.4 + 17.3 * np.log10(np.hypot(100, 2)) + 20 * np.log10(2)),
    ],
)
def test_a_run_has_the_formulas_loss_at_the_usual_heights(model, state, expected_db):
    settings = {"channel.model": model, "channel.line_of_sight": state, "users.positions_m": [[60, 80]], "cell.rrhs": 1}
    amplitudes = next(build_world(load_scenario("ideal", BARE | settings)).frames()).amplitudes
    np.testing.assert_allclose(-20 * np.log10(np.abs(amplitudes)), expected_db, atol=1e-4)


def test_rmas_los_loss_is_free_space_nearby_and_falls_by_40_db_a_decade_far_out():
    ground_m = np.array([10.0, 2000, 20_000])
    los_db, _ = ENVIRONMENTS["rma"].path_loss_db(Links(ground_m, np.float64(10), np.float64(1.5), 0.7))
    assert los_db[0] == pytest.approx(20 * np.log10(4 * np.pi * np.hypot(10, 8.5) * 0.7e9 / 3e8), abs=0.2)
    assert los_db[2] - los_db[1] == pytest.approx(40, abs=0.01)


def test_the_columns_gain_is_the_sum_over_its_elements():
    chance = np.random.default_rng(0)
    azimuth_deg = chance.uniform(-180, 180, 500)
    zenith_deg = chance.uniform(0, 180, 500)
    vertical_db, horizontal_db = (np.minimum(12 * (angle / 65) ** 2, 30) for angle in (zenith_deg - 90, azimuth_deg))
    steps = np.pi * (np.cos(np.radians(zenith_deg)) - np.cos(np.radians(102)))
    column = np.abs(np.exp(1j * np.outer(steps, range(10))).sum(axis=1)) ** 2 / 10
    expected_dbi = 8 - np.minimum(vertical_db + horizontal_db, 30) + 10 * np.log10(column)
    np.testing.assert_allclose(sector_gain_dbi(azimuth_deg - 360, zenith_deg - 90, 12, 10), expected_dbi, atol=1e-6)
    assert sector_gain_dbi(0.0, 0.0, 0.0, 10) == pytest.approx(18)


def test_buildings_and_cars_have_the_reports_statistics():
    np.testing.assert_allclose([wall_losses_db(3.5), wall_losses_db(28)], [[12.7, 26.85], [17.83, 37.95]], atol=0.005)
    scenario = load_scenario("uma", {"channel.car_share": 1, "channel.high_loss_share": 0})
    users = make_terminals(scenario, np.random.default_rng(0).random((40_000, terminal_draws(1))))
    indoor = users.is_indoor
    wall_db = (users.penetration_db - users.indoor_m / 2)[indoor]
    car_db = users.penetration_db[~indoor]
    assert indoor.mean() == pytest.approx(0.8, abs=0.01)
    assert wall_db.mean() == pytest.approx(13.4, abs=0.15)
    assert wall_db.std() == pytest.approx(4.4, abs=0.15)
    assert car_db.mean() == pytest.approx(9, abs=0.15)
    assert car_db.std() == pytest.approx(5, abs=0.15)
    assert users.indoor_m[indoor].mean() == pytest.approx(25 / 3, abs=0.1)
    assert users.height_m[indoor].mean() == pytest.approx(9, abs=0.1)
    assert set(users.height_m[~indoor]) == {1.5}
    assert users.height_m.max() == 22.5


@pytest.mark.parametrize("name", ["uma", "umi", "office"])
def test_the_bundled_networks_are_within_the_valid_ranges(name):
    assert build_world(load_scenario(name, {"cell.rings": None if name == "office" else 2})).notes == []


@pytest.mark.parametrize(
    ("settings", "words"),
    [
        ({"cell.height_m": 40}, "height reaches 40 m, but TR 38.901's UMa is valid for 25 m"),
        ({"cell.site_distance_m": 4000}, "length reaches 6,110.1 m"),
        ({"channel.min_distance_m": 2}, "length reaches 2 m"),
        ({"channel.user_height_m": 30}, "user_height_m reaches 30 m"),
        ({"channel.model": "rma", "cell.carrier_hz": 60e9}, "valid for 0.5 to 30 GHz"),
        ({"channel.wall": "legacy", "cell.carrier_hz": 28e9}, "the legacy wall"),
    ],
)
def test_a_formula_beyond_its_range_draws_a_warning(settings, words):
    (note,) = build_world(load_scenario("uma", settings)).notes
    assert note.startswith("Warning: ")
    assert words in note
