"""External schedulers, as real processes on loopback."""

import gc
import json
import signal
import socket
import subprocess
import sys
import time
from concurrent.futures import ThreadPoolExecutor
from contextlib import ExitStack, contextmanager
from pathlib import Path
from urllib.parse import urlsplit

import pytest

from emulator import InputError, RunError, load_result, load_trace, replay, run
from tests.support import (
    NODE_EXAMPLE,
    NOMARAN,
    ROOT,
    SMALL,
    as_flags,
    free_endpoint,
    is_running,
    nomaran,
    nomaran_here,
    process,
    recorded,
    require_node_packages,
    slow,
    wait_until,
)

PEER = [sys.executable, str(Path(__file__).with_name("peer.py"))]
QUICK = SMALL | {"scheduler.timeout_s": 1}


@contextmanager
def peer(fault, at_tti=5, endpoint=None):
    endpoint = endpoint or free_endpoint()
    with process(*PEER, endpoint, fault, at_tti) as child:
        child.stdout.readline()
        yield endpoint


def answered_ttis(records):
    """The TTI that each record's allocation was made for, or None if it is not the peer's."""
    return [round(r.allocation.power_w[0, 0]) - 1 if r.allocation.rate_bps[0, 0] == 1e5 else None for r in records]


@pytest.fixture(scope="module")
def served():
    endpoint = free_endpoint()
    with process(*NOMARAN, "scheduler", "--bind", endpoint, "--allocator", "joint"):
        yield endpoint


def test_an_allocator_gives_the_same_fingerprint_served_as_built_in_run_after_run(served):
    def fingerprint(scenario, **arguments):
        settings = {"allocator.sharing": ["reuse", "sic-one-rrh"], "scheduler.timeout_s": 100}
        return run(scenario, ttis=25, settings=settings, **arguments).summary["fingerprint"]

    scenarios = ["walk", "outage", "walk"]
    built_in = [fingerprint(scenario, allocator="joint") for scenario in scenarios]
    with ThreadPoolExecutor(2) as pool:
        assert list(pool.map(lambda scenario: fingerprint(scenario, scheduler=served), scenarios)) == built_in


def test_a_port_that_is_taken_is_named(served):
    def is_listening():
        with socket.socket() as probe:
            return probe.connect_ex(("127.0.0.1", urlsplit(served).port)) == 0

    wait_until(is_listening)
    done = nomaran("scheduler", "--bind", served)
    assert done.returncode == 1
    assert f"cannot listen at {served}: address already in use" in done.stderr


def test_an_ipc_endpoint_never_replaces_a_file(tmp_path):
    (tmp_path / "f").write_text("precious")
    assert "that path is taken" in nomaran("scheduler", "--bind", "ipc://f", cwd=tmp_path).stderr
    assert (tmp_path / "f").read_text() == "precious"


def test_nobody_listening():
    with socket.socket() as ours:  # held, so that nobody else can be there
        ours.bind(("127.0.0.1", 0))
        endpoint = f"tcp://127.0.0.1:{ours.getsockname()[1]}"
        done = nomaran_here("run", "--scheduler", endpoint, "--set", "scheduler.connect_timeout_s=0.5")
    assert done.returncode == 1
    assert f"start one with `nomaran scheduler --bind {endpoint}`" in done.stderr


def test_the_emulator_may_start_first_and_says_goodbye():
    endpoint = free_endpoint()
    with ThreadPoolExecutor(1) as pool:
        running = pool.submit(recorded, ttis=8, settings=SMALL, scheduler=endpoint)
        time.sleep(0.5)
        with process(*PEER, endpoint, "none") as child:
            result, records = running.result()
            child.stdout.readline()  # its process id
            assert child.stdout.readline() == "goodbye\n"
    assert answered_ttis(records) == list(range(8))
    assert result.summary["allocator"] == "peer"
    assert result.summary["scheduler"]["answered"] == 8
    assert 0 < result.summary["scheduler"]["round_trip_p50_s"] <= result.summary["scheduler"]["round_trip_max_s"]


