"""On the first run after installing, compile on a second core what the run will need last.

The run starts with the channel, the UEs and the BBU. A child process meanwhile puts the allocator, the receiver and the
metrics into the cache.
"""

import gc
import multiprocessing
import os
import subprocess
import sys
from contextlib import AbstractContextManager, ExitStack, suppress
from functools import partial
from pathlib import Path

import numpy as np

from emulator.engine.scheduling.supervisor import built_in
from emulator.results.metrics import Metrics
from emulator.results.record import TtiRecord
from emulator.world.build import build_world
from emulator.world.world import cell_of
from nodes.runtime.compile_events import on_first_compile
from nodes.runtime.counters import DROP_CAUSES, Counters
from nodes.ue.receiver import decode
from protocols.request import Request
from scenarios.loader import load_scenario
from scenarios.schema import Scenario


def usable_cores() -> int:
    """Those that this process may run on."""
    return len(os.sched_getaffinity(0)) if hasattr(os, "sched_getaffinity") else os.cpu_count() or 1


def compiling_ahead(allocator: str, layers: int) -> AbstractContextManager[None]:
    """If anything is compiled within this, start the child. It is ended afterwards."""
    return on_first_compile(partial(_start_child, [sys.executable, "-P", "-m", __name__, allocator, str(layers)]))


def _start_child(command: list[str], stack: ExitStack) -> None:
    if gc.isenabled():  # Numba makes millions of objects, and collecting them takes a tenth of its time
        gc.disable()
        stack.callback(gc.enable)
    if usable_cores() == 1 or multiprocessing.parent_process():  # a study's workers fill the cores
        return
    environment = os.environ | {"PYTHONPATH": str(Path(__file__).parents[2])}
    quiet = subprocess.DEVNULL
    with suppress(OSError):
        child = subprocess.Popen(command, env=environment, stdin=quiet, stdout=quiet, stderr=quiet)
        stack.callback(child.wait)
        stack.callback(child.kill)


def _compile(allocator: str, layers: int) -> None:
    world = build_world(
        load_scenario(Scenario(), {"allocator.name": allocator, "cell.layers": layers, "cell.max_power_w": 20})
    )
    cell = cell_of(world.scenario)
    gains = 1e-10 * np.random.default_rng(0).exponential(size=(cell.users, cell.subcarriers, cell.rrhs))
    request = Request.snapshot(cell, gains, np.full(cell.users, 4e6))
    request.channel = np.sqrt(gains).astype(np.complex64)
    nothing = np.zeros(cell.users, np.int64)
    allocation = built_in(world.scenario)(request)
    metrics = Metrics(world)
    metrics.add(
        TtiRecord(
            tti=0,
            amplitudes=request.channel,
            gains=gains,
            positions_m=np.zeros((cell.users, 2)),
            present=nothing == 0,
            packets_bits=[()] * cell.users,
            serving_rrh=nothing,
            request=request,
            allocation=allocation,
            on_air=allocation,
            reception=decode(gains, allocation, cell),
            delivered_bits=nothing,
            dropped_bits=np.zeros((cell.users, len(DROP_CAUSES)), np.int64),
            packets_done=np.zeros((0, 2), np.int64),
            tally=Counters(),
        )
    )
    metrics.catch_up()


if __name__ == "__main__":
    gc.disable()
    _compile(sys.argv[1], int(sys.argv[2]))
