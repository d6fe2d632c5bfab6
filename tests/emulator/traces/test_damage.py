import resource
import signal
import subprocess
import time
import warnings

import numpy as np
import pytest
from mcap.reader import make_reader

from emulator import InputError, RunError, load_trace, replay, run
from emulator.traces import run_message
from emulator.traces.reader import TraceReader
from tests.support import NOMARAN, SMALL, nomaran_here, process, recorded, slow, wait_until

TINY = {"users.count": 1, "cell.subcarriers": 1, "cell.rrhs": 1, "users.rate_bps": 1e6}


@pytest.fixture(scope="module")
def whole(tmp_path_factory):
    """A trace of three TTIs: its bytes, its records, and where its chunks end."""
    path = tmp_path_factory.mktemp("traces") / "whole.mcap"
    _, records = recorded(ttis=3, settings=TINY, record=path)
    with path.open("rb") as file:
        ends = [
            chunk.chunk_start_offset + chunk.chunk_length for chunk in make_reader(file).get_summary().chunk_indexes
        ]
    assert len(ends) == 5
    return path.read_bytes(), records, ends


def intact_ttis(path, content, records):
    """What a damaged trace yields, which must be as recorded and must not pass as whole."""
    path.write_bytes(content)
    trace = TraceReader(path)
    found = list(trace.whole_records(trace.ttis))
    for record in found:
        assert np.array_equal(record.amplitudes, records[record.tti].amplitudes)
        assert np.array_equal(record.allocation.power_w, records[record.tti].allocation.power_w)
    trace.check_the_rest()
    assert trace.problems
    return [record.tti for record in found]


def offsets(content, ends, step):
    """Every `step`-th byte of a trace, and those on both sides of each chunk's end."""
    return sorted({*range(0, len(content), step), *ends, *(end - 1 for end in ends)})


@pytest.mark.parametrize("step", [53, slow(11)])
def test_a_trace_cut_at_any_byte_yields_its_intact_part(whole, tmp_path, step):
    content, records, ends = whole
    for size in offsets(content, ends, step):
        if size < ends[0]:
            with pytest.raises(InputError, match="cut"):
                intact_ttis(tmp_path / "t", content[:size], records)
        else:
            assert intact_ttis(tmp_path / "t", content[:size], records) == [n for n in range(3) if ends[n + 1] <= size]


@pytest.mark.parametrize("step", [53, slow(11)])
def test_a_flip_of_any_byte_costs_at_most_its_chunk(whole, tmp_path, step):
    content, records, ends = whole
    for offset in offsets(content, ends, step):
        flipped = bytearray(content)
        flipped[offset] ^= 1 << offset % 8
        spared = {n for n in range(3) if not ends[n] <= offset < ends[n + 1]}
        assert set(intact_ttis(tmp_path / "t", flipped, records)) >= spared


def test_damage_is_said_and_never_verified(whole, tmp_path):
    content, _, ends = whole
    path = tmp_path / "t.mcap"
    path.write_bytes(content[: ends[2] - 9] + b"\xff\xff" + content[ends[2] - 7 :])
    with pytest.warns(UserWarning, match="TTI 1 is damaged"):
        assert [record.tti for record in load_trace(path)] == [0, 2]
    plain = nomaran_here("replay", path)
    verified = nomaran_here("replay", path, "--verify")
    assert plain.returncode == 0
    assert verified.returncode == 1
    assert "TTI 1 is damaged" in plain.stderr
    assert "incomplete: TTI 1 is damaged" in verified.stderr
    assert "stops before TTI 1" in replay(path, allocator="oma-das").summary["notes"][0]
    path.write_bytes(content[:20] + b"?" + content[21:])
    with pytest.raises(RunError, match="damaged outside its TTIs"):
        replay(path, verify=True)


def test_kill_9_leaves_a_readable_trace(tmp_path):
    path = tmp_path / "t.mcap"
    with process(*NOMARAN, "run", "--ttis", 10**6, "--record", path) as child:
        wait_until(lambda: path.exists() and path.stat().st_size > 3e6)
        child.send_signal(signal.SIGKILL)
    summary = replay(path).summary
    assert "its end is missing" in summary["problems"][0]
    assert summary["fingerprint"] == run(ttis=summary["ttis"]).summary["fingerprint"]
    with pytest.raises(RunError, match="incomplete"):
        replay(path, verify=True)


@pytest.mark.parametrize(("pause_s", "most_behind"), [(0, 7), (0.15, 0)])
def test_the_file_keeps_up_with_the_run(tmp_path, pause_s, most_behind):
    def look(record):
        behind.append(record.tti + 1 - len(load_trace(tmp_path / "t.mcap").ttis))
        time.sleep(pause_s)

    behind = []
    run("ideal", ttis=12, settings=SMALL, record=tmp_path / "t.mcap", on_tti=look)
    assert max(behind) <= most_behind


def test_a_full_disk_stops_the_run_and_leaves_a_readable_trace(tmp_path):
    run(ttis=3)  # the compiled code is cached before writing is limited
    done = subprocess.run(
        [*NOMARAN, "run", "--record", tmp_path / "t.mcap"],
        preexec_fn=lambda: resource.setrlimit(resource.RLIMIT_FSIZE, (3_000_000, 3_000_000)),
        capture_output=True,
        text=True,
        check=False,
    )
    assert done.returncode == 1
    assert "t.mcap could not be written" in done.stderr
    assert "Traceback" not in done.stderr
    with warnings.catch_warnings(action="ignore"):
        assert 50 < len(list(load_trace(tmp_path / "t.mcap"))) < 60


def test_a_newer_format_is_refused_by_name(tmp_path, monkeypatch):
    with monkeypatch.context() as patch:
        patch.setattr(run_message, "FORMAT_VERSION", 99)
        run("ideal", ttis=1, settings=TINY, record=tmp_path / "t.mcap")
    with pytest.raises(InputError, match="format is 99, not 1 to 3; upgrade nomaran"):
        load_trace(tmp_path / "t.mcap")


@pytest.mark.parametrize(
    "content", [b"", b"time,x,y\n", b"\x89MCAP0\r\n\x06" + b"\xff" * 64, b"\x89MCAP0\r\n" + b"\x06" * 10**6], ids=len
)
def test_what_is_no_trace_is_refused(tmp_path, content):
    (tmp_path / "t").write_bytes(content)
    with pytest.raises(InputError, match=r"not a trace|no readable description"):
        load_trace(tmp_path / "t")
