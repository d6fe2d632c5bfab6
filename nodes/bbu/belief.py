"""From past reports to the gains to plan with, held or predicted, and the error to expect of them."""

import math

import numpy as np

from nodes.bbu.csi_history import Parts, Ring
from nodes.bbu.prediction import NEVER, j0, wiener_filter
from nodes.runtime.compiled import compiled, compiled_simd, compiled_step
from nodes.runtime.gains import repeat_start
from protocols.arrays import Floats, Ints

_LEAST_NOISE = 1e-4  # keeps the predictor from trusting its model without limit
# A prediction shrinks to 0 as it loses its grip, and nobody can plan with that. So the gain to plan with tends to this
# share of the mean gain instead, which a Rayleigh link exceeds two times in three.
_BLIND_GAIN = 0.4


@compiled
def fill_belief(
    tti: int,
    tti_s: float,
    predicts: bool,
    ring: Ring,
    mean_gains: Floats,
    margin_db: Floats,
    out: tuple[Floats, Floats, Floats],
) -> None:
    """Write the gains, their errors and the CSI's age for a TTI into `out`."""
    (history, measured_tti, rrhs, users) = ring
    (gains, error, age_s) = out
    (_, depth, parts) = history.shape
    links = rrhs.shape[1]
    ages = np.empty(depth, np.int64)
    system = np.empty((depth + 1, depth + 1))
    estimate = np.empty(parts, np.float32)
    floor = np.zeros(parts // 2)
    for k in range(len(users)):
        user = users[k]
        own_gains = gains[k].reshape(-1)
        for back in range(depth):
            then = measured_tti[k, (user["newest"] - back) % depth]
            ages[back] = NEVER if then == NEVER else tti - then
        age_s[k] = np.inf if ages[0] == NEVER else ages[0] * tti_s
        if depth > 1:
            if predicts:
                _update_filter(user, ages, system)
            else:
                user["error_share"] = 2 * (1 - j0(user["turn_rad"] * ages[0])) + user["noise"]
            _state_errors(user, predicts, rrhs[k], mean_gains[k], error[k], floor)
        _blend(history[k], user["newest"], user["weights"], estimate)
        # An estimate needs no more than 32 bits, which halves it in a trace.
        _square(estimate, floor, 10 ** (margin_db[k] / -10), depth > 1, own_gains if links == error.shape[1] else floor)
        if links < error.shape[1]:
            _scatter(floor, rrhs[k], error.shape[1], own_gains)


@compiled_step
def _update_filter(user: np.void, ages: Ints, system: Floats) -> None:
    """Mostly the reports are as old as in the TTI before, and the filter stands."""
    made_for = user["made_for"]
    noise = max(user["noise"], _LEAST_NOISE)
    is_current = made_for[len(ages)] == user["turn_rad"] and made_for[len(ages) + 1] == noise
    made_for[len(ages)] = user["turn_rad"]
    made_for[len(ages) + 1] = noise
    for back in range(len(ages)):
        is_current &= made_for[back] == ages[back]
        made_for[back] = ages[back]
    if not is_current:
        user["error_share"] = wiener_filter(ages, user["turn_rad"], noise, user["weights"], system)


@compiled_step
def _state_errors(user: np.void, predicts: bool, rrhs: Ints, mean_gains: Floats, error: Floats, floor: Floats) -> None:
    """The error to expect on each RRH, and the gain to add on each subcarrier and link."""
    # Of an RRH that is left out, the BBU knows its share of the rest, or only that it is weaker than the others.
    left_out = user["rest_gain"] / max(len(error) - len(rrhs), 1)
    share = user["error_share"]
    if math.isnan(left_out):
        left_out = np.inf
        for link in range(len(rrhs)):
            left_out = min(left_out, mean_gains[rrhs[link]])
    for rrh in range(len(error)):
        error[rrh] = left_out
    added = _BLIND_GAIN * share * share if predicts else 0.0
    if added > 0:  # about what that adds to the amplitude's error: all of it where nothing else is known
        share += added * added / (added + 2 * max(1 - share, 0.0))
    for link in range(len(rrhs)):
        true_gain = mean_gains[rrhs[link]] / (1 + user["noise"])
        error[rrhs[link]] = (share + user["ripple"]) * true_gain
        floor[link] = added * true_gain
    repeat_start(floor, len(rrhs))


@compiled_simd
def _blend(history: Parts, newest: int, weights: Parts, estimate: Parts) -> None:
    latest = history[newest]
    first = weights[0]
    for part in range(len(estimate)):
        estimate[part] = first * latest[part]
    for back in range(1, len(history)):
        older = history[(newest - back) % len(history)]
        weight = weights[back]
        for part in range(len(estimate) if weight else 0):
            estimate[part] += weight * older[part]


@compiled_step
def _square(parts: Parts, floor: Floats, backoff: float, narrows: bool, gains: Floats) -> None:
    for index in range(len(floor)):
        real = np.float64(parts[2 * index])
        imaginary = np.float64(parts[2 * index + 1])
        gain = (real * real + imaginary * imaginary + floor[index]) * backoff
        gains[index] = np.float32(gain) if narrows else gain


@compiled_step
def _scatter(by_link: Floats, rrhs: Ints, all_rrhs: int, gains: Floats) -> None:
    for index in range(len(gains)):
        gains[index] = 0
    for link in range(len(rrhs)):
        place = np.uint64(rrhs[link])
        for index in range(np.uint64(link), np.uint64(len(by_link)), np.uint64(len(rrhs))):
            gains[place] = by_link[index]
            place = place + np.uint64(all_rrhs)
