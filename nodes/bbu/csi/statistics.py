"""What the BBU learns from a user's reports: each link's mean gain, and the Doppler shift."""

import math
from typing import NamedTuple

import numpy as np

from nodes.bbu.csi.doppler import KEPT_A_LAG, LAGS, PAIRS, add_pair, slope_rad, turn_rad
from nodes.bbu.csi.history import History
from nodes.bbu.csi.prediction import NEVER
from nodes.runtime.compiled import compiled, compiled_simd, compiled_step
from nodes.runtime.vectors import repeat_start
from protocols.arrays import Fields, Flags, Floats, Ints, Parts
from protocols.request import Cell

# A link's mean gain is taken over this much time or travel, whichever is less; after that its shadow has changed.
_MEMORY_S = 0.05
_MEMORY_WAVELENGTHS = 4
_LEAST_MEMORY_REPORTS = 1.5
_LEAST_GAIN = 1e-60
# After the first pairs of reports, the Doppler shift is updated only so often: closer reports teach little more.
_FIRST_PAIRS = 16
_DOPPLER_EVERY_TTIS = 4
_ONE_PERIOD = 0  # the index of that lag
_OUT_OF_TURN = LAGS  # and of a spare one, for two reports that lie no whole number of periods apart


class Statistics(NamedTuple):
    """What has been learned so far.

    Attributes:
        mean_gains: [user, rrh] A running mean.
        reports: [user, rrh] How many reports that mean is taken over.
        lags: [user, lag, kept] The correlation at each lag, as `nodes.bbu.csi.doppler` keeps it.
    """

    mean_gains: Floats
    reports: Floats
    lags: Floats


def empty_statistics(cell: Cell) -> Statistics:
    """Before any report."""
    links = (cell.users, cell.rrhs)
    return Statistics(np.zeros(links), np.zeros(links), np.zeros((cell.users, LAGS + 1, KEPT_A_LAG)))


@compiled
def learn_statistics(
    senders: Ints,
    is_kept: Flags,
    period_ttis: int,
    tti_s: float,
    history_fields: Fields,
    statistics_fields: Fields,
    curves: Floats,
) -> None:
    """Learn from the newest report of each of `senders[report]`. `curves` are the `candidate_curves`."""
    history = History(*history_fields)
    learned = Statistics(*statistics_fields)
    scale = np.empty(history.reports.shape[2], np.float32)
    for report, k in enumerate(senders):
        if not is_kept[report]:
            continue
        user = history.users[k]
        memory_ttis = min(_MEMORY_S / tti_s, math.tau * _MEMORY_WAVELENGTHS / user["turn_rad"])
        memory_reports = max(memory_ttis / period_ttis, _LEAST_MEMORY_REPORTS)
        _update_mean_gains(history, k, memory_reports, learned.mean_gains[k], learned.reports[k])

        is_doppler_due = history.measured_tti[k, user["newest"]] % _DOPPLER_EVERY_TTIS < period_ttis
        if is_doppler_due or learned.lags[k, _ONE_PERIOD, PAIRS] < _FIRST_PAIRS:
            _fill_scale(history, k, learned.mean_gains[k], scale)
            user["turn_rad"] = _update_doppler(history, k, scale, period_ttis, learned.lags[k], curves)


@compiled_step
def _update_mean_gains(history: History, k: int, memory_reports: float, mean_gains: Floats, reports: Floats) -> None:
    """For user k. A link that is no longer reported starts anew when it returns."""
    parts = history.reports[k, history.users[k]["newest"]]
    rrhs = history.rrhs[k]
    link = 0
    for rrh in range(len(mean_gains)):
        if link == len(rrhs) or rrhs[link] != rrh:
            reports[rrh] = 0
            continue
        if history.antennas == 1:
            total_gain = _total_gain(parts, link, len(rrhs))
        else:
            total_gain = _total_array_gain(parts, link, len(rrhs), history.antennas)
        gain = total_gain * (2 * len(rrhs)) / len(parts)
        reports[rrh] = min(reports[rrh] + 1, memory_reports) if gain else 0
        mean_gains[rrh] += (gain - mean_gains[rrh]) / max(reports[rrh], 1)
        link += 1


@compiled_simd
def _total_gain(parts: Parts, link: int, links: int) -> float:
    """The sum over the band of a link's gains, from flat parts [subcarrier, link, (I, Q)]."""
    total = 0.0
    for part in range(np.uint64(2 * link), np.uint64(len(parts)), np.uint64(2 * links)):
        total += np.float64(parts[part]) ** 2 + np.float64(parts[part + np.uint64(1)]) ** 2
    return total


@compiled_simd
def _total_array_gain(parts: Parts, link: int, links: int, antennas: int) -> float:
    """Likewise over the band and the antennas, from flat parts [subcarrier, link, antenna, (I, Q)]."""
    width = 2 * antennas
    total = 0.0
    for start in range(link * width, len(parts), links * width):
        on_subcarrier = 0.0
        for index in range(width):
            on_subcarrier += np.float64(parts[np.uint64(start + index)]) ** 2
        total += on_subcarrier
    return total


@compiled_step
def _fill_scale(history: History, k: int, mean_gains: Floats, scale: Parts) -> None:
    """For each part of user k's report, the factor that gives its link a mean gain of 1.

    Where links have errors of their own, the report's `noise` holds for the strongest alone. The others then get 0.
    """
    rrhs = history.rrhs[k]
    least_gain = _LEAST_GAIN
    if _has_any(history.link_errors[k]):
        for rrh in rrhs:
            least_gain = max(least_gain, mean_gains[rrh])
    parts_a_link = 2 * history.antennas
    for part in range(parts_a_link * len(rrhs)):
        mean_gain = mean_gains[rrhs[part // parts_a_link]]
        scale[part] = 1 / math.sqrt(mean_gain) if mean_gain >= least_gain else 0
    repeat_start(scale, parts_a_link * len(rrhs))


@compiled_step
def _has_any(link_errors: Floats) -> bool:
    total = 0.0
    for error in link_errors:
        total += error
    return total > 0


@compiled_step
def _update_doppler(history: History, k: int, scale: Parts, period_ttis: int, lags: Floats, curves: Floats) -> float:
    """Set user k's newest report against its older ones. Returns its turn in one TTI."""
    reports = history.reports[k]
    measured_tti = history.measured_tti[k]
    newest = history.users[k]["newest"]
    noise = history.users[k]["noise"]
    for slot in range(len(reports)):
        periods, rest = divmod(measured_tti[newest] - measured_tti[slot], period_ttis)
        if 1 <= periods <= LAGS and rest == 0:
            add_pair(reports[newest], reports[slot], scale, noise, lags[periods - 1])
    turn = turn_rad(lags, curves) / period_ttis
    previous = (newest - 1) % len(reports)
    if turn or lags[_ONE_PERIOD, PAIRS] or measured_tti[previous] == NEVER:
        return turn

    # A newcomer's first report is out of turn, but gives a first idea.
    odd_lag = lags[_OUT_OF_TURN]
    odd_lag[PAIRS] = 0
    add_pair(reports[newest], reports[previous], scale, noise, odd_lag)
    return float(slope_rad(odd_lag) / (measured_tti[newest] - measured_tti[previous])) if odd_lag[PAIRS] else 0.0
