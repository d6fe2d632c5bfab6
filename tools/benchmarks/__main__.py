"""Measure the speed and the memory of nomaran.

    pip install ".[benchmark]"
    python -m tools.benchmarks [PART ...]

With no part it prints a TTI's cost by stage, beside AIMM-simulator. `sionna` needs the extra of that
name. `all` takes about half an hour and 8 GB of scratch space, and `joint` is every part of that name. Every target of
time is a ratio within one run, and the exit status is 1 if one is missed.
"""

import argparse
import platform
import sys
from collections.abc import Callable
from pathlib import Path

from tools.benchmarks import (
    allocators,
    external,
    joint,
    measuring,
    network,
    prediction,
    processes,
    readers,
    recording,
    ttis,
)


def parts(drops: Path | None = None) -> dict[str, Callable[[], None]]:
    return {
        "ttis": ttis.against_aimm,
        "sionna": ttis.against_sionna,
        "in-a-run": ttis.allocators_in_a_run,
        "peak-memory": ttis.peak_memory,
        "external": external.main,
        "weights": external.by_weights,
        "recording": recording.main,
        "memory": recording.memory,
        "readers": readers.main,
        "scale": ttis.scale,
        "network": network.main,
        "start-up": processes.start_up,
        "real-time": processes.real_time,
        "prediction": prediction.main,
        "allocators-speed": allocators.speed,
        "allocators-savings": allocators.savings,
        **joint.parts(drops),
    }


def main() -> None:
    parser = argparse.ArgumentParser(description=__doc__, formatter_class=argparse.RawDescriptionHelpFormatter)
    parser.add_argument("parts", nargs="*", metavar="PART", help=f"all, or some of: {', '.join(parts())}")
    parser.add_argument("--drops", type=Path, help="joint: an NPZ with gains[drop, 15, 64, 4], in place of fresh drops")
    options = parser.parse_args()
    known = parts(options.drops)
    chosen = []
    for word in options.parts or ["ttis"]:
        matches = [name for name in known if word in ("all", name, name.partition("-")[0])]
        chosen += matches or parser.error(f"no part is called {word}")
    print(f"Python {platform.python_version()} on {platform.machine()}")
    for name in dict.fromkeys(chosen):
        print(f"\n== {name}", flush=True)
        known[name]()
    sys.exit(f"\nMissed: {'; '.join(measuring.MISSED)}" if measuring.MISSED else 0)


if __name__ == "__main__":
    main()
