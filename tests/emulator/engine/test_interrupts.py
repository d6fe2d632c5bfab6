"""Ctrl-C at any moment ends the work cleanly. Each case is a real process, since a failure is a crash."""

import os
import random
import signal
import sys
import time
from itertools import cycle, islice

import pytest

from emulator import load_result, replay
from nodes.allocators import ALLOCATORS
from tests.support import NOMARAN, SMALL, as_flags, process, slow, wait_until

IN_TURN = ["joint", "joint", "joint", *reversed(ALLOCATORS)]
RUNS = int(os.environ.get("NOMARAN_INTERRUPTS", "6"))

# An alarm with the handler of SIGINT stands in for Ctrl-C at an exact moment.
RETURNING = """
import collections, signal, sys, numba, numpy as np
from emulator.engine.interrupts import deferred_interrupts
Pair = collections.namedtuple("Pair", "first second")

@numba.njit
def busy(steps):
    total = 0.0
    for step in range(steps):
        total += np.sin(step)
    return total

def alarm():
    signal.signal(signal.SIGALRM, signal.getsignal(signal.SIGINT))
    signal.setitimer(signal.ITIMER_REAL, 0.002)

for function in (lambda n: Pair(busy(n), 1.0), lambda n: (np.full(2, busy(n)), np.zeros(2))):
    function = numba.njit(function)
    function(1)
    try:
        with deferred_interrupts():
            alarm()
            while True:
                function(10**6)
    except KeyboardInterrupt:
        print("interrupted", sys.getprofile(), signal.getsignal(signal.SIGINT) is signal.default_int_handler)
"""

COMPILING = """
import random, signal, sys, time, numba, numpy as np
from emulator.engine.interrupts import deferred_interrupts

def doubled(values):
    return 2 * values, values + 1

chance = random.Random(0)
for _ in range(int(sys.argv[1])):
    function = numba.njit(doubled)
    try:
        with deferred_interrupts():
            signal.signal(signal.SIGALRM, signal.getsignal(signal.SIGINT))
            signal.setitimer(signal.ITIMER_REAL, chance.uniform(0.001, 0.3))
            function(np.ones(2))
            time.sleep(60)
    except KeyboardInterrupt:
        print(function(np.ones(2))[0].sum())
"""

PUBLIC = """
import faulthandler, sys, numpy as np, emulator

gains = 1e-10 * np.random.default_rng(0).exponential(size=(30, 64, 4))
allocation = emulator.allocate(gains, 4e6, sys.argv[1])
emulator.run("walk", ttis=20, record="t.mcap", lean=True)
calls = [
    lambda: emulator.allocate(gains, 4e6, sys.argv[1]),
    lambda: emulator.receive(gains, allocation),
    lambda: emulator.run("walk", ttis=20, allocator=sys.argv[1]),
    lambda: emulator.replay("t.mcap", allocator=sys.argv[1]),
    lambda: emulator.compare("walk", allocators=[sys.argv[1]], ttis=20, seeds=1, workers=1),
    lambda: list(emulator.load_trace("t.mcap")),
]
for call in calls:
    faulthandler.cancel_dump_traceback_later()
    call()
    for _ in range(int(sys.argv[2])):
        faulthandler.dump_traceback_later(60, exit=True)  # a hang or a lost interrupt fails the test
        try:
            print("ready", flush=True)
            while True:
                call()
        except KeyboardInterrupt:
            pass
"""

OPENING = """
import os, signal, zmq, emulator

def interrupted(method):
    def call(*arguments, **options):
        os.kill(os.getpid(), signal.SIGINT)
        return method(*arguments, **options)
    return call

for name in ("__enter__", "__exit__"):
    usual = getattr(zmq.Socket, name)
    setattr(zmq.Socket, name, interrupted(usual))
    try:
        emulator.run("ideal", ttis=1)
    except KeyboardInterrupt:
        print(name)
    setattr(zmq.Socket, name, usual)
"""

DROPPED = """
import os, signal, time
from emulator.engine.interrupts import deferred_interrupts

def interrupted_as_it_is_collected():
    try:
        yield
    finally:
        os.kill(os.getpid(), signal.SIGINT)

try:
    with deferred_interrupts():
        next(interrupted_as_it_is_collected())
        time.sleep(0.01)
except KeyboardInterrupt:
    print("interrupted")
"""


