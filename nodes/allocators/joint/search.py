"""The search: set prices, choose an option for each subcarrier, and make the choice exact."""

import math
from typing import NamedTuple

import numpy as np

from nodes.allocators.joint.finish import finish, narrow
from nodes.allocators.joint.layers import Options
from nodes.allocators.joint.prices import ascend, earnings_w, turnover_w
from nodes.allocators.joint.problem import Problem
from nodes.allocators.joint.rounding import descend, leading_options
from nodes.allocators.joint.shortlist import Shortlist, pick_favourites, scan
from protocols.arrays import Floats, Ints

# The reach is how far the logarithm of a price may move on one shortlist.
COLD_REACH = 1.5
NEAR_REACH = 0.3  # beyond it, a hasty scan will do
_LEAST_REACH, _MOST_REACH = 0.1, 2.0
_HEAT = 0.1  # temperature, over reach times a subcarrier's power
_WINDOW, _HASTY_WINDOW = 0.25, 0.4  # over reach times a subcarrier's sales
_SETTLED = 0.02  # the imbalance a user below which the prices have arrived
_MAX_APPROACHES = 24
_MAX_PRICINGS = 3
_TRIALS_AN_ITERATION = 8
LOG = []


class Bound(NamedTuple):
    """The dual at some prices, and the best surplus that each subcarrier was found to make there."""

    power_w: float
    prices: Floats
    surpluses_w: Floats


class Plan(NamedTuple):
    """A valid allocation. Its `loss` from shedding is 0 if it meets every demand."""

    loss: float
    power_w: float
    layers: Options


def search(problem: Problem, prices: Floats, reach: float, effort: int) -> tuple[Plan, Bound | None]:
    """The best plan and bound found from `prices`, which are about `reach` off and are improved in place."""
    shortlist, bound = _set_prices(problem, prices, reach, min(effort, _MAX_PRICINGS))
    return _choose(problem, shortlist, prices, _TRIALS_AN_ITERATION * (effort - 1)), bound


def _set_prices(
    problem: Problem, prices: Floats, reach: float, pricings: int
) -> tuple[Shortlist, Bound | None]:
    """Scan and ascend, ever colder. A round counts as one of the `pricings` once the prices have arrived."""
    favourite, bound = pick_favourites(problem.signal), None
    approaches, last_dual_w = 0, -math.inf
    while True:
        sales_w, power_w = turnover_w(problem, prices)
        hasty, limit = reach > NEAR_REACH, max(reach, _LEAST_REACH)
        window_w = (_HASTY_WINDOW if hasty else _WINDOW) * limit * sales_w * max(1.0, 32 / len(favourite))
        shortlist, surpluses_w = scan(problem, prices, favourite, window_w, hasty)
        dual_w = earnings_w(problem, prices, 1.0) - float(surpluses_w.sum())
        if not hasty and (bound is None or dual_w > bound.power_w):
            bound = Bound(dual_w, prices.copy(), surpluses_w)

        temperature_w = _HEAT * min(reach, COLD_REACH) * power_w
        imbalance = ascend(problem, shortlist, prices, temperature_w, limit, temperature_w)
        LOG.append((reach, shortlist.starts[-1], dual_w, imbalance, 0))
        arrived = imbalance <= _SETTLED * len(problem.demand)
        if (arrived and not hasty) or approaches == _MAX_APPROACHES:
            pricings -= 1
            if pricings == 0:
                return shortlist, bound
        else:
            approaches += 1
        reach = reach / 4 if arrived else min(limit * (1.5 if dual_w > last_dual_w else 0.7), _MOST_REACH)
        last_dual_w = dual_w


def _choose(problem: Problem, shortlist: Shortlist, prices: Floats, trials: int) -> Plan:
    """Round, then try forcing the closest runners-up in, one at a time."""
    chosen = leading_options(shortlist)
    runners_up = _closest_calls(shortlist, chosen)[:trials] if trials else ()
    descend(problem, shortlist, prices, chosen, -1)
    best = _settle(problem, shortlist, prices, chosen)
    for subcarrier, option in runners_up:
        if chosen[subcarrier] != option:
            trial = chosen.copy()
            trial[subcarrier] = option
            descend(problem, shortlist, prices, trial, subcarrier)
            plan = _settle(problem, shortlist, prices, trial)
            if (plan.loss, plan.power_w) < (best.loss, best.power_w):
                best, chosen = plan, trial
    return best


def _closest_calls(shortlist: Shortlist, leading: Ints) -> Ints:
    """The (subcarrier, option) of every option that does not lead, by how little surplus it lacks."""
    options = shortlist.options[: shortlist.starts[-1]]
    surplus_w = (options["price_w"] * options["rate"] - options["weight"] * options["power_w"]).sum(axis=1)
    subcarrier = np.repeat(np.arange(len(leading)), np.diff(shortlist.starts))
    order = np.argsort(surplus_w[leading[subcarrier]] - surplus_w, kind="stable")
    order = order[order != leading[subcarrier[order]]]
    return np.column_stack((subcarrier[order], order))


def _settle(problem: Problem, shortlist: Shortlist, prices: Floats, chosen: Ints) -> Plan:
    """Price the chosen options alone, which is water-filling with interference, and make the result exact."""
    fixed, own_prices = narrow(shortlist, chosen), prices.copy()
    _, power_w = turnover_w(problem, prices)
    ascend(problem, fixed, own_prices, power_w, 30.0, 1e-9 * power_w)
    total_w, loss = finish(problem, fixed.options, own_prices)
    return Plan(loss, total_w, fixed.options)
