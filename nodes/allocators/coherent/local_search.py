"""Improve one subcarrier at given prices: its beams and rates, and who is on it.

Its *surplus* is the worth of its layers' rates, less their weighted power. A change is kept if it raises that.
"""

import math

from nodes.allocators.coherent.beams import (
    CHOOSE_RATES,
    CHOOSE_RATES_AND_SIC,
    KEEP_RATES,
    update_layer,
    update_layers,
)
from nodes.allocators.coherent.hearing import reached_sinr
from nodes.allocators.coherent.newcomers import Newcomer, best_newcomer, lacks_room, log_first_price, stiffness_of
from nodes.allocators.coherent.plan import Plan, add_layer, copy_row, link, remove_layer, subcarriers_of
from nodes.allocators.coherent.problem import Problem
from nodes.allocators.coherent.utility import log_marginal_sinr, worth_w
from nodes.allocators.coherent.whitening import Scratch
from nodes.allocators.rates import nats_at
from nodes.runtime.compiled import compiled_inline, compiled_part, compiled_step
from protocols.allocation import NOBODY

_LEAST_SHED_SHARE = 0.1
_LEAST_GAIN = 1e-4  # of the surplus, for a change to be kept


@compiled_inline
def visit(problem: Problem, plan: Plan, scratch: Scratch, n: int, turn: int) -> None:
    """Update the layers, add users while that pays, and then try to replace the layer whose `turn` it is.

    The two estimates of a newcomer take turns too.
    """
    count_layers(plan, n, -1)
    for index in range(plan.counts[n]):
        set_rate_price(problem, plan, n, index)
    update_layers(problem, plan, scratch, n, CHOOSE_RATES_AND_SIC)
    most_layers = problem.rules.most_layers
    for _ in range(most_layers):
        if plan.counts[n] == most_layers or not _try_change(problem, plan, scratch, n, NOBODY, turn % 2 == 0):
            break
    if plan.counts[n] > 0:
        lap, leaving = divmod(turn, plan.counts[n])
        _try_change(problem, plan, scratch, n, leaving, lap % 2 == 0)
    count_layers(plan, n, 1)


@compiled_step
def count_layers(plan: Plan, n: int, sign: int) -> None:
    """Add the subcarrier's layers to their users' totals, or take them out."""
    for index in range(plan.counts[n]):
        layer = plan.layers[n, index]
        if not layer["is_resent"]:
            plan.users[layer["user"]]["nats"] += sign * layer["nats"]
            plan.users[layer["user"]]["layers"] += sign


@compiled_step
def set_rate_price(problem: Problem, plan: Plan, n: int, index: int) -> None:
    """A retransmission's rate is fixed. Its price only says what a change that disturbs it would cost."""
    layer = plan.layers[n, index]
    if layer["is_resent"]:
        log_marginal, _ = log_marginal_sinr(layer["nats"], problem.rules.error)
        layer["log_rate_price"] = math.log(layer["cost_w"]) + log_marginal + layer["nats"]
        layer["stiffness"] = 1.0
        layer["least_nats"] = layer["nats"]
        return
    user = plan.users[layer["user"]]
    layer["log_rate_price"] = log_first_price(user)
    layer["stiffness"] = stiffness_of(user)
    layer["least_nats"] = 0.0
    if user["layers"] == 0:  # nothing else could make up for its only layer
        layer["least_nats"] = min(user["target_nats"], layer["nats"])
        if user["is_at_budget"]:
            layer["least_nats"] *= _LEAST_SHED_SHARE


@compiled_part
def _try_change(problem: Problem, plan: Plan, scratch: Scratch, n: int, leaving: int, hopes_to_steer: bool) -> bool:
    """Take out the layer `leaving`, unless that is -1, and put in the best newcomer. Undo both unless that pays.

    A layer that its user cannot do without gives way only to a higher bid, of another user who lacks room.
    """
    spare_row = subcarriers_of(plan)
    needed_w = surplus_w(problem, plan, n)
    needed_w += _LEAST_GAIN * abs(needed_w)
    is_vital = False
    leaving_user = NOBODY
    outbidding_w = 0.0
    if leaving != NOBODY:
        layer = plan.layers[n, leaving]
        if layer["is_resent"]:
            return False
        leaving_user = layer["user"]
        is_vital = lacks_room(problem, plan, leaving_user)
        bid_over_price = math.exp(plan.users[leaving_user]["log_bid"] - plan.users[leaving_user]["log_rate_price"])
        layer_worth_w = worth_w(layer["nats"], layer["log_rate_price"], layer["stiffness"])
        outbidding_w = max(bid_over_price - 1, 0.0) * layer_worth_w
    copy_row(plan, n, spare_row)
    if leaving != NOBODY:
        remove_layer(plan, n, leaving)
        update_layers(problem, plan, scratch, n, CHOOSE_RATES)
    left_w = surplus_w(problem, plan, n)
    if leaving != NOBODY and not is_vital and left_w > needed_w:
        return True

    newcomer = best_newcomer(problem, plan, scratch, n, hopes_to_steer, is_vital)
    if is_vital and newcomer.user != leaving_user:
        needed_w += outbidding_w
    is_promising = newcomer.user != NOBODY and left_w + newcomer.surplus_w > needed_w
    if is_promising and _admit(problem, plan, scratch, n, newcomer):
        for freedom in (CHOOSE_RATES, CHOOSE_RATES, CHOOSE_RATES_AND_SIC):
            update_layers(problem, plan, scratch, n, freedom)
            if surplus_w(problem, plan, n) > needed_w:
                return True
    copy_row(plan, spare_row, n)
    return False


@compiled_inline
def _admit(problem: Problem, plan: Plan, scratch: Scratch, n: int, newcomer: Newcomer) -> bool:
    """Add its layer. Its first beam ignores the others, which will turn away from it."""
    index = add_layer(plan, n, newcomer.user, newcomer.nats, problem.rules.max_nats)
    set_rate_price(problem, plan, n, index)
    if newcomer.cancels != NOBODY:
        link(plan, n, index, newcomer.cancels)
    if newcomer.canceller != NOBODY:
        link(plan, n, newcomer.canceller, index)
    return update_layer(problem, plan, scratch, n, index, KEEP_RATES)


@compiled_part
def surplus_w(problem: Problem, plan: Plan, n: int) -> float:
    """By the rates that the beams really reach, which may still lag behind those that they aim at."""
    total_w = 0.0
    for index in range(plan.counts[n]):
        layer = plan.layers[n, index]
        nats = min(nats_at(reached_sinr(problem, plan, n, index), problem.rules.error), layer["most_nats"])
        total_w += worth_w(nats, layer["log_rate_price"], layer["stiffness"]) - layer["weight"] * layer["power_w"]
    return total_w
