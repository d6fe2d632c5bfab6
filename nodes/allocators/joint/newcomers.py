"""Which users would gain the most by joining a group, and how.

A newcomer is judged by water-filling on its own link, with each watt charged, to first order, for the rate that it
takes from the group's users. Each user proposes its cheapest link without SIC, and its cheapest with it.
"""

import math
from typing import Any, NamedTuple, TypeAlias

import numpy as np
from numpy.typing import NDArray

from nodes.allocators.joint.group_powers import AT_THE_CAP, User, Users
from nodes.allocators.joint.groups import NO_LAYER, Group, Member
from nodes.allocators.joint.pair_powers import sole_sinr
from nodes.allocators.joint.problem import Rules, rate_at
from nodes.runtime.compiled import compiled_phase, compiled_step
from protocols.allocation import NOBODY
from protocols.arrays import Floats

_ANY_COST = 1e6  # over its multiplier: what a user with no layer yet may propose

Newcomer: TypeAlias = Any  # one record of NEWCOMER
Newcomers: TypeAlias = NDArray[Any]

NEWCOMER = np.dtype(
    [
        ("user", np.int32),
        ("rrh", np.int32),
        ("cancels", np.int32),
        ("cancelled_by", np.int32),
        ("floor_w", np.float64),
        ("unit_cost_w", np.float64),  # of a unit of SINR
        ("most_w", np.float64),  # with more, it would slow the layer that it cancels
        ("power_w", np.float64),
        ("value_w", np.float64),
    ]
)
HARM = np.dtype([("total", np.float64), ("worst", np.float64), ("victim", np.int64)])
"""What a watt from one RRH costs: its weight and the harm to the group, and the part that the worst hit user bears."""


class _Link(NamedTuple):
    """A user and an RRH beside a group. Powers are as the user hears them, over the noise."""

    user: int
    rrh: int
    heard: float  # the noise and every layer
    loudest: float
    loudest_layer: int
    twin: int  # the layer from the same RRH, or NO_LAYER


@compiled_phase
def rank_newcomers(
    signal: Floats,
    expected: Floats,
    rest: Group,
    group: Group,
    left_out: int,
    users: Users,
    weights: Floats,
    rules: Rules,
    ranked: Newcomers,
    harms: NDArray[Any],
) -> None:
    """Fill `ranked[0]` with the best newcomers to `rest` without SIC, and `ranked[1]` with those with it.

    `rest` is `group` less the layer `left_out`. The last entry of each row is one to work in.
    """
    _assess_harms(signal, expected, rest, weights, rules, harms)
    for kind in range(2):
        for newcomer in ranked[kind]:
            newcomer.user = NOBODY
            newcomer.value_w = 0.0
    plain = ranked[0, -1]
    with_sic = ranked[1, -1]
    for user in range(len(users)):
        heard = 1.0
        loudest = 0.0
        loudest_layer = NO_LAYER
        present = False
        for j in range(len(rest)):
            arriving = expected[user, rest[j].rrh] * rest[j].power_w
            heard = heard + arriving
            present = present | (rest[j].user == user)
            if arriving > loudest:
                loudest = arriving
                loudest_layer = j
        if present:
            continue
        plain.user = with_sic.user = NOBODY
        plain.unit_cost_w = with_sic.unit_cost_w = users[user].first_mu_w * (
            _ANY_COST if users[user].admission_w else 1.0
        )
        was_here = left_out != NO_LAYER and group[left_out].user == user
        for rrh in range(len(weights)):
            if signal[user, rrh] * with_sic.unit_cost_w <= weights[rrh] * rules.snr_gap:
                continue
            link = _Link(user, rrh, heard, loudest, loudest_layer, _layer_from(rest, rrh))
            is_as_before = was_here and group[left_out].rrh == rrh and _is_plain(group, left_out)
            if link.twin == NO_LAYER and not is_as_before:
                floor_w = heard * rules.snr_gap / signal[user, rrh]
                _propose(plain, link, floor_w, harms[rrh].total, np.inf, NO_LAYER, NO_LAYER)
            if rules.sic_two_rrhs if link.twin == NO_LAYER else rules.sic_one_rrh:
                _propose_sic(with_sic, link, signal, rest, harms[rrh], rules)
        for kind in range(2):
            _enlist(ranked[kind], users[user], rules)


