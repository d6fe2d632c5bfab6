"""Print the table of docs/findings.md on NOMA, MU-MIMO and joint transmission, or draw its plot.

python -m tools.precoding_findings [--figure FILE.png] [--keep FOLDER]
"""

import argparse
from collections.abc import Sequence
from pathlib import Path
from tempfile import TemporaryDirectory
from typing import NamedTuple

import numpy as np
from matplotlib.axes import Axes
from matplotlib.figure import Figure

from emulator.studies.intervals import paired_ratio
from tools.findings import (
    MOST_LOST_SHARE,
    SHARINGS,
    Runs,
    Settings,
    Summary,
    lost_share,
    mean,
    mean_power,
    power_change,
    print_head,
    print_row,
)

SEEDS = 6
LENGTH = {"run.ttis": 150, "run.warmup_ttis": 100}
ANTENNAS = (1, 2, 4, 8)
ONE_RRH = {"allocator.cluster_rrhs": 1}
# With unknown phases, `coherent` sends each layer from one RRH, but may take another on each subcarrier.
BEST_RRH = {"sync.phase_error_deg": 360}


class Impairment(NamedTuple):
    label: str
    key: str
    values: Sequence[float]
    shown_unit: float
    beside: Settings


IMPAIRMENTS = (
    Impairment("Phase error per RRH (degrees)", "sync.phase_error_deg", (0, 10, 20, 30, 45, 60), 1, {}),
    Impairment("Speed, with prediction (km/h)", "users.speed_kmh", (3, 30, 60, 90, 120), 1, {}),
    Impairment("Speed, without prediction (km/h)", "users.speed_kmh", (3, 10, 20, 30), 1, {"csi.predict": False}),
    Impairment(
        "Capacity of a fronthaul link (Mbit/s)",
        "fronthaul.capacity_bps",
        (250e6, 200e6, 160e6, 130e6, 100e6, 70e6),
        1e6,
        {"fronthaul.split": "6", "csi.bits": 6},
    ),
)


def coherent(runs: Runs, way: str, settings: Settings) -> list[Summary]:
    """One summary of `walk` for each seed."""
    case = {**LENGTH, "cell.antennas": 1, "allocator.sharing": SHARINGS[way], **settings}
    return [runs.one("walk", "coherent", case, seed) for seed in range(SEEDS)]


def best_from_one_rrh(runs: Runs, settings: Settings) -> list[Summary]:
    """Of three schedulers that send each layer from one RRH, the one that needs the least power and keeps the bits."""
    in_phase = {key: value for key, value in settings.items() if key != "sync.phase_error_deg"}  # it harms none of them
    rivals = [
        coherent(runs, "reuse and SIC", {**in_phase, **BEST_RRH}),
        coherent(runs, "reuse and SIC", {**in_phase, **ONE_RRH}),
        [runs.one("walk", "joint", {**LENGTH, "cell.layers": 4, **in_phase}, seed) for seed in range(SEEDS)],
    ]
    return min(rivals, key=lambda each: (lost_share(each) > MOST_LOST_SHARE, mean(each, "mean_power_w")))


def print_table(runs: Runs) -> None:
    """One optimiser throughout. Each row switches one thing on."""
    oma = ("OMA", {})
    mu_mimo = ("reuse", {})
    everything = ("reuse and SIC", {})
    steps = {
        "NOMA, against OMA": (("SIC", {}), oma),
        "MU-MIMO, against OMA": (mu_mimo, oma),
        "NOMA, added to MU-MIMO": (everything, mu_mimo),
        "Joint transmission, against one RRH per user": (everything, ("reuse and SIC", ONE_RRH)),
        "Joint transmission, against the best RRH per subcarrier": (everything, ("reuse and SIC", BEST_RRH)),
    }

    def across(way: str, settings: Settings) -> list[list[Summary]]:
        return [coherent(runs, way, {**settings, "cell.antennas": antennas}) for antennas in ANTENNAS]

    print_head("Antennas per RRH", *map(str, ANTENNAS))
    print_row("Mean power of OMA", *(mean_power(np.array(mean(each, "mean_power_w"))) for each in across(*oma)))
    for name, (after, before) in steps.items():
        print_row(
            name, *(change.replace(" % (", " (") for change in map(power_change, across(*after), across(*before)))
        )


def draw(runs: Runs, file: Path) -> None:
    """Joint transmission against one RRH per layer, both with SIC and with one antenna per RRH."""
    figure = Figure(figsize=(11.5, 5), layout="constrained")
    power_axes, loss_axes = figure.subplots(2, len(IMPAIRMENTS), sharex="col", sharey="row", height_ratios=(2, 1))
    for impairment, above, below in zip(IMPAIRMENTS, power_axes, loss_axes, strict=True):
        _draw_column(runs, impairment, above, below)
    power_axes[0].set_ylim(0.5, None)
    power_axes[0].set_ylabel("Power with joint transmission,\ndivided by that without")
    loss_axes[0].set_ylabel("Bits lost (%)")
    loss_axes[0].legend(frameon=False)
    figure.savefig(file, dpi=110)


def _draw_column(runs: Runs, impairment: Impairment, above: Axes, below: Axes) -> None:
    cases = [{**impairment.beside, impairment.key: value} for value in impairment.values]
    joint = [coherent(runs, "reuse and SIC", case) for case in cases]
    apart = [best_from_one_rrh(runs, case) for case in cases]
    shown = np.divide(impairment.values, impairment.shown_unit)
    ratios = np.full((len(cases), 3), np.nan)
    for index, (each, base) in enumerate(zip(joint, apart, strict=True)):
        if max(lost_share(each), lost_share(base)) <= MOST_LOST_SHARE:
            pairs = [(one["mean_power_w"], other["mean_power_w"]) for one, other in zip(each, base, strict=True)]
            ratios[index] = paired_ratio(pairs)
        print(
            impairment.key, shown[index], ratios[index].round(3), round(lost_share(each), 4), round(lost_share(base), 4)
        )
    ratio, low, high = ratios.T
    above.errorbar(shown, ratio, (ratio - low, high - ratio), marker="o", capsize=3)
    above.axhline(1, color="grey", linestyle=":")
    below.plot(shown, [100 * lost_share(each) for each in joint], "o-", label="Joint transmission")
    below.plot(shown, [100 * lost_share(each) for each in apart], "s--", label="One RRH per layer")
    below.set_xlabel(impairment.label)
    if shown[0] > shown[-1]:  # worse lies to the right
        below.invert_xaxis()


def main() -> None:
    parser = argparse.ArgumentParser(description=__doc__, formatter_class=argparse.RawDescriptionHelpFormatter)
    parser.add_argument("--figure", type=Path, metavar="FILE", help="draw the plot, in place of the table")
    parser.add_argument("--keep", type=Path, metavar="FOLDER", help="keep the runs here, and use those already here")
    options = parser.parse_args()
    with TemporaryDirectory() as scratch:
        runs = Runs(options.keep or Path(scratch))
        if options.figure:
            draw(runs, options.figure)
        else:
            print_table(runs)


if __name__ == "__main__":
    main()
