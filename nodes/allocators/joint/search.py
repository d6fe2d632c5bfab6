"""The search: set prices, choose an option for each subcarrier, and make the choice exact."""

import math
from typing import NamedTuple

import numpy as np

from nodes.allocators.joint.dual import earnings_w, turnover_w
from nodes.allocators.joint.finish import finish, narrow
from nodes.allocators.joint.layers import Options
from nodes.allocators.joint.prices import ascend
from nodes.allocators.joint.problem import Problem
from nodes.allocators.joint.rounding import NONE, descend, leading_options
from nodes.allocators.joint.shortlist import Shortlist, carry_over, pick_favourites, scan
from protocols.arrays import Floats, Ints

# The reach is how far the logarithm of a price may move on one shortlist.
COLD_REACH = 1.5
NEAR_REACH = 0.3  # beyond it, a hasty scan will do
_LEAST_REACH, _MOST_REACH = 0.04, 2.0
_HEAT = 0.1  # over the reach times a subcarrier's power
_WINDOW, _HASTY_WINDOW = 0.25, 0.4  # over the reach times a subcarrier's sales
_LEAST_WINDOW = 0.025  # over a subcarrier's sales
_WINDOW_OVER_HEAT = 6.0
_FEW_SUBCARRIERS = 32  # with fewer, rounding needs a wider choice
_ARRIVED = 0.02  # the most imbalance a user
_MAX_APPROACHES = 24
_MAX_PRICINGS = 3
_TRIALS_AN_ITERATION = 8
_ANY_REACH = 30.0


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


def _set_prices(problem: Problem, prices: Floats, reach: float, pricings: int) -> tuple[Shortlist, Bound | None]:
    """Scan and ascend, ever colder. A round counts as one of the `pricings` once the prices have arrived."""
    favourite, shortlist, bound = pick_favourites(problem.signal), None, None
    approaches, last_dual_w, caution = 0, -math.inf, max(1.0, _FEW_SUBCARRIERS / len(favourite))
    while True:
        sales_w, power_w = turnover_w(problem, prices)
        hasty, limit = reach > NEAR_REACH, max(reach, _LEAST_REACH)
        heat_w = _HEAT * min(reach, COLD_REACH) * power_w
        window = max((_HASTY_WINDOW if hasty else _WINDOW) * limit, _LEAST_WINDOW)
        window_w = caution * max(window * sales_w, _WINDOW_OVER_HEAT * heat_w)
        found, surpluses_w = scan(problem, prices, favourite, window_w, hasty)
        shortlist = carry_over(found, shortlist, surpluses_w - window_w) if shortlist else found
        dual_w = earnings_w(problem, prices, 1.0) - float(surpluses_w.sum())
        if not hasty and (bound is None or dual_w > bound.power_w):
            bound = Bound(dual_w, prices.copy(), surpluses_w)

        imbalance = ascend(problem, shortlist, prices, heat_w, limit, heat_w)
        arrived = imbalance <= _ARRIVED * len(problem.demand)
        if (arrived and not hasty) or approaches == _MAX_APPROACHES:
            pricings -= 1
            if pricings == 0:
                return shortlist, bound
        else:
            approaches += 1
        if arrived:
            reach /= 4
        else:  # stride on while the dual rises, and see more options either way
            reach = min(limit * (2.0 if dual_w > last_dual_w else 0.5), _MOST_REACH)
            caution *= 2
        last_dual_w = dual_w


def _choose(problem: Problem, shortlist: Shortlist, prices: Floats, trials: int) -> Plan:
    """Round, then try forcing the closest runners-up in, one at a time."""
    chosen = leading_options(shortlist)
    runners_up = _closest_calls(shortlist, chosen)[:trials] if trials else ()
    descend(problem, shortlist, prices, chosen, NONE)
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
    ascend(problem, fixed, own_prices, power_w, _ANY_REACH, 1e-9 * power_w)
    total_w, loss = finish(problem, fixed.options, own_prices)
    return Plan(loss, total_w, fixed.options)
