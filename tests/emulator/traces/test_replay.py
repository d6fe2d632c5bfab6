import csv
import json
from dataclasses import fields, is_dataclass, replace
from pathlib import Path
from typing import NamedTuple

import msgpack
import numpy as np
import pyarrow.parquet
import pytest
import scipy.io
from mcap.reader import NonSeekingReader, make_reader

from emulator import InputError, Result, RunError, load_scenario, load_trace, replay, run
from emulator.traces.mcap_reader import McapReader
from emulator.traces.recorder import Recorder
from emulator.world.build import build_world
from scenarios import bundled
from tests.support import SMALL, nomaran_here, recorded


def as_plain(value):
    return {f.name: as_plain(getattr(value, f.name)) for f in fields(value)} if is_dataclass(value) else value


class Walk(NamedTuple):
    path: Path
    result: Result
    records: list


@pytest.fixture(scope="module")
def walk(tmp_path_factory):
    path = tmp_path_factory.mktemp("traces") / "walk.mcap"
    return Walk(path, *recorded("walk", 80, record=path))


@pytest.mark.parametrize("name", bundled.NAMES)
def test_record_then_replay_gives_the_same_fingerprint_and_summary(tmp_path, name):
    original = run(
        name,
        ttis=8 if load_scenario(name).cell.rrhs > 4 else 40,
        settings={"run.warmup_ttis": 3},
        record=tmp_path / "t.mcap",
    ).summary
    again = replay(tmp_path / "t.mcap", verify=True).summary
    assert again["verified"]
    assert {key: again[key] for key in original} == original | {"ttis_per_second": again["ttis_per_second"]}
    rerun = replay(tmp_path / "t.mcap", allocator=original["allocator"]).summary
    assert rerun["fingerprint"] == rerun["recorded"]["fingerprint"] == original["fingerprint"]


def test_a_trace_holds_every_field_of_every_record(walk):
    path, result, records = walk
    trace = load_trace(path)
    assert trace.ttis == range(80)
    assert trace.summary == result.summary
    assert trace.problems == []
    assert trace.scenario.model_dump() == result.scenario.model_dump()
    np.testing.assert_equal(list(map(as_plain, trace)), list(map(as_plain, records)))


def test_any_mcap_reader_can_read_it_by_its_own_description(walk):
    with walk.path.open("rb") as file:
        reader = make_reader(file, validate_crcs=True)
        found = [(channel.topic, msgpack.unpackb(message.data)) for _, channel, message in reader.iter_messages()]
        assert reader.get_summary().statistics.channel_message_counts == {1: 1, 2: 80, 3: 1}
        file.seek(0)
        assert len(list(NonSeekingReader(file, validate_crcs=True).iter_messages())) == 82
    assert [topic for topic, _ in found] == ["run", *["tti"] * 80, "end"]
    run_message, *tti_messages, _ = (message for _, message in found)
    kind = run_message["arrays"]["amplitudes"]
    shape = [run_message["sizes"][axis] for axis in kind["axes"]]
    assert np.array_equal(
        np.frombuffer(tti_messages[3]["amplitudes"], kind["type"]).reshape(shape), walk.records[3].amplitudes
    )


def test_a_range_is_reached_without_reading_what_comes_before(walk, monkeypatch):
    trace = load_trace(walk.path)
    read = McapReader._read
    sizes = []
    monkeypatch.setattr(McapReader, "_read", lambda self, offset, size: sizes.append(size) or read(self, offset, size))
    assert [record.tti for record in trace.records(75, 78)] == [75, 76, 77]
    assert sum(sizes) < 0.05 * walk.path.stat().st_size
    assert replay(walk.path, start=70, stop=999, verify=True).per_tti["tti"].tolist() == list(range(70, 80))
    assert replay(walk.path, start=70, allocator="oma-das").per_tti["tti"].tolist() == list(range(70, 80))
    with pytest.raises(InputError, match="it holds 80"):
        replay(walk.path, start=80)


@pytest.mark.parametrize("start", [3, 5, 41])
def test_the_bits_of_a_range_add_up(walk, start):
    whole = walk.result
    part = replay(walk.path, start=start).summary
    assert part["pending_bits"] == whole.summary["pending_bits"]
    assert part["delivered_bits"] == whole.per_tti["delivered_bits"][start:].sum()
    assert replay(walk.path, start=start, allocator="oma-das").summary["offered_bits"] == part["offered_bits"]


def test_a_what_if_is_the_run_that_would_have_been_and_needs_no_input_file(tmp_path):
    np.savez(tmp_path / "h.npz", gains=1e-10 * np.random.default_rng(0).exponential(size=(30, 4, 8, 2)))
    run("walk", channel=tmp_path / "h.npz", record=tmp_path / "t.mcap")
    changes = {"allocator": "oma-das", "settings": {"fronthaul.latency_s": 0.002, "csi.bits": 6}}
    expected = run("walk", channel=tmp_path / "h.npz", **changes).summary["fingerprint"]
    (tmp_path / "h.npz").unlink()
    assert replay(tmp_path / "t.mcap", **changes).summary["fingerprint"] == expected