@pytest.mark.parametrize(
    ("fault", "message"),
    [
        ("garbage", "not msgpack"),
        ("shape", r"user has shape \[1, 1\]; it must be \[8, 2\]"),
        ("index", r"rrh\[0\]\[0\] is 99; it must be 0 to 2"),
        ("nan", r"power_w\[0\]\[0\] is nan"),
        ("negative", r"power_w\[0\]\[0\] is -1.0"),
        ("oversize", "the limit is 1,050,624"),
        ("huge", "more than 64 MiB"),
        ("frames", "more than 64 MiB"),
        ("float32", r"power_w has shape \[8, 1\], but user has \[8, 2\].*float64"),
        ("future", "tti is 1000000"),
        ("error", "reported an error at TTI 5: the solver is on fire"),
        ("stall", "no answer within 1 s"),
        ("die", "it hung up"),
    ],
)
def test_lock_step_stops_with_a_clear_error_and_keeps_what_was_done(tmp_path, fault, message):
    with peer(fault) as endpoint, pytest.raises(RunError, match=message) as failure:
        run("ideal", ttis=20, settings=QUICK, scheduler=endpoint, record=tmp_path / "t.mcap")
    assert endpoint in str(failure.value)
    assert failure.value.partial.summary["ttis"] == 5
    assert failure.value.partial.summary["complete"] is False
    assert (
        replay(tmp_path / "t.mcap", verify=True).summary["fingerprint"] == failure.value.partial.summary["fingerprint"]
    )


@pytest.mark.parametrize(("fault", "message"), [("version", "version is 2"), ("mute", "did not accept the hello")])
def test_a_failed_hello_stops_any_run(fault, message):
    settings = QUICK | {"scheduler.on_failure": "fallback", "scheduler.connect_timeout_s": 1}
    with peer(fault) as endpoint, pytest.raises(RunError, match=message):
        run("ideal", settings=settings, scheduler=endpoint)


@pytest.mark.parametrize("fault", ["garbage", "die", slow("stall")])
@pytest.mark.parametrize("policy", ["fallback", "repeat", "silent"])
def test_the_other_policies_finish_the_run(fault, policy):
    with peer(fault) as endpoint:
        result, records = recorded(ttis=400, settings=QUICK | {"scheduler.on_failure": policy}, scheduler=endpoint)
    failed = [5] if fault == "garbage" else range(5, 400)
    substitute = 4 if policy == "repeat" else None
    assert answered_ttis(records) == [substitute if tti in failed else tti for tti in range(400)]
    assert result.summary["scheduler"]["invalid" if fault == "garbage" else "missing"] == len(failed)
    assert records[5].delivered_bits.sum() == {"fallback": 8000, "repeat": 800, "silent": 0}[policy]


def test_a_short_stall_costs_lock_step_few_ttis():
    settings = SMALL | {"scheduler.timeout_s": 0.3, "scheduler.on_failure": "silent"}
    with peer("slow") as endpoint:
        behaviour = run("ideal", ttis=50, settings=settings, scheduler=endpoint).summary["scheduler"]
    assert behaviour["late"] >= 1
    assert behaviour["answered"] >= 47


def test_an_answer_under_an_old_number_costs_one_tti():
    with peer("past") as endpoint:
        _, records = recorded(ttis=20, settings=QUICK | {"scheduler.on_failure": "silent"}, scheduler=endpoint)
    assert answered_ttis(records) == [None if tti == 5 else tti for tti in range(20)]


def test_a_second_answer_is_counted_and_ignored():
    with peer("twice") as endpoint:
        result, records = recorded(ttis=20, settings=QUICK, scheduler=endpoint)
    assert answered_ttis(records) == list(range(20))
    assert result.summary["scheduler"]["stray"] == 20


def test_claimed_rates_are_simply_not_delivered():
    with peer("greedy") as endpoint:
        result = run("ideal", ttis=8, settings=QUICK, scheduler=endpoint)
    assert result.per_tti["delivered_bits"][4:7].tolist() == [800, 0, 800]


