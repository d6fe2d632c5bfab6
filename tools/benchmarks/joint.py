"""Measure the `joint` allocator: the figures of docs/joint.md.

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

EFFORTS = (1, 2, 3, 10, 30)
SIC = ("sic-one-rrh", "sic-two-rrhs", "mutual-sic")
STEPS: list[tuple[str, int, dict[str, Any]]] = [
    ("srrh-lpo", 2, {"name": "srrh-lpo"}),
    ("joint, no sharing", 1, {}),
    ("joint, SIC on one RRH", 2, {"sharing": ("sic-one-rrh",)}),
    ("joint, every SIC, no reuse", 2, {"sharing": SIC}),
    *(("joint, reuse, no SIC", layers, {"sharing": ("reuse",)}) for layers in (2, 3, 4)),
    *(("joint", layers, {}) for layers in (2, 3, 4, 8)),
]
RUNS = (("srrh-lpo", 2), ("joint", 2), ("joint", 4))
LARGE_CELLS = (((45, 192, 8), 2, 12e6), ((150, 640, 16), 2, 12e6), ((128, 64, 4), 2, 5e5), ((210, 52, 21), 21, 5e5))
SMALL_CELLS = ((2, 2, 2), (3, 2, 2), (3, 3, 2), (3, 4, 3))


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


def savings(requests: list[Request]) -> None:
    slow = [replace(each, rates_bps=each.rates_bps / 3) for each in requests]
    print(f"{'':<30}{'layers':>6}{'12 Mbit/s':>12}{'4 Mbit/s':>13}")
    for label, layers, settings in STEPS:
        fast_w = answer(with_layers(requests, layers), **settings).power_w.mean()
        slow_w = answer(with_layers(slow, layers), **settings).power_w.mean()
        print(f"{label:<30}{layers:>6}{fast_w:>10.3g} W{1e3 * slow_w:>10.3g} mW", flush=True)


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


def effort(requests: list[Request], figure: Path | None) -> None:
    cases = {"Drops, from cold": (requests[:30], False), "walk, warm": (requests_of("walk"), True)}
    curves = {}
    for label, (each, warm) in cases.items():
        answers = [answer(each, warm, repeats=2, effort=effort) for effort in EFFORTS]
        power_w = np.array([one.power_w.mean() for one in answers])
        time_s = np.array([one.times_s.mean() for one in answers])
        curves[label] = 1e3 * time_s, 100 * (power_w / power_w.min() - 1)
        print(label)
        for row in zip(EFFORTS, power_w, *curves[label], strict=True):
            print("  effort {:>2}: {:.4g} W, {:.2f} ms, {:.2f} % above the best".format(*row), flush=True)
    if figure:
        draw(curves, figure)


def draw(curves: dict[str, tuple[np.ndarray, np.ndarray]], file: Path) -> None:
    from matplotlib.figure import Figure

    figure = Figure(figsize=(6.4, 3.2), layout="constrained")
    axes = figure.subplots()
    for label, (time_ms, excess) in curves.items():
        axes.semilogx(time_ms, excess, "o-", label=label)
        for effort, *point in zip(EFFORTS, time_ms, excess, strict=True):
            axes.annotate(str(effort), point, xytext=(3, 5), textcoords="offset points")
    axes.set(xlabel="Time a call (ms); each point is labelled with its effort", ylabel="Power above the best (%)")
    axes.xaxis.set_major_formatter("{x:g}")
    axes.margins(y=0.12)
    axes.grid(alpha=0.3)
    axes.legend(loc="upper left")
    figure.savefig(file, dpi=120)


def runs() -> None:
    for scenario, most in (("walk", 0.5), ("drive", 0.8)):
        summaries = [
            run(scenario, allocator=name, ttis=2000, settings={"cell.layers": layers}).summary for name, layers in RUNS
        ]
        lpo, joint, four = summaries
        for (name, layers), summary in zip(RUNS, summaries, strict=True):
            print(f"{scenario}, {name}, {layers} layers: {1e3 * summary['mean_power_w']:.3g} mW")
            check(f"{scenario}, {name}: bits not delivered", 100 * (1 - summary["delivered_share"]), 1, "%")
        check(f"{scenario}: four layers' power over two's", four["mean_power_w"] / joint["mean_power_w"], 1)
        check(f"{scenario}: power over srrh-lpo's", joint["mean_power_w"] / lpo["mean_power_w"], most)


def small_cells(count: int = 40) -> None:
    from tests.nodes.allocators.joint.brute_force import least_power_w, small_cell

    print("users, subcarriers, RRHs: power over brute force; certificate over brute force")
    for size in SMALL_CELLS:
        requests = [small_cell(seed, *size) for seed in range(count)]
        least_w = np.array([least_power_w(each) for each in requests])
        plain = answer(requests)
        proven = answer(requests, certify=True)
        met = np.isfinite(plain.bound_w)
        power = (plain.power_w / least_w)[met]
        bound = (proven.bound_w / least_w)[met]
        print(
            f"{size}: median {np.median(power):.3f}, mean {power.mean():.3f}, worst {power.max():.2f}; "
            f"median {np.median(bound):.3f}; {count - met.sum()} of {count} shed"
        )
        check("highest bound over brute force", max(bound.max(), (plain.bound_w / least_w)[met].max()), 1)
        check("certificates cut off at their allocation's power", np.sum(proven.bound_w >= proven.power_w), 0)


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


def parts(drops_file: Path | None, figure: Path | None) -> dict[str, Callable[[], None]]:
    @cache
    def requests() -> list[Request]:
        loaded = paper_drops(drops_file)
        answer(loaded[:1])  # compile before anything is timed
        return loaded

    return {
        "joint-quality": lambda: quality(requests()),
        "joint-layers": lambda: more_layers(requests()),
        "joint-savings": lambda: savings(requests()),
        "joint-effort": lambda: effort(requests(), figure),
        "joint-runs": runs,
        "joint-small-cells": small_cells,
        "joint-scale": scale,
        "joint-compiling": compiling,
    }
