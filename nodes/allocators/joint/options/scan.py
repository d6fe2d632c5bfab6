"""Scan the ways to use each subcarrier at given prices, and keep the few that could win.

Each user proposes three options for a subcarrier: alone, leading a pair, and following in a pair. Of two users, the
leader has the higher Lagrangian alone. Between them, the three cover a rise or a fall of any user's price.
"""

from typing import Any, NamedTuple

import numpy as np
from numpy.typing import NDArray

from nodes.allocators.joint.common.prices import Prices
from nodes.allocators.joint.common.problem import Problem, Rules
from nodes.allocators.joint.options.candidates import append, is_among
from nodes.allocators.joint.options.layers import LAYER, ONE, TWO, Options, vacate
from nodes.allocators.joint.options.links import LINK, Link, Links, occupy, rank_links
from nodes.allocators.joint.options.powers import optimise_pair
from nodes.allocators.joint.options.relaxation import may_exceed
from nodes.allocators.joint.options.sharing import (
    FIRST_CANCELS,
    MUTUAL_SIC,
    SECOND_CANCELS,
    WAYS,
    HeardGains,
    PairGains,
    is_allowed,
    pair_gains,
    share,
)
from nodes.runtime.compiled import compiled, compiled_inline, compiled_phase, compiled_step
from protocols.allocation import LAYERS
from protocols.arrays import Flags, Floats, Ints

# A user's roles in its proposals.
_ALONE = 0
_LEADING = 1
_FOLLOWING = 2
_ROLES = 3

_RRHS_PER_USER = 4  # each user's best RRHs are tried, this many
_COARSE_RRHS_PER_USER = 2
_COARSE_PARTNERS = 6  # a link then meets this many of the best links, and this many of those just above it
_MAX_OPTIONS = 400_000  # in all, apart from the reserved ones
_RESERVED_PER_USER = 2  # subcarriers

_RANKED = np.dtype([("user", np.int32), ("role", np.int32), ("lagrangian_w", np.float64)])


class _Proposals(NamedTuple):
    """The users' proposals for one subcarrier.

    Attributes:
        options: [user, role, ONE or TWO] of LAYER.
        lagrangian_w: [user, role] Minus infinity where there is no proposal.
        trial: [ONE or TWO] Room for the pair that is being tried.
        ranked: [user * role] Room to sort them.
    """

    options: Options
    lagrangian_w: Floats
    trial: Options
    ranked: NDArray[Any]


