"""What recording adds to a TTI, and how memory grows with a run's length."""

import tempfile
import time
from functools import partial
from pathlib import Path

from emulator import run
from tools.benchmarks.measuring import check, command, in_turns, on_one_core

_TTIS = 500


def main() -> None:
    with tempfile.TemporaryDirectory() as folder, on_one_core():
        trace = Path(folder, "trace.mcap")

        def cpu_s(scenario: str, record: Path | None) -> float:
            """Of the TTIs after the first, so without the start."""
            times_s: list[float] = []
            if record:
                record.unlink(missing_ok=True)
            run(scenario, ttis=_TTIS, record=record, on_tti=lambda _: times_s.append(time.process_time()))
            return times_s[-1] - times_s[0]

        for scenario in ("walk", "ideal"):
            measures = {"plain": partial(cpu_s, scenario, None), "recording": partial(cpu_s, scenario, trace)}
            added = in_turns(measures, rounds=11).median_ratio("recording", "plain") - 1
            check(f"{scenario}: added by recording", 100 * added, 30, "%")
            print(f"Its trace takes {trace.stat().st_size / _TTIS / 1e3:.0f} kB a TTI.")


def memory() -> None:
    peaks_mib: dict[str, list[float]] = {"recording": [], "replaying": [], "a what-if": []}
    command("run", "--ttis", 10, "--allocator", "oma-das")
    command("run", "--ttis", 10)
    for ttis in (10_000, 100_000):
        with tempfile.TemporaryDirectory() as folder:
            trace = Path(folder, "trace.mcap")
            peaks_mib["recording"].append(command("run", "--ttis", ttis, "--record", trace).peak_mib)
            peaks_mib["replaying"].append(command("replay", trace, "--verify").peak_mib)
            peaks_mib["a what-if"].append(command("replay", trace, "--allocator", "oma-das").peak_mib)
    for name, (short_mib, long_mib) in peaks_mib.items():
        words = f"{name}: {short_mib:.0f} MiB at 10,000 TTIs; more at 100,000"
        check(words, 100 * (long_mib / short_mib - 1), 10, "%")
