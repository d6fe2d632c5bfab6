"""The CSI predictor against holding the newest report, over speeds and report periods."""

from unittest.mock import patch

import numpy as np

from emulator import run
from nodes.bbu.csi.tracker import CsiTracker
from tools.benchmarks.measuring import check

SPEEDS_KMH = (3, 30, 120, 300)
PERIODS_TTIS = (1, 5, 20, 40)


def measure(speed_kmh: float, period_ttis: int, predict: bool, ttis: int = 1000) -> tuple[float, float, float]:
    """`drive`'s power, its delivered share, and the stated error over the true one, each link over its mean gain."""
    estimates = {}
    stated = []
    true = []
    believe = CsiTracker.believe

    def keep_the_phase(tracker: CsiTracker, tti: int, margin_db: np.ndarray):
        belief = believe(tracker, tti, margin_db)
        users = tracker.history.users
        history = tracker.history.reports.view(np.complex64)
        newest_first = np.take_along_axis(history, (users["newest"][:, None, None] - np.arange(6)[:, None]) % 6, 1)
        estimate = np.einsum("ud,udp->up", users["weights"], newest_first).reshape(belief.gains.shape)
        estimates[tti] = estimate if tti % 7 == 0 else None
        return belief

    def compare(record) -> None:
        if (estimate := estimates.pop(record.tti)) is not None:
            planned = record.request.gains * 10 ** (record.request.margin_db / 10)[:, None, None]
            amplitudes = np.sqrt(planned) * np.exp(1j * np.angle(estimate))
            scale = record.gains.mean(axis=1)
            true.append((np.abs(record.amplitudes - amplitudes) ** 2).mean(axis=1) / scale)
            stated.append(record.request.gain_error / scale)

    settings = {"users.speed_kmh": speed_kmh, "csi.period_ttis": period_ttis, "csi.predict": predict}
    with patch.object(CsiTracker, "believe", keep_the_phase):
        summary = run("drive", ttis=ttis, settings=settings, on_tti=compare).summary
    return summary["mean_power_w"], summary["delivered_share"], float(np.mean(stated) / np.mean(true))


def main() -> None:
    print("km/h  period   power over holding   delivered: predicted, held   stated error over true: predicted, held")
    costs = []
    factors = []
    for speed_kmh in SPEEDS_KMH:
        for period in PERIODS_TTIS:
            (power_w, share, error), (held_w, held_share, held_error) = (
                measure(speed_kmh, period, p) for p in (True, False)
            )
            shares = f"{share:21.2%}{held_share:8.2%}"
            errors = f"{error:36.2f}{held_error:6.2f}"
            print(f"{speed_kmh:4}{period:8}{power_w / held_w:21.2f}{shares}{errors}")
            costs.append(power_w / held_w)
            factors += [error, 1 / error, held_error, 1 / held_error]
    check("prediction's power over holding's, at worst", max(costs), 1.05)
    check("gain_error is off by at most", max(factors), 1.5, "x")
