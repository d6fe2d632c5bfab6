"""A network at scale: memory, growth of time, the cost of a frame, and the error of fading only the strongest links."""

import time
from collections import deque
from functools import partial
from itertools import islice
from typing import Any

import numpy as np

from emulator import load_scenario, run
from emulator.world.build import build_world
from tools.benchmarks.measuring import check, command, in_turns, on_one_core
from tools.benchmarks.ttis import aimm_s

FRAMES = 256


def main() -> None:
    scale()
    frame()
    fading_error()


def scale() -> None:
    done = command("run", "uma", "--set", "cell.rings=2", "--json")
    check(f"uma, {done.summary['users']} users, {done.summary['rrhs']} RRHs: peak memory", done.peak_mib, 2048, "MiB")
    with on_one_core():
        rounds = in_turns({"7": partial(_tti_s, 1, 60), "19": partial(_tti_s, 2, 12)}, 3)
    print(f"A TTI: {1e3 * rounds.median('7'):.1f} ms with 7 sites, {1e3 * rounds.median('19'):.1f} ms with 19")
    growth = rounds.median(lambda taken: taken["19"] / taken["7"])
    check("growth of time, against users x RRHs", growth, round(570 * 57 / (210 * 21), 2), "x")


def frame() -> None:
    try:
        import AIMM_simulator  # noqa: F401
    except ImportError:
        print('AIMM-simulator is not installed; pip install ".[benchmark]" adds it.')
        return
    with on_one_core():
        rounds = in_turns({"frame": _frame_s, "AIMM": aimm_s}, 5)
    check(
        "uma: a frame of 106 subcarriers, over AIMM's step",
        rounds.median(lambda taken: taken["frame"] / taken["AIMM"]),
        3,
        "x",
    )


def fading_error() -> None:
    for name in ("uma", "umi", "office"):
        cases = ({}, {"channel.faded_rrhs": None})
        some_db, all_db = (np.array([_sinr_db(name, case | {"run.seed": s}) for s in range(5)]) for case in cases)
        shift_db = np.abs(np.subtract(*(np.percentile(values, range(5, 96)) for values in (some_db, all_db)))).max()
        some_bits, all_bits = (run(name, ttis=100, settings=case).summary["delivered_bits"] for case in cases)
        print(
            f"{name}, against fading on all links: SINR off by {np.sqrt(np.mean((some_db - all_db) ** 2)):.2f} dB RMS, "
            f"its percentiles by at most {shift_db:.2f} dB, throughput by {100 * (some_bits / all_bits - 1):+.1f} %"
        )


def _tti_s(rings: int, ttis: int) -> float:
    """CPU time, leaving out the start."""
    times_s: list[float] = []
    settings = {"cell.rings": rings, "run.warmup_ttis": 4}
    run("uma", ttis=ttis + 1, settings=settings, on_tti=lambda _: times_s.append(time.process_time()))
    return (times_s[-1] - times_s[0]) / ttis


def _frame_s() -> float:
    frames = build_world(load_scenario("uma", {"run.ttis": 1 + FRAMES, "cell.subcarriers": 106})).frames()
    next(frames)
    started_s = time.perf_counter()
    deque(islice(frames, FRAMES), 0)
    return (time.perf_counter() - started_s) / FRAMES


def _sinr_db(name: str, settings: dict[str, Any]) -> np.ndarray:
    """[user, subcarrier] From the RRH with the highest mean gain, with every RRH at full power."""
    scenario = load_scenario(name, settings)
    gains, means = (
        np.abs(next(build_world(load_scenario(scenario, change)).frames()).amplitudes).astype(float) ** 2
        for change in ({}, {"channel.profile": "none"})
    )
    cell = scenario.cell
    signal = np.take_along_axis(gains, means.argmax(axis=2)[..., None], 2)[..., 0]
    noise_w = cell.noise_psd_w_hz * cell.bandwidth_hz * 10 ** (scenario.receiver.noise_figure_db / 10)
    return 10 * np.log10(signal / (gains.sum(axis=2) - signal + noise_w / cell.max_power_w))