@pytest.mark.parametrize("key", ["users.count", "users.rate_bps", "cell.rrhs", "run.seed", "channel.shadowing_db"])
def test_what_a_trace_has_fixed_is_refused_by_name(walk, key):
    with pytest.raises(InputError, match=f"^'{key}' is fixed"):
        replay(walk.path, settings={key: 4})


@pytest.mark.parametrize(
    ("path", "named"),
    [
        ("reception.decoded", "at TTI 6, reception.decoded"),
        ("amplitudes", "at TTI 6, reception."),
        ("allocation.power_w", "at TTI 6, on_air.power_w"),
        ("delivered_bits", "at TTI 6, delivered_bits"),
    ],
)
def test_verify_names_the_first_tti_and_field_that_differ(tmp_path, path, named):
    result, records = recorded(ttis=10, settings=SMALL)
    for record in records[6:]:
        part, _, name = path.rpartition(".")
        owner = getattr(record, part) if part else record
        values = getattr(owner, name)
        setattr(owner, name, ~values if values.dtype == bool else values * 2)
    with Recorder(tmp_path / "t.mcap", build_world(result.scenario), "forger") as recorder:
        for record in records:
            recorder.add(record)
        recorder.finish(result.summary)
    with pytest.raises(RunError, match=named):
        replay(tmp_path / "t.mcap", verify=True)


def test_indices_in_a_trace_are_never_trusted(tmp_path):
    result, records = recorded(ttis=3, settings=SMALL)
    records[1].on_air = replace(records[1].on_air, user=records[1].on_air.user + 10**9)
    with Recorder(tmp_path / "t.mcap", build_world(load_scenario(result.scenario)), "forger") as recorder:
        for record in records:
            recorder.add(record)
        recorder.finish(result.summary)
    summary = replay(tmp_path / "t.mcap").summary
    assert summary["ttis"] == 2
    assert summary["problems"] == ["TTI 1 is damaged"]
    assert summary["complete"] is False


def test_an_existing_file_is_not_overwritten_unasked(walk):
    before = walk.path.read_bytes()
    with pytest.raises(InputError, match=r"already exists.*--overwrite"):
        run(record=walk.path)
    assert walk.path.read_bytes() == before


def test_the_commands(walk, tmp_path):
    path, result, _ = walk
    assert json.loads(nomaran_here("describe", path, "--json").stdout)["fingerprint"] == result.summary["fingerprint"]
    assert "every TTI decodes as recorded" in nomaran_here("replay", path, "--verify").stdout
    beside = nomaran_here("replay", path, "--allocator", "oma-das").stdout
    assert "recorded: srrh-lpo" in beside
    assert "what if: oma-das" in beside
    assert nomaran_here("export", path, tmp_path / "t.xlsx").returncode == 2


def export(trace, path, table=None):
    from emulator.traces.export import export
    from emulator.traces.reader import TraceReader

    export(TraceReader(trace), range(10, 20), path, table, overwrite=False)
    return path


def test_tables_hold_the_records(walk, tmp_path):
    records = walk.records[10:20]
    layers = pyarrow.parquet.read_table(export(walk.path, tmp_path / "l.parquet")).to_pydict()
    assert layers["power_w"] == [p for r in records for p in r.allocation.power_w[r.allocation.user >= 0]]
    with export(walk.path, tmp_path / "l.csv").open() as file:
        assert [float(row["power_w"]) for row in csv.DictReader(file)] == layers["power_w"]
    users = pyarrow.parquet.read_table(export(walk.path, tmp_path / "u.parquet", "users")).to_pydict()
    assert users["delivered_bits"] == [bits for record in records for bits in record.delivered_bits]


@pytest.mark.parametrize(("name", "table"), [("h.npz", None), ("h.mat", None), ("h.csv", "channel")])
def test_an_exported_channel_runs_again(walk, tmp_path, name, table):
    again = recorded(channel=export(walk.path, tmp_path / name, table)).records
    assert np.array_equal([r.amplitudes for r in again], [r.amplitudes for r in walk.records[10:20]])
    if table is None:
        arrays = (np.load if name == "h.npz" else scipy.io.loadmat)(tmp_path / name)
        assert np.array_equal(arrays["allocation_power_w"][3], walk.records[13].allocation.power_w)


@pytest.mark.parametrize("is_logged", [False, True])
@pytest.mark.parametrize(("before_s", "after_s"), [(0.2, 0.01), (0, 0.05)])
def test_a_what_if_on_the_delay_budget_paces_as_a_fresh_run(before_s, after_s, is_logged, tmp_path):
    (tmp_path / "log.csv").write_text("id,time,bytes\n" + "".join(f"u{n % 4},{n * n / 1e4},1500\n" for n in range(25)))
    settings = SMALL | ({"traffic.file": str(tmp_path / "log.csv")} if is_logged else {"users.traffic": "poisson"})
    run("ideal", ttis=60, settings=settings | {"traffic.delay_budget_s": before_s}, record=tmp_path / "t")
    fresh = run("ideal", ttis=60, settings=settings | {"traffic.delay_budget_s": after_s}).summary
    what_if = replay(tmp_path / "t", settings={"traffic.delay_budget_s": after_s}).summary
    assert what_if["fingerprint"] == fresh["fingerprint"]
