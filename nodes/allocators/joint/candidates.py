"""Scan the ways to use each subcarrier at the current multipliers, and keep the few that could win."""

import math
from typing import NamedTuple

import numpy as np

from nodes.allocators.joint.layers import LAYER, Layer, Options, vacate
from nodes.allocators.joint.pair_powers import lagrangian_w, optimise_pair, relaxed_sinrs, unsaturated_mu_w
from nodes.allocators.joint.problem import Problem, Rules
from nodes.allocators.joint.sharing import (
    FIRST_CANCELS,
    LINK,
    MUTUAL_SIC,
    SECOND_CANCELS,
    WAYS,
    Crossing,
    Link,
    Links,
    connect,
    crossing,
    is_allowed,
    occupy,
    rank_links,
    share,
)
from nodes.runtime.compiled import compiled, compiled_phase, compiled_step
from protocols.allocation import NOBODY
from protocols.arrays import Flags, Floats, Ints

_ALONE, _LEADING, _FOLLOWING, _ROLES = range(4)
_MAX_OPTIONS = 400_000  # in all, apart from the reserved ones
_RRHS, _COARSE_RRHS = 4, 2  # the best of each user's that are tried
_COARSE_PARTNERS = 6  # a link then meets this many of the best links, and of those just above it
_MAX_WITH_CARRIED = 100  # a subcarrier
_RESERVED = 2


class Candidates(NamedTuple):
    """Subcarrier n may use options[starts[n] : starts[n + 1]]."""

    options: Options
    starts: Ints


