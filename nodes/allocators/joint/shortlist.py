"""Scan every way to use each subcarrier at the current prices, and keep the few that could win."""

import math
from typing import NamedTuple

import numpy as np

from nodes.allocators.joint.layers import (
    LAYER,
    Layer,
    Options,
    apply_papers_rule,
    can_set_rate,
    hear,
    place,
    require_cancellable,
    swap_stages,
    vacate,
)
from nodes.allocators.joint.problem import Problem, Rules
from nodes.allocators.joint.response import relaxed_sinrs, respond_together, sole_sinr, sole_surplus_w
from nodes.compiled import compiled, compiled_inline
from protocols.allocation import NOBODY
from protocols.arrays import Flags, Floats, Ints

_MAX_OPTIONS = 40  # a subcarrier, apart from the favourites
_FAVOURITES = 2
WAYS = 4  # bit 0: the first user cancels; bit 1: the second does


class Shortlist(NamedTuple):
    """Subcarrier n may use options[starts[n] : starts[n + 1]]."""

    options: Options
    starts: Ints


class Link(NamedTuple):
    """A user and an RRH on one subcarrier, and what they would make of it alone."""

    user: int
    rrh: int
    floor_w: float
    price_w: float
    weight: float
    surplus_w: float


class Crossing(NamedTuple):
    """The gains that a link's user hears beside another link."""

    own_expected: float
    other_signal: float
    other_expected: float


@compiled
def scan(problem: Problem, prices: Floats, favourite: Flags, window_w: float) -> tuple[Shortlist, Floats]:
    """Keep each user's best sole and best shared option, if within `window_w` of the subcarrier's best.

    On its favourite subcarriers a user's options are kept however poor, so that it can always be served.
    Also returns each subcarrier's best surplus.
    """
    subcarriers, users, rrhs = problem.signal.shape
    options = np.empty((subcarriers * min(_MAX_OPTIONS, 2 * users) + 2 * users * _FAVOURITES, 2), LAYER)
    starts = np.zeros(subcarriers + 1, np.int64)
    # Rows: each user's best pair, each user's best sole option, and one to work in.
    best, best_w = np.empty((2 * users + 1, 2), LAYER), np.empty(2 * users)
    links, sole_w = np.empty(users * rrhs, np.int64), np.empty(users * rrhs)
    surpluses_w = np.empty(subcarriers)
    for n in range(subcarriers):
        count = rank_links(problem, prices, n, links, sole_w)
        _find_sole(problem, prices, n, best, best_w)
        top_w = _find_pairs(problem, prices, n, links[:count], sole_w, favourite[n], window_w, best, best_w)
        starts[n + 1] = _keep(best, best_w, favourite[n], top_w, window_w, options, starts[n])
        surpluses_w[n] = top_w
    return Shortlist(options, starts), surpluses_w


