"""The summary of a run in windows: the time that they cover, and confidence intervals for all of that time."""

from typing import Any

import numpy as np

from emulator.results.metrics import Metrics
from emulator.results.statistics import sampling_interval
from protocols.arrays import Floats, Ints


def window_numbers(metrics: Metrics) -> Ints:
    """[tti] The window of each TTI that was measured."""
    starts = [window.ttis.start for window in metrics.world.windows]
    return np.asarray(np.searchsorted(starts, metrics.rows["tti"][: metrics.ttis], side="right") - 1, np.int64)


def windows_summary(metrics: Metrics) -> dict[str, Any]:
    """The `windows` of a summary."""
    world = metrics.world
    tti_s = metrics.cell.tti_s
    numbers = window_numbers(metrics)
    first = world.windows[0].all_ttis.start
    last = world.windows[-1].ttis.stop
    sampled_share = metrics.ttis / (last - first)
    is_run = np.bincount(numbers) > 0
    ttis = np.bincount(numbers)[is_run].astype(np.float64)

    def sums(column: str) -> Floats:
        return np.asarray(np.bincount(numbers, metrics.rows[column][: metrics.ttis])[is_run], np.float64)

    intervals = {
        "mean_power_w": sampling_interval(sums("power_w"), ttis, sampled_share),
        "delivered_rate_bps": sampling_interval(sums("delivered_bits"), ttis * tti_s, sampled_share),
    }
    summary: dict[str, Any] = {
        "count": len(ttis),
        "start_s": world.start_s + first * tti_s,
        "end_s": world.start_s + last * tti_s,
        "sampled_share": sampled_share,
    }
    for key, interval in intervals.items():
        low, high = interval or (None, None)
        summary[f"{key}_low"] = low
        summary[f"{key}_high"] = high
    return summary
