"""The allocator as a run sees it: whom to serve, and which answer to give."""

import math

import numpy as np

from nodes.allocators.joint.certificate import proven_bound_w
from nodes.allocators.joint.groups import Plan, write_out
from nodes.allocators.joint.problem import Rules, bps_per_nat, pose, rules_of, servable_users
from nodes.allocators.joint.search import search
from nodes.allocators.joint.warm_start import WarmStart
from nodes.allocators.paper.methods import allocate
from protocols.allocation import LAYERS, Allocation, arrays_of
from protocols.arrays import Floats, Ints
from protocols.request import Cell, Request
from scenarios.schema import AllocatorSettings

COLD_EFFORT = 3
WARM_EFFORT = 1
# A user's demand is shed once its multiplier times its rate would exceed one of these.
_BUDGET_OVER_CAPS = 100.0
_BUDGET_OVER_BASELINE = 1e6
_BUDGET_OVER_SATURATED = 10.0  # in its place where the baseline sheds at the SINR ceiling: power then gains little
_STARVED = 1e-3  # of a user's demand, and of the mean rate
_FAR_AHEAD = 0.8  # of the baseline's power
_TRUSTED_TTIS = 31  # calm ones, for which a baseline that far behind is not asked


class JointAllocator:
    """A scheduler for one run. Each call starts from the multipliers of the one before."""

    def __init__(self, settings: AllocatorSettings) -> None:
        self._settings = settings
        baseline = "srrh-lpo" if "sic-one-rrh" in settings.sharing else "oma-das"
        self._baseline = settings.model_copy(update={"name": baseline})
        self._start: WarmStart | None = None
        self._rules: Rules  # of the start's cell
        self._trusted_ttis = 0
        self._budget_w = 0.0

    def __call__(self, request: Request) -> Allocation:
        """The search's allocation. While the run is calm and the baseline far behind, the two are seldom compared."""
        if self._start and not self._start.carries_on_to(request):
            self._start = None
        if self._trusted_ttis and self._start and self._start.candidates and len(users := servable_users(request)):
            self._trusted_ttis -= 1
            found, plan = self._serve(request, users, self._budget_w, are_all=True)
            if plan.loss == 0 and self._start.candidates:
                return found
        self._trusted_ttis = 0
        return self._compared(request)

    def _compared(self, request: Request) -> Allocation:
        """The search's allocation, or the baseline's in the rare case that it is the better."""
        baseline = allocate(self._baseline, request)
        cell = request.cell
        baseline_bps = baseline.user_rates_bps(cell.users)
        baseline_w = baseline.total_power_w
        servable = servable_users(request)
        in_turn = servable[baseline_bps[servable] > 0]
        saturates = cell.estimation_error and (baseline_bps < request.rates_bps * (1 - 1e-9))[servable].any()
        over_baseline = _BUDGET_OVER_SATURATED if saturates else _BUDGET_OVER_BASELINE
        budget_w = min(_BUDGET_OVER_CAPS * sum(cell.max_power_w), over_baseline * baseline_w)
        if not (len(in_turn) and budget_w > 0):
            return baseline
        if len(in_turn) < len(servable) and (more := self._serve_more(request, servable, baseline_bps, budget_w)):
            return more
        found, plan = self._serve(request, in_turn, budget_w, len(in_turn) == len(servable))
        if plan.loss == 0 and plan.power_w < baseline_w:
            if len(in_turn) == len(servable) and plan.power_w < _FAR_AHEAD * baseline_w:
                self._trusted_ttis = _TRUSTED_TTIS
                self._budget_w = budget_w
            return found
        best = found if _is_no_worse(found, baseline, baseline_bps) else baseline
        if found.lower_bound_w is not None:
            best.lower_bound_w = min(found.lower_bound_w, best.total_power_w)
        return best

    def _serve_more(self, request: Request, users: Ints, baseline_bps: Floats, budget_w: float) -> Allocation | None:
        """Where the baseline makes users take turns, admit one for each layer, or failing that two a subcarrier."""
        cell = request.cell
        layers = self._layers(request.cell)
        counts = {min(len(users), cell.subcarriers * each) for each in (layers, min(layers, LAYERS))}
        for count in sorted((each for each in counts if each > np.count_nonzero(baseline_bps)), reverse=True):
            admitted = np.sort(users[(request.tti * count + np.arange(count)) % len(users)])
            found, _ = self._serve(request, admitted, budget_w, count == len(users))
            rates_bps = found.user_rates_bps(cell.users)
            least_bps = _STARVED * np.minimum(request.rates_bps[admitted], rates_bps.sum() / count)
            if (rates_bps[admitted] > least_bps).all() and rates_bps.sum() >= baseline_bps.sum() * (1 - 1e-9):
                return found
        return None

    def _layers(self, cell: Cell) -> int:
        """The most that can be of use: each user cancels one layer, so an RRH sends two."""
        return min(cell.layers, LAYERS * cell.rrhs) if self._settings.sharing else 1

    def _serve(self, request: Request, users: Ints, budget_w: float, are_all: bool) -> tuple[Allocation, Plan]:
        """An allocation for `users`, with a bound if they are all that ask."""
        cell = request.cell
        settings = self._settings
        layers = self._layers(request.cell)
        effort = settings.effort or WARM_EFFORT
        if self._start is None:
            self._start = WarmStart(request)
            effort = settings.effort or COLD_EFFORT
            self._rules = rules_of(cell, settings.sharing if layers > 1 else ())
        problem = pose(request, users, self._rules, budget_w)
        knows_channel = not (np.count_nonzero(request.gain_error) or np.count_nonzero(request.margin_db))
        is_bound = are_all and cell.layers <= LAYERS and knows_channel
        plan, bound = search(problem, users, layers, self._start, effort, request.tti, effort == 1 and not is_bound)

        found = Allocation.empty(cell.subcarriers, cell.layers)
        if plan.loss < math.inf:
            write_out(plan.groups, users, bps_per_nat(request), arrays_of(found))
        if bound and is_bound and plan.loss == 0:
            bound_w = proven_bound_w(problem, bound, plan.power_w) if settings.certify else bound.power_w
            found.lower_bound_w = min(max(bound_w, 0.0), found.total_power_w)
        return found, plan


def _is_no_worse(found: Allocation, baseline: Allocation, baseline_bps: Floats) -> bool:
    """Rates come first, by proportional fairness, and then power."""
    served = baseline_bps > 0
    shares = found.user_rates_bps(len(served))[served] / baseline_bps[served]
    lead = float(np.log(shares + 1e-300).sum()) / len(shares)
    return lead > 1e-10 or (lead > -1e-10 and found.total_power_w <= baseline.total_power_w)
