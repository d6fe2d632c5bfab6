"""The allocator as a run sees it: whom to serve, where to start, and which answer to give."""

import numpy as np

from nodes.allocators import make_allocator
from nodes.allocators.joint.finish import write_out
from nodes.allocators.joint.guess import guess_prices
from nodes.allocators.joint.prices import earnings_w
from nodes.allocators.joint.problem import Problem, bps_per_nat, pose, servable_users
from nodes.allocators.joint.search import Bound, search
from protocols.allocation import NOBODY, Allocation
from protocols.arrays import Floats, Ints
from protocols.request import Request
from scenarios.schema import AllocatorSettings

COLD_EFFORT = 3
WARM_EFFORT = 1
_BUDGET_OVER_CAPS = 100.0
_BUDGET_OVER_BASELINE = 1e6
_PROOF_SLACK = 1e-4  # of the bound


class JointAllocator:
    """A scheduler for one run. Each call starts from the prices of the one before."""

    def __init__(self, settings: AllocatorSettings) -> None:
        self._settings = settings
        baseline = "srrh-lpo" if "sic-one-rrh" in settings.sharing else "oma-das"
        self._baseline = make_allocator(settings.model_copy(update={"name": baseline}))
        # The last prices over the guess at them, which follows gains and demands: users, then RRHs.
        self._markups: Floats = np.empty(0)

    def __call__(self, request: Request) -> Allocation:
        """The search's allocation, or the baseline's where that sends more bits, or as many for less."""
        baseline, cell = self._baseline(request), request.cell
        if not baseline.total_power_w > 0:
            return baseline
        budget_w = min(
            _BUDGET_OVER_CAPS * sum(cell.max_power_w), _BUDGET_OVER_BASELINE * baseline.total_power_w
        )
        users = servable_users(request)
        if len(users) <= cell.subcarriers * min(cell.layers, 2):
            allocation, all_met = self._serve(request, users, budget_w)
            if all_met or len(users) <= cell.subcarriers:
                return _better(allocation, baseline)
        in_turn = np.intersect1d(users, baseline.user[baseline.user != NOBODY])
        allocation, _ = self._serve(request, in_turn, budget_w)
        allocation.lower_bound_w = None
        return _better(allocation, baseline)

    def _serve(self, request: Request, users: Ints, budget_w: float) -> tuple[Allocation, bool]:
        cell = request.cell
        allocation = Allocation.empty(cell.subcarriers, cell.layers)
        if not len(users):
            return allocation, False
        problem = pose(request, users, self._settings.sharing if cell.layers > 1 else (), budget_w)
        cold = len(self._markups) != cell.users + cell.rrhs
        if cold:
            self._markups = np.ones(cell.users + cell.rrhs)
        priced = np.concatenate((users, np.arange(cell.users, cell.users + cell.rrhs)))
        guess = guess_prices(problem)
        prices = guess * self._markups[priced]
        plan, bound = search(
            problem, prices, cold, self._settings.effort or (COLD_EFFORT if cold else WARM_EFFORT)
        )
        self._markups[priced] = prices / guess

        out = allocation.user, allocation.rrh, allocation.power_w, allocation.rate_bps, allocation.cancels
        write_out(plan.layers, users, bps_per_nat(request), out)
        if bound and plan.loss == 0 and not request.gain_error.any() and not request.margin_db.any():
            bound_w = _certified_w(problem, bound, plan.power_w) if self._settings.certify else bound.power_w
            allocation.lower_bound_w = max(bound_w, 0.0)
        return allocation, plan.loss == 0


def _certified_w(problem: Problem, bound: Bound, power_w: float) -> float:
    from nodes.allocators.joint.certificate import proven_surplus_w

    slack_w = _PROOF_SLACK * power_w / len(bound.surpluses_w)
    return earnings_w(problem, bound.prices, 1.0) - proven_surplus_w(
        problem, bound.prices, bound.surpluses_w, slack_w
    )


def _better(found: Allocation, baseline: Allocation) -> Allocation:
    lead = float(found.rate_bps.sum() / baseline.rate_bps.sum()) - 1
    better = (
        found
        if lead > 1e-10 or (lead > -1e-10 and found.total_power_w <= baseline.total_power_w)
        else baseline
    )
    if found.lower_bound_w is not None:
        better.lower_bound_w = min(found.lower_bound_w, better.total_power_w)
    return better
