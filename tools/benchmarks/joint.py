"""Measure the `joint` allocator: its distance from the lower bound, and its speed.

Times are CPU times of whole calls.
"""

import os
import subprocess
import tempfile
import time
from collections.abc import Callable
from dataclasses import replace
from functools import cache
from pathlib import Path
from typing import Any, NamedTuple

import numpy as np

from emulator import run
from nodes.allocators import make_allocator
from nodes.ue.receiver import decode
from protocols.allocation import Allocation
from protocols.request import Request
from scenarios.schema import AllocatorSettings
from tools.benchmarks.allocators import drops
from tools.benchmarks.measuring import NOMARAN, check

LARGE_CELLS = (((45, 192, 8), 2, 12e6), ((150, 640, 16), 2, 12e6), ((128, 64, 4), 2, 5e5), ((210, 52, 21), 21, 5e5))


class Answers(NamedTuple):
    """What an allocator made of some requests, and how long each took."""

    allocations: list[Allocation]
    times_s: np.ndarray

    @property
    def power_w(self) -> np.ndarray:
        return np.array([each.total_power_w for each in self.allocations])

    @property
    def bound_w(self) -> np.ndarray:
        return np.array([each.lower_bound_w for each in self.allocations], float)


class TwoAndFour(NamedTuple):
    """The answers with two layers and with four, and the median over some rounds of the ratio of their times."""

    two: Answers
    four: Answers
    time_ratio: float


def answer(requests: list[Request], warm: bool = False, repeats: int = 1, **settings: Any) -> Answers:
    """Each request from cold, or all as one run. A time is the least of the repeats."""
    chosen = AllocatorSettings(**{"name": "joint"} | settings)
    times_s = np.full(len(requests), np.inf)
    for _ in range(repeats):
        allocator = make_allocator(chosen)
        allocations = []
        for k, request in enumerate(requests):
            started_s = time.process_time()
            allocations.append((allocator if warm else make_allocator(chosen))(request))
            times_s[k] = min(times_s[k], time.process_time() - started_s)
    return Answers(allocations, times_s)


def paper_drops(file: Path | None) -> list[Request]:
    """100 drops of the paper's cell at 12 Mbit/s, under the `shannon` receiver."""
    requests = [replace(each, cell=replace(each.cell, receiver="shannon")) for each in drops((15, 64, 4), 100)]
    if file is None:
        return requests
    return [replace(requests[0], gains=gains.astype(float)) for gains in np.load(file)["gains"]]


def requests_of(scenario: str, ttis: int = 300) -> list[Request]:
    requests: list[Request] = []
    run(scenario, allocator="joint", ttis=ttis, on_tti=lambda record: requests.append(record.request))
    return [each for each in requests if each.gains.any()]


def undecoded(requests: list[Request], answers: Answers) -> int:
    return sum(
        not np.allclose(decode(each.gains, allocation, each.cell).user_rates_bps, each.rates_bps, rtol=1e-9)
        for each, allocation in zip(requests, answers.allocations, strict=True)
    )


def quality(requests: list[Request]) -> None:
    joint = answer(requests, repeats=3)
    opad = answer(requests, name="mutsic-opad")
    proven = answer(requests, repeats=1, certify=True)
    print(f"joint {joint.power_w.mean():.3f} W, first 12 drops {joint.power_w[:12].mean():.3f} W")
    print(f"estimate {joint.bound_w.mean():.4f} W, certificate {proven.bound_w.mean():.4f} W")
    print(f"with certify, {np.median(proven.times_s / joint.times_s):.1f} times as long")
    print(f"mutsic-opad {opad.power_w.mean():.2f} W")
    layers_bps = np.concatenate([each.rate_bps[each.rate_bps > 0] for each in opad.allocations])
    print(f"its median layer carries {np.median(layers_bps) / requests[0].cell.subcarrier_hz:.1f} bit/s/Hz")
    check("drops in which a rate is not decoded", undecoded(requests, joint), 0)
    check("power over mutsic-opad's", joint.power_w.mean() / opad.power_w.mean(), 0.1)
    check("above the certificate, mean", 100 * (joint.power_w.mean() / proven.bound_w.mean() - 1), 10, "%")
    check("above the certificate, worst drop", 100 * (joint.power_w / proven.bound_w - 1).max(), 10, "%")
    print(f"from cold: {1e3 * joint.times_s.mean():.0f} ms a drop, and {1e3 * joint.times_s.max():.0f} ms at most")


def with_layers(requests: list[Request], layers: int) -> list[Request]:
    return [replace(each, cell=replace(each.cell, layers=layers)) for each in requests]


def two_and_four(requests: list[Request], warm: bool) -> TwoAndFour:
    time_ratios = []
    for _ in range(3):
        two = answer(with_layers(requests, 2), warm)
        four = answer(with_layers(requests, 4), warm)
        time_ratios.append(four.times_s.sum() / two.times_s.sum())
    return TwoAndFour(two, four, float(np.median(time_ratios)))


def more_layers(requests: list[Request]) -> None:
    answer(with_layers(requests[:1], 4) * 2, warm=True)  # compile before anything is timed
    two, four, time_ratio = two_and_four(requests, warm=False)
    check("four layers: drops in which a rate is not decoded", undecoded(with_layers(requests, 4), four), 0)
    check("four layers: power over two layers', median", float(np.median(four.power_w / two.power_w)), 0.35)
    check("four layers: power over two layers', worst drop", (four.power_w / two.power_w).max(), 1)
    check("four layers: time over two layers', from cold", time_ratio, 4)
    for scenario in ("walk", "drive"):
        in_a_run = two_and_four(requests_of(scenario), warm=True)
        check(f"four layers: time over two layers', in {scenario}", in_a_run.time_ratio, 4)


def scale() -> None:
    for layers in (2, 4):  # compile before anything is timed
        answer(with_layers(drops((24, 8, 4), 1), layers) * 2, warm=True)
    for size, layers, rate_bps in LARGE_CELLS:
        (drop,) = with_layers(drops(size, 1), layers)
        request = replace(drop, rates_bps=np.full(drop.cell.users, rate_bps))
        cold, warm = answer([request] * 2, warm=True).times_s
        print(f"{size}, {layers} layers: {cold:.2f} s from cold, {warm:.2f} s again on the same channel", flush=True)


def compiling() -> None:
    with tempfile.TemporaryDirectory() as folder:
        started_s = time.perf_counter()
        words = [*NOMARAN, "run", "walk", "--allocator", "joint", "--ttis", "5"]
        subprocess.run(words, env=os.environ | {"NUMBA_CACHE_DIR": folder}, capture_output=True, check=True)
    print(f"The first run after installing, with all that it compiles: {time.perf_counter() - started_s:.0f} s")


def parts(drops_file: Path | None) -> dict[str, Callable[[], None]]:
    @cache
    def requests() -> list[Request]:
        loaded = paper_drops(drops_file)
        answer(loaded[:1])  # compile before anything is timed
        return loaded

    return {
        "joint-quality": lambda: quality(requests()),
        "joint-layers": lambda: more_layers(requests()),
        "joint-scale": scale,
        "joint-compiling": compiling,
    }
