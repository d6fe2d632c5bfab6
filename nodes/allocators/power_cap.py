"""Keep any scheduler within each RRH's power cap, by asking it again with other gains and demands.

1. Move. Up to three times, a watt at each overloaded RRH is made dearer, so that users prefer other RRHs. The first
   answer that is within all caps is sent, with nothing shed.
2. Shed. Four times, the demands are cut to what each user's share of the power will carry (see `shedding`).
3. Choose. Every answer is trimmed to the caps, and the one with the highest sum of log rates is sent.

This is a heuristic. It may shed where some allocation need not, and it may end below a cap.
"""

import math
from dataclasses import replace
from typing import NamedTuple

import numpy as np

from nodes.allocators.receiver_limits import limits_of
from nodes.allocators.shedding import supportable_rates_bps, trim
from protocols.allocation import Allocation, arrays_of
from protocols.arrays import Floats
from protocols.request import Cell, Request, Scheduler

MOVING_ROUNDS = 3
SHEDDING_ROUNDS = 4
_OVERSHOOT = 1.2  # a weight rises by this much more than the overload, or it would only creep up on the cap
_HIGHEST_WEIGHT = 1e12


class Attempt(NamedTuple):
    """One call of the scheduler: what it was asked, its answer, and that answer within the caps.

    Attributes:
        weights: [rrh] The price of a watt at each RRH.
        rates_bps: [user] The demands that the scheduler was given.
        loads: [rrh] The answer's power divided by the cap.
        fairness: The `log_utility` of the trimmed answer. It is infinite if the true demands fit within the caps.
    """

    weights: Floats
    rates_bps: Floats
    answer: Allocation
    loads: Floats
    trimmed: Allocation
    fairness: float


def keeps_caps(allocation: Allocation, cell: Cell) -> bool:
    """Whether no RRH is above its cap."""
    lowest_cap_w = min(cell.max_power_w)
    if lowest_cap_w == math.inf or allocation.total_power_w < lowest_cap_w:
        return True
    return bool((allocation.rrh_powers_w(cell.rrhs) <= cell.max_power_w).all())


def log_utility(rates_bps: Floats) -> float:
    """The measure of proportional fairness: the sum of ln(rate + 1 bit/s), which is finite if a user gets nothing."""
    return float(np.log(rates_bps + 1).sum())


def fit_to_caps(scheduler: Scheduler, request: Request, first: Allocation, rival: Attempt | None = None) -> Attempt:
    """The fairest attempt to keep every RRH within its cap, given the scheduler's `first` answer to the request.

    The scheduler need know nothing of caps, but puts at most two users on a subcarrier. It is asked up to
    `MOVING_ROUNDS + SHEDDING_ROUNDS` times more, with other gains and demands. Shedding starts from the attempt of a
    `rival` scheduler, if that is the fairer.
    """
    best = _move_load(scheduler, request, first)
    if best.loads.max() <= 1:
        return best._replace(trimmed=replace(best.answer, lower_bound_w=first.lower_bound_w))
    latest = rival if rival and rival.fairness > best.fairness else best
    for _ in range(SHEDDING_ROUNDS):
        latest = _ask(scheduler, request, latest.weights, _supportable_bps(request, latest))
        if latest.fairness > best.fairness:
            best = latest
    return best


def _move_load(scheduler: Scheduler, request: Request, first: Allocation) -> Attempt:
    """Make overloaded RRHs dearer, while some RRH has power to spare and fairness does not fall."""
    best = _evaluate(request, np.ones(request.cell.rrhs), request.rates_bps, first)
    for _ in range(MOVING_ROUNDS):
        if best.loads.max() <= 1 or best.loads.min() >= 1:
            break
        moved = _ask(scheduler, request, _raised_weights(best), request.rates_bps)
        if moved.fairness < best.fairness:
            break
        best = moved
    return best


def _raised_weights(attempt: Attempt) -> Floats:
    """Raise the weight of a watt at each overloaded RRH."""
    weights = attempt.weights * np.where(attempt.loads > 1, _OVERSHOOT * attempt.loads, 1.0)
    return np.asarray(np.minimum(weights / weights.min(), _HIGHEST_WEIGHT))


def _supportable_bps(request: Request, attempt: Attempt) -> Floats:
    """The demands, cut to what each user's share of the power will carry."""
    cell = request.cell
    demands_bps = request.rates_bps
    rates_bps = np.empty(cell.users)
    was_shed = attempt.rates_bps < demands_bps
    supportable_rates_bps(
        arrays_of(attempt.answer), _caps_w(cell), was_shed, cell.subcarrier_hz, _error(cell), rates_bps
    )
    is_shed = (rates_bps > 0) & (rates_bps < demands_bps * (1 - 1e-9))
    return np.where(is_shed, rates_bps, demands_bps)


def _ask(scheduler: Scheduler, request: Request, weights: Floats, rates_bps: Floats) -> Attempt:
    """An RRH at weight w is shown with 1/w of its gain and sends 1/w of the power, so users receive the same."""
    gains = request.gains / weights
    gain_error = request.gain_error / weights
    answer = scheduler(replace(request, gains=gains, gain_error=gain_error, rates_bps=rates_bps))
    return _evaluate(request, weights, rates_bps, replace(answer, power_w=answer.power_w / weights[answer.rrh]))


def _evaluate(request: Request, weights: Floats, rates_bps: Floats, answer: Allocation) -> Attempt:
    """Trim a copy of the answer to the caps, and measure its fairness."""
    cell = request.cell
    caps_w = _caps_w(cell)
    loads = answer.rrh_powers_w(cell.rrhs) / caps_w
    if loads.max() <= 1 and rates_bps is request.rates_bps:
        return Attempt(weights, rates_bps, answer, loads, trimmed=answer, fairness=math.inf)
    user, rrh, power_w, rate_bps, cancels = arrays_of(answer)
    trimmed = Allocation(user.copy(), rrh.copy(), power_w.copy(), rate_bps.copy(), cancels.copy())
    trim(arrays_of(trimmed), caps_w, cell.users, cell.subcarrier_hz, _error(cell))
    return Attempt(weights, rates_bps, answer, loads, trimmed, log_utility(trimmed.user_rates_bps(cell.users)))


def _caps_w(cell: Cell) -> Floats:
    return np.array(cell.max_power_w, np.float64)


def _error(cell: Cell) -> float:
    return limits_of(cell, math.inf).error
