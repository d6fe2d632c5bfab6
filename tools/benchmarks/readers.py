"""Reading a long, clean table of positions, beside pyarrow's parser alone."""

import tempfile
import time
from collections.abc import Callable
from functools import partial
from pathlib import Path

import numpy as np
import pyarrow as pa
from pyarrow import csv

from emulator import load_mobility
from tools.benchmarks.measuring import check, in_turns

USERS = 1_000
STEPS = 2_000


def write_positions(path: Path) -> None:
    """Pedestrians on a random walk, listed by time as a simulator lists them."""
    steps_m = np.random.default_rng(0).normal(size=(2, STEPS, USERS))
    x_m, y_m = (500 + steps_m.cumsum(axis=1)).round(2).reshape(2, -1)
    ids = np.tile([f"ue{user}" for user in range(USERS)], STEPS)
    times_s = np.repeat(np.arange(STEPS) / 2, USERS)
    table = pa.table({"id": ids, "time": times_s, "x": x_m, "y": y_m})
    csv.write_csv(table, path, csv.WriteOptions(quoting_style="none"))


def taken_s(clock: Callable[[], float], read: Callable[[Path], object], path: Path) -> float:
    started_s = clock()
    read(path)
    return clock() - started_s


def main() -> None:
    with tempfile.TemporaryDirectory() as folder:
        write_positions(path := Path(folder) / "positions.csv")
        for name, clock in (("wall", time.perf_counter), ("CPU", time.process_time)):
            readers = {"pyarrow": csv.read_csv, "nomaran": load_mobility}
            rounds = in_turns({who: partial(taken_s, clock, read, path) for who, read in readers.items()}, rounds=5)
            print(f"{name} time:", ", ".join(f"{who} {rounds.median(who):.2f} s" for who in readers))
            ratio = rounds.median(lambda taken: taken["nomaran"] / taken["pyarrow"])
            check(f"{USERS * STEPS:,} positions over pyarrow.csv, {name} time", ratio, 6, "x")
