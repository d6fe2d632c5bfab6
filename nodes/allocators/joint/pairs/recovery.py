"""Primal recovery: turn one option per subcarrier into exact rates, and the least powers that carry them.

Throughout, `chosen` is [subcarrier, ONE or TWO] of LAYER.
"""

import numpy as np

from nodes.allocators.joint.common.plan import Groups
from nodes.allocators.joint.common.prices import Prices, prices_of
from nodes.allocators.joint.common.problem import Problem, Rules
from nodes.allocators.joint.common.rates import nats_at, sinr_for
from nodes.allocators.joint.common.shedding import served_rate, shedding_loss
from nodes.allocators.joint.options.candidates import fill_groups
from nodes.allocators.joint.options.layers import LAYER, ONE, TWO, Layer, Options, least_powers_w
from nodes.allocators.joint.options.links import LINK, Links, connect
from nodes.allocators.joint.options.sharing import WAYS, is_allowed, pair_gains, share
from nodes.runtime.compiled import compiled, compiled_phase, compiled_step
from protocols.allocation import LAYERS, NOBODY
from protocols.arrays import Floats

_BISECTIONS = 24
_EVERY_RRH = -2
_TINY_BAND = 8  # subcarriers; so few that multipliers are a poor guide to any of them


@compiled
def recover_primal(
    problem: Problem, chosen: Options, multipliers: Floats, notable_change: float, groups: Groups
) -> tuple[float, float]:
    """Make a valid allocation of options whose rates are nearly right, and write it into `groups`.

    A pair whose rates must change by over `notable_change` nats is shared anew. Returns the power and the
    `shedding_loss`.
    """
    subcarriers, users, _ = problem.signal.shape
    prices = prices_of(multipliers, users)
    rules = problem.rules
    rates = np.zeros(users + 1)  # the last is NOBODY's
    headroom = np.zeros(users + 1)
    _add_up_rates(chosen, rates)
    _meet_demands(problem, chosen, prices, rates, headroom)

    share_all_anew = subcarriers <= _TINY_BAND
    for weight in prices.weight:
        if weight != 1:  # where a cap binds, a pair that moves would upset it
            share_all_anew = False
    links = np.empty(LAYERS, LINK)
    trial = np.empty(LAYERS, LAYER)
    for n in range(subcarriers):
        one = chosen[n, ONE]
        two = chosen[n, TWO]
        change = abs(one.rate - nats_at(one.sinr, rules.error)) + abs(two.rate - nats_at(two.sinr, rules.error))
        if one.rate > 0 and two.rate > 0 and (change > notable_change or share_all_anew):
            _share_anew(problem.signal[n], problem.expected[n], prices, rules, one, two, links, trial)

    power_w = _fit_under_caps(problem.cap_w, chosen, rules)
    fill_groups(chosen, groups)
    _add_up_rates(chosen, rates)
    return power_w, shedding_loss(problem.demand, rates)


@compiled_step
def _add_up_rates(chosen: Options, rates: Floats) -> None:
    """Fill in each user's rate."""
    for user in range(len(rates)):
        rates[user] = 0.0
    for n in range(len(chosen)):
        for side in range(LAYERS):
            layer = chosen[n, side]
            rates[layer.user] += layer.rate


@compiled_step
def _meet_demands(problem: Problem, chosen: Options, prices: Prices, rates: Floats, headroom: Floats) -> None:
    """Make each user's rates add up to what it is served. `headroom[user]` comes as zeros, and is room to work in.

    Too much is scaled down. What is lacking is shared among the user's layers in proportion to their headroom.
    """
    max_rate = problem.rules.max_rate
    for n in range(len(chosen)):
        for side in range(LAYERS):
            layer = chosen[n, side]
            headroom[layer.user] += _headroom(layer, rates[layer.user], max_rate)
    for n in range(len(chosen)):
        for side in range(LAYERS):
            layer = chosen[n, side]
            user = layer.user
            if user == NOBODY:
                continue
            wanted = served_rate(problem.demand[user], prices.mu_w[user], problem.budget_w)
            if rates[user] >= wanted:
                layer.rate *= wanted / rates[user]
            elif headroom[user] > 0:
                share_of_headroom = min(1.0, (wanted - rates[user]) / headroom[user])
                layer.rate += _headroom(layer, rates[user], max_rate) * share_of_headroom


