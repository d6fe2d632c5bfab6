"""What is measured on the whole command: start-up, a large cell, and real time."""

import math
import tempfile

from tools.benchmarks.measuring import check, command, in_turns, set_flags

SIZES = [(15, 64, 4), (45, 192, 8), (150, 640, 16)]  # users, subcarriers, RRHs


def start_up() -> None:
    with tempfile.TemporaryDirectory() as cache:
        first = command("run", "--ttis", 10, environment={"NUMBA_CACHE_DIR": cache})
    rounds = in_turns({"help": lambda: command("--help").wall_s, "run": lambda: command("run", "--ttis", 10).wall_s}, 5)
    print(f"nomaran run --ttis 10: {rounds.median('run'):.1f} s; the first time, which compiles, {first.wall_s:.0f} s")
    print(f"nomaran --help: {rounds.median('help'):.2f} s")


def scale() -> None:
    """The band grows with the subcarriers, so that the load on each stays the same."""
    for scenario, allocator in (("ideal", "mut-sing-sic"), ("walk", "srrh-lpo")):
        command("run", scenario, "--allocator", allocator, "--ttis", 10)
        times_s = []
        peaks_mib = []
        for users, subcarriers, rrhs in SIZES:
            sizes = {"users.count": users, "cell.subcarriers": subcarriers, "cell.rrhs": rrhs}
            sizes["cell.bandwidth_hz"] = 10e6 * subcarriers / 64
            settings = set_flags(sizes)
            done = command("run", scenario, "--allocator", allocator, "--ttis", 30_000 // users, "--json", *settings)
            times_s.append(1 / done.summary["ttis_per_second"])
            peaks_mib.append(done.peak_mib)
            size = f"{users} x {subcarriers} x {rrhs}"
            print(f"{scenario}, {size}: {1e3 * times_s[-1]:.2f} ms a TTI, {done.peak_mib:.0f} MiB")
        growth = math.prod(SIZES[-1]) / math.prod(SIZES[0])
        check(f"{scenario}: growth of time, against the channel's", times_s[-1] / times_s[0], growth, "x")


def real_time() -> None:
    for scenario in ("ideal", "walk"):
        summary = command("run", scenario, "--ttis", 20_000, "--set", "scheduler.clock=real-time", "--json").summary
        missed_share, worst_s = (summary["real_time"][key] for key in ("missed_share", "worst_lag_s"))
        print(f"{scenario}: {100 * missed_share:.2f} % of deadlines missed, worst by {1e3 * worst_s:.1f} ms")
        check(f"{scenario}: wall time over emulated time", 1e3 / summary["ttis_per_second"], 1.002)
