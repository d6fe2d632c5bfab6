"""From past reports to the gains to plan with, held or predicted, and the error to expect of them."""

import math
from typing import Any, NamedTuple

import numpy as np
from numpy.typing import NDArray

from nodes.bbu.csi.history import History
from nodes.bbu.csi.prediction import NEVER, j0, wiener_filter
from nodes.runtime.compiled import compiled, compiled_simd, compiled_step
from nodes.runtime.vectors import list_antennas, repeat_start
from protocols.arrays import Amplitudes, Fields, Flags, Floats, Ints, Parts

_LEAST_NOISE = 1e-4  # keeps the predictor from trusting its model without limit
# As the reports decorrelate, the Wiener estimate tends to 0, and nobody can plan with that. So the gain to plan with
# tends to this share of the mean gain instead, which a Rayleigh link exceeds two times in three.
_BLIND_GAIN = 0.4
_NEWEST = 0  # among the ages and the weights


class Belief(NamedTuple):
    """The fields of a `Request` that come from CSI. `channel` has no elements if nobody needs it."""

    gains: Floats
    gain_error: Floats
    age_s: Floats
    margin_db: Floats
    channel: Amplitudes


@compiled
def fill_belief(
    tti: int,
    tti_s: float,
    predicts: bool,
    history_fields: Fields,
    mean_gains: Floats,
    belief_fields: Fields,
) -> None:
    """Fill the belief for a TTI, by its margins. A history of one slot holds exact reports, whose error stays 0."""
    history = History(*history_fields)
    belief = Belief(*belief_fields)
    users, slots, parts = history.reports.shape
    rrhs = mean_gains.shape[1]
    is_exact = slots == 1
    ages_ttis = np.empty(slots, np.int64)
    system = np.empty((slots + 1, slots + 1))
    estimate = np.empty(parts, np.float32)
    of_first_antennas = estimate if history.antennas == 1 else np.empty(parts // history.antennas, np.float32)
    added_gains = np.zeros(len(of_first_antennas) // 2)
    link_gains = np.empty(len(added_gains))
    reported_antennas = np.empty(history.rrhs.shape[1] * history.antennas, np.uint64)
    for k in range(users):
        user = history.users[k]
        for back in range(slots):
            measured_tti = history.measured_tti[k, (user["newest"] - back) % slots]
            ages_ttis[back] = NEVER if measured_tti == NEVER else tti - measured_tti
        belief.age_s[k] = np.inf if ages_ttis[_NEWEST] == NEVER else ages_ttis[_NEWEST] * tti_s

        if not is_exact:
            if predicts:
                _update_filter(user, ages_ttis, system)
            else:
                user["error_share"] = 2 * (1 - j0(user["turn_rad"] * ages_ttis[_NEWEST])) + user["noise"]
            _fill_errors(user, predicts, history.rrhs[k], mean_gains[k], belief.gain_error[k], added_gains)
            for link, rrh in enumerate(history.rrhs[k]):
                belief.gain_error[k, rrh] += history.link_errors[k, link]

        _weigh_reports(history.reports[k], user["newest"], user["weights"], estimate)
        if len(belief.channel) > 0:
            list_antennas(history.rrhs[k], history.antennas, reported_antennas)
            _fill_channel(estimate.view(np.complex64), reported_antennas, belief.channel[k])
        if history.antennas > 1:
            _pick_first_antennas(estimate.view(np.complex64), history.antennas, of_first_antennas.view(np.complex64))
        backoff = 10 ** (belief.margin_db[k] / -10)
        own_gains = belief.gains[k].reshape(-1)
        if history.rrhs.shape[1] == rrhs:
            _square(of_first_antennas, added_gains, backoff, is_exact, own_gains)
        else:
            _square(of_first_antennas, added_gains, backoff, is_exact, link_gains)
            _scatter(link_gains, history.rrhs[k], rrhs, own_gains)


@compiled_step
def _update_filter(user: Any, ages_ttis: Ints, system: Floats) -> None:
    """Mostly the reports are as old as in the TTI before, and the weights stand."""
    noise = max(user["noise"], _LEAST_NOISE)
    is_current = user["filter_turn_rad"] == user["turn_rad"] and user["filter_noise"] == noise
    user["filter_turn_rad"] = user["turn_rad"]
    user["filter_noise"] = noise
    for back in range(len(ages_ttis)):
        is_current &= user["filter_ages_ttis"][back] == ages_ttis[back]
        user["filter_ages_ttis"][back] = ages_ttis[back]
    if not is_current:
        user["error_share"] = wiener_filter(ages_ttis, user["turn_rad"], noise, user["weights"], system)


@compiled_step
def _fill_errors(
    user: Any, predicts: bool, rrhs: Ints, mean_gains: Floats, gain_error: Floats, added_gains: Floats
) -> None:
    """One user's `gain_error[rrh]`, and the blind gain to add to its prediction, flat over [subcarrier, link]."""
    # Of an RRH that is left out, the BBU knows its share of the rest, or only that it is weaker than the others.
    left_out_gain = user["rest_gain"] / max(len(gain_error) - len(rrhs), 1)
    if math.isnan(left_out_gain):
        left_out_gain = np.inf
        for rrh in rrhs:
            left_out_gain = min(left_out_gain, mean_gains[rrh])
    for rrh in range(len(gain_error)):
        gain_error[rrh] = left_out_gain

    error_share = user["error_share"]
    added_share = _BLIND_GAIN * error_share * error_share if predicts else 0.0
    if added_share > 0:  # about what that adds to the amplitude's error: all of it where nothing else is known
        error_share += added_share * added_share / (added_share + 2 * max(1 - error_share, 0.0))
    for link, rrh in enumerate(rrhs):
        true_gain = mean_gains[rrh] / (1 + user["noise"])
        gain_error[rrh] = (error_share + user["ripple"]) * true_gain
        added_gains[link] = added_share * true_gain
    repeat_start(added_gains, len(rrhs))


@compiled_simd
def _weigh_reports(reports: Parts, newest: int, weights: Parts, estimate: Parts) -> None:
    """The estimate is the weighted sum of one user's `reports[slot, part]`."""
    report = reports[newest]
    weight = weights[_NEWEST]
    for part in range(len(estimate)):
        estimate[part] = weight * report[part]
    for back in range(1, len(reports)):
        report = reports[(newest - back) % len(reports)]
        weight = weights[back]
        if weight != 0:
            for part in range(len(estimate)):
                estimate[part] += weight * report[part]


@compiled_step
def _fill_channel(estimate: Amplitudes, reported_antennas: NDArray[np.uint64], channel: Amplitudes) -> None:
    """One user's `channel[subcarrier, antenna]`, from its flat estimate. Antennas that are not reported get 0."""
    reported = len(reported_antennas)
    for n in range(len(channel)):
        for antenna in range(channel.shape[1]):
            channel[n, antenna] = 0
        values = estimate[n * reported : (n + 1) * reported]
        for index in range(reported):
            channel[n, reported_antennas[index]] = values[index]


@compiled_step
def _pick_first_antennas(estimate: Amplitudes, antennas: int, picked: Amplitudes) -> None:
    for index in range(len(picked)):
        picked[index] = estimate[np.uint64(index * antennas)]


@compiled_step
def _square(estimate: Parts, added_gains: Floats, backoff: float, is_exact: bool, gains: Floats) -> None:
    for index in range(len(added_gains)):
        real = np.float64(estimate[2 * index])
        imaginary = np.float64(estimate[2 * index + 1])
        gain = (real * real + imaginary * imaginary + added_gains[index]) * backoff
        gains[index] = gain if is_exact else np.float32(gain)  # 32 bits suffice, and halve it in a trace


@compiled_step
def _scatter(link_gains: Floats, rrhs: Ints, all_rrhs: int, gains: Floats) -> None:
    """From flat [subcarrier, link] to flat [subcarrier, rrh]. An unsigned index needs no check for a negative one."""
    for index in range(len(gains)):
        gains[index] = 0
    for link in range(len(rrhs)):
        target = np.uint64(rrhs[link])
        for source in range(np.uint64(link), np.uint64(len(link_gains)), np.uint64(len(rrhs))):
            gains[target] = link_gains[source]
            target += np.uint64(all_rrhs)


def rule_out_rrhs(belief: Belief, is_down: Flags) -> None:
    """Expect no path from these RRHs."""
    belief.gains[:, :, is_down] = 0
    belief.gain_error[:, is_down] = 0
    antennas = belief.channel.shape[2] // len(is_down)
    belief.channel[:, :, is_down.repeat(antennas)] = 0
