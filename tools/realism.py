"""The tables of what NOMA is worth, in docs/nr.md, and of queue-aware against joint, in docs/queue-aware.md.

python -m tools.realism [worth] [against-joint] [causes] [steps] [--keep FOLDER]
"""

import argparse
import hashlib
import json
from collections.abc import Mapping
from pathlib import Path
from tempfile import TemporaryDirectory
from typing import Any

import numpy as np
from scipy import stats

from emulator import run

Settings = Mapping[str, Any]
Summaries = list[dict[str, Any]]  # one for each seed

TTIS = 500
SEEDS = 10
FEWER_SEEDS = 5
FEWEST_SEEDS = 3
MOST_LOST_SHARE = 0.01  # of the bits; a run that loses more has no power to compare

EVERY_SIC = ["sic-one-rrh", "sic-two-rrhs", "mutual-sic"]
SHARINGS = {
    "OMA": [],
    "SIC on one RRH": ["sic-one-rrh"],
    "every SIC": EVERY_SIC,
    "reuse": ["reuse"],
    "every way": [*EVERY_SIC, "reuse"],
}
AIM = {"allocator.delay_s": 0.002}  # packets then take about as long as under the paper's methods
LOADS_MBPS = (0.5, 1, 2, 3)
BY_PRB = {"nr.rbg_prbs": 1}
WIDE = {"cell.bandwidth_hz": 100e6, "nr.subcarrier_spacing_hz": 30e3}
AGAINST_JOINT: dict[str, tuple[str, Settings]] = {
    "`walk`": ("walk", {}),
    "`drive`": ("drive", {}),
    "`crowd`": ("crowd", {}),
    "`nr`, Poisson traffic": ("nr", {"users.traffic": "poisson"}),
    "`nr` at 100 MHz": ("nr", WIDE),
}

IDEALISED = {
    "link.model": "shannon",
    "link.target_error_rate": None,
    "receiver.noise_figure_db": 0,
    "receiver.estimation_snr_db": None,
    "csi.report": "amplitudes",
    "csi.snr_db": None,
    "csi.period_ttis": 1,
    "fronthaul.latency_s": 0,
}
# Each step keeps those before it. After "Delay", the scenario is the bundled `nr`.
STEPS = {
    "The paper's cell at 12 Mbit/s a user": {"users.rate_bps": 12e6, "cell.max_power_w": None},
    "At 1 Mbit/s, which NR can carry": {"users.rate_bps": 1e6, "cell.max_power_w": 20},
    "Noise figure of 9 dB": {"receiver.noise_figure_db": 9},
    "Finite MCS, blocks, RBGs and HARQ": {"link.model": "nr", "link.target_error_rate": 0.1},
    "Estimation error at 25 dB": {"receiver.estimation_snr_db": 25, "csi.snr_db": 25},
    "CQI": {"csi.report": "cqi"},
    "Delay: reports every 5 ms, 1 ms of fronthaul (`nr`)": {"csi.period_ttis": 5, "fronthaul.latency_s": 1e-3},
    "`nr`, but scheduled PRB by PRB": {"nr.rbg_prbs": 1},
}


class Runs:
    """Runs are kept in a folder, so that none is made twice."""

    def __init__(self, folder: Path) -> None:
        folder.mkdir(parents=True, exist_ok=True)
        self._folder = folder

    def of(self, allocator: str, settings: Settings, seeds: int, scenario: str = "nr") -> Summaries:
        summaries = []
        for seed in range(seeds):
            case = json.dumps([scenario, allocator, settings, seed, TTIS], sort_keys=True)
            file = self._folder / f"{hashlib.sha256(case.encode()).hexdigest()[:16]}.json"
            if not file.exists():
                warmed_up = {"run.warmup_ttis": 200, **settings}
                result = run(scenario, allocator=allocator, ttis=TTIS, seed=seed, settings=warmed_up)
                file.write_text(json.dumps(result.summary))
            summaries.append(json.loads(file.read_text()))
        return summaries


def mean(summaries: Summaries, key: str) -> float:
    return float(np.mean([summary[key] for summary in summaries]))


def lost_share(summaries: Summaries) -> float:
    return mean(summaries, "dropped_bits") / mean(summaries, "offered_bits")


def power_ratio(summaries: Summaries, baseline: Summaries) -> tuple[float, float, float]:
    """The geometric mean over the seeds, and its 95 % interval."""
    logs = np.log([each["mean_power_w"] / base["mean_power_w"] for each, base in zip(summaries, baseline, strict=True)])
    half_width = stats.t.ppf(0.975, len(logs) - 1) * stats.sem(logs)
    middle, low, high = np.exp(logs.mean() + np.array([0, -half_width, half_width]))
    return middle, low, high


def saving(summaries: Summaries, baseline: Summaries) -> str:
    if max(lost_share(summaries), lost_share(baseline)) > MOST_LOST_SHARE:
        return f"loses {100 * lost_share(summaries):.0f} %, against {100 * lost_share(baseline):.0f} %"
    middle, high, low = (100 * (1 - ratio) for ratio in power_ratio(summaries, baseline))
    return f"{middle:z.0f} % ({low:z.0f} to {high:z.0f})"


