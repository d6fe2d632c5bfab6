"""Print the table of docs/models/coherent.md: `coherent`'s power divided by a bound that no scheme can pass.

python -m tools.coherent_drops FOLDER

The folder holds drops.npz and drops_expected.csv.
"""

import csv
import sys
from collections import defaultdict
from pathlib import Path

import numpy as np

from emulator import allocate, receive
from tools.findings import print_head, print_row

SHARINGS = ({"allocator.sharing": ["reuse"]}, {})


def power_w(h: np.ndarray, rate_bps: float, settings: dict[str, list[str]]) -> float:
    allocation = allocate(h, rate_bps, "coherent", settings=settings)
    if not np.allclose(receive(h, allocation).user_rates_bps, rate_bps):
        raise SystemExit(f"a user does not get its {rate_bps:g} bit/s")
    return allocation.total_power_w


def main(folder: Path) -> None:
    channels = dict(np.load(folder / "drops.npz"))
    ratios = defaultdict(list)
    with (folder / "drops_expected.csv").open() as file:
        for row in csv.DictReader(file):
            h = channels[row["array"]][int(row["drop"])]
            rate_bps = float(row["rate_bps"])
            powers_w = [float(row["linear_w"]), *(power_w(h, rate_bps, settings) for settings in SHARINGS)]
            antennas = h.shape[3] if h.ndim == 4 else 1
            ratios[antennas, rate_bps].append(np.divide(powers_w, float(row["limit_w"])))
    print_head("Antennas per RRH", "Rate per user", "Drops", "The simple method", "`coherent`, no SIC", "`coherent`")
    for (antennas, rate_bps), drops in ratios.items():
        medians = (f"{ratio:.2f}" for ratio in np.median(drops, axis=0))
        print_row(str(antennas), f"{rate_bps / 1e6:g} Mbit/s", str(len(drops)), *medians)


if __name__ == "__main__":
    if len(sys.argv) != 2:
        raise SystemExit(__doc__)
    main(Path(sys.argv[1]))
