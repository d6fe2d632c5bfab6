import csv
import json
import os
import signal
import subprocess
import sys
from urllib.parse import urlsplit

import numpy as np
import pyarrow.parquet
import pytest
from scipy import stats

from emulator import InputError, RunError, compare, run
from emulator.studies.grid import parse_grid
from tests.support import (
    NOMARAN,
    SMALL,
    as_flags,
    free_endpoint,
    is_running,
    nomaran_here,
    process,
    slow,
    wait_until,
)

SWEEP = ["sweep", "drive", "--ttis", 400, "--seeds", 3, *as_flags(SMALL)]
SWEEP += ["--vary", "users.speed_kmh=3,60", "--vary", "allocator.name=oma-das,srrh-lpo"]


def tables(folder):
    return [(folder / name).read_text() for name in ("runs.csv", "means.csv")]


def points(folder):
    return {path: path.stat().st_mtime_ns for path in (folder / "points").glob("[!.]*.json")}


def workers_of(pid):
    listing = subprocess.run(
        ["ps", "-Aww", "-o", "pid=,ppid=,args="], capture_output=True, text=True, check=True
    ).stdout
    rows = [line.split(maxsplit=2) for line in listing.splitlines()]
    return [int(child) for child, parent, command in rows if int(parent) == pid and "worker_processes" in command]


@pytest.fixture(scope="module")
def alone(tmp_path_factory):
    folder = tmp_path_factory.mktemp("sweep")
    assert nomaran_here(*SWEEP, "--workers", 1, "--out", folder).returncode == 0
    return folder


def test_the_tables_hold_the_runs_and_students_intervals(alone):
    runs = pyarrow.parquet.read_table(alone / "runs.parquet").to_pylist()
    last = run("drive", ttis=400, seed=2, settings=SMALL | {"users.speed_kmh": 60}).summary
    assert len(runs) == 12
    assert runs[-1]["fingerprint"] == last["fingerprint"]
    assert runs[-1]["users.speed_kmh"] == 60
    mean = list(csv.DictReader((alone / "means.csv").read_text().splitlines()))[-1]
    rates = [row["error_rate"] for row in runs[-3:]]
    expected = np.clip(stats.t.interval(0.95, 2, np.mean(rates), stats.sem(rates)), 0, 1)
    assert (float(mean["error_rate_low"]), float(mean["error_rate_high"])) == pytest.approx(expected)
    assert (alone / "plot.png").read_bytes().startswith(b"\x89PNG")


@pytest.mark.slow
def test_two_workers_give_the_same_even_if_one_is_killed(alone, tmp_path):
    with process(*NOMARAN, *SWEEP, "--workers", 2, "--out", tmp_path) as sweep:
        wait_until(lambda: points(tmp_path))
        os.kill(workers_of(sweep.pid)[0], signal.SIGKILL)
        assert len(points(tmp_path)) < 12
        assert sweep.wait(200) == 0
    assert tables(tmp_path) == tables(alone)


def dask(*arguments, **options):
    local = ["--host", "127.0.0.1", "--no-dashboard", "--dashboard-address", "127.0.0.1:0"]
    return process(sys.executable, "-m", "dask", *arguments, *local, stderr=subprocess.DEVNULL, **options)


def dask_scheduler(address):
    return dask("scheduler", "--port", urlsplit(address).port)


def dask_worker(address, folder, threads=1, **options):
    return dask("worker", address, "--nthreads", threads, "--no-nanny", "--local-directory", folder, **options)


@pytest.mark.slow
def test_a_dask_cluster_gives_the_same_even_if_a_worker_is_killed(alone, tmp_path):
    address = free_endpoint()
    with (
        dask_scheduler(address),
        dask_worker(address, tmp_path) as doomed,
        process(*NOMARAN, *SWEEP, "--cluster", address, "--out", tmp_path / "out") as sweep,
    ):
        wait_until(lambda: points(tmp_path / "out") or sweep.poll() is not None)
        with dask_worker(address, tmp_path):
            doomed.kill()
            assert 0 < len(points(tmp_path / "out")) < 12
            assert sweep.wait(200) == 0
    assert tables(tmp_path / "out") == tables(alone)


def test_a_study_runs_on_a_dask_cluster(tmp_path):
    address = free_endpoint()
    with dask_scheduler(address), dask_worker(address, tmp_path):
        (remote,) = compare("ideal", ["oma-das"], ttis=2, cluster=address).runs
    assert remote["summary"]["fingerprint"] == run("ideal", ttis=2, allocator="oma-das").summary["fingerprint"]


TROUBLE = """
import os, pathlib, time
from emulator import Allocation
here = pathlib.Path(__file__).parent

def dies(request):
    while not (here / "neighbour").exists():
        time.sleep(0.01)
    with (here / "deaths").open("a") as deaths:
        deaths.write("x")
    os._exit(9)

def outlasts(request):
    (here / "neighbour").touch()
    while not (here / "deaths").exists():
        time.sleep(0.01)
    return Allocation.empty(request.cell.subcarriers)

def hangs(request):
    (here / "hanging").touch()
    time.sleep(1000)
"""


