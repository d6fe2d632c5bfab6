"""Layouts, wrap-around, and movement among the sites."""

import json
import re
from itertools import islice

import numpy as np
import pytest
from pyproj import Geod

from emulator import InputError, Scenario, load_result, replay, run
from emulator.report.explorer import explorer_data
from emulator.world.area import SIXTH_TURN, as_places
from emulator.world.build import build_world
from emulator.world.mobility.models import ModelMovement
from emulator.world.sites import plan_layout
from scenarios.loader import load_scenario

QUICK = {"users.count": 6, "cell.subcarriers": 4, "run.warmup_ttis": 0, "run.ttis": 5}


def layout(name="uma", settings=None):
    _, planned = plan_layout(load_scenario(name, settings))
    return planned


@pytest.mark.parametrize("rings", [0, 1, 2, 3])
def test_the_nearest_copy_of_a_site_is_the_nearest_of_seven(rings):
    area = layout(settings={"cell.rings": rings}).area
    assert len(set(area.sites.round())) == 3 * rings * (rings + 1) + 1
    places = area.uniform_places(np.random.default_rng(0), 2000)
    assert np.abs(places[:, None] - area.sites).min(axis=1).max() <= 500 / np.sqrt(3)
    shifts = np.append(500 * (rings + 1 + rings * SIXTH_TURN) * SIXTH_TURN ** np.arange(6), 0)
    nearest_m = np.abs(places[:, None, None] - area.sites[:, None] - shifts).min(axis=2)
    np.testing.assert_allclose(np.abs(area.from_sites(places)), nearest_m)
    np.testing.assert_allclose(area.wrapped(places + 3 * shifts[1] - shifts[2]), places, atol=1e-9)
    assert nearest_m.min() >= 35


def test_the_bundled_layouts_are_the_calibrations():
    assert layout().azimuths_deg[:3].tolist() == [90, 210, 330]
    assert {500 + 0j, -500 + 0j} <= set(layout().area.sites)
    assert set(layout("office").area.sites) == {complex(x, y) for x in range(-50, 51, 20) for y in (-10, 10)}


def test_the_users_follow_the_rings_unless_they_are_counted():
    def sizes(*changes):
        scenario = load_scenario("uma")
        for change in changes:
            scenario = load_scenario(scenario, change)
        return scenario.cell.rrhs, scenario.users.count

    assert sizes() == (21, 210)
    assert sizes({"cell.rings": 2}) == (57, 570)
    assert sizes({"users.count": 9}, {"cell.rings": 2}) == (57, 9)
    with pytest.raises(InputError, match="273 RRHs, and the limit is 256"):
        sizes({"cell.rings": 5})


def test_a_scenario_sent_to_a_worker_keeps_the_users_that_its_layout_implies():
    sent = load_scenario("uma", {"cell.rings": 0}).model_dump_json(exclude_unset=True)
    assert build_world(Scenario.model_validate_json(sent)).scenario.users.count == 30


@pytest.mark.parametrize("model", ["random-waypoint", "gauss-markov"])
@pytest.mark.parametrize("name", ["umi", "office"])
def test_moving_users_keep_their_speed_stay_evenly_spread_and_keep_clear_of_the_sites(name, model):
    least_m = 60 if name == "umi" else 5
    scenario = load_scenario(name, {"mobility.model": model, "channel.min_distance_m": least_m, "run.tti_s": 0.1})
    _, planned = plan_layout(scenario)
    area = planned.area
    paths = as_places(next(ModelMovement(scenario, [36 if name == "umi" else 9] * 400, area).motions()).true_m)
    assert np.median(np.abs(np.diff(paths, axis=0))) == pytest.approx(1 if name == "umi" else 0.25, rel=0.05)
    paths = paths[128::8]
    assert area.holds(area.wrapped(paths)).all()
    assert (area.wrapped(paths) != paths).any() == (name == "umi")
    moved = area.wrapped(paths).ravel()
    dropped = area.uniform_places(np.random.default_rng(0), 20_000)
    assert np.abs(area.from_sites(moved)).min() >= least_m - 1e-6
    for measure in (np.abs, lambda places: np.abs(area.from_sites(places)).min(axis=1)):
        np.testing.assert_allclose(*(np.percentile(measure(p), [25, 50, 75]) for p in (moved, dropped)), rtol=0.1)


