"""Which user promises the most on a subcarrier that it does not use yet.

At first a newcomer hears the interference I, in units of the noise, and has the whitened gain g. As it comes in, the
other beams turn away from it. With x = 1 + SINR, its cost and theirs then add up to about

    noise / g * (x - 1) * (1 + I / x)

That is too hopeful where the beams have no room to turn. A second estimate therefore counts on SIC alone.
"""

import math
from typing import Any, NamedTuple

from nodes.allocators.coherent.beams import best_canceller, may_cancel
from nodes.allocators.coherent.hearing import mean_gain
from nodes.allocators.coherent.plan import Plan, layer_of
from nodes.allocators.coherent.problem import Problem
from nodes.allocators.coherent.utility import best_nats, worth_w
from nodes.allocators.coherent.whitening import Scratch, factorise, whiten
from nodes.allocators.rates import nats_at, sinr_for
from nodes.runtime.compiled import compiled_part, compiled_step
from protocols.allocation import NOBODY

_MOST_LOG_BOOST = 25.0
_NEAR_ENOUGH = 0.5  # the beam of a cancelled layer will turn toward its canceller


class Newcomer(NamedTuple):
    """A layer to try. `cancels` and `canceller` are as in a plan, and `surplus_w` is its worth less its cost."""

    user: int
    nats: float
    cancels: int
    canceller: int
    surplus_w: float


class _Heard(NamedTuple):
    """What a newcomer would hear. `cancellable` is the strongest layer, or -1 if it could not cancel that."""

    total_w: float
    cancellable: int
    cancellable_w: float


@compiled_step
def stiffness_of(user: Any) -> float:
    """It falls as the user's other layers become fewer, so that it never gives up more than they can make up for."""
    if user["is_at_budget"] or user["was_unserved"]:
        return float(user["stiffness"])
    return float(min(user["stiffness"], max(user["layers"], 1)))


@compiled_step
def log_first_price(user: Any) -> float:
    """The logarithm of what the first nat on a subcarrier is worth to a user, given the rate of its other layers."""
    missing_nats = user["target_nats"] - user["nats"]
    return float(user["log_rate_price"] + min(missing_nats / stiffness_of(user), _MOST_LOG_BOOST))


@compiled_step
def lacks_room(problem: Problem, plan: Plan, user: int) -> bool:
    """Whether the user's layers on the other subcarriers are too few for its demand, even when they are full."""
    return bool(plan.users[user]["layers"] * problem.rules.max_nats < problem.demand_nats[user])


@compiled_part
def best_newcomer(
    problem: Problem, plan: Plan, scratch: Scratch, n: int, hopes_to_steer: bool, must_lack_room: bool
) -> Newcomer:
    """Its user is -1 if none promises a surplus. With `must_lack_room`, only such users count."""
    best = Newcomer(NOBODY, 0.0, NOBODY, NOBODY, 0.0)
    factorised_for = NOBODY
    rules = problem.rules
    may_use_sic = rules.may_cancel_on_one_rrh or rules.may_cancel_across_rrhs
    counts_on_sic = plan.counts[n] > 0 and may_use_sic and not (hopes_to_steer and rules.may_reuse)
    for user in range(len(plan.users)):
        state = plan.users[user]
        if state["target_nats"] == 0 or (must_lack_room and not lacks_room(problem, plan, user)):
            continue
        # Even alone on the subcarrier, most users could not beat the best so far.
        lone_cost_w = rules.noise_w / problem.lone_gain[user, n]
        if not _beats(problem, state, lone_cost_w, best.surplus_w) or layer_of(plan, n, user) != NOBODY:
            continue
        if factorised_for == NOBODY or not _have_one_cluster(problem, user, factorised_for):
            factorise(problem, plan, scratch, n, user, plan.counts[n])
            factorised_for = user
        gain = whiten(problem, scratch.factor, n, user, user, scratch.own)
        heard = _hear(problem, plan, n, user)
        if counts_on_sic:
            newcomer = _way_in_by_sic(problem, plan, scratch, n, user, gain, heard)
        else:
            newcomer = _way_in_by_steering(problem, plan, user, gain, heard)
        if newcomer.surplus_w > best.surplus_w:
            best = newcomer
    return best


@compiled_step
def _beats(problem: Problem, state: Any, cost_w: float, surplus_w: float) -> bool:
    """Whether a layer of this cost could have a higher surplus, even with a perfect receiver."""
    log_price = log_first_price(state)
    nats = best_nats(cost_w, log_price, stiffness_of(state), problem.rules.max_nats, 0.0)
    return nats > 0 and worth_w(nats, log_price, stiffness_of(state)) - cost_w * math.expm1(nats) > surplus_w


