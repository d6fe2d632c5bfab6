"""What is measured on the whole command: its start, and real time."""

import tempfile

from tools.benchmarks.measuring import check, command, in_turns


def start_up() -> None:
    with tempfile.TemporaryDirectory() as cache:
        first = command("run", "--ttis", 10, environment={"NUMBA_CACHE_DIR": cache})
    rounds = in_turns({"help": lambda: command("--help").cpu_s, "run": lambda: command("run", "--ttis", 10).cpu_s}, 5)
    print(f"CPU time of nomaran --help: {rounds.median('help'):.2f} s")
    print(
        f"Of nomaran run --ttis 10: {rounds.median('run'):.1f} s; the first time, which compiles, {first.cpu_s:.0f} s"
    )


def real_time() -> None:
    for scenario in ("ideal", "walk"):
        summary = command("run", scenario, "--ttis", 20_000, "--set", "scheduler.clock=real-time", "--json").summary
        missed_share, worst_s = (summary["real_time"][key] for key in ("missed_share", "worst_lag_s"))
        print(f"{scenario}: {100 * missed_share:.2f} % of deadlines missed, worst by {1e3 * worst_s:.1f} ms")
        check(f"{scenario}: wall time over emulated time", 1e3 / summary["ttis_per_second"], 1.002)
