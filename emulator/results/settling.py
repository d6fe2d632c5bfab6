"""Whether outer-loop link adaptation (OLLA) held its target while a run was measured."""

import math
from collections.abc import Iterator

import numpy as np

from emulator.readers.text.words import WARNING
from emulator.results.metrics import Metrics

_FAR_FACTOR = 1.5  # between the error rate and its target
_CHANCE_SIGMAS = 3  # a smaller distance may be chance
_DRIFT_DB = 0.25  # of the users' mean margin, from a window's first quarter to its last
_MIN_SETTLING_TTIS = 200  # a shorter run ends before a drift can show
_MIN_WARMUP_TTIS = 1_000
_TRIAL_TTIS = 20  # a shorter run only tries a set-up


def settling_notes(metrics: Metrics) -> Iterator[str]:
    """A warning if the error rate is far from the target. It quotes no figure, so that a study shows it once."""
    target = metrics.world.scenario.link.target_error_rate
    unit = "blocks" if metrics.cell.nr else "layers"
    sent = int(metrics.rows[f"{unit}_sent"].sum())
    failed = int(metrics.rows[f"{unit}_failed"].sum())
    if target is None or metrics.ttis < _TRIAL_TTIS:
        return
    if abs(failed - target * sent) <= _CHANCE_SIGMAS * math.sqrt(target * (1 - target) * sent):
        return
    is_too_high = failed > _FAR_FACTOR * target * sent
    is_too_low = failed < target * sent / _FAR_FACTOR
    rate = "first-attempt BLER" if metrics.cell.nr else "error rate"
    finding = f"the {rate} is far {'above' if is_too_high else 'below'} its target of {100 * target:g} %"
    drift_db = _drift_db(metrics)
    window_ttis = len(metrics.world.windows[0].all_ttis)
    is_rising = drift_db > _DRIFT_DB or window_ttis < _MIN_SETTLING_TTIS
    if (is_too_high and is_rising) or (is_too_low and drift_db < -_DRIFT_DB):
        yield (
            f"{WARNING}link adaptation (OLLA) has not settled: {finding}, so the figures are those of a transient. "
            f"Raise link.step_db, or give --set run.warmup_ttis={max(4 * window_ttis, _MIN_WARMUP_TTIS)}"
        )
    elif is_too_high:
        yield (
            f"{WARNING}{finding}, although the mean margin has nearly stopped rising. Some users may fail at any "
            "margin: see each user's error rate and margin in users.csv, and the CSI's age."
        )


def _drift_db(metrics: Metrics) -> float:
    """The mean over the windows. TTIs without a user are left out."""
    ends = np.cumsum([len(window.ttis) for window in metrics.world.windows])
    drifts_db = []
    for window_db in np.split(metrics.rows["margin_db"][: metrics.ttis], ends):
        margins_db = window_db[np.isfinite(window_db)]
        if quarter := len(margins_db) // 4:
            drifts_db.append(margins_db[-quarter:].mean() - margins_db[:quarter].mean())
    return float(np.mean(drifts_db)) if drifts_db else 0.0
