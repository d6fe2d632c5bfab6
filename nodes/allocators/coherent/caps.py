"""Keep each RRH within its power cap: by the weight of its watts, and in the end by lowering rates."""

import math
from typing import Any

from nodes.allocators.coherent.amplitudes import squared
from nodes.allocators.coherent.plan import FIRST_STEP, Plan, remove_layer, subcarriers_of
from nodes.allocators.coherent.powers import System, lower_sinr, set_powers
from nodes.allocators.coherent.problem import Problem
from nodes.runtime.compiled import compiled_phase, compiled_step
from protocols.allocation import NOBODY
from protocols.arrays import Floats, Records

_AIM = 1 - 2e-4  # of the cap, so that the weights end with the power just below it
_SLOW_PROGRESS = 0.8
_STEP_UP = 1.5
_STEP_DOWN = 0.4
_LEAST_STEP = 0.05
_MOST_STEP = 1e3
_MOST_LOG_CHANGE = 2.0
_HIGHEST_WEIGHT = 1e12
_JUST_BELOW = 1 - 1e-9
_LEAST_FACTOR = 0.1  # of the SINR of a shed user, before the others give way too
_FIRST_CUT = 0.02
_GENTLE_ROUNDS = 10


@compiled_phase
def measure_load(problem: Problem, plan: Plan) -> float:
    """Add up each RRH's power. Returns the highest `power / cap`."""
    for rrh in range(len(plan.rrhs)):
        plan.rrhs[rrh]["power_w"] = 0.0
        plan.rrhs[rrh]["shed_power_w"] = 0.0
    for n in range(subcarriers_of(plan)):
        for index in range(plan.counts[n]):
            layer = plan.layers[n, index]
            for row in range(problem.cluster_size[layer["user"]]):
                state = plan.rrhs[problem.rrh_of[problem.cluster[layer["user"], row]]]
                power_w = layer["power_w"] * squared(plan.beams[n, index, row])
                state["power_w"] += power_w
                if plan.users[layer["user"]]["is_shed"]:
                    state["shed_power_w"] += power_w
    highest = 0.0
    for rrh in range(len(plan.rrhs)):
        highest = max(highest, plan.rrhs[rrh]["power_w"] / problem.caps_w[rrh])
    return highest


@compiled_phase
def update_weights(rrhs: Records, caps_w: Floats) -> float:
    """Multiply each weight by `load ** step`, with the load as last measured.

    Returns the largest |log load| of an RRH whose weight is not at rest at 1.
    """
    largest = 0.0
    for rrh in range(len(rrhs)):
        state = rrhs[rrh]
        log_load = max(math.log(state["power_w"] / (_AIM * caps_w[rrh])), -_MOST_LOG_CHANGE)
        if state["weight"] == 1 and log_load <= 0:
            state["step"] = FIRST_STEP
            state["last_log_load"] = 0.0
            continue
        state["step"] = _next_step(state, log_load)
        state["last_log_load"] = log_load
        log_change = min(max(state["step"] * log_load, -_MOST_LOG_CHANGE), _MOST_LOG_CHANGE)
        state["weight"] = min(max(state["weight"] * math.exp(log_change), 1.0), _HIGHEST_WEIGHT)
        largest = max(largest, abs(log_load))
    return largest


@compiled_step
def _next_step(state: Any, log_load: float) -> float:
    """It grows while the load hardly follows the weight, and shrinks when the load overshoots.

    The power of shed users is inversely proportional to the weight, which tells the longest step that is safe.
    """
    step: float = state["step"]
    last_log_load = state["last_log_load"]
    if log_load * last_log_load < 0:
        step = max(_STEP_DOWN * min(step, _MOST_LOG_CHANGE / abs(last_log_load)), _LEAST_STEP)
    elif abs(log_load) > _SLOW_PROGRESS * abs(last_log_load) > 0:
        step = min(_STEP_UP * step, _MOST_STEP)
    if state["shed_power_w"] > 0:
        step = min(step, FIRST_STEP * state["power_w"] / state["shed_power_w"])
    return step


def trim_to_caps(problem: Problem, plan: Plan, system: System) -> None:
    """Lower the rates of the layers that use an RRH above its cap, those of shed users first."""
    rounds = 0
    while measure_load(problem, plan) > 1:
        rounds += 1
        _trim(problem, plan, rounds)
        set_powers(problem, plan, system, True)


@compiled_phase
def _trim(problem: Problem, plan: Plan, rounds: int) -> None:
    """Where interference dominates, the power falls far faster than the SINR. So the cuts start small, and grow."""
    least_factor = 1 / (1 + _FIRST_CUT * 2.0**rounds)
    for n in range(subcarriers_of(plan)):
        for index in range(plan.counts[n] - 1, -1, -1):
            factor = _trimming_factor(problem, plan, n, index, rounds <= _GENTLE_ROUNDS)
            if factor == 1:
                continue
            lower_sinr(problem, plan, n, index, max(factor, least_factor))
            # A cancelled layer must stay the strongest at its canceller, however low its rate.
            if rounds > 2 * _GENTLE_ROUNDS and plan.layers[n, index]["canceller"] != NOBODY:
                remove_layer(plan, n, index)


@compiled_step
def _trimming_factor(problem: Problem, plan: Plan, n: int, index: int, spares_the_unshed: bool) -> float:
    user = plan.layers[n, index]["user"]
    factor = 1.0
    for row in range(problem.cluster_size[user]):
        rrh = problem.rrh_of[problem.cluster[user, row]]
        state = plan.rrhs[rrh]
        if state["power_w"] <= problem.caps_w[rrh] or plan.beams[n, index, row] == 0:
            continue
        excess_w = state["power_w"] - _JUST_BELOW * problem.caps_w[rrh]
        if not (spares_the_unshed and excess_w < (1 - _LEAST_FACTOR) * state["shed_power_w"]):
            factor = min(factor, _JUST_BELOW * problem.caps_w[rrh] / state["power_w"])
        elif plan.users[user]["is_shed"]:
            factor = min(factor, 1 - excess_w / state["shed_power_w"])
    return factor
