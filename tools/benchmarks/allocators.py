"""Time the paper's allocators, and set their growth against the paper's Table I.

A time is that of a whole call, request in and allocation out: the mean over drops of the fastest of several
repeats.
"""

import math
import time
from collections.abc import Callable

import numpy as np

from emulator import load_scenario
from emulator.world.build import build_world
from emulator.world.world import cell_of
from nodes.allocators import ALLOCATORS, make_allocator
from protocols.request import Request, Scheduler
from scenarios.schema import AllocatorSettings
from tools.benchmarks.measuring import MISSED

Size = tuple[int, int, int]  # users, subcarriers, RRHs

SIZES: list[Size] = [(15, 64, 4), (45, 192, 8), (150, 640, 16)]
DROPS = [200, 20, 4]
NAMES = [name for name, info in ALLOCATORS.items() if name not in ("joint", "queue-aware") and not info.spends_cap]


def _sorting(k: int, s: int, r: int) -> float:
    return k * s * r * math.log2(s)


def _single_sic(k: int, s: int, r: int) -> float:
    return s * s + _sorting(k, s, r)


def _mutual_sic(k: int, s: int, r: int) -> float:
    return s * s * r + _sorting(k, s, r)


# The cost C of an equation is taken as 1, which predicts the least growth. SRRH-OPA is not in the table.
TABLE_I: dict[str, Callable[[int, int, int], float]] = {
    "oma-cas": lambda k, s, r: _sorting(k, s, 1),
    "noma-cas": lambda k, s, r: _single_sic(k, s, 1),
    "oma-das": _sorting,
    "srrh": _single_sic,
    "srrh-lpo": _single_sic,
    "mutsic-uc": _sorting,
    "mutsic-dpa": _mutual_sic,
    "mutsic-opad": _mutual_sic,
    "mutsic-sopad": _mutual_sic,
    "mut-sing-sic": _mutual_sic,
}


def drops(size: Size, count: int) -> list[Request]:
    """The paper's cell at 12 Mbit/s a user, with the band widened along with the subcarriers."""
    users, subcarriers, rrhs = size
    sizes = {"users.count": users, "cell.subcarriers": subcarriers, "cell.rrhs": rrhs, "run.ttis": count}
    world = build_world(load_scenario("paper", sizes | {"cell.bandwidth_hz": 10e6 * subcarriers / 64}))
    cell = cell_of(world.scenario)
    rates_bps = np.full(users, 12e6)
    gains = (np.ascontiguousarray(np.abs(frame.amplitudes) ** 2, np.float64) for frame in world.frames())
    return [Request.snapshot(cell, each, rates_bps) for each in gains]


def call_s(allocators: list[Scheduler], requests: list[Request], repeats: int = 7) -> list[float]:
    """The allocators take turns, so that a busy spell of the machine hits all alike."""
    fastest_s = np.full((len(allocators), len(requests)), math.inf)
    for _ in range(repeats):
        for a, allocator in enumerate(allocators):
            for i, request in enumerate(requests):
                start_s = time.perf_counter()
                allocator(request)
                fastest_s[a, i] = min(fastest_s[a, i], time.perf_counter() - start_s)
    return list(fastest_s.mean(axis=1))


def speed() -> None:
    allocators = [make_allocator(AllocatorSettings(name=name)) for name in NAMES]
    times_s = [call_s(allocators, drops(size, count)) for size, count in zip(SIZES, DROPS, strict=True)]
    print("us a call at users x subcarriers x RRHs (growth measured / growth by Table I)")
    print(" " * 14 + "".join("x".join(map(str, size)).rjust(24) for size in SIZES))
    for name, row_s in zip(NAMES, zip(*times_s, strict=True), strict=True):
        met = True
        cells = [f"{row_s[0] * 1e6:.0f}"]
        for size, time_s in zip(SIZES[1:], row_s[1:], strict=True):
            growth = time_s / row_s[0]
            predicted = TABLE_I[name](*size) / TABLE_I[name](*SIZES[0]) if name in TABLE_I else math.nan
            met &= not growth > predicted
            cells.append(f"{time_s * 1e6:.0f} ({growth:.0f} / {predicted:.0f})".replace("nan", "-"))
        print(name.ljust(14) + "".join(cell.rjust(24) for cell in cells) + ("" if met else "  MISSED"))
        MISSED.extend([] if met else [f"{name}: growth"])


def savings() -> None:
    requests = drops(SIZES[0], 1000)
    print(f"optimise_powers, {len(requests)} drops: mean watts without and with it, and us a call with it")
    for name in NAMES:
        both = [make_allocator(AllocatorSettings(name=name, optimise_powers=on)) for on in (False, True)]
        before_w, after_w = (np.mean([each(request).total_power_w for request in requests]) for each in both)
        change = after_w / before_w - 1
        time_s = call_s(both[1:], requests[:100])[0]
        print(f"{name:14}{before_w:10.2f}{after_w:10.2f}{change:+10.1%}{time_s * 1e6:8.0f}")
