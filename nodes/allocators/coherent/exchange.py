"""Let two users exchange their subcarriers.

With only one or two layers per subcarrier, each is a large part of its user's rate. A user can then neither give one up
nor use one more, and the local search gets stuck. An exchange leaves every user with as many layers as before.
"""

import math
from typing import Any, NamedTuple

from nodes.allocators.coherent.beams import CHOOSE_RATES, may_cancel, update_layers
from nodes.allocators.coherent.local_search import count_layers, set_rate_price, surplus_w
from nodes.allocators.coherent.plan import Plan, copy_row, layer_of, subcarriers_of
from nodes.allocators.coherent.problem import Problem
from nodes.allocators.coherent.whitening import Scratch
from nodes.runtime.compiled import compiled_phase, compiled_step
from protocols.allocation import NOBODY

_PASSES = 3


class _Place(NamedTuple):
    subcarrier: int
    layer: int


@compiled_phase
def exchange_in_band(problem: Problem, plan: Plan, scratch: Scratch, turn: int, period: int) -> None:
    """For one subcarrier in every `period`, try the best exchange of the layer whose turn it is."""
    for n in range(-turn % period, subcarriers_of(plan), period):
        if plan.counts[n] == 0:
            continue
        first = _Place(n, (n + turn) // period % plan.counts[n])
        second = _best_partner(problem, plan, first)
        if second.subcarrier != NOBODY:
            _try_exchange(problem, plan, scratch, first, second)


@compiled_step
def _best_partner(problem: Problem, plan: Plan, first: _Place) -> _Place:
    """By what the two would gain with no interference: each one's rate price, times the change of its log gain."""
    n = first.subcarrier
    user = _layer_at(plan, first)["user"]
    price = math.exp(plan.users[user]["log_rate_price"])
    best = _Place(NOBODY, NOBODY)
    most_gain_w = 0.0
    for m in range(subcarriers_of(plan)):
        gain_w = price * math.log(problem.lone_gain[user, m] / problem.lone_gain[user, n])
        for index in range(plan.counts[m]):
            other = plan.layers[m, index]["user"]
            other_price = math.exp(plan.users[other]["log_rate_price"])
            both_w = gain_w + other_price * math.log(problem.lone_gain[other, n] / problem.lone_gain[other, m])
            second = _Place(m, index)
            if (
                both_w > most_gain_w
                and _may_take(problem, plan, user, second)
                and _may_take(problem, plan, other, first)
            ):
                best = second
                most_gain_w = both_w
    return best


@compiled_step
def _may_take(problem: Problem, plan: Plan, user: int, place: _Place) -> bool:
    """Whether the user may stand in for that layer's, with the same part in SIC."""
    n = place.subcarrier
    layer = _layer_at(plan, place)
    is_allowed = not layer["is_resent"] and layer_of(plan, n, user) == NOBODY
    for partner in (layer["cancels"], layer["canceller"]):
        if partner != NOBODY:
            is_allowed &= may_cancel(problem, n, user, plan.layers[n, partner]["user"])
    return is_allowed


@compiled_step
def _try_exchange(problem: Problem, plan: Plan, scratch: Scratch, first: _Place, second: _Place) -> None:
    """It is undone unless the two subcarriers' surplus rises, and all their layers stay."""
    rows = (first.subcarrier, second.subcarrier)
    spare_row = subcarriers_of(plan)
    for n in rows:
        count_layers(plan, n, -1)
    gain_w = 0.0
    for spare, n in enumerate(rows):
        for index in range(plan.counts[n]):
            set_rate_price(problem, plan, n, index)
        gain_w -= surplus_w(problem, plan, n)
        copy_row(plan, n, spare_row + spare)

    user = _layer_at(plan, first)["user"]
    _layer_at(plan, first)["user"] = _layer_at(plan, second)["user"]
    _layer_at(plan, second)["user"] = user
    for spare, place in enumerate((first, second)):
        n = place.subcarrier
        set_rate_price(problem, plan, n, place.layer)
        for _ in range(_PASSES):
            update_layers(problem, plan, scratch, n, CHOOSE_RATES)
        gain_w += surplus_w(problem, plan, n) if plan.counts[n] == plan.counts[spare_row + spare] else -math.inf

    for spare, n in enumerate(rows):
        if not gain_w > 0:
            copy_row(plan, spare_row + spare, n)
        count_layers(plan, n, 1)


@compiled_step
def _layer_at(plan: Plan, place: _Place) -> Any:
    return plan.layers[place.subcarrier, place.layer]