@compiled_step
def _have_one_cluster(problem: Problem, user: int, other_user: int) -> bool:
    size = problem.cluster_size[user]
    is_same = size == problem.cluster_size[other_user]
    for row in range(size):
        is_same &= problem.cluster[user, row] == problem.cluster[other_user, row]
    return bool(is_same)


@compiled_step
def _hear(problem: Problem, plan: Plan, n: int, user: int) -> _Heard:
    total_w = 0.0
    strongest_w = 0.0
    strongest = NOBODY
    for source in range(plan.counts[n]):
        source_w = plan.layers[n, source]["power_w"] * mean_gain(problem, plan, n, user, source)
        total_w += source_w
        if source_w > strongest_w:
            strongest_w = source_w
            strongest = source
    if strongest == NOBODY or not _can_cancel(problem, plan, n, user, strongest, strongest_w):
        return _Heard(total_w, NOBODY, 0.0)
    return _Heard(total_w, strongest, strongest_w)


@compiled_step
def _way_in_by_steering(problem: Problem, plan: Plan, user: int, gain: float, heard: _Heard) -> Newcomer:
    """If the other beams can turn away from it. It cancels the layer that it hears best, if that is strong enough."""
    rules = problem.rules
    state = plan.users[user]
    cost_w = rules.noise_w / gain
    interference = (heard.total_w - (1 - rules.sic_residue) * heard.cancellable_w) / rules.noise_w
    nats = _nats_at_cost(problem, state, cost_w)
    nats = _nats_at_cost(problem, state, cost_w * (1 + interference * math.exp(-2 * nats)))
    mean_cost_w = cost_w * (1 + interference / (1 + sinr_for(nats, rules.error)))
    return Newcomer(user, nats, heard.cancellable, NOBODY, _surplus_w(problem, state, nats, mean_cost_w))


@compiled_step
def _way_in_by_sic(
    problem: Problem, plan: Plan, scratch: Scratch, n: int, user: int, gain: float, heard: _Heard
) -> Newcomer:
    """If the other beams cannot turn: either one of their users cancels the newcomer, or it cancels one of them."""
    rules = problem.rules
    state = plan.users[user]
    all_w = rules.noise_w + heard.total_w
    canceller, cost_w = best_canceller(problem, plan, scratch, n, plan.counts[n], user, 1.0, gain, all_w)
    nats = _nats_at_cost(problem, state, cost_w)
    cancelled = Newcomer(user, nats, NOBODY, canceller, _surplus_w(problem, state, nats, cost_w))
    if heard.cancellable == NOBODY:
        return cancelled

    # Above some SINR of the newcomer, the layer that it cancels must grow with it.
    layer = plan.layers[n, heard.cancellable]
    rest_w = all_w - heard.cancellable_w
    needed_w = sinr_for(layer["nats"], rules.error) * rest_w / problem.backoff[user]
    free_sinr = (heard.cancellable_w / needed_w - 1) * problem.backoff[user]
    growth_w = layer["weight"] * layer["power_w"] * needed_w / heard.cancellable_w / problem.backoff[user]
    cost_w = (rest_w + rules.sic_residue * heard.cancellable_w) / gain
    nats = min(_nats_at_cost(problem, state, cost_w), nats_at(max(free_sinr, 0.0), rules.error))
    nats = max(_nats_at_cost(problem, state, cost_w + growth_w), nats)
    surplus_w = _surplus_w(problem, state, nats, cost_w) - growth_w * max(sinr_for(nats, rules.error) - free_sinr, 0.0)
    if cancelled.surplus_w >= surplus_w:
        return cancelled
    return Newcomer(user, nats, heard.cancellable, NOBODY, surplus_w)


@compiled_step
def _nats_at_cost(problem: Problem, state: Any, cost_w: float) -> float:
    return best_nats(cost_w, log_first_price(state), stiffness_of(state), problem.rules.max_nats, problem.rules.error)


@compiled_step
def _surplus_w(problem: Problem, state: Any, nats: float, cost_w: float) -> float:
    if nats == 0:
        return 0.0
    return worth_w(nats, log_first_price(state), stiffness_of(state)) - cost_w * sinr_for(nats, problem.rules.error)


@compiled_step
def _can_cancel(problem: Problem, plan: Plan, n: int, user: int, source: int, heard_w: float) -> bool:
    """Whether the user may cancel this layer, and would come near to decoding it against the noise alone."""
    rules = problem.rules
    layer = plan.layers[n, source]
    if layer["canceller"] != NOBODY or layer["is_resent"] or not may_cancel(problem, n, user, layer["user"]):
        return False
    return bool(heard_w * problem.backoff[user] > _NEAR_ENOUGH * rules.noise_w * sinr_for(layer["nats"], rules.error))
