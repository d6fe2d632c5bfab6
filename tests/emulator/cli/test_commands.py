import json
import os
import pty
import shutil
import subprocess
import sys
from contextlib import suppress

import pytest

from emulator import run
from nodes.allocators import ALLOCATORS
from scenarios import bundled
from tests.support import NOMARAN, ROOT, nomaran, nomaran_here


def test_json_is_one_object_and_logs_are_json_on_request():
    done = nomaran(
        "run", "city", "--ttis", 10, "--seed", 3, "--set", "users.rate_bps=1e6", "--json", "--log-json", "-v"
    )
    summary = json.loads(done.stdout)
    assert (
        summary["fingerprint"] == run("city", ttis=10, seed=3, settings={"users.rate_bps": 1e6}).summary["fingerprint"]
    )
    assert {"mean_power_w", "offered_bits", "delivered_bits", "sic_attempts", "sic_failures", "ttis_per_second"} < set(
        summary
    )
    events = [json.loads(line) for line in done.stderr.splitlines()]
    (ended,) = (event for event in events if event["event"] == "run ended")
    assert ended["ttis"] == 10
    assert ended["level"] == "debug"


def test_the_summary_reads_as_text():
    done = nomaran_here("run", "paper", "--ttis", 10, "--set", "name=[red]\x1b[2J")
    assert done.stdout.startswith("[red]\\x1b[2J with mut-sing-sic: 10 TTIs")
    for words in (
        "per RRH",
        "15 of 15 got at least 99 % of their bits",
        "with the paper receiver",
        "with the shannon receiver",
        "CSI age",
        "Fronthaul",
    ):
        assert words in done.stdout


def test_a_terminal_gets_a_progress_bar_then_the_result_and_then_the_notes():
    ours, theirs = pty.openpty()
    with subprocess.Popen(
        [*NOMARAN, "run", "--ttis", "50"], stdout=theirs, stderr=theirs, env=os.environ | {"TERM": "xterm"}
    ):
        os.close(theirs)
        shown = b""
        with suppress(OSError):  # how Linux says that the terminal has closed
            while more := os.read(ours, 4096):
                shown += more
    os.close(ours)
    assert shown.index(b"50/50") < shown.index(b"Fingerprint") < shown.index(b"perfect channel estimate")


def test_list_names_everything():
    listed = nomaran_here("list").stdout
    assert all(f"  {name} " in listed for name in (*bundled.NAMES, *ALLOCATORS))


def test_init_writes_a_scenario_that_runs_and_never_overwrites(tmp_path):
    assert nomaran_here("init", cwd=tmp_path).returncode == 0
    assert run(tmp_path / "scenario.toml", ttis=5).summary["fingerprint"] == run("walk", ttis=5).summary["fingerprint"]
    assert nomaran_here("init", cwd=tmp_path).returncode == 2


@pytest.mark.parametrize(
    ("arguments", "message"),
    [
        (["run", "nowhere.toml"], "no such file"),
        (["run", "--ttis", "0"], "run.ttis is 0; it must be 1 or more"),
        (["run", "--ttis", "many"], "--ttis"),
        (["run", "--set", "users.count"], "write KEY=VALUE"),
        (["run", "--set", "users.cuont=3"], "did you mean users.count?"),
        (["run", "--set", "users.count=5000", "--set", "cell.subcarriers=8000"], "at most 20,000,000"),
        (["run", "--mobility", "."], "is a folder"),
        (["run", "--scheduler", "5555"], "write it as tcp://"),
        (["run", "--out", "/dev/null/x"], "cannot make the folder"),
        (["replay", "nowhere.mcap"], "no such file"),
        (["sweep", "--vary", "users.cuont=1,2"], "did you mean users.count?"),
        (["paper", "--set", "users.count=3"], "'users.count' is fixed or ignored"),
        (["scheduler"], "no endpoint"),
    ],
)
def test_bad_input_exits_with_2_and_writes_nothing(tmp_path, arguments, message):
    done = nomaran_here(*arguments, cwd=tmp_path)
    assert done.returncode == 2
    assert done.stdout == ""
    assert message in done.stderr
    assert not list(tmp_path.iterdir())


def test_a_process_given_bad_input_prints_one_line_and_no_traceback(tmp_path):
    done = nomaran("run", "nowhere.toml", cwd=tmp_path)
    assert done.returncode == 2
    (line,) = done.stderr.splitlines()
    assert line.startswith("error: ")


def test_it_compiles_with_a_word_even_where_nothing_can_be_written(tmp_path):
    """A file in the place of each cache folder stops even root."""
    for package in ("nodes", "protocols"):
        shutil.copytree(ROOT / package, tmp_path / package, ignore=shutil.ignore_patterns("__pycache__"))
    (tmp_path / "nodes" / "runtime" / "__pycache__").touch()
    nowhere = dict.fromkeys(("HOME", "XDG_CACHE_HOME", "NUMBA_CACHE_DIR"), os.devnull)
    code = "import logging, numpy, nodes.runtime.gains as g; logging.basicConfig(level='INFO'); "
    code += "print(g.__file__, g.power_gains(numpy.full((1, 1, 1), 2j, 'c8'))[0].item())"
    done = subprocess.run(
        [sys.executable, "-c", code], cwd=tmp_path, env=os.environ | nowhere, capture_output=True, text=True, check=True
    )
    assert done.stdout == f"{tmp_path / 'nodes' / 'runtime' / 'gains.py'} 4.0\n"
    assert "Compiling with Numba" in done.stderr