def python(code, *arguments):
    with process(sys.executable, "-c", code, *arguments) as child:
        printed, said = child.communicate(timeout=600)
    assert (child.returncode, said) == (0, "")
    return printed.splitlines()


def test_compiled_code_may_return_named_tuples_and_arrays():
    """With Python's own handler, the first is a segmentation fault and the second a SystemError."""
    assert python(RETURNING) == ["interrupted None True"] * 2


def test_an_interrupt_that_python_drops_is_raised_anew():
    assert python(DROPPED) == ["interrupted"]


def test_an_interrupt_as_the_sockets_open_or_close_does_not_hang():
    assert python(OPENING) == ["__enter__", "__exit__"]


@pytest.mark.parametrize("times", [3, slow(15)])
def test_an_interrupt_while_compiling_is_not_lost_and_breaks_nothing(times):
    assert python(COMPILING, times) == ["4.0"] * times


@pytest.mark.parametrize(("allocator", "times"), [("srrh-lpo", 3), slow("srrh-lpo", 60), slow("joint", 8)])
def test_the_public_functions_raise_keyboard_interrupt(tmp_path, allocator, times):
    chance = random.Random(0)
    interrupts = 0
    with process(sys.executable, "-c", PUBLIC, allocator, times, cwd=tmp_path) as child:
        for _ in child.stdout:
            time.sleep(chance.uniform(0.005, 0.05))
            child.send_signal(signal.SIGINT)
            interrupts += 1
        _, said = child.communicate(timeout=60)
    assert child.returncode == 0, said
    assert interrupts == 6 * times


@pytest.mark.parametrize(
    ("source", "presses"),
    [
        pytest.param("def schedule(request):\n    {hang}", 1, id="as it schedules"),
        pytest.param("{hang}", 2, id="as it is imported"),
    ],
)
def test_a_plug_in_that_hangs_can_be_interrupted(tmp_path, source, presses):
    hang = "open('hangs', 'w').close(); [None for _ in iter(int, 1) if False]"
    (tmp_path / "stuck.py").write_text(source.format(hang=hang))
    with process(*NOMARAN, "run", "ideal", "--allocator", "stuck:schedule", *as_flags(SMALL), cwd=tmp_path) as child:
        wait_until((tmp_path / "hangs").exists)
        for _ in range(presses):
            time.sleep(0.1)
            child.send_signal(signal.SIGINT)
        _, said = child.communicate(timeout=60)
    assert child.returncode == 130, said


def interrupt_a_run(folder, allocator, link_model, chance):
    trace = folder / "t.mcap"
    link = {"link.model": link_model, "users.rate_bps": 1e6}
    flags = ["--allocator", allocator, "--ttis", 10**6, "--out", folder / "out", "--record", trace, *as_flags(link)]
    with process(*NOMARAN, "run", "walk", *flags) as child:
        wait_until(lambda: trace.exists() and trace.stat().st_size > 50_000, 900)
        time.sleep(chance.uniform(0, 0.2))
        child.send_signal(signal.SIGINT)
        _, said = child.communicate(timeout=120)
    assert child.returncode == 130, said
    assert "Traceback" not in said
    summary = load_result(folder / "out").summary
    assert summary["ttis"] > 0
    assert replay(trace, verify=True).summary["fingerprint"] == summary["fingerprint"]


@pytest.mark.parametrize("allocator", ["srrh-lpo", "oma-das"])
def test_an_interrupted_run_exits_130_with_its_result(tmp_path, allocator):
    interrupt_a_run(tmp_path, allocator, "shannon", random.Random(allocator))


@pytest.mark.slow
@pytest.mark.parametrize(("seed", "allocator"), list(enumerate(islice(cycle(IN_TURN), RUNS))))
def test_so_do_many_over_the_allocators(tmp_path, seed, allocator):
    """`NOMARAN_INTERRUPTS=50` covers them all."""
    interrupt_a_run(tmp_path, allocator, ("shannon", "nr")[seed % 2], random.Random(seed))
