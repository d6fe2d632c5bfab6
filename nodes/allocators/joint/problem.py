"""A request in the search's own terms: gains over noise, and rates in nats a symbol."""

import math
from collections.abc import Collection
from typing import NamedTuple

import numpy as np

from nodes.allocators.read_only import read_only
from nodes.allocators.receiver_limits import limits_of
from nodes.runtime.compiled import compiled_phase, compiled_step
from protocols.arrays import Flags, Floats, Ints
from protocols.request import Cell, Request

_MAX_EFFICIENCY_BPS_HZ = 100.0  # keeps powers finite where the cell sets no limit
_LEAST_GAIN = 1e-30  # over the noise; a weaker link counts as no path


class Rules(NamedTuple):
    """The `ReceiverLimits`, which ways of sharing a subcarrier are switched on, and how exact a pair's powers are."""

    snr_gap: float
    sic_residue: float
    error: float
    max_rate: float
    max_sinr: float  # every SINR is over the gap, and before the estimation error: see `rate_at`
    papers_rule: bool
    sic_one_rrh: bool
    sic_two_rrhs: bool
    reuse: bool
    mutual_sic: bool
    settled: float = 1e-3  # a relative Newton step this small is the last, and leaves an error of about its square


class Problem(NamedTuple):
    """One TTI, reduced to the users that are to be served.

    Attributes:
        signal: [subcarrier, user, rrh] Gain over noise to count on, where the link carries a wanted layer.
        expected: [subcarrier, user, rrh] Gain over noise to expect, where the link interferes.
        demand: [user] In nats a symbol.
        cap_w: [rrh] Infinite where there is none.
        budget_w: The most that mu times a user's rate may be. Past it, the rate is this over mu.
    """

    signal: Floats
    expected: Floats
    demand: Floats
    cap_w: Floats
    budget_w: float
    rules: Rules


def bps_per_nat(request: Request) -> float:
    """The bit rate of one nat a symbol on one subcarrier."""
    return request.cell.subcarrier_hz / math.log(2)


@compiled_step
def served_rate(demand: float, mu_w: float, budget_w: float) -> float:
    """The rate that a user gets at a multiplier."""
    return min(demand, budget_w / mu_w)


@compiled_step
def rate_at(sinr: float, rules: Rules) -> float:
    """The rate of a layer that would have this SINR at a perfect receiver."""
    return math.log(1 + (sinr / (1 + rules.error * sinr) if rules.error else sinr))


@compiled_step
def sinr_for(rate: float, rules: Rules) -> float:
    """The inverse of `rate_at`."""
    sinr = math.exp(rate) - 1 if rate > 0.1 else math.expm1(rate)  # the first is quicker, and loses no digit there
    return sinr / (1 - rules.error * sinr)


def shed_users(problem: Problem, multipliers: Floats) -> Flags:
    """[user] Whose demand is not served in full at these multipliers."""
    return multipliers[: len(problem.demand)] * problem.demand > problem.budget_w


def is_overloaded(problem: Problem, multipliers: Floats) -> bool:
    """Whether most users are shed at these multipliers, as under full-buffer traffic."""
    return bool(2 * np.count_nonzero(shed_users(problem, multipliers)) > len(problem.demand))


@compiled_phase
def shedding_loss(demand: Floats, rates: Floats) -> float:
    """The sum over users of log(demand / rate): 0 if every demand is met, and least for proportional fairness."""
    loss = 0.0
    for user in range(len(demand)):
        if not rates[user] >= demand[user] * (1 - 1e-11):
            loss += math.log(demand[user] / (rates[user] + 1e-12 * demand[user]))
    return loss


def servable_users(request: Request) -> Ints:
    """Those who ask for something, and have a path."""
    users = np.empty(len(request.gains), np.int64)
    least_gain = _LEAST_GAIN * request.cell.noise_w
    return users[: _list_servable(read_only(request.gains), read_only(request.rates_bps), least_gain, users)]


@compiled_phase
def _list_servable(gains: Floats, rates_bps: Floats, least_gain: float, users: Ints) -> int:
    count = 0
    for user in range(len(gains)):
        n = 0
        has_path = False
        while n < gains.shape[1] and not has_path:
            for rrh in range(gains.shape[2]):
                has_path |= gains[user, n, rrh] > least_gain
            n += 1
        users[count] = user
        count += has_path and rates_bps[user] > 0
    return count


def rules_of(cell: Cell, sharing: Collection[str]) -> Rules:
    """The rules of a cell in which those ways of sharing are switched on."""
    limits = limits_of(cell, math.log(2) * _MAX_EFFICIENCY_BPS_HZ)
    max_sinr = math.expm1(limits.max_nats)
    return Rules(
        *limits,
        max_sinr=max_sinr / (1 - limits.error * max_sinr),
        papers_rule=cell.receiver == "paper",
        sic_one_rrh="sic-one-rrh" in sharing,
        sic_two_rrhs="sic-two-rrhs" in sharing,
        reuse="reuse" in sharing,
        mutual_sic="mutual-sic" in sharing,
    )


def pose(request: Request, users: Ints, rules: Rules, budget_w: float) -> Problem:
    """The problem of serving `users`, which it numbers from 0."""
    cell = request.cell
    shape = cell.subcarriers, len(users), cell.rrhs
    planned = np.empty(shape), np.empty(shape), np.empty(len(users))
    gains = read_only(request.gains)
    error = read_only(request.gain_error)
    margin_db = read_only(request.margin_db)
    rates_bps = read_only(request.rates_bps)
    _plan(gains, error, margin_db, rates_bps, cell.noise_w, bps_per_nat(request), users, *planned)
    return Problem(*planned, np.array(cell.max_power_w, np.float64), budget_w, rules)


@compiled_phase
def _plan(
    gains: Floats,
    error: Floats,
    margin_db: Floats,
    rates_bps: Floats,
    noise_w: float,
    bps_a_nat: float,
    users: Ints,
    signal: Floats,
    expected: Floats,
    demand: Floats,
) -> None:
    """A wanted link counts for its estimate less the margin; one that interferes, for its mean given the estimate."""
    over_noise = 1 / noise_w
    for k in range(len(users)):
        user = users[k]
        lift = max(10 ** (margin_db[user] / 10), 1.0)
        demand[k] = rates_bps[user] / bps_a_nat
        for rrh in range(gains.shape[2]):
            spread = error[user, rrh] * over_noise
            for n in range(gains.shape[1]):
                gain = gains[user, n, rrh] * over_noise
                signal[n, k, rrh] = gain if gain > _LEAST_GAIN else 0.0
                expected[n, k, rrh] = gain * lift + spread
