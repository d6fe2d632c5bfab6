from itertools import islice

import numpy as np
import pytest
from scipy import special

from emulator import InputError, load_scenario, run
from emulator.world.hexagon import enclosing_radius_m
from emulator.world.mobility.models import ModelMovement
from tests.support import recorded


def positions_m(settings, speeds_kmh):
    """[second, user, xy] over an hour."""
    scenario = load_scenario("ideal", {"run.tti_s": 1} | settings)
    return np.concatenate([motion.true_m for motion in islice(ModelMovement(scenario, speeds_kmh).motions(), 14)])


@pytest.mark.parametrize("model", ["random-waypoint", "gauss-markov"])
def test_users_keep_their_speed_and_stay_in_the_cell(model):
    path_m = positions_m({"mobility.model": model}, [3, 36])
    speeds_kmh = 3.6 * np.linalg.norm(np.diff(path_m, axis=0), axis=2).mean(axis=0)
    np.testing.assert_allclose(speeds_kmh, [3, 36], rtol=0.04)
    assert 450 < enclosing_radius_m(path_m) <= 500


def test_a_pause_is_a_rest():
    steps_m = np.linalg.norm(np.diff(positions_m({"mobility.pause_s": 40}, [36])[:, 0], axis=0), axis=1)
    leg_s = 0.826 * 500 / 10  # the mean distance between two points of a hexagon, at 10 m/s
    assert np.mean(steps_m == 0) == pytest.approx(39 / (40 + leg_s), abs=0.06)


def test_gauss_markov_speed_forgets_at_the_stated_rate():
    path_m = positions_m({"mobility.model": "gauss-markov", "cell.radius_m": 1e6}, [36] * 10)
    speeds = np.linalg.norm(np.diff(path_m, axis=0), axis=2) - 10
    assert np.mean(speeds[10:] * speeds[:-10]) / np.mean(speeds**2) == pytest.approx(np.exp(-1), abs=0.05)


@pytest.fixture
def trace(tmp_path):
    """a is there from 100 s to 100.1 s, and b from 100.05 s. Both drive at 10 m/s, 4 km apart."""
    rows = ["id,time,x,y", "a,100,5000,0", "a,100.1,5001,0", "b,100.05,9000,0", "b,101.05,9010,0", "c,200,7000,0"]
    (tmp_path / "cars.csv").write_text("\n".join(rows))
    return tmp_path / "cars.csv"


def test_users_come_and_go(trace):
    result, records = recorded("walk", 200, mobility=trace)
    assert result.per_user["id"].tolist() == ["a", "b"]
    assert result.per_user["present_ttis"].tolist() == [101, 150]
    assert result.per_user["offered_bits"].tolist() == [101 * 4000, 150 * 4000]
    assert result.per_user["delivered_share"].min() > 0.95
    assert not records[150].amplitudes[0].any()
    assert records[150].serving_rrh[0] == -1
    assert "starts at 100 s of the trace" in " ".join(result.summary["notes"])


def test_a_large_trace_is_shrunk_but_keeps_its_doppler(trace):
    result, records = recorded("ideal", 100, {"cell.rrhs": 40}, mobility=trace)
    assert enclosing_radius_m(records[0].positions_m[0]) == pytest.approx(500)
    assert any("distances are shrunk" in note for note in result.summary["notes"])
    h = np.array([record.amplitudes[0] for record in records])
    h /= np.sqrt(np.mean(np.abs(h) ** 2, axis=(0, 1)))
    assert np.mean(h[3:] * h[:-3].conj()).real == pytest.approx(special.j0(2 * np.pi * 66.7 * 3e-3), abs=0.03)


@pytest.mark.parametrize(("place", "x_m"), [("as-is", 5000), ("centre", -2005)])
def test_other_placements(trace, place, x_m):
    _, records = recorded("ideal", 1, {"mobility.place": place}, mobility=trace)
    assert records[0].positions_m.tolist() == [[x_m, 0]]


def test_a_start_with_nobody_there_is_refused(trace):
    with pytest.raises(InputError, match=r"no user from 150 s.*between 100 s and 200 s"):
        run(mobility=trace, settings={"mobility.start_s": 150})


def test_a_longer_run_meets_more_users_but_changes_no_channel(trace):
    short, long = (recorded("ideal", ttis, mobility=trace).records for ttis in (20, 60))
    assert len(short[19].amplitudes) == 1
    assert len(long[19].amplitudes) == 2
    assert np.array_equal(short[19].amplitudes[0], long[19].amplitudes[0])


def test_nor_does_it_change_a_report_or_whose_a_logged_packet_is(tmp_path):
    (tmp_path / "cars.csv").write_text(
        "id,time,x,y\nlate,0.1,0,0\nlate,9,9,0\na,0,50,0\na,9,59,0\nb,0,0,80\nb,9,9,80\n"
    )
    (tmp_path / "packets.csv").write_text("time_s,user,bytes\n0,b,200\n0.12,late,50\n")
    settings = {"traffic.file": tmp_path / "packets.csv", "csi.loss": 0.3, "csi.period_ttis": 2}
    short, long = (recorded("walk", ttis, settings, mobility=tmp_path / "cars.csv") for ttis in (50, 150))
    assert short.result.per_user["offered_bits"].tolist() == [0, 1600]
    assert long.result.per_user["offered_bits"].tolist() == [400, 0, 1600]
    assert np.array_equal(short.records[40].request.gains, long.records[40].request.gains[1:])


@pytest.mark.slow
def test_every_reference_trace_is_served(data):
    files = sorted((data / "mobility").glob("*/*"))
    assert len(files) == 16
    for file in files:
        summary = run(mobility=file, ttis=200, settings={"users.rate_bps": 1e6}).summary
        assert summary["users_served"] >= 1, file
        assert summary["delivered_share"] > 0.95, file
