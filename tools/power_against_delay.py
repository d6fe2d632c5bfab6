"""A plot of docs/findings.md: `queue-aware` for one user on one Rayleigh subcarrier, against water-filling over time.

python -m tools.power_against_delay docs/figures/power-against-delay.png
"""

import math
import sys
from pathlib import Path
from tempfile import TemporaryDirectory
from typing import NamedTuple

import numpy as np
from matplotlib.figure import Figure
from scipy.optimize import brentq
from scipy.special import exp1

from emulator import run

BANDWIDTH_HZ = 1e6
RATE_BPS = 1e6
NOISE_PSD_W_HZ = 1e-20
MEAN_GAIN = 1e-11
AIMS_S = (0.0005, 0.001, 0.002, 0.004, 0.008, 0.016, 0.032, 0.064)
TTIS = 4000
_STRATUM_TTIS = 1000


class Point(NamedTuple):
    """The mean wait, and the mean power divided by that of water-filling."""

    wait_s: float
    power_ratio: float


def water_filling_w() -> float:
    """With a cut-off at c times the mean gain, the rate is E1(c) nats, and the mean SNR exp(-c) / c - E1(c)."""
    nats = math.log(2) * RATE_BPS / BANDWIDTH_HZ
    cut_off = brentq(lambda c: exp1(c) - nats, 1e-9, 50)
    return float(math.exp(-cut_off) / cut_off - nats) * NOISE_PSD_W_HZ * BANDWIDTH_HZ / MEAN_GAIN


def measure(aim_s: float, ttis: int = TTIS) -> Point:
    """Fading is new in every TTI. Each 1,000 TTIs hold the exponential's quantiles, so that a short run is typical."""
    quantiles = -np.log((np.arange(_STRATUM_TTIS) + 0.5) / _STRATUM_TTIS)
    rng = np.random.default_rng(0)
    gains = MEAN_GAIN * np.concatenate([rng.permutation(quantiles) for _ in range(ttis // _STRATUM_TTIS + 1)])
    settings = {
        "run.warmup_ttis": _STRATUM_TTIS,
        "cell.subcarriers": 1,
        "cell.bandwidth_hz": BANDWIDTH_HZ,
        "cell.noise_psd_w_hz": NOISE_PSD_W_HZ,
        "channel.axes": "tti,user,subcarrier,rrh",
        "users.rate_bps": RATE_BPS,
        "traffic.delay_budget_s": 1.0,
        "allocator.delay_s": aim_s,
    }
    queued_bits: list[int] = []
    with TemporaryDirectory() as folder:
        channel = Path(folder) / "rayleigh.npz"
        np.savez(channel, h=np.sqrt(gains).astype(complex).reshape(-1, 1, 1, 1))
        summary = run(
            "ideal",
            allocator="queue-aware",
            ttis=ttis,
            channel=channel,
            settings=settings,
            on_tti=lambda record: queued_bits.append(record.request.queued_bits[0]),
        ).summary
    wait_s = float(np.mean(queued_bits[-ttis:])) / RATE_BPS - 1e-3  # by Little's law, less the TTI of sending
    return Point(wait_s, summary["mean_power_w"] / water_filling_w())


def main(file: Path) -> None:
    points = [measure(aim_s) for aim_s in AIMS_S]
    for aim_s, point in zip(AIMS_S, points, strict=True):
        print(f"aim {1e3 * aim_s:g} ms: wait {1e3 * point.wait_s:.2f} ms, {point.power_ratio:.3f} of water-filling")
    figure = Figure(figsize=(6, 3.4), layout="constrained")
    axes = figure.subplots()
    axes.semilogx([1e3 * each.wait_s for each in points], [each.power_ratio for each in points], "o-")
    axes.axhline(1, color="black", linestyle="--", linewidth=1)
    axes.legend(["The queue-aware scheduler", "The least power with no limit on the wait"], frameon=False)
    axes.set_xticks([1e3 * aim_s for aim_s in AIMS_S], [f"{1e3 * aim_s:g}" for aim_s in AIMS_S])
    axes.minorticks_off()
    axes.set(xlabel="Mean wait in the queue (ms)", ylabel="Mean power, relative to the least")
    axes.grid(alpha=0.3)
    figure.savefig(file, dpi=130)


if __name__ == "__main__":
    if len(sys.argv) != 2:
        sys.exit("usage: python -m tools.power_against_delay FILE.png")
    main(Path(sys.argv[1]))
