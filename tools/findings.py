"""Print the tables of docs/findings.md that no single `nomaran` command gives.

python -m tools.findings [TABLE ...] [--keep FOLDER]
"""

import argparse
import hashlib
import json
from collections.abc import Mapping
from itertools import product
from pathlib import Path
from tempfile import TemporaryDirectory
from typing import Any

import numpy as np

from emulator import run
from emulator.studies.intervals import paired_ratio
from emulator.studies.paper.quotes import estimate

Settings = Mapping[str, Any]
Summary = dict[str, Any]

SEEDS = 10
NETWORK_SEEDS = 5
TTIS = 500
WARMUP_TTIS = 200
DROPS = 200
MOST_LOST_SHARE = 0.01  # of the bits; a run that loses more has no power to compare

EVERY_SIC = ["sic-one-rrh", "sic-two-rrhs", "mutual-sic"]
SHARINGS = {"OMA": [], "SIC": EVERY_SIC, "reuse": ["reuse"], "reuse and SIC": [*EVERY_SIC, "reuse"]}
WAIT_S = 0.002  # packets then take about as long under `queue-aware` as under the paper's methods
IMPERFECT_RECEIVERS = {
    "receiver.estimation_snr_db": 25,
    "receiver.sic_residue": 0.01,
    "receiver.snr_gap_db": 2,
    "receiver.max_efficiency_bps_hz": 7.4,
}


class Runs:
    """Makes runs, and keeps them in a folder so that none is made twice."""

    def __init__(self, folder: Path) -> None:
        folder.mkdir(parents=True, exist_ok=True)
        self._folder = folder

    def one(self, scenario: str, allocator: str, settings: Settings, seed: int = 0) -> Summary:
        """A run's summary, with the power of each TTI added as `powers_w`."""
        case = json.dumps([scenario, allocator, settings, seed], sort_keys=True)
        file = self._folder / f"{hashlib.sha256(case.encode()).hexdigest()[:16]}.json"
        if not file.exists():
            result = run(scenario, allocator=allocator, seed=seed, settings=settings)
            file.write_text(json.dumps(result.summary | {"powers_w": result.per_tti["power_w"].tolist()}))
        return json.loads(file.read_text())

    def in_cell(self, scenario: str, allocator: str, settings: Settings) -> list[Summary]:
        """One summary for each seed."""
        length = {"run.ttis": TTIS, "run.warmup_ttis": WARMUP_TTIS}
        return [self.one(scenario, allocator, {**length, **settings}, seed) for seed in range(SEEDS)]

    def in_network(self, scenario: str, allocator: str, settings: Settings) -> list[Summary]:
        """One summary for each seed. A network has many users, so its own short run and fewer seeds will do."""
        return [self.one(scenario, allocator, settings, seed) for seed in range(NETWORK_SEEDS)]


def mean(summaries: list[Summary], key: str) -> float:
    return float(np.mean([summary[key] for summary in summaries]))


def lost_share(summaries: list[Summary]) -> float:
    return mean(summaries, "dropped_bits") / mean(summaries, "offered_bits")


def change(summaries: list[Summary], baseline: list[Summary], key: str = "mean_power_w") -> str:
    """The change from the baseline in per cent, paired seed by seed, with its 95 % interval."""
    ratio = paired_ratio([(each[key], base[key]) for each, base in zip(summaries, baseline, strict=True)])
    if ratio.low is None:
        return "no interval, as a seed gave 0"
    return as_change(*ratio)


def power_change(summaries: list[Summary], baseline: list[Summary]) -> str:
    if max(lost_share(summaries), lost_share(baseline)) > MOST_LOST_SHARE:
        return f"loses {100 * lost_share(summaries):.0f} % of the bits, against {100 * lost_share(baseline):.0f} %"
    return change(summaries, baseline)


def as_change(*ratio_and_interval: float) -> str:
    return "{:+z.0f} % ({:+z.0f} to {:+z.0f})".format(*(100 * (ratio - 1) for ratio in ratio_and_interval))


def mean_power(powers_w: np.ndarray) -> str:
    mean_w = powers_w.mean()
    return f"{mean_w:#.3g} W" if mean_w >= 0.1 else f"{1e3 * mean_w:#.3g} mW"


def print_row(*cells: str) -> None:
    print(f"| {' | '.join(cells)} |", flush=True)


def print_head(first: str, *others: str) -> None:
    print()
    print_row(first, *others)
    print_row("---", *["---:"] * len(others))


def reuse(runs: Runs) -> None:
    """SIC and reuse under `joint`, on the first drops of `nomaran paper`, with the receiver that obeys Shannon."""

    def powers_w(rate_bps: float, allocator: str, settings: Settings) -> np.ndarray:
        cell = {"run.ttis": DROPS, "users.rate_bps": rate_bps, "receiver.model": "shannon"}
        summary = runs.one("paper", allocator, {**cell, **settings})
        if summary["delivered_share"] < 1:
            raise SystemExit(f"{allocator} with {settings} delivers only {summary['delivered_share']:.3%} of the bits")
        return np.array(summary["powers_w"])

    def joint_w(rate_bps: float, way: str, layers: int) -> np.ndarray:
        return powers_w(rate_bps, "joint", {"allocator.sharing": SHARINGS[way], "cell.layers": layers})

    rates_bps = (12e6, 4e6)
    print_head("Allocator", "Users per subcarrier", *(f"Mean power at {rate / 1e6:g} Mbit/s" for rate in rates_bps))
    print_row("`srrh-opa`", "2", *(mean_power(powers_w(rate, "srrh-opa", {})) for rate in rates_bps))
    cases = (("OMA", 1), ("SIC", 2), ("reuse", 2), ("reuse and SIC", 2), ("reuse", 4), ("reuse and SIC", 4))
    for way, layers in cases:
        print_row(f"`joint`, {way}", str(layers), *(mean_power(joint_w(rate, way, layers)) for rate in rates_bps))

    print_head("Change in power under `joint`", *(f"At {rate / 1e6:g} Mbit/s" for rate in rates_bps))
    steps = {
        "SIC, against OMA": (("SIC", 2), ("OMA", 1)),
        "Reuse, against OMA": (("reuse", 2), ("OMA", 1)),
        "SIC added to reuse, 2 users per subcarrier": (("reuse and SIC", 2), ("reuse", 2)),
        "SIC added to reuse, 4 users per subcarrier": (("reuse and SIC", 4), ("reuse", 4)),
    }
    for name, (after, before) in steps.items():
        ratios = (estimate(np.divide, joint_w(rate, *after), joint_w(rate, *before)) for rate in rates_bps)
        print_row(name, *(as_change(*ratio) for ratio in ratios))


