"""A lean trace gives all that the full one does."""

import os
import subprocess
import sys
from dataclasses import replace

import numpy as np
import pytest

from emulator import InputError, load_trace, replay, run
from emulator.traces import lean, recorder
from emulator.traces.array_layout import arrays_of
from emulator.world.build import rebuild_world
from nodes.bbu.csi.tracker import CsiTracker
from tests.support import ROOT, SMALL, nomaran_here, recorded

OLD = ROOT / "tests" / "samples" / "lean_v2"
LOST = ("amplitudes", "positions_m", "request.gains", "request.gain_error", "reception.sinr")


def record_without_digests(monkeypatch):
    def message(*arguments):
        return {key: value for key, value in lean.lean_message(*arguments).items() if "digest" not in key}

    monkeypatch.setattr(recorder, "lean_message", message)


def change_the_channel(monkeypatch, share, users=slice(None)):
    """From now on, a channel that is made again is off by this share of each link's root mean square amplitude."""

    def changed(frame):
        amplitudes = frame.amplitudes.copy()
        errors = np.random.default_rng(1).standard_normal(amplitudes.shape)
        amplitudes[users] += (share * errors * np.sqrt((abs(amplitudes) ** 2).mean(axis=1, keepdims=True)))[users]
        return frame._replace(amplitudes=amplitudes)

    def rebuilt(scenario):
        world = rebuild_world(scenario)
        return replace(world, frames_of=lambda window: map(changed, world.frames_of(window)))

    monkeypatch.setattr(lean, "rebuild_world", rebuilt)


@pytest.mark.parametrize(
    ("scenario", "settings"),
    [
        ("outage", SMALL),
        ("paper", SMALL),
        ("city", {"run.windows": 2, "run.warmup_ttis": 5, "cell.subcarriers": 32}),
        ("nr", {"csi.report": "cqi", "run.warmup_ttis": 0, "fronthaul.loss": 0.1, "fronthaul.capacity_bps": 5e7}),
    ],
)
def test_it_gives_every_array_again(scenario, settings, tmp_path):
    result, records = recorded(scenario, 20, settings, record=tmp_path / "t", lean=True)
    trace = load_trace(tmp_path / "t")
    for kept, live in [*zip(trace, records, strict=True), (next(trace.records(records[-3].tti)), records[-3])]:
        np.testing.assert_equal(arrays_of(kept), arrays_of(live))
    assert replay(tmp_path / "t", verify=True).summary["fingerprint"] == result.summary["fingerprint"]
    other = run(scenario, ttis=20, settings=settings, allocator="oma-das").summary
    assert replay(tmp_path / "t", allocator="oma-das").summary["fingerprint"] == other["fingerprint"]


@pytest.mark.parametrize("allocator", ["srrh-lpo", "joint"])
def test_a_tti_of_walk_takes_at_most_4_kb(allocator, tmp_path):
    run("walk", ttis=100, allocator=allocator, record=tmp_path / "t", lean=True)
    assert (tmp_path / "t").stat().st_size < 100 * 4000


@pytest.mark.parametrize("has_digests", [True, False])
def test_a_changed_or_missing_mobility_file_is_caught_and_what_is_stored_still_opens(
    has_digests, tmp_path, monkeypatch
):
    def check_what_is_stored():
        with pytest.warns(UserWarning, match="are NaN"):
            records = list(load_trace(tmp_path / "t"))
        for kept, live in zip(records, lives, strict=True):
            for name, values in arrays_of(kept).items():
                if name in LOST:
                    assert np.isnan(values).all(), name
                else:
                    np.testing.assert_allclose(values, arrays_of(live)[name], err_msg=name)
        for name in ("layers.csv", "all.npz"):
            assert nomaran_here("export", "t", name, "--overwrite", cwd=tmp_path).returncode == 0
        assert nomaran_here("describe", "t", cwd=tmp_path).returncode == 0
        assert "lean trace" in nomaran_here("export", "t", "h.csv", "--table", "channel", cwd=tmp_path).stderr
        assert not (tmp_path / "h.csv").exists()

    if not has_digests:
        record_without_digests(monkeypatch)
    (file := tmp_path / "t.csv").write_text("id,time,x,y\na,0,0,50\na,1,1,50\n")
    _, lives = recorded("walk", 5, mobility=file, record=tmp_path / "t", lean=True)
    file.write_text("id,time,x,y\na,0,0,50\na,1,1.01,50\n")
    with pytest.raises(InputError, match="no longer give its channel at TTI 0"):
        replay(tmp_path / "t", verify=True)
    check_what_is_stored()
    file.unlink()
    with pytest.raises(InputError, match=r"needs its scenario's files.*t\.csv"):
        replay(tmp_path / "t")
    check_what_is_stored()


def test_it_does_not_need_its_traffic_log(tmp_path):
    (file := tmp_path / "packets.csv").write_text("time,user,bits\n0,0,800\n0.002,1,900\n")
    run("walk", ttis=6, settings=SMALL | {"traffic.file": file}, record=tmp_path / "t", lean=True)
    file.unlink()
    assert replay(tmp_path / "t", verify=True).summary["offered_bits"] == 1700


