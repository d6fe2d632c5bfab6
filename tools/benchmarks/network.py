"""A network at scale: memory, growth of time, the cost of a frame, and the error of fading only the strongest links."""

import time
from collections import deque
from itertools import islice
from typing import Any

import numpy as np

from emulator import load_scenario, run
from emulator.world.build import build_world
from tools.benchmarks.measuring import check, command, in_turns, is_installed, on_one_core
from tools.benchmarks.other_simulators import aimm_s
from tools.benchmarks.stepping import Case, stepping

FRAMES = 256
ROUNDS = 5


def main() -> None:
    scale()
    frame()
    fading_error()


def scale() -> None:
    done = command("run", "uma", "--set", "cell.rings=2", "--json")
    check(f"uma, {done.summary['users']} users, {done.summary['rrhs']} RRHs: peak memory", done.peak_mib, 2048, "MiB")
    seven = Case("7", "uma", "proportional-fair", 64)
    nineteen = Case("19", "uma", "proportional-fair", 16, {"cell.rings": 2})
    with on_one_core(), stepping(seven, 1 + ROUNDS) as seven_s, stepping(nineteen, 1 + ROUNDS) as nineteen_s:
        rounds = in_turns({"7": seven_s, "19": nineteen_s}, ROUNDS)
    print(f"A TTI: {1e3 * rounds.median('7'):.1f} ms with 7 sites, {1e3 * rounds.median('19'):.1f} ms with 19")
    growth = rounds.median_ratio("19", "7")
    check("growth of time, against users x RRHs", growth, round(570 * 57 / (210 * 21), 2), "x")


def frame() -> None:
    if not is_installed("AIMM_simulator", "benchmark"):
        return
    with on_one_core():
        rounds = in_turns({"frame": _frame_s, "AIMM": aimm_s}, ROUNDS)
    check("uma: a frame of 106 subcarriers, over AIMM's step", rounds.median_ratio("frame", "AIMM"), 3, "x")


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


def _frame_s() -> float:
    frames = build_world(load_scenario("uma", {"run.ttis": 1 + FRAMES, "cell.subcarriers": 106})).frames()
    next(frames)
    started_s = time.process_time()
    deque(islice(frames, FRAMES), 0)
    return (time.process_time() - started_s) / FRAMES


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