def on_nr(runs: Runs, allocator: str, way: str, settings: Settings) -> list[Summary]:
    wait = {"allocator.delay_s": WAIT_S} if allocator == "queue-aware" else {}
    return runs.in_cell("nr", allocator, {**wait, "allocator.sharing": SHARINGS[way], **settings})


def nr(runs: Runs) -> None:
    """Every allocator in `nr`, and what each way of sharing changes under one optimiser."""
    rows = {f"`{name}`": runs.in_cell("nr", name, {}) for name in ("oma-das", "srrh-lpo")}
    for allocator in ("queue-aware", "joint"):
        rows |= {f"`{allocator}`, {way}": on_nr(runs, allocator, way, {}) for way in SHARINGS}
    print_head("Allocator", "Power, against `oma-das`", "Mean delay", "Bits lost")
    for name, row in rows.items():
        delay_ms = 1e3 * mean(row, "delay_mean_s")
        print_row(name, power_change(row, rows["`oma-das`"]), f"{delay_ms:.1f} ms", f"{100 * lost_share(row):.2f} %")

    print_head("Optimiser", "Rate per user", "SIC, against OMA", "Reuse, against OMA", "SIC added to reuse")
    for allocator, rate_mbps in product(("queue-aware", "joint"), (1, 2)):
        load = {} if rate_mbps == 1 else {"users.rate_bps": 1e6 * rate_mbps}
        oma, sic, reused, both = (on_nr(runs, allocator, way, load) for way in SHARINGS)
        changes = power_change(sic, oma), power_change(reused, oma), power_change(both, reused)
        print_row(f"`{allocator}`", f"{rate_mbps:g} Mbit/s", *changes)


def grid(runs: Runs) -> None:
    """The paper's NOMA against the paper's OMA, where the users no longer outnumber the RBGs."""
    print_head("Grid", "Power of `srrh-lpo`, against `oma-das`")
    grids = {
        "52 single PRBs": {"nr.rbg_prbs": 1},
        "18 RBGs in 100 MHz": {"cell.bandwidth_hz": 100e6, "nr.subcarrier_spacing_hz": 30e3},
    }
    for name, settings in grids.items():
        print_row(name, power_change(*(runs.in_cell("nr", each, settings) for each in ("srrh-lpo", "oma-das"))))


def waiting(runs: Runs) -> None:
    """OMA under `queue-aware` in `nr`, as bits may wait less or more."""
    usual = on_nr(runs, "queue-aware", "OMA", {})
    print_head("`allocator.delay_s`", "Mean delay", "Power, against a wait of 2 ms")
    for wait_s in (0, 0.008, 0.016):
        row = on_nr(runs, "queue-aware", "OMA", {"allocator.delay_s": wait_s})
        print_row(f"{wait_s:g}", f"{1e3 * mean(row, 'delay_mean_s'):.1f} ms", power_change(row, usual))


def full_buffers(runs: Runs) -> None:
    """Proportional fair with NOMA and without, at full power."""
    full = {"users.traffic": "full-buffer"}
    cases = {
        "One cell, Shannon link (`walk`)": (runs.in_cell, "walk", full),
        "One cell, NR link (`nr`)": (runs.in_cell, "nr", full),
        "21 sectors, ideal receivers (`uma`)": (runs.in_network, "uma", {}),
        "21 sectors, imperfect receivers": (runs.in_network, "uma", IMPERFECT_RECEIVERS),
    }
    print_head("Scenario", "Throughput without NOMA", "With NOMA", "5th-percentile user rate with NOMA")
    for name, (seeds_of, scenario, settings) in cases.items():
        oma, noma = (seeds_of(scenario, each, settings) for each in ("proportional-fair", "proportional-fair-noma"))
        changes = (change(noma, oma, key) for key in ("delivered_rate_bps", "user_rate_p5_bps"))
        print_row(name, f"{mean(oma, 'delivered_rate_bps') / 1e6:,.0f} Mbit/s", *changes)


TABLES = {"reuse": reuse, "nr": nr, "grid": grid, "waiting": waiting, "full-buffers": full_buffers}


def main() -> None:
    parser = argparse.ArgumentParser(description=__doc__, formatter_class=argparse.RawDescriptionHelpFormatter)
    parser.add_argument("tables", nargs="*", metavar="TABLE", help=f"some of: {', '.join(TABLES)}")
    parser.add_argument("--keep", type=Path, metavar="FOLDER", help="keep the runs here, and use those already here")
    options = parser.parse_args()
    if unknown := set(options.tables) - set(TABLES):
        parser.error(f"no table is called {unknown.pop()}")
    with TemporaryDirectory() as scratch:
        runs = Runs(options.keep or Path(scratch))
        for name in options.tables or TABLES:
            TABLES[name](runs)


if __name__ == "__main__":
    main()
