"""Set `coverage` beside 3GPP's large-scale calibration (R1-165974), and draw both.

python -m tools.calibration r1_165974.csv [docs/figures/calibration.png]

The table has the columns scenario, fc_ghz, metric, percentile, mean_db, min_db and max_db.
"""

import argparse
import csv
from pathlib import Path

import numpy as np

from emulator.api.coverage import coverage
from emulator.report.plots import COLOURS, new_figure, save_figure
from emulator.studies.coverage import MEASURES

TITLES = {"uma": "UMa", "umi": "UMi", "office": "InH"}  # in the table
LABELS = {"uma": "Urban macro", "umi": "Urban micro", "office": "Office"}
CARRIERS_GHZ = (6, 30)
COMPARED = slice(5, 96)


def calibration_settings(name: str, carrier_ghz: float) -> dict[str, float]:
    """What turns a bundled scenario into the calibration's set-up."""
    settings = {"cell.carrier_hz": carrier_ghz * 1e9} | ({} if name == "office" else {"cell.rings": 2})
    if carrier_ghz > 7:
        settings |= {"cell.bandwidth_hz": 100e6} | ({} if name == "office" else {"cell.max_power_w": 10**0.5})
    return settings


def reference_db(table: Path, name: str, carrier_ghz: float, measure: str) -> np.ndarray:
    """[(mean, lowest, highest), percentile] of the companies."""
    with table.open(encoding="utf-8") as file:
        case = (TITLES[name], carrier_ghz, measure.removesuffix("_db"))
        rows = [row for row in csv.DictReader(file) if (row["scenario"], float(row["fc_ghz"]), row["metric"]) == case]
    return np.array([[row[column] for row in rows] for column in ("mean_db", "min_db", "max_db")], float)


def main() -> None:
    parser = argparse.ArgumentParser(description=__doc__, formatter_class=argparse.RawDescriptionHelpFormatter)
    parser.add_argument("table", type=Path)
    parser.add_argument("figure", type=Path, nargs="?")
    parser.add_argument("--users", type=int, default=100_000)
    parser.add_argument("--seed", type=int, default=0)
    options = parser.parse_args()
    figure, panels = new_figure(9, (11, 8.5), columns=3)
    shares = np.arange(101)[COMPARED] / 100
    for row, name in enumerate(TITLES):
        for colour, carrier_ghz in zip(COLOURS, CARRIERS_GHZ, strict=False):
            settings = calibration_settings(name, carrier_ghz)
            gaps = []
            summary = coverage(name, users=options.users, seed=options.seed, settings=settings).summary
            for axes, (measure, label) in zip(panels[3 * row :], MEASURES.items(), strict=False):
                mean_db, low_db, high_db = reference_db(options.table, name, carrier_ghz, measure)[:, COMPARED]
                own_db = np.array(summary[measure][COMPARED])
                gaps.append(f"{label} {max(own_db - mean_db, key=abs):+.2f}")
                axes.fill_betweenx(shares, low_db, high_db, color=colour, alpha=0.15, linewidth=0)
                axes.plot(own_db, shares, color=colour, label=f"nomaran, {carrier_ghz} GHz")
                theirs = f"3GPP's mean, {carrier_ghz} GHz"
                axes.plot(mean_db[::5], shares[::5], "o", color=colour, markersize=4, mfc="white", label=theirs)
                axes.set_xlabel(f"{label} (dB)")
            panels[3 * row].set_ylabel(f"{LABELS[name]}\nShare of users below this value")
            print(f"{name}, {carrier_ghz} GHz: {'; '.join(gaps)}", flush=True)
    figure.legend(*panels[0].get_legend_handles_labels(), loc="outside upper center", ncols=4, frameon=False)
    if options.figure:
        save_figure(figure, options.figure)


if __name__ == "__main__":
    main()