@compiled
def scan(
    problem: Problem, multipliers: Floats, reserved: Flags, window_w: float, coarse: bool, first: int, stride: int
) -> tuple[Candidates, Floats]:
    """The candidates, and each subcarrier's best Lagrangian. A `coarse` scan tries far fewer pairs.

    A user proposes three options for a subcarrier: alone, with a weaker user, and with a stronger one. That
    covers a rise or fall of any multiplier. They are kept if within `window_w` of the best. On its reserved
    subcarriers a user's proposals are kept however poor, so that it can always be served.

    Only every `stride`th subcarrier from the `first` is scanned. The others get no candidate, and minus infinity.
    """
    subcarriers, users, _ = problem.signal.shape
    choices, partners = (_COARSE_RRHS, _COARSE_PARTNERS) if coarse else (_RRHS, users * _RRHS)
    quota = min(_MAX_OPTIONS // subcarriers, _ROLES * users)
    room = subcarriers * quota + _ROLES * users * _RESERVED
    options = np.empty((room, 2), LAYER)
    starts = np.zeros(subcarriers + 1, np.int64)
    proposals, proposed_w = np.empty((_ROLES * users + 1, 2), LAYER), np.empty(_ROLES * users)  # one more to work in
    all_links = np.empty(users * choices, LINK)
    top_w = np.empty(subcarriers)
    rows = np.zeros(len(proposed_w), np.int64)
    for n in range(subcarriers):
        if n % stride != first:
            top_w[n] = -np.inf
            starts[n + 1] = starts[n]
            continue
        signal = problem.signal[n]
        expected = problem.expected[n]
        links = all_links[: rank_links(signal, multipliers, choices, problem.rules, all_links)]
        _propose_alone(links, proposals, proposed_w)
        top_w[n] = _propose_pairs(
            signal, expected, links, partners, reserved[n], window_w, problem.rules, proposals, proposed_w
        )
        starts[n + 1] = _keep(proposals, proposed_w, reserved[n], top_w[n] - window_w, quota, rows, options, starts[n])
    return Candidates(options, starts), top_w


@compiled
def carry_over(new: Candidates, old: Candidates, top_w: Floats, window_w: float) -> Candidates:
    """`new`, and those other options of `old` that are within `window_w` of their subcarrier's best.

    Without them the multipliers could swing for ever between two candidate lists that each lack what the other has.
    """
    options = np.empty((new.starts[-1] + old.starts[-1], 2), LAYER)
    starts = np.zeros(len(new.starts), np.int64)
    for n in range(len(top_w)):
        end = starts[n]
        for option in range(new.starts[n], new.starts[n + 1]):
            end = _append(new.options[option, 0], new.options[option, 1], options, end)
        scanned = end
        for option in range(old.starts[n], old.starts[n + 1]):
            one = old.options[option, 0]
            two = old.options[option, 1]
            wanted = lagrangian_w(one, two) >= top_w[n] - window_w and end - starts[n] < _MAX_WITH_CARRIED
            for rival in range(starts[n], scanned):
                wanted = wanted and not _is_same(one, two, options[rival, 0], options[rival, 1])
            if wanted:
                end = _append(one, two, options, end)
        starts[n + 1] = end
    return Candidates(options, starts)


@compiled
def renew(problem: Problem, multipliers: Floats, candidates: Candidates) -> None:
    """Describe an earlier TTI's options by this one's gains, with no power yet, and empty those now impossible."""
    (options, starts) = candidates
    links = np.empty(2, LINK)
    rules = problem.rules
    first = links[0]
    second = links[1]
    for n in range(len(starts) - 1):
        signal = problem.signal[n]
        expected = problem.expected[n]
        for option in range(starts[n], starts[n + 1]):
            one = options[option, 0]
            two = options[option, 1]
            possible = one.user != NOBODY and connect(first, one.user, one.rrh, signal, multipliers, rules)
            if possible and two.user == NOBODY:
                occupy(one, first)
            elif possible:
                possible = connect(second, two.user, two.rrh, signal, multipliers, rules)
                heard = crossing(signal, expected, first, second), crossing(signal, expected, second, first)
                way = FIRST_CANCELS * one.cancels + SECOND_CANCELS * two.cancels
                possible &= is_allowed(way, first.rrh == second.rrh, heard, rules)
                share(one, two, first, second, heard, way, rules)
            if not possible:
                vacate(one)
                vacate(two)


@compiled
def reserve_strongest(signal: Floats) -> Flags:
    """[subcarrier, user] Each user's strongest subcarriers; equal ones are dealt out in turn."""
    subcarriers, users, rrhs = signal.shape
    reserved = np.zeros((subcarriers, users), np.bool_)
    for user in range(users):
        for _ in range(_RESERVED):
            strongest = 0.0
            where = -1
            n = user * subcarriers // users
            for _ in range(subcarriers):
                for rrh in range(rrhs):
                    if signal[n, user, rrh] > strongest and not reserved[n, user]:
                        strongest = signal[n, user, rrh]
                        where = n
                n = n + 1 if n + 1 < subcarriers else 0
            if where >= 0:
                reserved[where, user] = True
    return reserved


@compiled_step
def _propose_alone(links: Links, proposals: Options, proposed_w: Floats) -> None:
    for row in range(len(proposed_w)):
        proposed_w[row] = -np.inf
    for i in range(len(links)):
        row = _ROLES * links[i].user + _ALONE
        if links[i].sole_w > proposed_w[row]:
            occupy(proposals[row, 0], links[i])
            vacate(proposals[row, 1])
            proposed_w[row] = links[i].sole_w


@compiled_phase
def _propose_pairs(
    signal: Floats,
    expected: Floats,
    links: Links,
    partners: int,
    reserved: Flags,
    window_w: float,
    rules: Rules,
    proposals: Options,
    proposed_w: Floats,
) -> float:
    """Fill in each user's best pairs, and return the subcarrier's best Lagrangian."""
    one = proposals[-1, 0]
    two = proposals[-1, 1]
    top_w = links[0].sole_w if len(links) else 0.0
    for j in range(1, len(links)):
        second = links[j]
        for i in range(j if second.sole_w > 0 else 0):
            if partners <= i < j - partners:
                continue
            first = links[i]
            most_w = first.sole_w + second.sole_w  # no pair makes more than its two links would alone
            if most_w <= top_w - window_w and not reserved[second.user]:
                break
            leader = _ROLES * first.user
            follower = _ROLES * second.user
            if proposed_w[leader + _ALONE] < proposed_w[follower + _ALONE]:
                leader, follower = follower, leader
            rows = leader + _LEADING, follower + _FOLLOWING
            bar_w = max(min(proposed_w[rows[0]], proposed_w[rows[1]]), top_w - window_w, 0.0)
            if reserved[follower // _ROLES]:
                bar_w = max(min(bar_w, proposed_w[rows[1]]), 0.0)
            if most_w <= bar_w or leader == follower:
                continue
            heard = crossing(signal, expected, first, second), crossing(signal, expected, second, first)
            for way in range(WAYS):
                if not _is_promising(first, second, heard, way, rules):
                    continue
                share(one, two, first, second, heard, way, rules)
                if not _may_beat(one, two, bar_w, rules):
                    continue
                value_w = optimise_pair(one, two, rules)
                top_w = max(top_w, value_w)
                for row in rows:
                    if value_w > max(bar_w, proposed_w[row]):
                        proposals[row, 0] = one
                        proposals[row, 1] = two
                        proposed_w[row] = value_w
    return float(top_w)


@compiled_step
def _is_promising(first: Link, second: Link, heard: tuple[Crossing, Crossing], way: int, rules: Rules) -> bool:
    if not is_allowed(way, first.rrh == second.rrh, heard, rules):
        return False
    if way == MUTUAL_SIC and rules.papers_rule:
        return True
    return (way & FIRST_CANCELS == 0 or _gains_by_cancelling(first, second, heard[0], rules)) and (
        way & SECOND_CANCELS == 0 or _gains_by_cancelling(second, first, heard[1], rules)
    )


@compiled_step
def _gains_by_cancelling(link: Link, other: Link, heard: Crossing, rules: Rules) -> bool:
    """A user that decodes both layers could have had both rates itself, unless the efficiency cap forbids."""
    if other.mu_w * heard.other_signal <= other.weight * rules.snr_gap:
        return False
    level_at_cap_w = link.weight * link.floor_w * (1 + rules.max_sinr) * (1 + rules.error * rules.max_sinr)
    return bool(link.mu_w < other.mu_w or link.mu_w > level_at_cap_w)


@compiled_step
def _may_beat(one: Layer, two: Layer, bar_w: float, rules: Rules) -> bool:
    """Whether the relaxed optimum clears the bar."""
    (mu1_w, excess1_w) = unsaturated_mu_w(one, rules)
    (mu2_w, excess2_w) = unsaturated_mu_w(two, rules)
    excess_w = excess1_w + excess2_w
    sinr1, sinr2, cost_w = relaxed_sinrs(one, two, mu1_w, mu2_w)
    if sinr1 == 0:
        return bool(excess_w > 0)
    return bool(mu1_w * math.log(1 + sinr1) + mu2_w * math.log(1 + sinr2) - cost_w + excess_w > bar_w)


@compiled_step
def _keep(
    proposals: Options,
    proposed_w: Floats,
    reserved: Flags,
    bar_w: float,
    quota: int,
    rows: Ints,
    options: Options,
    start: int,
) -> int:
    """Append the proposals to keep, best first, and return the new end of the list."""
    count = 0
    for row in range(len(proposed_w)):
        if proposed_w[row] > -np.inf and (proposed_w[row] >= bar_w or reserved[row // _ROLES]):
            at = count
            count = count + 1
            while at > 0 and proposed_w[rows[at - 1]] < proposed_w[row]:
                rows[at] = rows[at - 1]
                at = at - 1
            rows[at] = row
    end = start
    for at in range(count):
        one = proposals[rows[at], 0]
        two = proposals[rows[at], 1]
        if end > start and _is_same(one, two, options[end - 1, 0], options[end - 1, 1]):
            continue  # both users proposed it
        if end - start < quota or reserved[rows[at] // _ROLES]:
            end = _append(one, two, options, end)
    return end


@compiled_step
def _append(one: Layer, two: Layer, options: Options, end: int) -> int:
    options[end, 0] = one
    options[end, 1] = two
    return end + 1


@compiled_step
def _is_same(one: Layer, two: Layer, rival_one: Layer, rival_two: Layer) -> bool:
    if one.user != rival_one.user:
        rival_one, rival_two = rival_two, rival_one
    return _is_same_layer(one, rival_one) and _is_same_layer(two, rival_two)


@compiled_step
def _is_same_layer(layer: Layer, rival: Layer) -> bool:
    return bool(layer.user == rival.user and layer.rrh == rival.rrh and layer.cancels == rival.cancels)