@compiled_step
def _propose_sic(best: Newcomer, link: _Link, signal: Floats, group: Group, harm: Any, rules: Rules) -> None:
    """The newcomer cancels its loudest interferer, or the user that it would harm the most cancels it."""
    per_gain = rules.snr_gap / signal[link.user, link.rrh]
    if link.loudest_layer != NO_LAYER and link.twin in (NO_LAYER, link.loudest_layer):
        most_w = _most_beside_w(
            signal[link.user], group[link.loudest_layer], link.rrh, link.heard - link.loudest, rules
        )
        floor_w = (link.heard - link.loudest * (1 - rules.sic_residue)) * per_gain
        if most_w > (floor_w if link.twin == NO_LAYER else 0.0):
            _propose(best, link, floor_w, harm.total, most_w, link.loudest_layer, NO_LAYER)
    if harm.victim != NO_LAYER and link.twin in (NO_LAYER, harm.victim) and group[harm.victim].cancels == NO_LAYER:
        victim = group[harm.victim]
        heard_there = (victim.power_w + victim.noise_w / rules.snr_gap) * signal[victim.user, victim.rrh]
        floor_w = max(link.heard * per_gain, rules.snr_gap * heard_there / signal[victim.user, link.rrh])
        _propose(best, link, floor_w, harm.total - harm.worst * (1 - rules.sic_residue), np.inf, NO_LAYER, harm.victim)


@compiled_step
def _layer_from(group: Group, rrh: int) -> int:
    for layer in range(len(group)):
        if group[layer].rrh == rrh:
            return layer
    return NO_LAYER


@compiled_step
def _is_plain(group: Group, layer: int) -> bool:
    """Whether the layer neither cancels nor is cancelled."""
    for member in group:
        if member.cancels == layer:
            return False
    return bool(group[layer].cancels == NO_LAYER)


@compiled_step
def _assess_harms(
    signal: Floats, expected: Floats, group: Group, weights: Floats, rules: Rules, harms: NDArray[Any]
) -> None:
    for rrh in range(len(weights)):
        harms[rrh].total = weights[rrh]
        harms[rrh].worst = 0.0
        harms[rrh].victim = NO_LAYER
    for j in range(len(group)):
        member = group[j]
        per_noise = member.mu_w * member.power_w / (member.noise_w * (member.noise_w + member.power_w))
        if member.rate >= rules.max_rate * AT_THE_CAP:  # at the efficiency cap, more power restores it
            per_noise = min(per_noise, weights[member.rrh] * member.power_w / member.noise_w)
        per_gain = per_noise * rules.snr_gap / signal[member.user, member.rrh]
        for rrh in range(len(weights)):
            harm = harms[rrh]
            part = per_gain * expected[member.user, rrh]
            harm.total += part
            if part > harm.worst:
                harm.worst = part
                harm.victim = j


@compiled_step
def _most_beside_w(signal: Floats, other: Member, rrh: int, others_heard: float, rules: Rules) -> float:
    """The most power from `rrh` at which a newcomer with these gains could still decode `other` at its rate."""
    spare = other.noise_w * signal[other.rrh] / rules.snr_gap - others_heard
    if rrh == other.rrh:  # there the newcomer slows the layer no more than at its own user
        return float(other.power_w) if spare > 0 else 0.0
    return float(min(spare, other.power_w * signal[other.rrh]) / signal[rrh])


@compiled_step
def _propose(
    best: Newcomer, link: _Link, floor_w: float, cost: float, most_w: float, cancels: int, cancelled_by: int
) -> None:
    if floor_w * cost < best.unit_cost_w:
        best.user = link.user
        best.rrh = link.rrh
        best.cancels = cancels
        best.cancelled_by = cancelled_by
        best.floor_w = floor_w
        best.unit_cost_w = floor_w * cost
        best.most_w = most_w


@compiled_phase
def _enlist(newcomers: Newcomers, user: User, rules: Rules) -> None:
    """Value the last of `newcomers`, and put it in its place among the others."""
    new = newcomers[-1]
    if new.user == NOBODY:
        return
    rate = math.log(user.first_mu_w / new.unit_cost_w) * user.stiffness / (1 + user.stiffness)
    rate = max(rate, min(user.target, 1.0) / 2) if user.admission_w else rate
    sinr = min(sole_sinr(math.exp(rate), 1.0, rules), new.most_w / new.floor_w)
    worth_w = user.stiffness * user.first_mu_w * (1 - math.exp(-rate_at(sinr, rules) / user.stiffness))
    new.power_w = sinr * new.floor_w
    new.value_w = user.admission_w + worth_w - sinr * new.unit_cost_w
    for place in range(len(newcomers) - 2, -1, -1):
        if not (new.value_w > newcomers[place].value_w and sinr > 0):
            break
        if place < len(newcomers) - 2:
            newcomers[place + 1] = newcomers[place]
        newcomers[place] = new
