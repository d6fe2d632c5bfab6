"""Measure nomaran against its targets.

    pip install ".[benchmark]"
    python tools/benchmark.py [PART ...]

With no part it prints a TTI's cost by stage, beside the floor and AIMM-simulator. `all` takes about ten minutes
and 8 GB of scratch space. The exit status is 1 if a target is missed.
"""

import argparse
import platform
import subprocess
import sys
from pathlib import Path

from benchmarks import external, measuring, processes, recording, ttis


def _script(name: str) -> None:
    status = subprocess.run([sys.executable, Path(__file__).with_name(name)], check=False).returncode
    measuring.MISSED.extend([name] * bool(status))


PARTS = {
    "ttis": ttis.main,
    "external": external.main,
    "recording": recording.main,
    "memory": recording.memory,
    "scale": processes.scale,
    "start-up": processes.start_up,
    "real-time": processes.real_time,
    "allocators": lambda: _script("benchmark_allocators.py"),
    "joint": lambda: _script("benchmark_joint.py"),
}

if __name__ == "__main__":
    parser = argparse.ArgumentParser(description=__doc__, formatter_class=argparse.RawDescriptionHelpFormatter)
    parser.add_argument("parts", nargs="*", metavar="PART", help=f"all, or some of: {', '.join(PARTS)}")
    parts = parser.parse_args().parts or ["ttis"]
    if unknown := set(parts) - {*PARTS, "all"}:
        parser.error(f"no part is called {unknown.pop()}")
    print(f"Python {platform.python_version()} on {platform.machine()}")
    for part in PARTS if "all" in parts else parts:
        print(f"\n== {part}", flush=True)
        PARTS[part]()
    sys.exit(f"\nMissed: {'; '.join(measuring.MISSED)}" if measuring.MISSED else 0)
