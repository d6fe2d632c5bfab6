"""The allocator as a run sees it: whom to serve, and whether the search's answer or the baseline's is given.

The baseline is the paper's `srrh-lpo`, or `oma-das` if SIC on one RRH is switched off. Its answer is given where it is
better than the search's. That is rare. So once the search needs less than 80 % of the baseline's power, the two are
compared only once in 32 TTIs, for as long as the TTIs are calm (see `search`).

With more users than subcarriers, the baseline lets the users take turns. The search then tries these, in order, and
keeps the first that starves nobody and carries at least as much as the baseline:

1. One user for each layer of the band. If there are still more users, they take turns.
2. Two users per subcarrier.
3. The users whose turn it is under the baseline.
"""

import math

import numpy as np

from nodes.allocators.joint.common.plan import Plan, write_out
from nodes.allocators.joint.common.problem import Rules, bps_per_nat, pose, rules_of, servable_users
from nodes.allocators.joint.pairs.certificate import proven_bound_w
from nodes.allocators.joint.search import search
from nodes.allocators.joint.warm_start import WarmStart
from nodes.allocators.paper.methods import allocate
from protocols.allocation import LAYERS, Allocation, arrays_of
from protocols.arrays import Floats, Ints
from protocols.request import Cell, Request
from scenarios.schema import AllocatorSettings

_COLD_EFFORT = 3
_WARM_EFFORT = 1

# The budget, past which a user's demand is shed: see `_budget_w`.
_BUDGET_OVER_CAPS = 100.0
_BUDGET_OVER_BASELINE = 1e6
_BUDGET_OVER_SATURATED_BASELINE = 10.0

_STARVED = 1e-3  # a user starves if it gets less than this share of its demand, and of the mean rate
_FAR_AHEAD = 0.8  # the search's power divided by the baseline's
_TTIS_WITHOUT_BASELINE = 31  # calm ones, after the search was that far ahead


