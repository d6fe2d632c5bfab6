"""What was stored in each released format still opens, whole. Never rewrite a sample: add a folder."""

import json

import pytest

from emulator import load_result, load_scenario, load_trace, replay, run
from emulator.report.run_page import run_page
from emulator.report.study_page import study_page
from emulator.studies.study import load_study
from protocols.scheduler.endpoints import read_keys
from tests.support import ROOT

V1 = ROOT / "tests" / "samples" / "v1"
V2 = V1.with_name("v2")
V3 = V1.with_name("v3")
STORED = json.loads((V1 / "result" / "summary.json").read_text())


def test_a_v1_scenario_runs():
    written = load_scenario(V1 / "scenario.toml")
    resolved = load_scenario(V1 / "result" / "scenario.toml")
    assert written.model_dump() == resolved.model_dump()
    summary = run(written).summary
    assert STORED.keys() <= summary.keys()
    assert summary["offered_bits"] == STORED["offered_bits"] == 276_000


def test_a_v1_result_opens():
    result = load_result(V1 / "result")
    assert result.per_tti["delivered_bits"].sum() == result.per_user["delivered_bits"].sum() == 150_621
    assert result.per_user["group"].tolist() == ["web", "", ""]
    assert "12 TTIs" in run_page(result)


def test_a_v1_trace_verifies_and_gives_its_runs_summary():
    summary = replay(V1 / "trace.mcap", verify=True).summary
    for key, value in STORED.items():
        if key != "ttis_per_second":
            assert summary[key] == (pytest.approx(value) if isinstance(value, float) else value), key
    assert replay(V1 / "trace.mcap", allocator="oma-das", start=4).summary["ttis"] == 8


def test_a_v1_trace_with_perfect_csi_opens():
    records = list(load_trace(V1 / "ideal.mcap"))
    assert [record.delivered_bits.tolist() for record in records] == [[12_000] * 2] * 2
    assert (records[1].request.gains == records[1].gains).all()


def test_a_v1_study_opens():
    study = load_study(V1 / "study")
    assert study.runs_table()["fingerprint"][2] == STORED["fingerprint"]
    assert "sweep of 2 points, 2 seeds per point" in study_page(study)


def test_a_v1_key_file_opens(tmp_path):
    """Made here, as no key belongs in a repository. The layout is what is promised."""
    import zmq

    public, secret = (key.decode() for key in zmq.curve_keypair())
    content = {"format": 1, "secret_key": secret, "public_key": public, "peer_public_key": public}
    (tmp_path / "emulator.key").write_text(json.dumps(content))
    assert read_keys(tmp_path / "emulator.key").secret_key == secret.encode()


def test_a_v2_trace_with_windows_blocks_and_four_layers_verifies_and_gives_its_runs_result():
    stored = load_result(V2 / "result")
    replayed = replay(V2 / "trace.mcap", verify=True)
    assert stored.summary["windows"]["count"] == 2
    assert stored.summary["fingerprint"] == replayed.summary["fingerprint"]
    for column, values in stored.per_tti.items():
        assert replayed.per_tti[column] == pytest.approx(values, nan_ok=True), column
    assert {record.blocks.mcs.shape for record in load_trace(V2 / "trace.mcap")} == {(11, 4)}
    assert "6 TTIs" in run_page(stored)
    assert run(V2 / "scenario.toml").summary["ttis"] == 6


def test_a_v2_lean_trace_opens():
    """It has neither fading nor shadowing, which another processor might round otherwise."""
    records = list(load_trace(V2 / "lean.mcap"))
    assert [record.delivered_bits.tolist() for record in records] == [[4000, 4000]] * 3 + [[0, 0]]
    assert records[0].positions_m.tolist() == [[100, 0], [0, 200]]
    assert replay(V2 / "lean.mcap", verify=True).summary["delivered_bits"] == 24_000


@pytest.mark.parametrize("name", ["trace.mcap", "lean.mcap"])
def test_a_v3_trace_with_precoders_pilots_and_groups_verifies_and_gives_its_runs_result(name):
    stored = load_result(V3 / "result")
    replayed = replay(V3 / name, verify=True)
    assert stored.summary["fingerprint"] == replayed.summary["fingerprint"]
    for group, figures in stored.summary["groups"].items():
        assert replayed.summary["groups"][group] == pytest.approx(figures)
    records = list(load_trace(V3 / name))
    assert {record.allocation.precoder.shape for record in records} == {(11, 2, 4)}
    assert all(abs(record.request.channel).max() < 1 and record.sync_errors for record in records)
    assert "10 TTIs" in run_page(stored)
    assert run(V3 / "scenario.toml").summary["ttis"] == 10
