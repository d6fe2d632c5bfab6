"""Turn one option a subcarrier into exact rates, and the least powers that carry them."""

import numpy as np

from nodes.allocators.joint.candidates import Candidates
from nodes.allocators.joint.groups import NO_LAYER, Groups
from nodes.allocators.joint.layers import LAYER, Layer, Options, least_powers_w, vacate
from nodes.allocators.joint.problem import Problem, Rules, rate_at, served_rate, shedding_loss, sinr_for
from nodes.allocators.joint.sharing import LINK, WAYS, connect, crossing, is_allowed, share
from nodes.runtime.compiled import compiled, compiled_phase, compiled_step
from protocols.allocation import NOBODY
from protocols.arrays import Floats, Ints

_HALVINGS = 24
_EVERY_RRH = -2
_TINY_BAND = 8  # subcarriers; so few that multipliers are a poor guide to any of them


@compiled
def narrow(candidates: Candidates, chosen: Ints) -> Candidates:
    """Just the chosen options, one a subcarrier."""
    plan = np.empty((len(chosen), 2), LAYER)
    starts = np.zeros(len(chosen) + 1, np.int64)
    for n in range(len(chosen)):
        starts[n + 1] = n + 1
        for side in range(2):
            if chosen[n] >= 0:
                plan[n, side] = candidates.options[chosen[n], side]
            else:
                vacate(plan[n, side])
    return Candidates(plan, starts)


@compiled
def recover_primal(
    problem: Problem, plan: Options, multipliers: Floats, notable: float, groups: Groups
) -> tuple[float, float]:
    """Make a valid allocation of a plan whose rates are nearly right, and write it into `groups`.

    A pair whose rates are stretched by over `notable` nats is shared anew. Returns the power and the `shedding_loss`.
    """
    _meet_demands(problem, plan, multipliers)
    try_all = len(plan) <= _TINY_BAND
    for weight in multipliers[len(problem.demand) :]:
        try_all &= weight == 1  # where a cap binds, a pair that moves would upset it
    for n in range(len(plan)):
        one = plan[n, 0]
        two = plan[n, 1]
        stretch = abs(one.rate - rate_at(one.sinr, problem.rules)) + abs(two.rate - rate_at(two.sinr, problem.rules))
        if one.rate > 0 and two.rate > 0 and (stretch > notable or try_all):
            _share_anew(problem, multipliers, n, one, two)
    power_w = _fit_under_caps(problem.cap_w, plan, problem.rules)
    _fill_groups(plan, groups)
    return power_w, shedding_loss(problem.demand, _user_rates(plan, len(problem.demand)))


@compiled_step
def _fill_groups(plan: Options, groups: Groups) -> None:
    for n in range(len(plan)):
        groups[n, 0].user = groups[n, 1].user = NOBODY
        size = 0
        for side in range(2):
            layer = plan[n, side]
            if layer.rate > 0:
                member = groups[n, size]
                size = size + 1
                member.user = layer.user
                member.rrh = layer.rrh
                member.power_w = layer.power_w
                member.rate = layer.rate
                member.cancels = 1 - side if layer.cancels and plan[n, 1 - side].rate > 0 else NO_LAYER


@compiled
def _user_rates(plan: Options, users: int) -> Floats:
    rates = np.zeros(users + 1)  # the last is NOBODY's
    for n in range(len(plan)):
        for side in range(2):
            rates[plan[n, side].user] += plan[n, side].rate
    return rates


@compiled
def _meet_demands(problem: Problem, plan: Options, multipliers: Floats) -> None:
    """Stretch each user's rates to add up to just what it asks for, or what is not shed of it."""
    rates = _user_rates(plan, len(problem.demand))
    max_rate = problem.rules.max_rate
    room = np.zeros(len(rates))
    for n in range(len(plan)):
        for side in range(2):
            room[plan[n, side].user] += _room(plan[n, side], rates[plan[n, side].user], max_rate)
    for n in range(len(plan)):
        for side in range(2):
            layer = plan[n, side]
            if layer.user == NOBODY:
                continue
            rate = rates[layer.user]
            wanted = served_rate(problem.demand[layer.user], multipliers[layer.user], problem.budget_w)
            if rate >= wanted:
                layer.rate *= wanted / rate
            elif room[layer.user] > 0:
                layer.rate += _room(layer, rate, max_rate) * min(1.0, (wanted - rate) / room[layer.user])