class JointAllocator:
    """A scheduler for one run. Each call starts from the multipliers of the one before, unless the channel jumps."""

    def __init__(self, settings: AllocatorSettings) -> None:
        self._settings = settings
        baseline = "srrh-lpo" if "sic-one-rrh" in settings.sharing else "oma-das"
        self._baseline = settings.model_copy(update={"name": baseline})
        self._warm: WarmStart | None = None
        self._rules: Rules  # of the warm start's cell
        self._ttis_without_baseline = 0  # that are left
        self._last_budget_w = 0.0

    def __call__(self, request: Request) -> Allocation:
        """The search's allocation. While the run is calm and the baseline far behind, the two are seldom compared."""
        if self._warm and not self._warm.carries_on_to(request):
            self._warm = None
        if self._ttis_without_baseline and self._is_calm():
            self._ttis_without_baseline -= 1
            users = servable_users(request)
            if len(users):
                found, plan = self._serve(request, users, self._last_budget_w, is_everyone=True)
                if plan.loss == 0 and self._is_calm():
                    return found
        self._ttis_without_baseline = 0
        return self._better_of_search_and_baseline(request)

    def _is_calm(self) -> bool:
        """Whether the last search ended calm."""
        return self._warm is not None and self._warm.candidates is not None

    def _better_of_search_and_baseline(self, request: Request) -> Allocation:
        """The search's allocation, or the baseline's in the rare case that it is the better."""
        baseline = allocate(self._baseline, request)
        baseline_bps = baseline.user_rates_bps(request.cell.users)
        baseline_w = baseline.total_power_w
        servable = servable_users(request)
        in_turn = servable[baseline_bps[servable] > 0]  # with too many users, the baseline makes them take turns
        budget_w = _budget_w(request, servable, baseline_bps, baseline_w)
        if not (len(in_turn) and budget_w > 0):
            return baseline

        is_everyone = len(in_turn) == len(servable)
        if not is_everyone and (with_more_users := self._serve_more(request, servable, baseline_bps, budget_w)):
            return with_more_users

        found, plan = self._serve(request, in_turn, budget_w, is_everyone)
        if plan.loss == 0 and plan.power_w < baseline_w:
            if is_everyone and plan.power_w < _FAR_AHEAD * baseline_w:
                self._ttis_without_baseline = _TTIS_WITHOUT_BASELINE
                self._last_budget_w = budget_w
            return found
        best = found if _is_no_worse(found, baseline, baseline_bps) else baseline
        if found.lower_bound_w is not None:
            best.lower_bound_w = min(found.lower_bound_w, best.total_power_w)
        return best

    def _serve_more(self, request: Request, users: Ints, baseline_bps: Floats, budget_w: float) -> Allocation | None:
        """Admit more users than the baseline does: one for each layer, or failing that two per subcarrier.

        None if each try starves a user, or carries less than the baseline.
        """
        cell = request.cell
        layers = self._useful_layers(cell)
        counts = {min(len(users), cell.subcarriers * each) for each in (layers, min(layers, LAYERS))}
        for count in sorted(counts, reverse=True):
            if count <= np.count_nonzero(baseline_bps):
                break
            turn = (request.tti * count + np.arange(count)) % len(users)
            admitted = np.sort(users[turn])
            found, _ = self._serve(request, admitted, budget_w, is_everyone=count == len(users))
            rates_bps = found.user_rates_bps(cell.users)
            starved_bps = _STARVED * np.minimum(request.rates_bps[admitted], rates_bps.sum() / count)
            starves_nobody = (rates_bps[admitted] > starved_bps).all()
            if starves_nobody and rates_bps.sum() >= baseline_bps.sum() * (1 - 1e-9):
                return found
        return None

    def _useful_layers(self, cell: Cell) -> int:
        """Each user cancels at most one layer, so an RRH sends at most two."""
        return min(cell.layers, LAYERS * cell.rrhs) if self._settings.sharing else 1

    def _serve(self, request: Request, users: Ints, budget_w: float, is_everyone: bool) -> tuple[Allocation, Plan]:
        """The search's allocation for `users`. It can have a bound only if they are everyone who can be served."""
        cell = request.cell
        settings = self._settings
        layers = self._useful_layers(cell)
        if self._warm is None:
            self._warm = WarmStart(request)
            self._rules = rules_of(cell, settings.sharing if layers > 1 else ())
            effort = settings.effort or _COLD_EFFORT
        else:
            effort = settings.effort or _WARM_EFFORT

        problem = pose(request, users, self._rules, budget_w)
        knows_channel = not (np.count_nonzero(request.gain_error) or np.count_nonzero(request.margin_db))
        wants_bound = is_everyone and cell.layers <= LAYERS and knows_channel
        may_follow = effort == 1 and not wants_bound
        plan, bound = search(problem, users, layers, self._warm, effort, request.tti, may_follow)

        found = Allocation.empty(cell.subcarriers, cell.layers)
        if plan.loss < math.inf:
            write_out(plan.groups, users, bps_per_nat(request), arrays_of(found))
        if bound and wants_bound and plan.loss == 0:
            bound_w = proven_bound_w(problem, bound, plan.power_w) if settings.certify else bound.power_w
            found.lower_bound_w = min(max(bound_w, 0.0), found.total_power_w)
        return found, plan


def _budget_w(request: Request, servable: Ints, baseline_bps: Floats, baseline_w: float) -> float:
    """The most that a user's mu times its rate may be. Demand beyond it is shed: see `common.shedding`.

    It is 100 times the sum of the caps or a million times the baseline's power, whichever is less. If the baseline
    sheds under an estimation error, the SINRs are near their ceiling, where more power gains little. The million is
    then 10.
    """
    cell = request.cell
    is_saturated = cell.estimation_error and (baseline_bps < request.rates_bps * (1 - 1e-9))[servable].any()
    over_baseline = _BUDGET_OVER_SATURATED_BASELINE if is_saturated else _BUDGET_OVER_BASELINE
    return min(_BUDGET_OVER_CAPS * sum(cell.max_power_w), over_baseline * baseline_w)


def _is_no_worse(found: Allocation, baseline: Allocation, baseline_bps: Floats) -> bool:
    """Rates come first, by proportional fairness, and then power."""
    served = baseline_bps > 0
    rate_ratios = found.user_rates_bps(len(served))[served] / baseline_bps[served]
    mean_log_ratio = float(np.log(rate_ratios + 1e-300).sum()) / len(rate_ratios)
    if mean_log_ratio > 1e-10:
        return True
    return mean_log_ratio > -1e-10 and found.total_power_w <= baseline.total_power_w