def test_masts_and_a_drive_in_degrees_fit_together_unshrunk(tmp_path):
    (tmp_path / "masts.csv").write_text("lat,lon,azimuth\n51.90,-8.47,0\n51.90,-8.47,180\n51.93,-8.40,\n")
    (tmp_path / "drive.csv").write_text("time,lat,lon\n0,51.89,-8.47\n600,51.94,-8.41\n")
    (tmp_path / "s.toml").write_text('[cell]\nfile = "masts.csv"\n[mobility]\nfile = "drive.csv"\n')
    world = build_world(load_scenario(tmp_path / "s.toml", {"channel.profile": "none"}))
    frame = next(world.frames())
    _, _, true_m = Geod(ellps="WGS84").inv([-8.47] * 3, [51.89] * 3, [-8.47, -8.47, -8.4], [51.9, 51.9, 51.93])
    np.testing.assert_allclose(np.hypot(*(world.rrh_positions_m - frame.positions_m).T), true_m, atol=0.01)
    north, south, _ = 20 * np.log10(np.abs(frame.amplitudes[0, 0]))
    assert south - north == pytest.approx(30, abs=0.01)  # the user is due south
    again = build_world(world.scenario)
    assert again.scenario == world.scenario
    np.testing.assert_array_equal(next(again.frames()).amplitudes, frame.amplitudes)


def test_a_result_and_a_full_trace_need_no_sites_file_and_a_lean_trace_verifies(tmp_path):
    (sites := tmp_path / "sites.csv").write_text("x,y,azimuth\n500000,5700000,45\n500400,5700100,omni\n")
    settings = QUICK | {"cell.file": sites}
    result = run("uma", settings=settings, out=tmp_path / "out", record=tmp_path / "full.mcap")
    run("uma", settings=settings, record=tmp_path / "lean.mcap", lean=True)
    assert replay(tmp_path / "lean.mcap", verify=True).summary["fingerprint"] == result.summary["fingerprint"]
    with pytest.raises(InputError, match="also an input"):
        run("uma", settings=settings, record=sites, overwrite=True)
    sites.unlink()
    for stored in (load_result(tmp_path / "out"), replay(tmp_path / "full.mcap", verify=True)):
        data = json.loads(json.dumps(explorer_data(stored)))
        assert data["azimuths"] == [45, None]
        assert data["outlines"][0][0] == [4_995_000, 56_995_000]


def test_a_trace_wraps_around_rings_and_shrinks_into_a_hall(tmp_path):
    (tmp_path / "t.csv").write_text("time,x,y\n0,-3000,0\n100,3000,0\n")
    trace = QUICK | {"mobility.file": tmp_path / "t.csv", "run.tti_s": 1, "run.ttis": 100}
    for name, step_m, reach_m in (("uma", 60, 764), ("office", 1.2, 60.001)):
        x_m = np.array([f.positions_m[0, 0] for f in islice(build_world(load_scenario(name, trace)).frames(), 100)])
        assert np.median(np.diff(x_m)) == pytest.approx(step_m)
        assert np.abs(x_m).max() <= reach_m


@pytest.mark.parametrize(
    ("settings", "words"),
    [
        ({"cell.sites": [{"x_m": 1}]}, "cell.sites[0] needs x_m and y_m"),
        ({"cell.sites": [{"x_m": 1, "y_m": 2}, {"longitude_deg": 1, "latitude_deg": 2}]}, "cell.sites[1] needs"),
        ({"cell.sites": [{"longitude_deg": 1, "latitude_deg": 2}], "mobility.file": "bundled:city"}, "share no frame"),
        ({"channel.min_distance_m": 300}, "it must be at most 200"),
        ({"cell.sites": [{"x_m": 0, "y_m": 0}], "cell.radius_m": 10}, "leaves the users no room"),
    ],
)
def test_a_layout_that_will_not_do_is_refused(settings, words):
    with pytest.raises(InputError, match=re.escape(words)):
        next(build_world(load_scenario("uma", settings)).frames())
