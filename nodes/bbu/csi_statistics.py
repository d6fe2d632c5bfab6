"""What the BBU learns from a user's reports: each link's mean gain, and the Doppler shift."""

import math

import numpy as np

from nodes.bbu.csi_history import Parts, Ring
from nodes.bbu.doppler import LAGS, PAIRS, add_pair, slope_rad, turn_rad
from nodes.bbu.prediction import NEVER
from nodes.runtime.compiled import compiled, compiled_simd
from nodes.runtime.gains import repeat_start
from protocols.arrays import Flags, Floats, Ints

# A link's mean gain is taken over this much time or travel, whichever is less; after that its shadow has changed.
_MEMORY_S = 0.05
_MEMORY_WAVELENGTHS = 4
_LEAST_MEMORY_REPORTS = 1.5
_DOPPLER_EVERY_TTIS, _FIRST_PAIRS = 4, 16  # reports that lie closer teach little more, once there is a first estimate


@compiled
def learn_statistics(
    senders: Ints,
    is_kept: Flags,
    period_ttis: int,
    tti_s: float,
    ring: Ring,
    learned: tuple[Floats, Floats, Floats],
    curves: Floats,
) -> None:
    """Update each link's running mean gain, and each user's Doppler shift."""
    (history, measured_tti, rrhs, users) = ring
    (mean_gains, reports, lags) = learned
    links = rrhs.shape[1]
    scale = np.empty(history.shape[2], np.float32)
    for report in range(len(senders)):
        if not is_kept[report]:
            continue
        k = senders[report]
        user = users[senders[report]]
        new = history[k, user["newest"]]
        tti = measured_tti[k, user["newest"]]
        memory_ttis = min(_MEMORY_S / tti_s, math.tau * _MEMORY_WAVELENGTHS / user["turn_rad"])
        link = 0
        for rrh in range(mean_gains.shape[1]):  # a link that is no longer reported starts anew when it returns
            is_reported = link < links and rrhs[k, link] == rrh
            gain = _band_gain(new, link, links) if is_reported else 0.0
            reports[k, rrh] = (
                min(reports[k, rrh] + 1, max(memory_ttis / period_ttis, _LEAST_MEMORY_REPORTS)) if gain else 0
            )
            if is_reported:
                mean_gains[k, rrh] += (gain - mean_gains[k, rrh]) / max(reports[k, rrh], 1)
                scale[2 * link] = scale[2 * link + 1] = (
                    1 / math.sqrt(mean_gains[k, rrh]) if mean_gains[k, rrh] > 1e-60 else 0
                )
                link += 1
        if lags[k, 0, PAIRS] < _FIRST_PAIRS or tti % _DOPPLER_EVERY_TTIS < period_ttis:
            repeat_start(scale, 2 * links)
            user["turn_rad"] = _doppler(
                history[k], measured_tti[k], user["newest"], scale, user["noise"], period_ttis, lags[k], curves
            )


@compiled_simd
def _band_gain(parts: Parts, link: int, links: int) -> float:
    total = 0.0
    for part in range(np.uint64(2 * link), np.uint64(len(parts)), np.uint64(2 * links)):
        total += np.float64(parts[part]) ** 2 + np.float64(parts[part + np.uint64(1)]) ** 2
    return total * 2 * links / len(parts)


@compiled
def _doppler(
    history: Parts,
    measured_tti: Ints,
    newest: int,
    scale: Parts,
    noise: float,
    period_ttis: int,
    lags: Floats,
    curves: Floats,
) -> float:
    """Set one user's newest report against its older ones. Returns its turn in one TTI."""
    for slot in range(len(history)):
        periods, rest = divmod(measured_tti[newest] - measured_tti[slot], period_ttis)
        if 1 <= periods <= LAGS and rest == 0:
            add_pair(history[newest], history[slot], scale, noise, lags[periods - 1])
    turn = turn_rad(lags, curves) / period_ttis
    before = (newest - 1) % len(history)
    odd = lags[LAGS]
    if turn or lags[0, PAIRS] or measured_tti[before] == NEVER:
        return turn
    odd[PAIRS] = 0  # a newcomer's first report is out of turn, but gives a first idea
    add_pair(history[newest], history[before], scale, noise, odd)
    return float(slope_rad(odd) / (measured_tti[newest] - measured_tti[before])) if odd[PAIRS] else 0.0