@compiled
def scan(
    problem: Problem, prices: Prices, reserved: Flags, window_w: float, coarse: bool, first: int, stride: int
) -> tuple[Options, Ints, Floats]:
    """The `options` and `starts` of the `Candidates`, best first, and each subcarrier's best Lagrangian.

    A pair comes with its best powers. A user alone has none yet: `optimise_option` sets them.

    Args:
        reserved: [subcarrier, user] Where a user's proposals are kept however poor, so that it can always be served.
        window_w: Other proposals are kept if their Lagrangian is within this of the subcarrier's best.
        coarse: Try far fewer pairs.
        first: With `stride`: only subcarriers first, first + stride, ... are scanned. The others get no candidate,
            and a best Lagrangian of minus infinity.
    """
    subcarriers, users, _ = problem.signal.shape
    rules = problem.rules
    rrhs_per_user = _COARSE_RRHS_PER_USER if coarse else _RRHS_PER_USER
    partners = _COARSE_PARTNERS if coarse else users * _RRHS_PER_USER
    quota = min(_MAX_OPTIONS // subcarriers, _ROLES * users)

    options = np.empty((subcarriers * quota + _ROLES * users * _RESERVED_PER_USER, LAYERS), LAYER)
    starts = np.zeros(subcarriers + 1, np.int64)
    best_w = np.empty(subcarriers)
    all_links = np.empty(users * rrhs_per_user, LINK)
    proposals = _Proposals(
        np.empty((users, _ROLES, LAYERS), LAYER),
        np.empty((users, _ROLES)),
        np.empty(LAYERS, LAYER),
        np.empty(users * _ROLES, _RANKED),
    )
    for n in range(subcarriers):
        if n % stride != first:
            best_w[n] = -np.inf
            starts[n + 1] = starts[n]
            continue
        signal = problem.signal[n]
        links = all_links[: rank_links(signal, prices, rrhs_per_user, rules, all_links)]
        _propose_alone(links, proposals)
        best_w[n] = _propose_pairs(
            signal, problem.expected[n], links, partners, reserved[n], window_w, rules, proposals
        )
        starts[n + 1] = _keep(proposals, reserved[n], best_w[n] - window_w, quota, options, starts[n])
    return options, starts, best_w


@compiled
def reserve_strongest(signal: Floats) -> Flags:
    """[subcarrier, user] Each user's strongest subcarriers.

    Each user starts to look at a different place, so that on a flat channel they do not all take the same ones.
    """
    subcarriers, users, rrhs = signal.shape
    reserved = np.zeros((subcarriers, users), np.bool_)
    for user in range(users):
        for _ in range(_RESERVED_PER_USER):
            strongest_gain = 0.0
            strongest = 0
            n = user * subcarriers // users
            for _ in range(subcarriers):
                for rrh in range(rrhs):
                    if signal[n, user, rrh] > strongest_gain and not reserved[n, user]:
                        strongest_gain = signal[n, user, rrh]
                        strongest = n
                n = n + 1 if n + 1 < subcarriers else 0
            if strongest_gain > 0:
                reserved[strongest, user] = True
    return reserved


@compiled_step
def _propose_alone(links: Links, proposals: _Proposals) -> None:
    """Clear the proposals, and let each user propose its best link."""
    for user in range(len(proposals.lagrangian_w)):
        for role in range(_ROLES):
            proposals.lagrangian_w[user, role] = -np.inf
    for i in range(len(links)):
        link = links[i]
        if link.alone_w > proposals.lagrangian_w[link.user, _ALONE]:
            occupy(proposals.options[link.user, _ALONE, ONE], link)
            vacate(proposals.options[link.user, _ALONE, TWO])
            proposals.lagrangian_w[link.user, _ALONE] = link.alone_w


@compiled_phase
def _propose_pairs(
    signal: Floats,
    expected: Floats,
    links: Links,
    partners: int,
    reserved: Flags,
    window_w: float,
    rules: Rules,
    proposals: _Proposals,
) -> float:
    """Fill in each user's best pairs, and return the subcarrier's best Lagrangian. `links` come best first."""
    proposed_w = proposals.lagrangian_w
    one = proposals.trial[ONE]
    two = proposals.trial[TWO]
    best_w = links[0].alone_w if len(links) else 0.0
    for j in range(1, len(links)):
        second = links[j]
        if not second.alone_w > 0:
            continue
        for i in range(j):
            if partners <= i < j - partners:
                continue
            first = links[i]
            upper_bound_w = first.alone_w + second.alone_w  # no pair makes more than its two links would alone
            if upper_bound_w <= best_w - window_w and not reserved[second.user]:
                break
            leader = first.user
            follower = second.user
            if proposed_w[leader, _ALONE] < proposed_w[follower, _ALONE]:
                leader, follower = follower, leader

            # To be kept, the pair must be within the window, and better than one of the two proposals that it rivals.
            leading_w = proposed_w[leader, _LEADING]
            following_w = proposed_w[follower, _FOLLOWING]
            threshold_w = max(min(leading_w, following_w), best_w - window_w, 0.0)
            if reserved[follower]:
                threshold_w = max(min(threshold_w, following_w), 0.0)
            if upper_bound_w <= threshold_w or leader == follower:
                continue

            gains = pair_gains(signal, expected, first, second)
            for way in range(WAYS):
                if not _is_promising(first, second, gains, way, rules):
                    continue
                share(one, two, first, second, gains, way, rules)
                if not may_exceed(one, two, threshold_w, rules):
                    continue
                value_w = optimise_pair(one, two, rules)
                best_w = max(best_w, value_w)
                for user, role in ((leader, _LEADING), (follower, _FOLLOWING)):
                    if value_w > max(threshold_w, proposed_w[user, role]):
                        proposals.options[user, role, ONE] = one
                        proposals.options[user, role, TWO] = two
                        proposed_w[user, role] = value_w
    return float(best_w)


@compiled_inline
def _is_promising(first: Link, second: Link, gains: PairGains, way: int, rules: Rules) -> bool:
    """Whether the way is allowed, and each cancellation in it could pay."""
    if not is_allowed(way, gains, rules):
        return False
    if way == MUTUAL_SIC and rules.papers_rule:
        return True
    if way & FIRST_CANCELS and not _gains_by_cancelling(first, second, gains.at_first, rules):
        return False
    if way & SECOND_CANCELS:
        return _gains_by_cancelling(second, first, gains.at_second, rules)
    return True


@compiled_step
def _gains_by_cancelling(link: Link, other: Link, heard: HeardGains, rules: Rules) -> bool:
    """A user that decodes both layers could have had both rates itself.

    So cancelling pays only if the other user's rate is worth more, or this user's own is at the efficiency cap.
    """
    if other.mu_w * heard.other_signal <= other.weight * rules.snr_gap:  # too weak here to be worth any power
        return False
    mu_at_cap_w = link.weight * link.floor_w * (1 + rules.max_sinr) * (1 + rules.error * rules.max_sinr)
    return bool(link.mu_w < other.mu_w or link.mu_w > mu_at_cap_w)


@compiled_step
def _keep(proposals: _Proposals, reserved: Flags, threshold_w: float, quota: int, options: Options, start: int) -> int:
    """Append the proposals to keep to `options[:start]`, best first. Returns the new end."""
    end = start
    for place in range(_rank(proposals, reserved, threshold_w)):
        entry = proposals.ranked[place]
        one = proposals.options[entry.user, entry.role, ONE]
        two = proposals.options[entry.user, entry.role, TWO]
        if end > start and is_among(one, two, options, end - 1, end):  # both of its users proposed it
            continue
        if end - start < quota or reserved[entry.user]:
            end = append(one, two, options, end)
    return end


@compiled_inline
def _rank(proposals: _Proposals, reserved: Flags, threshold_w: float) -> int:
    """Sort the proposals that reach the threshold or are reserved into `ranked`, and count them."""
    ranked = proposals.ranked
    count = 0
    for user in range(len(reserved)):
        for role in range(_ROLES):
            value_w = proposals.lagrangian_w[user, role]
            if value_w > -np.inf and (value_w >= threshold_w or reserved[user]):
                place = count
                while place > 0 and ranked[place - 1].lagrangian_w < value_w:
                    ranked[place] = ranked[place - 1]
                    place -= 1
                entry = ranked[place]
                entry.user = user
                entry.role = role
                entry.lagrangian_w = value_w
                count += 1
    return count
