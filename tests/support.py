"""What tests of several packages share."""

import io
import logging
import math
import os
import shutil
import signal
import socket
import subprocess
import sys
import time
from contextlib import ExitStack, chdir, contextmanager, redirect_stderr, redirect_stdout
from pathlib import Path
from typing import NamedTuple
from unittest.mock import patch

import pytest
from hypothesis import strategies as st

from protocols.log import LOGGER_NAME
from protocols.request import Cell

ROOT = Path(__file__).resolve().parent.parent
NODE_EXAMPLE = ROOT / "tools" / "schedulers" / "node"
NOMARAN = [sys.executable, "-m", "emulator"]


def require(is_there, what):
    """Skip the test if something from outside the checkout is missing. Under NOMARAN_TEST_EVERYTHING, fail it."""
    if is_there:
        return
    if os.environ.get("NOMARAN_TEST_EVERYTHING"):
        pytest.fail(f"NOMARAN_TEST_EVERYTHING is set, but this test lacks {what}", pytrace=False)
    pytest.skip(f"needs {what}")


def has_node_packages(folder):
    return shutil.which("node") is not None and (folder / "node_modules").is_dir()


def require_node_packages(folder):
    require(has_node_packages(folder), f"Node.js and the packages of {folder.name}/ (`make node-packages`)")


def nomaran(*arguments, cwd=None, timeout=240):
    """Run the command in a real process."""
    command = [*NOMARAN, *map(str, arguments)]
    return subprocess.run(command, capture_output=True, text=True, cwd=cwd, timeout=timeout, check=False)


def nomaran_here(*arguments, cwd="."):
    """Run the command in this process, which saves two seconds. It suits tests of what a command says and writes."""
    from emulator.cli import main
    from emulator.engine.interrupts import ENDING_SIGNALS

    logger = logging.getLogger(LOGGER_NAME)
    status = 0
    with ExitStack() as stack:
        for number in ENDING_SIGNALS:
            stack.callback(signal.signal, number, signal.getsignal(number))
        stack.callback(logger.setLevel, logger.level)
        stack.enter_context(patch.object(logger, "handlers", list(logger.handlers)))
        stack.enter_context(patch.object(sys, "argv", ["nomaran", *map(str, arguments)]))
        stack.enter_context(chdir(cwd))
        stdout = stack.enter_context(redirect_stdout(io.StringIO()))
        stderr = stack.enter_context(redirect_stderr(io.StringIO()))
        try:
            main()
        except SystemExit as ending:
            status = ending.code
    return subprocess.CompletedProcess(arguments, status, stdout.getvalue(), stderr.getvalue())


def slow(*values):
    """A case of a parametrised test that only `make test-slow` runs."""
    return pytest.param(*values, marks=pytest.mark.slow)


def cell_for(gains, **changes):
    """The paper's band and noise, sized to gains[user, subcarrier, rrh]."""
    users, subcarriers, rrhs = gains.shape
    paper = {"bandwidth_hz": 10e6, "noise_psd_w_hz": 4e-21, "max_power_w": (math.inf,) * rrhs}
    return Cell(users=users, subcarriers=subcarriers, rrhs=rrhs, **paper | changes)


SMALL = {"users.count": 4, "cell.subcarriers": 8, "cell.rrhs": 3, "users.rate_bps": 2e6}


class Recorded(NamedTuple):
    result: object
    records: list


def recorded(scenario="ideal", ttis=50, settings=None, **arguments):
    """A run's result and all its records."""
    from emulator import run

    records = []
    return Recorded(run(scenario, ttis=ttis, settings=settings, on_tti=records.append, **arguments), records)


def as_flags(settings):
    return [word for key, value in settings.items() for word in ("--set", f"{key}={value}")]


def free_endpoint():
    with socket.socket() as probe:
        probe.bind(("127.0.0.1", 0))
        return f"tcp://127.0.0.1:{probe.getsockname()[1]}"


@contextmanager
def process(*command, **options):
    """A child that is killed, if need be, when the block ends."""
    pipes = {"stdout": subprocess.PIPE, "stderr": subprocess.PIPE, "text": True}
    with subprocess.Popen(list(map(str, command)), **pipes | options) as child:
        try:
            yield child
        finally:
            child.kill()


def wait_until(condition, timeout_s=120):
    deadline_s = time.monotonic() + timeout_s
    while not condition():
        assert time.monotonic() < deadline_s, "it never happened"
        time.sleep(0.02)


def is_running(pid):
    """False for a process that has ended, even if nobody has reaped it."""
    state = subprocess.run(["ps", "-o", "stat=", "-p", str(pid)], capture_output=True, text=True, check=False)
    return state.stdout.strip()[:1] not in ("", "Z")


NR = {"link.model": "nr"}


def flat_nr_link(snr_db):
    """One user on a flat channel, with this SNR at a watt over the band."""
    loss_db = -10 * math.log10(4e-21 * 52 * 180e3) - snr_db
    flat = {
        "channel.loss_at_1km_db": loss_db,
        "channel.loss_exponent": 0,
        "channel.shadowing_db": 0,
        "channel.profile": "none",
    }
    return NR | flat | {"users.count": 1, "cell.rrhs": 1, "cell.max_power_w": 1, "users.traffic": "full-buffer"}


def some(*values):
    return st.sampled_from(values)
