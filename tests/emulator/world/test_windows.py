"""Windows over a long time, against the unbroken run."""

import re
import shlex
import sys

import numpy as np
import pytest

from emulator import InputError, load_trace, replay, run
from emulator.results.statistics import sampling_interval
from scenarios.loader import parse_settings
from tests.support import ROOT, SMALL, recorded

WINDOWS = {"run.windows": 3, "run.warmup_ttis": 8}
COMING_AND_GOING = "id,time,x,y\na,10,0,50\na,10.1,1,50\nb,10,90,0\nb,10.6,95,0\nc,10.5,-70,9\nc,10.6,-71,9\n"


@pytest.fixture
def trace_file(tmp_path):
    (tmp_path / "t.csv").write_text(COMING_AND_GOING)
    return tmp_path / "t.csv"


def assert_same_world(records, unbroken):
    for record in records:
        other = unbroken[record.tti]
        np.testing.assert_array_equal(record.positions_m, other.positions_m)
        np.testing.assert_array_equal(record.amplitudes, other.amplitudes)


@pytest.mark.parametrize("model", ["random-waypoint", "gauss-markov"])
def test_a_models_windows_see_the_world_of_the_unbroken_run(model):
    settings = SMALL | {"mobility.model": model, "run.tti_s": 0.1, "users.speed_kmh": 50}
    result, records = recorded(ttis=10, settings=settings | WINDOWS | {"run.span_s": 90})
    assert result.per_tti["tti"][::10].tolist() == [8, 449, 890]
    assert_same_world(records, recorded(ttis=900, settings=settings).records)


def test_a_traces_windows_keep_its_clock_and_schedule_only_who_is_there(trace_file, tmp_path):
    sizes = []

    def watching(request):
        from emulator import make_allocator

        sizes.append(request.cell.users)
        return make_allocator("oma-das")(request)

    result, records = recorded("walk", 10, WINDOWS, mobility=trace_file, allocator=watching, record=tmp_path / "t")
    assert sizes == [2] * 18 + [1] * 18 + [2] * 18
    assert result.per_user["present_ttis"].tolist() == [10, 30, 10]
    assert result.per_tti["time_s"][[0, -1]] == pytest.approx([10.008, 10.6])
    assert_same_world(records, recorded("walk", 601, mobility=trace_file).records)
    assert records[-1].allocation.user_rates_bps(3).astype(bool).tolist() == [False, True, True]
    for kept, live in zip(load_trace(tmp_path / "t"), records, strict=True):
        assert kept.tti == live.tti
        assert kept.delivered_bits.tolist() == live.delivered_bits.tolist()
    again = replay(tmp_path / "t", verify=True)
    np.testing.assert_equal(again.per_tti, result.per_tti)
    assert again.summary["windows"] == result.summary["windows"]
    assert replay(tmp_path / "t", allocator="oma-das").summary["fingerprint"] == result.summary["fingerprint"]
    assert replay(tmp_path / "t", start=12, stop=305).per_tti["tti"].tolist() == [*range(12, 18), *range(300, 305)]


def test_an_external_scheduler_is_greeted_for_each_window(trace_file):
    command = [sys.executable, ROOT / "tools" / "schedulers" / "round_robin.py"]
    summary = run("walk", ttis=5, settings=WINDOWS, mobility=trace_file, scheduler_command=command).summary
    assert summary["scheduler"]["answered"] == 39
    assert summary["scheduler"]["restarts"] == 0
    assert summary["users_served"] == 3


def test_windows_of_a_channel_file_and_a_traffic_log(tmp_path):
    np.savez(tmp_path / "h.npz", gains=1e-10 * np.random.default_rng(0).exponential(size=(50, 2, 4, 1)))
    (tmp_path / "p.csv").write_text("time,user,bits\n" + "".join(f"{t / 1e3},{t % 2},{100 + t}\n" for t in range(100)))
    settings = {"channel.sample_period_s": 2e-3, "channel.fill": "fade", "traffic.file": str(tmp_path / "p.csv")}
    records = recorded(ttis=5, settings=settings | WINDOWS, channel=tmp_path / "h.npz").records
    assert records[-1].tti == 99
    assert_same_world(records, recorded(ttis=100, settings=settings, channel=tmp_path / "h.npz").records)
    assert [int(record.offered_bits.sum()) for record in records] == [100 + record.tti for record in records]


def test_a_window_with_nobody_in_it_counts_as_silence(tmp_path):
    (tmp_path / "t.csv").write_text("id,time,x,y\na,0,0,0\na,1,1,0\nb,9,0,0\nb,10,1,0\n")
    table = run("walk", ttis=5, settings=WINDOWS, mobility=tmp_path / "t.csv").per_tti
    assert (table["power_w"] > 0).tolist() == [True] * 5 + [False] * 5 + [True] * 5


def test_the_note_and_the_errors_offer_remedies_that_work(trace_file):
    def remedy(text):
        return parse_settings(shlex.split(re.search(r"--set .*", text)[0])[1::2])

    (note,) = (note for note in run("walk", ttis=5, mobility=trace_file).summary["notes"] if "run.windows" in note)
    assert run("ideal", mobility=trace_file, settings=remedy(note)).summary["users"] == 3
    for settings, file in (
        ({"run.windows": 9, "run.ttis": 100}, trace_file),
        ({"run.windows": 2, "run.ttis": 2}, None),
    ):
        with pytest.raises(InputError) as refusal:
            run("ideal", mobility=file, settings=SMALL | settings)
        assert run("ideal", mobility=file, settings=SMALL | settings | remedy(str(refusal.value))).summary["complete"]


def test_the_interval_covers_the_mean_of_a_skewed_population():
    chance = np.random.default_rng(0)
    ones = np.ones(24)
    population = chance.lognormal(0, 0.7, 1200)
    intervals = [sampling_interval(chance.choice(population, 24, replace=False), ones, 0.02) for _ in range(1000)]
    assert 0.91 < np.mean([low < population.mean() < high for low, high in intervals]) < 0.98
    assert sampling_interval(population, np.ones(1200), 1) == pytest.approx((population.mean(),) * 2)