@pytest.mark.slow
def test_trouble_on_a_cluster_is_pinned_on_its_cause(tmp_path, another_version):
    address = free_endpoint()
    file = tmp_path / "trouble.py"
    file.write_text(TROUBLE)
    with dask_scheduler(address) as scheduler, dask_worker(address, tmp_path, threads=2) as worker:
        with pytest.warns(UserWarning, match="1 of 2 runs failed"):
            study = compare("ideal", [f"{file}:dies", f"{file}:outlasts"], ttis=2, cluster=address)
        assert ["summary" in run for run in study.runs] == [False, True]
        assert "died 3 times" in study.failures[0]
        assert (tmp_path / "deaths").read_text() == "xxx"
        assert worker.poll() is None
        assert workers_of(worker.pid) == []

        with another_version("9.9"), pytest.raises(RunError, match=r"worker at .* has nomaran .*; install 9\.9"):
            compare("ideal", ["oma-das"], ttis=2, cluster=address)

        with process(*NOMARAN, "compare", "--allocators", f"{file}:hangs", "--cluster", address) as lost:
            wait_until((tmp_path / "hanging").exists)
            scheduler.kill()
            _, said = lost.communicate(timeout=100)
    assert said == f"error: the Dask scheduler at {address} is gone; restart it and give the same command\n"
    assert lost.returncode == 1


@pytest.mark.parametrize("how", [signal.SIGINT, slow(signal.SIGKILL)])
def test_it_resumes_without_redoing_or_losing_a_point(alone, tmp_path, how, no_drawing):
    with process(*NOMARAN, *SWEEP, "--workers", 2, "--out", tmp_path) as sweep:
        wait_until(lambda: len(points(tmp_path)) >= 2)
        workers = workers_of(sweep.pid)
        sweep.send_signal(how)
        _, said = sweep.communicate(timeout=60)
    assert "Traceback" not in said
    assert workers
    wait_until(lambda: not any(map(is_running, workers)), 20)
    done = points(tmp_path)
    resumed = nomaran_here(*SWEEP, "--workers", 1, "--out", tmp_path)
    assert f"{len(done)} of 12 runs are already done" in resumed.stderr
    assert done.items() <= points(tmp_path).items()
    assert tables(tmp_path) == tables(alone)


def test_another_sweep_does_not_overwrite_a_folder(alone):
    before = tables(alone)
    done = nomaran_here(*SWEEP, "--set", "csi.bits=4", "--out", alone)
    assert done.returncode == 2
    assert tables(alone) == before
    assert "holds another sweep (csi.bits: not set there, 4 here)" in done.stderr


def test_a_failed_point_sinks_no_other(tmp_path, no_drawing):
    (tmp_path / "bad.py").write_text("import os\ndef raises(request): 1 / 0\ndef dies(request): os._exit(9)")
    vary = ["--vary", "allocator.name=oma-das,bad.py:raises,bad.py:dies", "--vary", "users.count=2,-1"]
    done = nomaran_here("sweep", "--ttis", 5, "--seeds", 1, "--workers", 2, "--json", *vary, cwd=tmp_path)
    runs = json.loads(done.stdout)["runs"]
    errors = {(run["values"]["allocator.name"], run["values"]["users.count"]): run.get("error") for run in runs}
    assert done.returncode == 1
    assert errors["oma-das", 2] is None
    assert "users.count is -1" in errors["oma-das", -1]
    assert "ZeroDivisionError" in errors["bad.py:raises", 2]
    assert "worker process died" in errors["bad.py:dies", 2]
    assert "5 of 6 runs failed" in done.stderr


def test_a_grid_is_typed_as_on_a_command_line():
    words = ["A.b=1,2.5,1", "c=srrh, joint", "d=[0,1],[1,0]", "e=none,3", "f=[1,2]"]
    assert parse_grid(words) == {
        "a.b": [1, 2.5],
        "c": ["srrh", "joint"],
        "d": [[0, 1], [1, 0]],
        "e": ["none", 3],
        "f": [1, 2],
    }
    for bad in (["a"], ["a=1", "a=2"], ["run.seed=1,2"], ["a=nan"]):
        with pytest.raises(InputError):
            parse_grid(bad)


def test_compare_runs_each_allocator_on_the_same_channels(tmp_path):
    flags = ["--ttis", 20, "--allocators", "oma-das,mutsic-uc", "--workers", 1]
    done = nomaran_here("compare", "ideal", *flags, "--out", tmp_path)
    assert "mutsic-uc (ignores SIC constraints)" in done.stdout
    assert "Decoded, shannon receiver" in done.stdout
    rows = pyarrow.parquet.read_table(tmp_path / "runs.parquet").to_pylist()
    assert len(rows) == 2
    for row in rows:
        assert row["fingerprint"] == run("ideal", ttis=20, allocator=row["allocator.name"]).summary["fingerprint"]
    assert (tmp_path / "plot.png").exists()
    assert "did you mean joint" in nomaran_here("compare", "--allocators", "srrh,jiont").stderr
