"""Set the UMa channel on a row of antennas beside the percentiles of Sionna's full TR 38.901 model.

python -m tools.array_statistics uma_sionna_percentiles.csv

The table has the columns state, antennas, metric, p5, p50 and p95. Its metric for two UE antennas is left out.
"""

import argparse
import csv
from pathlib import Path

import numpy as np

from emulator import load_scenario
from emulator.world.build import build_world

PERCENTILES = (5, 50, 95)
STATES = {
    "los": {"channel.line_of_sight": "always", "channel.indoor_share": 0},
    "nlos": {"channel.line_of_sight": "never", "channel.indoor_share": 0},
    "indoor_nlos": {"channel.line_of_sight": "never", "channel.indoor_share": 1},
}
NEAREST_M, FARTHEST_M = 35, 289
WIDEST_DEG = 60
PRBS = 52


def uma_channels(state: str, antennas: int, users: int, seed: int = 0) -> np.ndarray:
    """[user, prb, antenna] In the reference's set-up: one untilted sector at 3.5 GHz. The rest is the bundled `uma`."""
    chance = np.random.default_rng(seed)
    distances_m = np.sqrt(chance.uniform(NEAREST_M**2, FARTHEST_M**2, users))
    angles = np.radians(chance.uniform(-WIDEST_DEG, WIDEST_DEG, users))
    settings = {
        "cell.sites": [{"x_m": 0, "y_m": 0, "azimuth_deg": 90, "tilt_deg": 0, "elements": 1}],
        "cell.antennas": antennas,
        "cell.carrier_hz": 3.5e9,
        "cell.subcarriers": PRBS,
        "cell.bandwidth_hz": PRBS * 180e3,
        "channel.user_height_m": 1.5,
        "users.count": users,
        "users.positions_m": (distances_m * np.array([np.cos(angles), np.sin(angles)])).T.tolist(),
        "mobility.model": "drop",
        "run.seed": seed,
    }
    world = build_world(load_scenario("uma", settings | STATES[state]))
    return next(world.frames()).amplitudes.astype(complex)


def wideband_beam_gain_db(h: np.ndarray) -> np.ndarray:
    """[user] The best single beam for the whole band, divided by the mean gain of one antenna."""
    eigenvalues = np.linalg.eigvalsh(h.conj().swapaxes(1, 2) @ h)
    return 10 * np.log10(eigenvalues[:, -1] / eigenvalues.mean(axis=1))


def two_user_cos2(h: np.ndarray) -> np.ndarray:
    """[user, prb] The squared correlation of a user's channel with the next user's."""
    unit = h / np.linalg.norm(h, axis=2, keepdims=True)
    return np.abs(np.sum(unit * np.roll(unit, 1, axis=0).conj(), axis=2)) ** 2


METRICS = {"wideband_beam_gain_db": wideband_beam_gain_db, "two_user_cos2": two_user_cos2}


def reference_rows(table: Path) -> list[dict[str, str]]:
    """The rows that one UE antenna can be compared with."""
    with table.open(encoding="utf-8") as file:
        return [row for row in csv.DictReader(file) if row["metric"] in METRICS]


def main() -> None:
    parser = argparse.ArgumentParser(description=__doc__, formatter_class=argparse.RawDescriptionHelpFormatter)
    parser.add_argument("table", type=Path)
    parser.add_argument("--users", type=int, default=2000)
    parser.add_argument("--seed", type=int, default=0)
    options = parser.parse_args()
    for metric, statistic in METRICS.items():
        print(f"\n{metric}: ours, and Sionna's in brackets\n")
        print("| State | Antennas |", " | ".join(f"{each}th percentile" for each in PERCENTILES), "|")
        print("| --- |" + " ---: |" * (1 + len(PERCENTILES)))
        for row in reference_rows(options.table):
            if row["metric"] == metric:
                h = uma_channels(row["state"], int(row["antennas"]), options.users, options.seed)
                values = statistic(h)
                cells = [f"{np.percentile(values, at):.2f} ({float(row[f'p{at}']):.2f})" for at in PERCENTILES]
                print("|", " | ".join([row["state"], row["antennas"], *cells]), "|")


if __name__ == "__main__":
    main()