def print_row(*cells: str) -> None:
    print(f"| {' | '.join(cells)} |", flush=True)


def print_head(first: str, *others: str) -> None:
    print()
    print_row(first, *others)
    print_row("---", *["---:"] * len(others))


def queue_aware(runs: Runs, way: str, settings: Settings, seeds: int) -> Summaries:
    return runs.of("queue-aware", {**AIM, "allocator.sharing": SHARINGS[way], **settings}, seeds)


def worth(runs: Runs) -> None:
    """SIC on and off under one optimiser, beside the paper's pair of methods."""
    print_head("Mbit/s a user", "SIC on one RRH", "Every SIC", "Reuse", "SIC beside reuse", "`srrh-lpo` on `oma-das`")
    for load_mbps in LOADS_MBPS:
        settings = {} if load_mbps == 1 else {"users.rate_bps": 1e6 * load_mbps}
        seeds = SEEDS if load_mbps == 1 else FEWER_SEEDS
        oma, one_rrh, every_sic, reuse, every_way = (queue_aware(runs, way, settings, seeds) for way in SHARINGS)
        papers = saving(runs.of("srrh-lpo", settings, seeds), runs.of("oma-das", settings, seeds))
        on_oma = (saving(each, oma) for each in (one_rrh, every_sic, reuse))
        print_row(f"{load_mbps:g}", *on_oma, saving(every_way, reuse), papers)

    print_head("In `nr`", "Power, divided by `oma-das`'s", "Mean delay", "Delivered")
    rows = {f"`{name}`": runs.of(name, {}, SEEDS) for name in ("oma-das", "srrh-lpo")}
    rows |= {f"`queue-aware`, {way}": queue_aware(runs, way, {}, SEEDS) for way in SHARINGS}
    for name, row in rows.items():
        ratio = power_ratio(row, rows["`oma-das`"])[0]
        delay_ms = 1e3 * mean(row, "delay_mean_s")
        print_row(name, f"{ratio:.3f}", f"{delay_ms:.2f} ms", f"{100 * mean(row, 'delivered_share'):.2f} %")


def against_joint(runs: Runs) -> None:
    """Both with their default settings."""
    print_head("Scenario", "Power, divided by `joint`'s", "Bits lost", "`joint`'s", "Mean delay", "`joint`'s")
    for name, (scenario, settings) in AGAINST_JOINT.items():
        both = [runs.of(allocator, settings, FEWEST_SEEDS, scenario) for allocator in ("queue-aware", "joint")]
        losses = (f"{lost_share(each):.1g}" for each in both)
        delays = (f"{1e3 * mean(each, 'delay_mean_s'):.1f} ms" for each in both)
        print_row(name, "{:.2f} ({:.2f} to {:.2f})".format(*power_ratio(*both)), *losses, *delays)


def causes(runs: Runs) -> None:
    """Each explanation, with its cause switched off."""
    seeds = FEWEST_SEEDS
    oma_das = runs.of("oma-das", {}, seeds)
    print_head("Allocator", "Saves on `oma-das`")
    print_row("`srrh-lpo`", saving(runs.of("srrh-lpo", {}, seeds), oma_das))
    for name, settings in (("PRB by PRB", BY_PRB), ("at 100 MHz", WIDE)):
        pair = (runs.of(allocator, settings, seeds) for allocator in ("srrh-lpo", "oma-das"))
        print_row(f"`srrh-lpo`, both {name}", saving(*pair))
    print_row("`queue-aware`, OMA", saving(queue_aware(runs, "OMA", {}, seeds), oma_das))
    no_wait = queue_aware(runs, "OMA", {"allocator.delay_s": 0}, seeds)
    print_row("`queue-aware`, OMA, `delay_s = 0`", saving(no_wait, oma_das))
    for way in ("OMA", "every SIC", "reuse", "every way"):
        print_row(f"`joint`, {way}", saving(runs.of("joint", {"allocator.sharing": SHARINGS[way]}, seeds), oma_das))


def steps(runs: Runs) -> None:
    """The paper's pair of methods, as each realism is switched on."""
    print_head("Switched on", "`oma-das`", "`srrh-lpo` saves")
    settings = dict(IDEALISED)
    for name, changes in STEPS.items():
        settings |= changes
        oma, noma = (runs.of(allocator, settings, SEEDS) for allocator in ("oma-das", "srrh-lpo"))
        print_row(name, f"{1e3 * mean(oma, 'mean_power_w'):,.1f} mW", saving(noma, oma))


def main() -> None:
    tables = {"worth": worth, "against-joint": against_joint, "causes": causes, "steps": steps}
    parser = argparse.ArgumentParser(description=__doc__, formatter_class=argparse.RawDescriptionHelpFormatter)
    parser.add_argument("tables", nargs="*", metavar="TABLE", help=f"some of: {', '.join(tables)}")
    parser.add_argument("--keep", type=Path, metavar="FOLDER", help="keep the runs here, and use those already here")
    options = parser.parse_args()
    if unknown := set(options.tables) - set(tables):
        parser.error(f"no table is called {unknown.pop()}")
    with TemporaryDirectory() as scratch:
        runs = Runs(options.keep or Path(scratch))
        for name in options.tables or tables:
            tables[name](runs)


if __name__ == "__main__":
    main()