@compiled_step
def _room(layer: Layer, users_rate: float, max_rate: float) -> float:
    """How far the rate may rise. A layer that is off stays off, unless all of its user's are."""
    return max(max_rate - layer.rate, 0.0) if layer.rate > 0 or users_rate == 0 else 0.0


@compiled
def _share_anew(problem: Problem, multipliers: Floats, n: int, one: Layer, two: Layer) -> None:
    """Try a pair's other RRHs and ways of sharing at its final rates, which the multipliers did not foresee."""
    signal = problem.signal[n]
    expected = problem.expected[n]
    rules = problem.rules
    rrhs = signal.shape[1]
    links = np.empty(2, LINK)
    trial = np.empty(2, LAYER)
    first = links[0]
    second = links[1]
    rate1 = one.rate
    rate2 = two.rate
    least_w = np.inf
    sinr1 = sinr_for(rate1, rules)
    sinr2 = sinr_for(rate2, rules)
    for both in range(rrhs * rrhs):
        has_paths = connect(first, one.user, both // rrhs, signal, multipliers, rules)
        has_paths &= connect(second, two.user, both % rrhs, signal, multipliers, rules)
        heard = crossing(signal, expected, first, second), crossing(signal, expected, second, first)
        for way in range(WAYS if has_paths else 0):
            if is_allowed(way, first.rrh == second.rrh, heard, rules):
                share(trial[0], trial[1], first, second, heard, way, rules)
                power1_w, power2_w = least_powers_w(trial[0], trial[1], sinr1, sinr2)
                if first.weight * power1_w + second.weight * power2_w < least_w:
                    least_w = first.weight * power1_w + second.weight * power2_w
                    share(one, two, first, second, heard, way, rules)
    one.rate = rate1
    two.rate = rate2


@compiled_phase
def _fit_under_caps(cap_w: Floats, plan: Options, rules: Rules) -> float:
    """Set the powers, after cutting the rates around any RRH that the multipliers left over its cap."""
    total_w = _set_powers(plan, int(_EVERY_RRH), 1.0, rules)
    fits = True
    for one_cap_w in cap_w:
        fits &= total_w < one_cap_w
    if fits:
        return total_w
    for rrh in range(len(cap_w)):
        low = 0.0
        high = 1.0
        part = 1.0
        for _ in range(_HALVINGS):
            power_w = _set_powers(plan, rrh, part, rules)
            low, high = (part, high) if power_w <= cap_w[rrh] and power_w < np.inf else (low, part)
            if low == 1:
                break
            part = (low + high) / 2
        if low < 1:
            _set_powers(plan, rrh, low, rules)
            for n in range(len(plan)):
                if plan[n, 0].rrh == rrh or plan[n, 1].rrh == rrh:
                    plan[n, 0].rate *= low
                    plan[n, 1].rate *= low
    total_w = 0.0
    for n in range(len(plan)):
        total_w += plan[n, 0].power_w + plan[n, 1].power_w
    return total_w


@compiled_phase
def _set_powers(plan: Options, rrh: int, part: float, rules: Rules) -> float:
    """Give the subcarriers of one RRH the least powers for a part of their rates, and return its total."""
    total_w = 0.0
    is_all = rrh == _EVERY_RRH
    for n in range(len(plan)):
        one = plan[n, 0]
        two = plan[n, 1]
        sends1 = one.rrh == rrh or is_all
        sends2 = two.rrh == rrh or is_all
        if not (sends1 or sends2):
            continue
        sinr1 = sinr_for(part * one.rate, rules)
        sinr2 = sinr_for(part * two.rate, rules)
        if sinr1 > 0 and sinr2 > 0:
            one.power_w, two.power_w = least_powers_w(one, two, sinr1, sinr2)
        else:
            one.power_w = sinr1 * one.sole_floor_w
            two.power_w = sinr2 * two.sole_floor_w
        total_w += (one.power_w if sends1 else 0.0) + (two.power_w if sends2 else 0.0)
    return total_w