def test_a_restarted_scheduler_is_greeted_again_and_takes_over():
    endpoint = free_endpoint()
    with process(*PEER, endpoint, "die") as first, ThreadPoolExecutor(1) as pool:
        running = pool.submit(recorded, ttis=20, settings=SMALL, scheduler=endpoint)
        first.wait()
        with peer("none", endpoint=endpoint):
            result, records = running.result()
    assert answered_ttis(records) == list(range(20))
    assert result.summary["scheduler"]["restarts"] == 1


def test_a_restart_between_two_requests_is_noticed_too():
    endpoint = free_endpoint()

    def restart(record):
        if record.tti == 2:
            first.kill()
            first.wait()
            stack.enter_context(peer("none", endpoint=endpoint))
            time.sleep(0.5)  # long enough for ZeroMQ to reconnect unnoticed, if it were allowed to

    with process(*PEER, endpoint, "none") as first, ExitStack() as stack:
        behaviour = run("ideal", ttis=6, settings=SMALL, scheduler=endpoint, on_tti=restart).summary["scheduler"]
    assert behaviour["answered"] == 6
    assert behaviour["restarts"] == 1


@pytest.mark.parametrize(("fault", "count"), [("slow", "late"), ("skip", "missing")])
def test_in_real_time_a_late_answer_is_never_applied_to_another_tti(fault, count):
    settings = SMALL | {"scheduler.clock": "real-time", "run.tti_s": 0.05, "scheduler.timeout_s": 0.3}
    with peer(fault) as endpoint:
        result, records = recorded(ttis=40, settings=settings, scheduler=endpoint)
    answers = answered_ttis(records)
    behaviour = result.summary["scheduler"]
    assert all(answer in (tti, None) for tti, answer in enumerate(answers))
    assert answers[5] is None
    assert any(answers[10:])
    assert behaviour[count] >= 1
    assert behaviour["restarts"] == 0
    assert behaviour["on_failure"] == "fallback"
    assert behaviour["answered"] + behaviour["late"] + behaviour["missing"] == 40
    assert result.summary["ttis_per_second"] <= 20.01  # never ahead of the wall clock


def test_curve_admits_the_right_key_alone(tmp_path):
    for folder in ("ours", "theirs"):
        assert nomaran_here("keys", tmp_path / folder).returncode == 0
    assert nomaran_here("keys", tmp_path / "ours").returncode == 2
    ours, theirs = (tmp_path / folder / "emulator.key" for folder in ("ours", "theirs"))
    assert ours.stat().st_mode & 0o077 == 0
    stranger = json.loads(theirs.read_text()) | {"peer_public_key": json.loads(ours.read_text())["peer_public_key"]}
    (tmp_path / "stranger.key").write_text(json.dumps(stranger))
    endpoint = free_endpoint()
    patient = SMALL | {"scheduler.connect_timeout_s": 60}
    with process(*NOMARAN, "scheduler", "--bind", endpoint, "--keys", tmp_path / "ours" / "scheduler.key"):
        assert run("ideal", ttis=3, settings=patient, scheduler=endpoint, keys=ours).summary["delivered_share"] == 1
        for keys in (theirs, tmp_path / "stranger.key", None):
            with pytest.raises(RunError, match="the keys do not match"):
                run("ideal", ttis=3, settings=SMALL, scheduler=endpoint, keys=keys)


def test_a_command_that_fails_is_named():
    with pytest.raises(InputError, match="did not start"):
        run(scheduler_command="no-such-program --flag")
    with pytest.raises(RunError, match="exited with status 3"):
        run(scheduler_command=[sys.executable, "-c", "raise SystemExit(3)"])
    with pytest.raises(RunError, match="TTI 5: the scheduler command was killed by signal 9"):
        run("ideal", settings=SMALL, scheduler_command=[*PEER, "{endpoint}", "die"])


