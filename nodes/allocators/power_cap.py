"""Keep any scheduler within each RRH's power cap: move load to other RRHs, then shed what is left."""

import math
from dataclasses import replace
from typing import NamedTuple

import numpy as np

from nodes.allocators.receiver_limits import limits_of
from nodes.allocators.shedding import Layers, Link, supportable_rates_bps, trim
from protocols.allocation import Allocation
from protocols.arrays import Floats
from protocols.request import Cell, Request, Scheduler

MOVING_ROUNDS = 3
SHEDDING_ROUNDS = 4
_OVERSHOOT = 1.2  # a weight rises by this much more than the overload, or it would only creep up on the cap
_HIGHEST_WEIGHT = 1e12


class Attempt(NamedTuple):
    """What the scheduler was asked, its answer, and that answer within the caps."""

    weights: Floats
    rates_bps: Floats
    answer: Allocation
    loads: Floats  # [rrh] the answer's power over the cap
    trimmed: Allocation
    fairness: float


def within_power_caps(scheduler: Scheduler, request: Request) -> Allocation:
    """The scheduler's allocation, with no RRH above `request.cell.max_power_w`.

    The scheduler need know nothing of caps, but puts at most two users on a subcarrier. It is asked once if the
    caps hold, and otherwise up to `MOVING_ROUNDS + SHEDDING_ROUNDS` times more, with other gains and demands.
    """
    first = scheduler(request)
    return first if keeps_caps(first, request.cell) else fit_to_caps(scheduler, request, first).trimmed


def keeps_caps(allocation: Allocation, cell: Cell) -> bool:
    """Whether no RRH is above its cap."""
    lowest_cap_w = min(cell.max_power_w)
    if lowest_cap_w == math.inf or allocation.total_power_w < lowest_cap_w:
        return True
    return bool((allocation.rrh_powers_w(cell.rrhs) <= cell.max_power_w).all())


def log_utility(rates_bps: Floats) -> float:
    """The measure of proportional fairness. It counts a user with no rate at 1 bit/s."""
    return float(np.log(rates_bps + 1).sum())


def fit_to_caps(scheduler: Scheduler, request: Request, first: Allocation, rival: Attempt | None = None) -> Attempt:
    """The best attempt of `within_power_caps`, given the scheduler's `first` answer.

    Shedding starts from what a `rival` scheduler could serve, if that is more.
    """
    cell = request.cell
    best = _evaluate(request, np.ones(cell.rrhs), request.rates_bps, first)
    for _ in range(MOVING_ROUNDS):
        if best.loads.max() <= 1 or best.loads.min() >= 1:
            break
        moved = _ask(scheduler, request, _raised_weights(best), request.rates_bps)
        if moved.fairness < best.fairness:
            break
        best = moved
    if best.loads.max() <= 1:
        return best._replace(trimmed=replace(best.answer, lower_bound_w=first.lower_bound_w))
    latest = rival if rival and rival.fairness > best.fairness else best
    for _ in range(SHEDDING_ROUNDS):
        latest = _ask(scheduler, request, latest.weights, _supportable_bps(request, latest))
        best = latest if latest.fairness > best.fairness else best
    return best


def _raised_weights(attempt: Attempt) -> Floats:
    """Raise the weight of a watt at each overloaded RRH."""
    weights = attempt.weights * np.where(attempt.loads > 1, _OVERSHOOT * attempt.loads, 1.0)
    return np.asarray(np.minimum(weights / weights.min(), _HIGHEST_WEIGHT))


def _supportable_bps(request: Request, attempt: Attempt) -> Floats:
    """The demands, cut to what each user's share of the power will carry."""
    cell = request.cell
    demands_bps = request.rates_bps
    rates_bps = np.empty(request.cell.users)
    caps_w = np.array(cell.max_power_w, np.float64)
    shed = attempt.rates_bps < demands_bps
    supportable_rates_bps(_layers(attempt.answer), caps_w, shed, _link(cell), rates_bps)
    return np.where((rates_bps > 0) & (rates_bps < demands_bps * (1 - 1e-9)), rates_bps, demands_bps)


def _ask(scheduler: Scheduler, request: Request, weights: Floats, rates_bps: Floats) -> Attempt:
    """An RRH at weight w is shown with 1/w of its gain and sends 1/w of the power, so users receive the same."""
    gains = request.gains / weights
    gain_error = request.gain_error / weights
    answer = scheduler(replace(request, gains=gains, gain_error=gain_error, rates_bps=rates_bps))
    return _evaluate(request, weights, rates_bps, replace(answer, power_w=answer.power_w / weights[answer.rrh]))


def _evaluate(request: Request, weights: Floats, rates_bps: Floats, answer: Allocation) -> Attempt:
    cell = request.cell
    caps_w = np.array(request.cell.max_power_w, np.float64)
    loads = answer.rrh_powers_w(cell.rrhs) / caps_w
    if loads.max() <= 1 and rates_bps is request.rates_bps:
        return Attempt(weights, rates_bps, answer, loads, answer, math.inf)
    user, rrh, power_w, rate_bps, cancels = _layers(answer)
    trimmed = Allocation(user.copy(), rrh.copy(), power_w.copy(), rate_bps.copy(), cancels.copy())
    trim(_layers(trimmed), caps_w, cell.users, _link(cell))
    return Attempt(weights, rates_bps, answer, loads, trimmed, log_utility(trimmed.user_rates_bps(cell.users)))


def _link(cell: Cell) -> Link:
    return cell.subcarrier_hz, limits_of(cell, math.inf).error


def _layers(allocation: Allocation) -> Layers:
    return allocation.user, allocation.rrh, allocation.power_w, allocation.rate_bps, allocation.cancels
