"""A request in the search's own terms: gains divided by the noise power, and rates in nats per symbol."""

import math
from collections.abc import Collection
from typing import NamedTuple

import numpy as np

from nodes.allocators.read_only import read_only
from nodes.allocators.receiver_limits import limits_of
from nodes.runtime.compiled import compiled_inline, compiled_phase
from protocols.arrays import Floats, Ints
from protocols.request import Cell, Request

_MAX_EFFICIENCY_BPS_HZ = 100.0  # keeps powers finite where the cell sets no limit
_LEAST_GAIN = 1e-30  # divided by the noise power; a weaker link counts as no path


class Rules(NamedTuple):
    """What the receiver can do, and which ways of sharing a subcarrier are switched on.

    Every SINR in this package is divided by the SNR gap. Unless it says otherwise, it is taken before the estimation
    error, as in `nodes.allocators.rates`.

    Attributes:
        snr_gap: As in `ReceiverLimits`, like `sic_residue` and `error`.
        max_rate: The efficiency cap: the most nats that a layer may carry.
        max_sinr: The SINR that carries `max_rate`.
        papers_rule: Whether mutual SIC decodes by the paper's conditions on the powers.
        power_tolerance: A relative Newton step this small in a pair's powers is the last. It leaves an error of about
            its square.
    """

    snr_gap: float
    sic_residue: float
    error: float
    max_rate: float
    max_sinr: float
    papers_rule: bool
    sic_one_rrh: bool
    sic_two_rrhs: bool
    reuse: bool
    mutual_sic: bool
    power_tolerance: float = 1e-3


class Problem(NamedTuple):
    """One TTI, reduced to the users that are to be served. Gains are divided by the noise power.

    Attributes:
        signal: [subcarrier, user, rrh] The gain to count on, where the link carries a wanted layer.
        expected: [subcarrier, user, rrh] The gain to expect, where the link interferes.
        demand: [user] In nats per symbol.
        cap_w: [rrh] Infinite where there is none.
        budget_w: The most that mu times a user's rate may be: see `shedding`.
    """

    signal: Floats
    expected: Floats
    demand: Floats
    cap_w: Floats
    budget_w: float
    rules: Rules


def bps_per_nat(request: Request) -> float:
    """The bit rate of one nat per symbol on one subcarrier."""
    return request.cell.subcarrier_hz / math.log(2)


def rules_of(cell: Cell, sharing: Collection[str]) -> Rules:
    """The rules of a cell in which those ways of sharing are switched on."""
    limits = limits_of(cell, math.log(2) * _MAX_EFFICIENCY_BPS_HZ)
    max_sinr_after_error = math.expm1(limits.max_nats)
    return Rules(
        snr_gap=limits.snr_gap,
        sic_residue=limits.sic_residue,
        error=limits.error,
        max_rate=limits.max_nats,
        max_sinr=max_sinr_after_error / (1 - limits.error * max_sinr_after_error),
        papers_rule=cell.receiver == "paper",
        sic_one_rrh="sic-one-rrh" in sharing,
        sic_two_rrhs="sic-two-rrhs" in sharing,
        reuse="reuse" in sharing,
        mutual_sic="mutual-sic" in sharing,
    )


def servable_users(request: Request) -> Ints:
    """The users who ask for something, and have a path."""
    users = np.empty(len(request.gains), np.int64)
    least_gain = _LEAST_GAIN * request.cell.noise_w
    count = _list_servable(read_only(request.gains), read_only(request.rates_bps), least_gain, users)
    return users[:count]


@compiled_phase
def _list_servable(gains: Floats, rates_bps: Floats, least_gain: float, users: Ints) -> int:
    count = 0
    for user in range(len(gains)):
        if rates_bps[user] > 0 and _has_path(gains, user, least_gain):
            users[count] = user
            count += 1
    return count


@compiled_inline
def _has_path(gains: Floats, user: int, least_gain: float) -> bool:
    _, subcarriers, rrhs = gains.shape
    for n in range(subcarriers):
        for rrh in range(rrhs):
            if gains[user, n, rrh] > least_gain:
                return True
    return False


def pose(request: Request, users: Ints, rules: Rules, budget_w: float) -> Problem:
    """The problem of serving `users`, which it numbers from 0."""
    cell = request.cell
    signal = np.empty((cell.subcarriers, len(users), cell.rrhs))
    expected = np.empty(signal.shape)
    gains = read_only(request.gains)
    gain_error = read_only(request.gain_error)
    margin_db = read_only(request.margin_db)
    _fill_gains(gains, gain_error, margin_db, cell.noise_w, users, signal, expected)
    demand = read_only(request.rates_bps)[users] / bps_per_nat(request)
    return Problem(signal, expected, demand, np.array(cell.max_power_w, np.float64), budget_w, rules)


@compiled_phase
def _fill_gains(
    gains: Floats, gain_error: Floats, margin_db: Floats, noise_w: float, users: Ints, signal: Floats, expected: Floats
) -> None:
    """A wanted link is planned at its estimate less the margin, and an interfering one at its estimate plus its error.

    So a deep fade on an interfering link counts only as far as it is known. The request's `gains` have the margin
    taken off already, so `expected` puts it back.
    """
    _, subcarriers, rrhs = gains.shape
    over_noise = 1 / noise_w
    for k in range(len(users)):
        user = users[k]
        margin = max(10 ** (margin_db[user] / 10), 1.0)
        for rrh in range(rrhs):
            error_variance = gain_error[user, rrh] * over_noise
            for n in range(subcarriers):
                gain = gains[user, n, rrh] * over_noise
                signal[n, k, rrh] = gain if gain > _LEAST_GAIN else 0.0
                expected[n, k, rrh] = gain * margin + error_variance