@pytest.mark.parametrize("how", [signal.SIGINT, slow(signal.SIGTERM), signal.SIGKILL])
def test_ending_a_run_leaves_no_child_and_a_readable_part(tmp_path, how):
    stubborn = f"""sh -c 'trap "" TERM; {" ".join(PEER)} $NOMARAN_ENDPOINT none & wait'"""
    flags = ["--ttis", 10**6, "--out", tmp_path / "out", "--record", tmp_path / "t.mcap", *as_flags(SMALL)]
    with process(*NOMARAN, "run", "--scheduler-command", stubborn, *flags) as emulator:
        grandchild = next(int(line) for line in emulator.stderr if line.strip().isdigit())
        wait_until(lambda: (tmp_path / "t.mcap").exists() and (tmp_path / "t.mcap").stat().st_size > 50_000)
        for _ in range(2):  # people press twice
            emulator.send_signal(how)
            time.sleep(0.1)
        _, said = emulator.communicate(timeout=60)
    assert "Traceback" not in said
    wait_until(lambda: not is_running(grandchild), 10)
    trace = load_trace(tmp_path / "t.mcap")
    assert len(trace.ttis) > 0
    assert bool(trace.problems) == (how == signal.SIGKILL)
    if how != signal.SIGKILL:
        assert emulator.returncode == 130
        summary = load_result(tmp_path / "out").summary
        assert not summary["complete"]
        assert replay(tmp_path / "t.mcap", verify=True).summary["fingerprint"] == summary["fingerprint"]


@pytest.mark.skipif(not Path("/proc/self/fd").exists(), reason="counts descriptors and threads in /proc")
@pytest.mark.parametrize("cycles", [15, slow(150)])
def test_many_runs_leak_no_descriptor_or_thread(tmp_path, cycles):
    def descriptors():
        return len(list(Path("/proc/self/fd").iterdir()))

    def threads():
        """Python's and those of libraries, such as ZeroMQ's."""
        return len(list(Path("/proc/self/task").iterdir()))

    def cycle(n):
        settings = SMALL | {"fronthaul.transport": ("inproc", "ipc", "tcp")[n % 3], "cell.rrhs": 1}
        run("ideal", ttis=2, settings=settings, scheduler=endpoint, record=tmp_path / "t.mcap", overwrite=True)

    with peer("none") as endpoint:
        cycle(0)
        gc.collect()  # what earlier tests left must not close meanwhile, and make room for a leak
        descriptors_before = descriptors()
        threads_before = threads()
        for n in range(cycles):
            cycle(n)
        wait_until(lambda: descriptors() <= descriptors_before, 5)
        wait_until(lambda: threads() <= threads_before, 5)


@pytest.mark.parametrize("language", ["python", "node"])
def test_the_examples_drive_the_cell(tmp_path, language):
    folder = ROOT / "tools" / "schedulers"
    command = [sys.executable, folder / "round_robin.py"]
    if language == "node":
        require_node_packages(NODE_EXAMPLE)
        command = ["node", NODE_EXAMPLE / "scheduler.js"]
    flags = ["--ttis", 200, "--json", "--record", tmp_path / "t.mcap"]
    done = nomaran_here("run", "walk", "--scheduler-command", subprocess.list2cmdline(command), *flags)
    summary = json.loads(done.stdout)
    assert summary["delivered_share"] > 0.98
    assert summary["scheduler"]["answered"] == 200
    assert replay(tmp_path / "t.mcap", verify=True).summary["fingerprint"] == summary["fingerprint"]


def test_four_layers_cross_the_wire_and_the_trace(tmp_path):
    settings = {"cell.layers": 4, "users.count": 6, "cell.subcarriers": 4, "users.rate_bps": 8e6}
    trace = tmp_path / "t.mcap"
    command = [*NOMARAN, "scheduler", "--allocator", "joint"]
    outside = run("ideal", ttis=8, settings=settings, scheduler_command=command, record=trace).summary
    inside = run("ideal", ttis=8, settings=settings, allocator="joint").summary
    assert outside["fingerprint"] == inside["fingerprint"] == replay(trace, verify=True).summary["fingerprint"]
    assert max((record.on_air.user >= 0).sum(axis=1).max() for record in load_trace(trace)) > 2
