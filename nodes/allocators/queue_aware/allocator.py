"""One TTI: price the queues, serve them, and see to the due bits and the caps.

One round is the rule. There are more, up to six, while a user gets less than its due bits or an RRH is far from its
cap. Each raises those users' prices, and multiplies each RRH's weight by its power divided by its cap. What is still
above a cap is trimmed.
"""

import numpy as np

from nodes.allocators.joint.common.plan import write_out
from nodes.allocators.joint.common.problem import Problem, bps_per_nat, pose, rules_of, servable_users
from nodes.allocators.layer_count import with_layers
from nodes.allocators.queue_aware.pricing import Pricing, budget_w
from nodes.allocators.queue_aware.serving import Bids, serve
from nodes.allocators.queue_aware.waiting import Waiting, Waits
from nodes.allocators.shedding import trim
from protocols.allocation import LAYERS, Allocation, arrays_of
from protocols.arrays import Ints
from protocols.request import Request
from scenarios.schema import AllocatorSettings

_ROUNDS = 6
_FIRST_RAISE = 1.3  # of a price; round i raises it by this to the power of i
_ROUNDING_BITS = 1e-3
_TRIMMED_LOAD = 1.2  # an RRH's power divided by its cap. Up to this, trimming costs less than another round
_SLACK_LOAD = 0.8  # under this load, an RRH's weight should be 1
_MOST_WEIGHT_STEP = 10.0


class QueueAware:
    """A scheduler for one run, to be called once a TTI."""

    def __init__(self, settings: AllocatorSettings) -> None:
        self._settings = settings
        self._last: Request | None = None
        self._waiting: Waiting
        self._pricing: Pricing

    def __call__(self, request: Request) -> Allocation:
        """Raises InputError if no user has a delay budget."""
        cell = request.cell
        if self._starts_anew(request):
            self._waiting = Waiting(cell, self._settings.delay_s)
            self._pricing = Pricing(cell)
        self._last = request
        waits = self._waiting.waits(request)
        users = servable_users(request)
        self._pricing.learn(request, users, waits)

        if len(users):
            rules = rules_of(cell, self._settings.sharing if cell.layers > 1 else ())
            problem = pose(request, users, rules, 0.0)
            problem = problem._replace(budget_w=budget_w(problem))
            self._pricing.admit(request, users, problem)
            bids = self._pricing.bids(request, users, waits, problem.budget_w)
            allocation = with_layers(self._serve_in_rounds(request, users, problem, bids, waits), cell.layers)
        else:
            allocation = Allocation.empty(cell.subcarriers, cell.layers)
        self._waiting.note(request, allocation)
        return allocation

    def _starts_anew(self, request: Request) -> bool:
        """Whether this is the first request of a run or of a window."""
        last = self._last
        return last is None or request.tti <= last.tti or request.gains.shape != last.gains.shape

    def _serve_in_rounds(self, request: Request, users: Ints, problem: Problem, bids: Bids, waits: Waits) -> Allocation:
        """An allocation with up to two layers, within the caps."""
        cell = request.cell
        pricing = self._pricing
        due_bits = waits.due_bits[users]
        extra_margin = np.ones(len(users))
        if waits.extra_margin.max() > 1 and pricing.weight.max() == 1:  # at a cap, a margin would cost others' bits
            extra_margin = waits.extra_margin[users]
            problem = problem._replace(signal=problem.signal / extra_margin[:, None])
        raised = np.ones(len(users))
        last_loads = np.ones(cell.rrhs)
        damping = np.ones(cell.rrhs)
        for round_number in range(1, _ROUNDS + 1):
            factor = raised * extra_margin
            raised_bids = bids._replace(base_w=factor * bids.base_w, slope_w=factor * bids.slope_w)
            allocation = Allocation.empty(cell.subcarriers, min(cell.layers, LAYERS))
            groups = serve(problem, tuple(raised_bids), pricing.weight)
            write_out(groups, users, bps_per_nat(request), arrays_of(allocation))

            sent_bits = allocation.user_rates_bps(cell.users)[users] * cell.tti_s
            must_rise = (sent_bits < due_bits - _ROUNDING_BITS) & (raised_bids.base_w < bids.ceiling_w)
            loads = allocation.rrh_powers_w(cell.rrhs) / problem.cap_w
            is_off_its_cap = (loads > _TRIMMED_LOAD) | ((loads < _SLACK_LOAD) & (pricing.weight > 1))
            if not (must_rise.any() or is_off_its_cap.any()):
                break
            raised[must_rise] *= _FIRST_RAISE**round_number
            damping[(loads - 1) * (last_loads - 1) < 0] /= 2  # the last step went too far
            steps = np.clip(loads, 1 / _MOST_WEIGHT_STEP, _MOST_WEIGHT_STEP) ** damping
            pricing.weight = np.maximum(pricing.weight * steps, 1.0)
            last_loads = loads

        pricing.level_w[users] *= np.sqrt(raised)
        if loads.max() > 1:
            trim(arrays_of(allocation), problem.cap_w, cell.users, cell.subcarrier_hz, problem.rules.error)
        return allocation
