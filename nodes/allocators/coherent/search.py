"""How many sweeps a TTI gets: many from cold, and few when it can start from the last TTI's plan."""

import math
from copy import deepcopy

import numpy as np

from nodes.allocators.coherent.plan import SPARE_ROWS, Plan
from nodes.allocators.coherent.problem import Problem, without_sic
from nodes.allocators.coherent.solver import Solver, sizes_of
from nodes.allocators.power_cap import log_utility
from nodes.runtime.compiled import compiled_simd
from protocols.allocation import sum_by
from protocols.arrays import Amplitudes

_COLD_SWEEPS = 12  # once with no SIC, and once more with it
_MOST_COLD_SWEEPS = 60
_SWEEPS_BEFORE_CAPS = 3  # the first sweeps overshoot, and must not make a cap matter that the result stays under
_COLD_CAP_TOLERANCE = 0.02
_WARM_CAP_TOLERANCE = 0.15
_RESTLESS_SWEEPS = 3
_MOST_WARM_SWEEPS = 6
# The channel's correlation with the last TTI's says how much must be done. A sweep visits one subcarrier per period.
_STILL_CORRELATION = 0.99
_STILL_PERIOD = 6
_CALM_CORRELATION = 0.9
_CALM_PERIOD = 2
_COLD_CORRELATION = 0.3
_CALM_DEMAND_CHANGE = 0.3


class Search:
    """Solves one TTI after another, for one cell."""

    def __init__(self, effort: int | None) -> None:
        """`effort` is the least number of sweeps per TTI."""
        self._effort = effort or 1
        self._solver: Solver | None = None

    def solve(self, problem: Problem) -> Plan:
        """A plan that keeps the caps and meets the demands, but for what is shed. The next call changes it."""
        solver = self._solver
        if solver is None or sizes_of(solver.problem) != sizes_of(problem):
            return self._from_cold(problem)
        correlation = _mean_correlation(problem.channel, solver.problem.channel)
        if correlation < _COLD_CORRELATION:
            return self._from_cold(problem)

        demand_change = np.abs(problem.demand_nats - solver.problem.demand_nats).sum()
        is_calm = correlation > _CALM_CORRELATION and demand_change <= _CALM_DEMAND_CHANGE * problem.demand_nats.sum()
        is_calm &= np.array_equal(problem.cluster, solver.problem.cluster)
        least_sweeps = self._effort if is_calm else max(self._effort, _RESTLESS_SWEEPS)
        period = _STILL_PERIOD if correlation > _STILL_CORRELATION else _CALM_PERIOD
        solver.begin(problem, has_jumped=not is_calm)
        for sweeps in range(1, max(least_sweeps, _MOST_WARM_SWEEPS) + 1):
            if not solver.sweep(period if least_sweeps == 1 else 1, _WARM_CAP_TOLERANCE) and sweeps >= least_sweeps:
                break
        solver.finish(is_thorough=False)
        return solver.plan

    def _from_cold(self, problem: Problem) -> Plan:
        """Where both are allowed, linear precoding is solved first, and SIC is kept only if it does better."""
        self._solver = solver = Solver(problem)
        rules = problem.rules
        if rules.may_reuse and rules.most_layers > 1 and (rules.may_cancel_on_one_rrh or rules.may_cancel_across_rrhs):
            self._converge(solver, without_sic(problem))
            linear = deepcopy(solver.plan)
            self._converge(solver, problem)
            solver.plan = min(linear, solver.plan, key=_shortfall_and_power)
        else:
            self._converge(solver, problem)
        return solver.plan

    def _converge(self, solver: Solver, problem: Problem) -> None:
        least_sweeps = max(self._effort, _COLD_SWEEPS)
        solver.begin(problem, has_jumped=True)
        for sweeps in range(1, max(least_sweeps, _MOST_COLD_SWEEPS) + 1):
            cap_tolerance = _COLD_CAP_TOLERANCE if sweeps > _SWEEPS_BEFORE_CAPS else None
            if not solver.sweep(1, cap_tolerance) and sweeps >= least_sweeps:
                break
        solver.finish(is_thorough=True)


def _shortfall_and_power(plan: Plan) -> tuple[float, float]:
    """Less is better: first by the proportional fairness of the rates, to six digits, and then by power."""
    layers = plan.layers[:-SPARE_ROWS][np.arange(plan.layers.shape[1]) < plan.counts[:-SPARE_ROWS, None]]
    nats = sum_by(layers["user"], layers["nats"], len(plan.users))
    return -round(log_utility(nats * 1e9), 6), float(layers["power_w"].sum())


@compiled_simd
def _mean_correlation(channel: Amplitudes, last: Amplitudes) -> float:
    """The mean over the users of |correlation|. A user who had or has no channel is left out; 0 if all are."""
    total = 0.0
    users = 0
    for user in range(len(channel)):
        now = channel[user].reshape(-1)
        before = last[user].reshape(-1)
        product = 0j
        power_now = 0.0
        power_before = 0.0
        for link in range(len(now)):
            product += complex(now[link]) * complex(before[link]).conjugate()
            power_now += float(now[link].real) ** 2 + float(now[link].imag) ** 2
            power_before += float(before[link].real) ** 2 + float(before[link].imag) ** 2
        if power_now > 0 and power_before > 0:
            total += abs(product) / math.sqrt(power_now * power_before)
            users += 1
    return total / max(users, 1)
