"""The method's two loops: sweeps that choose the layers, and rounds that make the rates and powers exact."""

import math

import numpy as np

from nodes.allocators.coherent.caps import measure_load, trim_to_caps, update_weights
from nodes.allocators.coherent.exchange import exchange_in_band
from nodes.allocators.coherent.plan import empty_plan
from nodes.allocators.coherent.powers import set_powers, system_for
from nodes.allocators.coherent.problem import Problem
from nodes.allocators.coherent.steps import aim_beams, carry_over, visit_band
from nodes.allocators.coherent.water_filling import fill_demands
from nodes.allocators.coherent.whitening import scratch_for

_MOST_LAYERS_TO_EXCHANGE = 2
_NEAR_A_CAP = 1e-2  # these two are logarithms of power / cap
_AT_A_CAP = 1e-4
_LIGHT_LOAD = 0.1  # of the caps. One calm TTI does not rise from there to a cap.
_QUICK_ROUNDS = 4
_THOROUGH_ROUNDS = 300
_CUTTING_ROUNDS = 2  # the last ones; until then, an infeasible subcarrier's rising prices may move its load elsewhere
_SETTLED = 1e-5  # the share by which the power still falls in a round


def sizes_of(problem: Problem) -> tuple[int, int, int, int, int]:
    """A plan serves every problem of the same users, subcarriers, layers, RRHs and cluster antennas."""
    users, subcarriers = problem.lone_gain.shape
    return users, subcarriers, problem.rules.most_layers, len(problem.caps_w), problem.cluster.shape[1]


class Solver:
    """Works on one plan, which starts empty."""

    def __init__(self, problem: Problem) -> None:
        self.problem = problem
        self.plan = empty_plan(*sizes_of(problem))
        self._scratch = scratch_for(self.plan)
        self._system = system_for(self.plan)
        self._turn = 0
        self._is_far_below_caps = False  # as the last TTI ended

    def begin(self, problem: Problem, has_jumped: bool) -> None:
        """Turn to a new problem. If its channel `has_jumped`, the layers' old costs are no guide."""
        self.problem = problem
        self._is_far_below_caps &= not has_jumped
        carry_over(problem, self.plan)
        if has_jumped or problem.resent_nats.any():
            aim_beams(problem, self.plan, self._scratch)

    def sweep(self, period: int, cap_tolerance: float | None) -> bool:
        """Update the prices, and then one subcarrier in every `period`; or all, if demand is left over.

        Returns whether another sweep is needed, since a price rises steeply or an RRH's |log(power / cap)| is above
        `cap_tolerance`. With None, the caps are ignored.
        """
        problem = self.problem
        plan = self.plan
        self._turn += 1
        is_rising = fill_demands(problem, plan, False) > 0
        if is_rising or self._sheds():
            period = 1
        visit_band(problem, plan, self._scratch, self._turn, period)
        if problem.rules.most_layers <= _MOST_LAYERS_TO_EXCHANGE:
            exchange_in_band(problem, plan, self._scratch, self._turn, period)
        if cap_tolerance is None or (self._is_far_below_caps and not is_rising):
            return is_rising
        measure_load(problem, plan)
        if update_weights(plan.rrhs, problem.caps_w) > cap_tolerance:
            aim_beams(problem, plan, self._scratch)
            return True
        return is_rising

    def finish(self, is_thorough: bool) -> None:
        """Make the rates add up to the demands, and give them the least powers within the caps. No layer is added."""
        problem = self.problem
        plan = self.plan
        power_w = math.inf
        self._is_far_below_caps = False
        for rounds_left in reversed(range(_THOROUGH_ROUNDS if is_thorough else _QUICK_ROUNDS)):
            is_hopeless = fill_demands(problem, plan, True) > 0
            aim_beams(problem, plan, self._scratch)
            is_feasible = set_powers(problem, plan, self._system, is_hopeless or rounds_left < _CUTTING_ROUNDS)
            # Where users are shed, the sweeps have set the weights, and trimming does the rest.
            if is_hopeless or (is_feasible and self._sheds()):
                break
            load = measure_load(problem, plan)
            is_done = update_weights(plan.rrhs, problem.caps_w) <= (_AT_A_CAP if is_thorough else _NEAR_A_CAP)
            if is_thorough:
                last_power_w = power_w
                power_w = float(plan.rrhs["power_w"].sum())
                is_done &= last_power_w - power_w <= _SETTLED * power_w
            if is_feasible and load <= 1 and is_done:
                self._is_far_below_caps = load < _LIGHT_LOAD
                return
        trim_to_caps(problem, plan, self._system)

    def _sheds(self) -> bool:
        return bool(np.count_nonzero(self.plan.users["is_at_budget"]))