@compiled
def pick_favourites(problem: Problem) -> Flags:
    """[subcarrier, user] Each user's strongest subcarriers; equal ones are dealt out in turn."""
    subcarriers, users, rrhs = problem.signal.shape
    favourite = np.zeros((subcarriers, users), np.bool_)
    for user in range(users):
        for _ in range(_FAVOURITES):
            strongest, where = 0.0, -1
            for turn in range(subcarriers):
                n = (turn + user * subcarriers // users) % subcarriers
                for rrh in range(rrhs):
                    if problem.signal[n, user, rrh] > strongest and not favourite[n, user]:
                        strongest, where = problem.signal[n, user, rrh], n
            if where >= 0:
                favourite[where, user] = True
    return favourite


@compiled_inline
def rank_links(problem: Problem, prices: Floats, n: int, links: Ints, sole_w: Floats) -> int:
    """List the links that are worth any power, best first, and return their count."""
    _, users, rrhs = problem.signal.shape
    count = 0
    for user in range(users):
        for rrh in range(rrhs):
            gain, cost = problem.signal[n, user, rrh], prices[users + rrh] * problem.rules.snr_gap
            if prices[user] * gain > cost:
                surplus_w, at = sole_surplus_w(prices[user], cost / gain, problem.rules), count
                while at > 0 and sole_w[at - 1] < surplus_w:
                    links[at], sole_w[at] = links[at - 1], sole_w[at - 1]
                    at -= 1
                links[at], sole_w[at] = user << 16 | rrh, surplus_w
                count += 1
    return count


@compiled_inline
def link_of(problem: Problem, prices: Floats, n: int, code: int, surplus_w: float) -> Link:
    """The link that `rank_links` listed as `code`."""
    user, rrh = code >> 16, code & 0xFFFF
    floor_w = problem.rules.snr_gap / problem.signal[n, user, rrh]
    return Link(user, rrh, floor_w, prices[user], prices[len(problem.demand) + rrh], surplus_w)


@compiled_inline
def crossing_of(problem: Problem, n: int, link: Link, other: Link) -> Crossing:
    """Layers from one RRH fade together, so they are planned with one gain."""
    signal = problem.signal[n, link.user, other.rrh]
    if link.rrh == other.rrh:
        return Crossing(signal, signal, signal)
    return Crossing(
        problem.expected[n, link.user, link.rrh], signal, problem.expected[n, link.user, other.rrh]
    )


@compiled
def is_allowed(way: int, one_rrh: bool, heard: tuple[Crossing, Crossing], rules: Rules) -> bool:
    """Whether this way of sharing is switched on, and each user hears what it is to cancel."""
    if (way & 1 and heard[0].other_signal == 0) or (way & 2 and heard[1].other_signal == 0):
        return False
    if way == 0:
        return rules.reuse and not one_rrh
    if way == 3:
        return rules.mutual_sic and not one_rrh
    return rules.sic_one_rrh if one_rrh else rules.sic_two_rrhs


@compiled
def share(
    one: Layer, two: Layer, links: tuple[Link, Link], heard: tuple[Crossing, Crossing], way: int, rules: Rules
) -> None:
    """Describe two links that share a subcarrier in the given way."""
    _put(one, links[0])
    _put(two, links[1])
    hear(one, heard[0].other_expected, way & 1 > 0, rules)
    hear(two, heard[1].other_expected, way & 2 > 0, rules)
    if one.cancels:
        require_cancellable(two, heard[0].other_signal, heard[0].own_expected, rules)
    if two.cancels:
        require_cancellable(one, heard[1].other_signal, heard[1].own_expected, rules)
    if way == 3 and rules.papers_rule:
        apply_papers_rule(one, two, rules)


@compiled
def _put(layer: Layer, link: Link) -> None:
    place(layer, link.user, link.rrh, link.floor_w)
    layer.price_w, layer.weight = link.price_w, link.weight


@compiled_inline
def _find_sole(problem: Problem, prices: Floats, n: int, best: Options, best_w: Floats) -> None:
    _, users, rrhs = problem.signal.shape
    for user in range(users):
        rrh = 0
        for rival in range(1, rrhs):
            gain, rival_gain = problem.signal[n, user, rrh], problem.signal[n, user, rival]
            if rival_gain * prices[users + rrh] > gain * prices[users + rival]:
                rrh = rival
        link = link_of(problem, prices, n, user << 16 | rrh, 0.0)
        _put(best[users + user, 0], link)
        vacate(best[users + user, 1])
        best_w[user] = -np.inf
        best_w[users + user] = -np.inf
        if link.floor_w < np.inf:
            best_w[users + user] = sole_surplus_w(link.price_w, link.weight * link.floor_w, problem.rules)


@compiled_inline
def _find_pairs(
    problem: Problem,
    prices: Floats,
    n: int,
    links: Ints,
    sole_w: Floats,
    favourite: Flags,
    window_w: float,
    best: Options,
    best_w: Floats,
) -> float:
    """Fill in each user's best pair, and return the subcarrier's best surplus."""
    one, two, rules = best[-1, 0], best[-1, 1], problem.rules
    top_w = sole_w[0] if len(links) else 0.0
    for j in range(1, len(links)):
        second = link_of(problem, prices, n, links[j], sole_w[j])
        for i in range(j):
            user = links[i] >> 16
            bar_w = min(best_w[user], best_w[second.user])
            bar_w = max(bar_w, top_w - window_w)
            if favourite[second.user]:
                bar_w = min(bar_w, best_w[second.user])
            # No pair makes more than its two links would alone.
            if sole_w[i] + sole_w[j] <= bar_w or user == second.user:
                if sole_w[i] + sole_w[j] <= top_w - window_w and not favourite[second.user]:
                    break
                continue
            first = link_of(problem, prices, n, links[i], sole_w[i])
            heard = crossing_of(problem, n, first, second), crossing_of(problem, n, second, first)
            for way in range(WAYS):
                if not _is_promising(first, second, heard, way, rules):
                    continue
                share(one, two, (first, second), heard, way, rules)
                surplus_w = _respond_by_best_stages(one, two, bar_w, rules)
                if surplus_w > bar_w:
                    top_w = max(top_w, surplus_w)
                    for member in (first.user, second.user):
                        if surplus_w > best_w[member]:
                            best[member, 0], best[member, 1], best_w[member] = one, two, surplus_w
    return float(top_w)


@compiled
def _is_promising(
    first: Link, second: Link, heard: tuple[Crossing, Crossing], way: int, rules: Rules
) -> bool:
    if not is_allowed(way, first.rrh == second.rrh, heard, rules):
        return False
    if way == 3 and rules.papers_rule:  # equ:FinalMutSIcCondition
        return heard[0].other_signal * heard[1].other_signal > heard[0].own_expected * heard[1].own_expected
    return (way & 1 == 0 or _gains_by_cancelling(first, second, heard[0], rules)) and (
        way & 2 == 0 or _gains_by_cancelling(second, first, heard[1], rules)
    )


@compiled
def _gains_by_cancelling(link: Link, other: Link, heard: Crossing, rules: Rules) -> bool:
    """A user that decodes both layers could have had both rates itself, unless the efficiency cap forbids."""
    if other.price_w * heard.other_signal <= other.weight * rules.snr_gap:
        return False
    return link.price_w < other.price_w or link.price_w > link.weight * link.floor_w * (1 + rules.max_sinr)


@compiled
def _respond_by_best_stages(one: Layer, two: Layer, bar_w: float, rules: Rules) -> float:
    """Leave the pair with those stages setting its rates that give the most surplus, and return that."""
    best_w, best_stages = 0.0, 0
    for stages in range(4):
        if (stages & 1 and one.spare_floor_w == 0) or (stages & 2 and two.spare_floor_w == 0):
            continue
        _swap(one, two, stages)
        if can_set_rate(one) and can_set_rate(two) and _may_beat(one, two, bar_w, rules):
            surplus_w = respond_together(one, two, rules)
            if surplus_w > best_w:
                best_w, best_stages = surplus_w, stages
        _swap(one, two, stages)
    _swap(one, two, best_stages)
    return best_w if best_w > 0 else -np.inf


@compiled
def _swap(one: Layer, two: Layer, stages: int) -> None:
    if stages & 1:
        swap_stages(one)
    if stages & 2:
        swap_stages(two)


@compiled
def _may_beat(one: Layer, two: Layer, bar_w: float, rules: Rules) -> bool:
    """Whether the relaxed optimum clears the bar. What a price exceeds the cap's cost by is simply paid."""
    price1_w = min(one.price_w, one.weight * one.floor_w * (1 + rules.max_sinr))
    price2_w = min(two.price_w, two.weight * two.floor_w * (1 + rules.max_sinr))
    excess_w = (one.price_w - price1_w + two.price_w - price2_w) * rules.max_rate
    sinr1, sinr2, cost_w = relaxed_sinrs(one, two, price1_w, price2_w)
    if sinr1 == 0:
        return bool(excess_w > 0)
    return bool(price1_w * math.log(1 + sinr1) + price2_w * math.log(1 + sinr2) - cost_w + excess_w > bar_w)


@compiled_inline
def _keep(
    best: Options, best_w: Floats, favourite: Flags, top_w: float, window_w: float, options: Options, end: int
) -> int:
    """Append the options to keep, best first, and return the new end of the list."""
    users, start = len(favourite), end
    while True:
        row = 0
        for rival in range(2 * users):
            row = rival if best_w[rival] > best_w[row] else row
        if best_w[row] == -np.inf:
            return end
        one, two, surplus_w = best[row, 0], best[row, 1], best_w[row]
        best_w[row] = -np.inf
        wanted = favourite[row % users]
        if two.user != NOBODY:
            partner = one.user + two.user - row
            if best_w[partner] == surplus_w:  # the same pair
                best_w[partner], wanted = -np.inf, wanted or favourite[partner]
        if wanted or (surplus_w >= top_w - window_w and end - start < _MAX_OPTIONS):
            options[end, 0], options[end, 1] = one, two
            end += 1
