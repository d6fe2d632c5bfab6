"""The search: price, choose, finish."""

import math
from dataclasses import dataclass

import numpy as np

from nodes.allocators.joint.finish import finish, narrow
from nodes.allocators.joint.layers import Options
from nodes.allocators.joint.prices import ascend, earnings_w, turnover_w
from nodes.allocators.joint.problem import Problem
from nodes.allocators.joint.rounding import descend, leading_options
from nodes.allocators.joint.shortlist import Shortlist, pick_favourites, scan
from protocols.arrays import Floats, Ints

T = dict(cold=0.8, warm=0.3, fine=0.1, shrink=0.4, heat=0.3, window=0.8, tol=0.3, kicks=4, last=0.2, cool=0.5)
LOG = []
_MAX_SPARE_ITERATIONS = 24


@dataclass(slots=True)
class Bound:
    """The dual at some prices, with each subcarrier's best surplus there."""

    power_w: float
    prices: Floats
    surpluses_w: Floats


@dataclass(slots=True)
class Plan:
    """A valid allocation. `loss` is 0 if it meets every demand."""

    layers: Options
    power_w: float
    loss: float

    def beats(self, other: "Plan | None") -> bool:
        return other is None or (self.loss, self.power_w) < (other.loss, other.power_w)


def search(problem: Problem, prices: Floats, cold: bool, effort: int) -> tuple[Plan, Bound]:
    favourite = pick_favourites(problem.signal)
    reach = T["cold"] if cold else T["warm"]
    best, bound, done, spare = None, None, 0, _MAX_SPARE_ITERATIONS
    random = np.random.default_rng(0) if effort > 1 else None
    while done < effort:
        sales_w, scale_w = turnover_w(problem, prices)
        shortlist, surpluses_w = scan(
            problem,
            prices,
            favourite,
            T["window"] * max(reach, T["fine"]) * sales_w,
            2 if reach > T["warm"] else 4,
        )
        dual_w = earnings_w(problem, prices, 1.0) - float(surpluses_w.sum())
        if reach <= T["warm"] and (bound is None or dual_w > bound.power_w):
            bound = Bound(dual_w, prices.copy(), surpluses_w)
        temperature_w = T["heat"] * reach * scale_w
        limit = max(reach, T["fine"])
        travelled, evals = ascend(
            problem, shortlist, prices, temperature_w, limit, T["tol"] * temperature_w, 8
        )
        LOG.append((reach, shortlist.starts[-1], dual_w, travelled, evals))
        if spare and (travelled > 0.99 * limit or reach > T["warm"]):
            spare -= 1
            reach = min(reach * 1.5, T["cold"]) if travelled > 0.99 * limit else max(reach * T["shrink"], 0)
            continue
        if T["cool"] < 1:
            ascend(problem, shortlist, prices, temperature_w * T["cool"], limit, T["tol"] * temperature_w, 8)
        chosen = leading_options(shortlist)
        descend(problem, shortlist, prices, chosen, -1)
        plan = _settle(problem, shortlist, prices, chosen, scale_w)
        for _ in range(T["kicks"] * min(done, 4)):
            trial = chosen.copy()
            n = int(random.integers(len(chosen)))
            first, count = shortlist.starts[n], shortlist.starts[n + 1] - shortlist.starts[n]
            if count < 2:
                continue
            trial[n] = first + (chosen[n] - first + 1 + int(random.random() ** 2 * (count - 1))) % count
            descend(problem, shortlist, prices, trial, n)
            rival = _settle(problem, shortlist, prices, trial, scale_w)
            if rival.beats(plan):
                plan, chosen = rival, trial
        if plan.beats(best):
            best = plan
        done += 1
        reach = max(reach * T["shrink"], 0.01)
    return best, bound


def _settle(problem: Problem, shortlist: Shortlist, prices: Floats, chosen: Ints, scale_w: float) -> Plan:
    fixed, prices = narrow(shortlist, chosen), prices.copy()
    ascend(problem, fixed, prices, scale_w, 20.0, 1e-9 * scale_w, 30)
    return Plan(fixed.options, *finish(problem, fixed.options, prices))
