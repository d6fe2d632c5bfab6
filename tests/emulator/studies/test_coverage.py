import json
from itertools import product

import numpy as np
import pytest

from emulator import InputError, run
from emulator.api.coverage import coverage
from emulator.world.build import build_world
from scenarios.loader import load_scenario
from tests.support import nomaran_here, slow
from tools.calibration import CARRIERS_GHZ, COMPARED, TITLES, calibration_settings, reference_db

MOST_DB = {"coupling_gain_db": 1.5, "sir_db": 0.45, "sinr_db": 1.2}
FIRST_CALIBRATION, *OTHER_CALIBRATIONS = product(TITLES, CARRIERS_GHZ)
MEANS = {"channel.profile": "none", "cell.subcarriers": 1, "run.warmup_ttis": 0}


@pytest.mark.parametrize(("name", "carrier_ghz"), [FIRST_CALIBRATION, *(slow(*case) for case in OTHER_CALIBRATIONS)])
def test_it_meets_3gpps_calibration(data, name, carrier_ghz):
    curves = data / "propagation" / "r1_165974.csv"
    summary = coverage(name, users=30_000, settings=calibration_settings(name, carrier_ghz)).summary
    for measure, most_db in MOST_DB.items():
        mean_db = reference_db(curves, name, carrier_ghz, measure)[0]
        np.testing.assert_allclose(summary[measure][COMPARED], mean_db[COMPARED], atol=most_db, rtol=0)


@pytest.mark.parametrize("name", [slow("uma"), "office"])
def test_the_mean_gains_of_moving_users_have_its_distribution(name):
    gains = []
    for seed in range(16):
        settings = MEANS | {"run.seed": seed, "run.tti_s": 0.01, "users.count": 200, "users.speed_kmh": 30}
        world = build_world(load_scenario(name, settings | {"scheduler.clock": "real-time"}))  # it looks less far ahead
        frame = next(world.frames_of(world.windows[0]._replace(ttis=range(1000, 1001))))
        gains.append(np.abs(frame.amplitudes[:, 0]) ** 2)
    ordered = np.sort(np.concatenate(gains).astype(float))
    summary = coverage(name, users=10_000).summary
    measures = {"coupling_gain_db": ordered[:, -1], "sir_db": ordered[:, -1] / ordered[:, :-1].sum(axis=1)}
    for measure, values in measures.items():
        shares = np.searchsorted(np.sort(10 * np.log10(values)), summary[measure]) / len(values)
        np.testing.assert_allclose(shares, np.arange(101) / 100, atol=0.035)


def test_the_map_shows_the_world_that_a_run_meets():
    settings = MEANS | {"cell.rings": 0, "channel.indoor_share": 0, "mobility.model": "static", "run.seed": 5}
    x_m, y_m, best_rrh, sinr_db = coverage("umi", users=1, settings=settings).map
    rows, columns = (indices[::1500] for indices in np.nonzero(best_rrh >= 0))
    users = {"users.positions_m": np.transpose([x_m[columns], y_m[rows]]), "users.count": len(rows)}
    heard_w = 25.119 * np.abs(next(build_world(load_scenario("umi", settings | users)).frames()).amplitudes[:, 0]) ** 2
    rest_w = heard_w.sum(axis=1) - heard_w.max(axis=1) + 10 ** ((-174 + 9 - 30) / 10) * 20e6
    np.testing.assert_array_equal(best_rrh[rows, columns], heard_w.argmax(axis=1))
    np.testing.assert_allclose(sinr_db[rows, columns], 10 * np.log10(heard_w.max(axis=1) / rest_w), atol=0.15)


def test_the_one_cell_has_the_coverage_of_its_runs():
    settings = MEANS | {"mobility.model": "drop", "run.ttis": 600}
    best = [np.abs(f.amplitudes).max(axis=(1, 2)) for f in build_world(load_scenario("walk", settings)).frames()]
    measured_db = np.array(coverage("walk", users=20_000).summary["coupling_gain_db"])[[10, 50, 90]]
    np.testing.assert_allclose(measured_db, np.percentile(20 * np.log10(best), [10, 50, 90]), atol=0.8)


def test_the_command_prints_percentiles_and_writes_its_folder(tmp_path):
    done = nomaran_here("coverage", "walk", "--users", 250, "--json", "--set", "cell.rrhs=1", "--out", tmp_path)
    summary = json.loads(done.stdout)
    assert summary["users"] == 250
    assert summary["worlds"] == 3
    for name in MOST_DB:
        assert len(summary[name]) == 101
        assert summary[name] == sorted(summary[name])
    assert json.loads((tmp_path / "coverage.json").read_text()) == summary
    with pytest.raises(InputError, match="already exists"):
        coverage("walk", out=tmp_path)


@pytest.mark.parametrize(
    ("arguments", "words"),
    [
        ({"users": 0}, "from 1 to"),
        ({"scenario": "ideal"}, "max_power_w"),
        ({"settings": {"channel.file": "h"}}, "places"),
    ],
)
def test_what_has_no_coverage_is_refused(arguments, words):
    with pytest.raises(InputError, match=words):
        coverage(**arguments)


def test_users_hand_over_in_a_network_and_leave_an_rrh_that_fails():
    settings = {"users.count": 40, "cell.subcarriers": 4, "users.speed_kmh": 60, "run.tti_s": 0.05}
    records = []
    settings |= {"fronthaul.outages": [{"rrh": 0, "start_s": 0}], "run.warmup_ttis": 10}
    summary = run("umi", ttis=60, settings=settings, on_tti=records.append).summary
    assert summary["handovers"] > summary["ping_pongs"] > 0
    assert 0 not in {rrh for record in records for rrh in record.serving_rrh}