@compiled_step
def _headroom(layer: Layer, users_rate: float, max_rate: float) -> float:
    """How far the rate may rise. A layer that is off stays off, unless all of its user's are."""
    if layer.rate > 0 or users_rate == 0:
        return float(max(max_rate - layer.rate, 0.0))
    return 0.0


@compiled_step
def _share_anew(
    signal: Floats, expected: Floats, prices: Prices, rules: Rules, one: Layer, two: Layer, links: Links, trial: Options
) -> None:
    """Give a pair the RRHs and the way of sharing that cost least at its final rates. The last two are room to work."""
    rrhs = len(prices.weight)
    first = links[ONE]
    second = links[TWO]
    rate1 = one.rate
    rate2 = two.rate
    sinr1 = sinr_for(rate1, rules.error)
    sinr2 = sinr_for(rate2, rules.error)
    least_w = np.inf
    for rrh1 in range(rrhs):
        if not connect(first, one.user, rrh1, signal, prices, rules):
            continue
        for rrh2 in range(rrhs):
            if not connect(second, two.user, rrh2, signal, prices, rules):
                continue
            gains = pair_gains(signal, expected, first, second)
            for way in range(WAYS):
                if not is_allowed(way, gains, rules):
                    continue
                share(trial[ONE], trial[TWO], first, second, gains, way, rules)
                power1_w, power2_w = least_powers_w(trial[ONE], trial[TWO], sinr1, sinr2)
                cost_w = first.weight * power1_w + second.weight * power2_w
                if cost_w < least_w:
                    least_w = cost_w
                    share(one, two, first, second, gains, way, rules)
    one.rate = rate1
    two.rate = rate2


@compiled_step
def _fit_under_caps(cap_w: Floats, chosen: Options, rules: Rules) -> float:
    """Set the powers, and return their sum. On the subcarriers of an RRH over its cap, all rates are first cut."""
    total_w = _set_powers(chosen, int(_EVERY_RRH), 1.0, rules)
    is_under_every_cap = True
    for rrh in range(len(cap_w)):
        if not total_w < cap_w[rrh]:
            is_under_every_cap = False
    if is_under_every_cap:
        return total_w

    for rrh in range(len(cap_w)):
        # Bisect for the largest share of the rates that fits.
        low = 0.0
        high = 1.0
        rate_share = 1.0
        for _ in range(_BISECTIONS):
            power_w = _set_powers(chosen, rrh, rate_share, rules)
            if power_w <= cap_w[rrh] and power_w < np.inf:
                low = rate_share
            else:
                high = rate_share
            if low == 1:
                break
            rate_share = (low + high) / 2
        if low < 1:
            _set_powers(chosen, rrh, low, rules)
            for n in range(len(chosen)):
                if chosen[n, ONE].rrh == rrh or chosen[n, TWO].rrh == rrh:
                    chosen[n, ONE].rate *= low
                    chosen[n, TWO].rate *= low

    total_w = 0.0
    for n in range(len(chosen)):
        total_w += chosen[n, ONE].power_w + chosen[n, TWO].power_w
    return total_w


@compiled_phase
def _set_powers(chosen: Options, rrh: int, rate_share: float, rules: Rules) -> float:
    """Give the subcarriers of one RRH, or _EVERY_RRH, the least powers for a share of their rates.

    Returns what that RRH then sends.
    """
    is_every_rrh = rrh == _EVERY_RRH
    total_w = 0.0
    for n in range(len(chosen)):
        one = chosen[n, ONE]
        two = chosen[n, TWO]
        sends_one = is_every_rrh or one.rrh == rrh
        sends_two = is_every_rrh or two.rrh == rrh
        if not (sends_one or sends_two):
            continue
        sinr1 = sinr_for(rate_share * one.rate, rules.error)
        sinr2 = sinr_for(rate_share * two.rate, rules.error)
        if sinr1 > 0 and sinr2 > 0:
            one.power_w, two.power_w = least_powers_w(one, two, sinr1, sinr2)
        else:
            one.power_w = sinr1 * one.alone_floor_w
            two.power_w = sinr2 * two.alone_floor_w
        total_w += (one.power_w if sends_one else 0.0) + (two.power_w if sends_two else 0.0)
    return total_w