@pytest.mark.parametrize("has_digests", [True, False])
@pytest.mark.parametrize("scenario", ["ideal", "walk", "nr"])
def test_a_rounded_channel_serves_with_a_note(scenario, has_digests, tmp_path, monkeypatch):
    """In `ideal` every layer is sent at capacity, so this rounding tips many outcomes."""
    if not has_digests:
        record_without_digests(monkeypatch)
    result, lives = recorded(scenario, 20, {"run.warmup_ttis": 0}, record=tmp_path / "t", lean=True)
    change_the_channel(monkeypatch, 3e-6)
    summary = replay(tmp_path / "t", verify=True).summary
    assert summary["fingerprint"] == result.summary["fingerprint"]
    assert "rounds differently" in summary["notes"][-1]
    assert "rounds differently" in " ".join(replay(tmp_path / "t", allocator="oma-das").summary["notes"])
    trace = load_trace(tmp_path / "t")
    for kept, live in zip(trace, lives, strict=True):
        assert kept.request.gains == pytest.approx(live.request.gains, rel=0.05, abs=0)
        assert kept.reception.user_rates_bps == pytest.approx(live.reception.user_rates_bps)
    assert "channel is not bit for bit" in trace.notes[0]
    assert trace.problems == []


@pytest.mark.parametrize("user", range(4))
def test_the_digest_catches_a_small_change_to_any_one_user(user, tmp_path, monkeypatch):
    run("walk", ttis=3, settings=SMALL, record=tmp_path / "t", lean=True)
    change_the_channel(monkeypatch, 0.01, user)
    with pytest.raises(InputError, match="no longer give its channel at TTI 0"):
        replay(tmp_path / "t")


@pytest.mark.parametrize("name", ["walk", "umi", "nr"])
def test_a_version_2_trace_gives_the_belief_that_it_recorded(name, monkeypatch):
    """`nr` has retransmissions, a slow fronthaul, and CQIs in fades of over 10 dB. All have changed since."""
    trace = load_trace(OLD / f"{name}.mcap")
    exact = list(trace)
    assert trace.problems == []
    assert all(np.isfinite(record.request.gains).all() for record in exact)
    assert any("CSI" in note for note in trace.notes) <= any("channel" in note for note in trace.notes)
    change_the_channel(monkeypatch, 1e-6)
    assert replay(OLD / f"{name}.mcap", verify=True).summary["verified"]
    change_the_channel(monkeypatch, 0.5)
    with pytest.raises(InputError, match="no longer give its channel"):
        replay(OLD / f"{name}.mcap")


OPENING = """
import sys, numpy as np
from emulator import load_trace, replay
for path in sys.argv[1:]:
    trace = load_trace(path)
    assert all(np.isfinite(record.request.gains).all() for record in trace), path
    assert not trace.problems, trace.problems
    assert replay(path, verify=True).summary["verified"]
    print(path, trace.notes)
"""


@pytest.mark.slow
def test_old_and_new_traces_open_on_another_processor(tmp_path):
    for name in ("walk", "umi"):
        run(load_trace(OLD / f"{name}.mcap").scenario, record=tmp_path / f"{name}.mcap", lean=True)
    paths = [folder / f"{name}.mcap" for folder in (OLD, tmp_path) for name in ("walk", "umi")]
    environment = os.environ | {"NUMBA_CPU_NAME": "generic"}
    command = [sys.executable, "-c", OPENING, *paths]
    done = subprocess.run(command, env=environment, capture_output=True, text=True, check=False)
    assert done.returncode == 0, done.stderr
    assert len(done.stdout.splitlines()) == 4


def test_damage_costs_only_its_own_ttis_belief(tmp_path):
    _, lives = recorded("walk", 40, SMALL, record=tmp_path / "t", lean=True)
    content = bytearray((tmp_path / "t").read_bytes())
    content[content.index(b"deflated", content.index(b"deflated") + 5000) + 30] ^= 1
    (tmp_path / "t").write_bytes(content)
    with pytest.warns(UserWarning, match="is damaged"):
        records = list(load_trace(tmp_path / "t"))
    assert len(records) == 39
    for record in records:
        np.testing.assert_equal(record.request.gains, lives[record.tti].request.gains)


def test_a_belief_that_comes_out_otherwise_is_nan(tmp_path, monkeypatch):
    run("walk", ttis=5, settings=SMALL, record=tmp_path / "t", lean=True)
    believe = CsiTracker.believe
    monkeypatch.setattr(CsiTracker, "believe", lambda self, tti, margin_db: believe(self, tti, margin_db + 1))
    with pytest.warns(UserWarning, match="channel estimate cannot be computed again"):
        assert all(np.isnan(record.request.gains).all() for record in load_trace(tmp_path / "t"))


def test_it_needs_a_generated_channel_and_a_file(tmp_path):
    np.savez(tmp_path / "h.npz", gains=np.full((2, 2, 4, 1), 1e-10))
    with pytest.raises(InputError, match="comes from a file"):
        run("ideal", channel=tmp_path / "h.npz", record=tmp_path / "t", lean=True)
    with pytest.raises(InputError, match="--record"):
        run(lean=True)
