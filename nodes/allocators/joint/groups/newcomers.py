"""Which users would gain the most by joining a group, and how.

A newcomer is judged by water-filling on its own link, with each watt charged, to first order, for the rate that it
takes from the group's users. Each user proposes its cheapest link without SIC, and its cheapest with it.
"""

import math
from typing import Any, NamedTuple, TypeAlias

import numpy as np
from numpy.typing import NDArray

from nodes.allocators.joint.common.plan import NO_LAYER, Group, Member, is_member, layer_from
from nodes.allocators.joint.common.problem import Rules
from nodes.allocators.joint.common.rates import nats_at
from nodes.allocators.joint.common.water_filling import water_filling_sinr
from nodes.allocators.joint.groups.powers import AT_THE_CAP
from nodes.allocators.joint.groups.users import User, Users
from nodes.runtime.compiled import compiled_inline, compiled_phase, compiled_step
from protocols.allocation import NOBODY
from protocols.arrays import Floats

# The kinds of newcomer.
_WITHOUT_SIC = 0
_WITH_SIC = 1
KINDS = 2

_SHORTLIST = 2  # newcomers of each kind
_ANY_COST = 1e6  # times its mu: the highest cost that a user with no layer yet may propose

Newcomer: TypeAlias = Any  # one record of _NEWCOMER
RrhCost: TypeAlias = Any  # one record of _RRH_COST

_NEWCOMER = np.dtype(
    [
        ("user", np.int32),
        ("rrh", np.int32),
        ("cancels", np.int32),  # a layer of the group, or NO_LAYER
        ("cancelled_by", np.int32),  # likewise
        ("floor_w", np.float64),
        ("unit_cost_w", np.float64),  # of a unit of SINR
        ("most_w", np.float64),  # with more power, it could not decode the layer that it cancels
        ("power_w", np.float64),
        ("value_w", np.float64),  # what it would add to the group's value
    ]
)
_RRH_COST = np.dtype(
    [
        ("total", np.float64),  # of one more watt from the RRH: its weight, and the harm to the group's rates
        ("victim", np.int64),  # the layer that is harmed the most
        ("victims_harm", np.float64),
    ]
)


class Newcomers(NamedTuple):
    """The result of `rank_newcomers`, and room for it to work in.

    Attributes:
        ranked: [kind, place] of _NEWCOMER, best first. An empty place has the user NOBODY.
        proposals: [kind] of _NEWCOMER, one user's.
        rrh_costs: [rrh] of _RRH_COST.
    """

    ranked: NDArray[Any]
    proposals: NDArray[Any]
    rrh_costs: NDArray[Any]


class _Interference(NamedTuple):
    """What a user outside the group receives, divided by the noise power. `total` includes the noise."""

    total: float
    strongest: float
    strongest_layer: int


class _NewLink(NamedTuple):
    """A user and an RRH beside a group, and the group's layer from that RRH, or NO_LAYER."""

    user: int
    rrh: int
    same_rrh_layer: int


def new_newcomers(rrhs: int) -> Newcomers:
    """Room for a cell with that many RRHs."""
    return Newcomers(np.empty((KINDS, _SHORTLIST), _NEWCOMER), np.empty(KINDS, _NEWCOMER), np.empty(rrhs, _RRH_COST))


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
    newcomers: Newcomers,
) -> None:
    """Rank the best newcomers to `rest`, which is `group` less the layer `left_out`, or less NO_LAYER."""
    rrh_costs = newcomers.rrh_costs
    _set_rrh_costs(signal, expected, rest, weights, rules, rrh_costs)
    for kind in range(KINDS):
        for place in range(_SHORTLIST):
            newcomers.ranked[kind, place].user = NOBODY
            newcomers.ranked[kind, place].value_w = 0.0
    without_sic = newcomers.proposals[_WITHOUT_SIC]
    with_sic = newcomers.proposals[_WITH_SIC]
    for user in range(len(users)):
        if is_member(rest, user):
            continue
        heard = _interference_at(expected, user, rest)
        highest_cost_w = users[user].first_mu_w * (_ANY_COST if users[user].admission_w else 1.0)
        for proposal in (without_sic, with_sic):
            proposal.user = NOBODY
            proposal.unit_cost_w = highest_cost_w
        was_left_out = left_out != NO_LAYER and group[left_out].user == user

        for rrh in range(len(weights)):
            if signal[user, rrh] * with_sic.unit_cost_w <= weights[rrh] * rules.snr_gap:  # too dear even alone
                continue
            link = _NewLink(user, rrh, layer_from(rest, rrh))
            is_new_rrh = link.same_rrh_layer == NO_LAYER
            is_as_before = was_left_out and group[left_out].rrh == rrh and _has_no_sic(group, left_out)
            if is_new_rrh and not is_as_before:
                floor_w = heard.total * rules.snr_gap / signal[user, rrh]
                _propose(without_sic, link, floor_w, rrh_costs[rrh].total, np.inf, NO_LAYER, NO_LAYER)
            if rules.sic_two_rrhs if is_new_rrh else rules.sic_one_rrh:
                _propose_cancelling(with_sic, link, heard, signal, rest, rrh_costs[rrh], rules)
                _propose_being_cancelled(with_sic, link, heard, signal, rest, rrh_costs[rrh], rules)

        for kind in range(KINDS):
            proposal = newcomers.proposals[kind]
            if proposal.user != NOBODY and _set_power_and_value(proposal, users[user], rules):
                _insert(proposal, newcomers.ranked[kind])


@compiled_inline
def _set_rrh_costs(
    signal: Floats, expected: Floats, group: Group, weights: Floats, rules: Rules, rrh_costs: NDArray[Any]
) -> None:
    """Fill in what one more watt from each RRH costs, beside this group."""
    for rrh in range(len(weights)):
        rrh_costs[rrh].total = weights[rrh]
        rrh_costs[rrh].victim = NO_LAYER
        rrh_costs[rrh].victims_harm = 0.0
    for j in range(len(group)):
        member = group[j]
        harm_per_noise = member.mu_w * member.power_w / (member.noise_w * (member.noise_w + member.power_w))
        if member.rate >= rules.max_rate * AT_THE_CAP:  # at the efficiency cap, more power restores the rate
            harm_per_noise = min(harm_per_noise, weights[member.rrh] * member.power_w / member.noise_w)
        harm_per_gain = harm_per_noise * rules.snr_gap / signal[member.user, member.rrh]
        for rrh in range(len(weights)):
            cost = rrh_costs[rrh]
            harm = harm_per_gain * expected[member.user, rrh]
            cost.total += harm
            if harm > cost.victims_harm:
                cost.victim = j
                cost.victims_harm = harm


@compiled_inline
def _interference_at(expected: Floats, user: int, group: Group) -> _Interference:
    total = 1.0
    strongest = 0.0
    strongest_layer = NO_LAYER
    for j in range(len(group)):
        arriving = expected[user, group[j].rrh] * group[j].power_w
        total += arriving
        if arriving > strongest:
            strongest = arriving
            strongest_layer = j
    return _Interference(total, strongest, strongest_layer)


@compiled_inline
def _propose_cancelling(
    proposal: Newcomer, link: _NewLink, heard: _Interference, signal: Floats, group: Group, cost: RrhCost, rules: Rules
) -> None:
    """The newcomer cancels its strongest interferer. If it shares an RRH with a layer, it must be that one."""
    cancelled = heard.strongest_layer
    is_new_rrh = link.same_rrh_layer == NO_LAYER
    if cancelled == NO_LAYER or not (is_new_rrh or link.same_rrh_layer == cancelled):
        return
    most_w = _most_power_w(signal, link, group[cancelled], heard.total - heard.strongest, rules)
    after_sic = heard.total - heard.strongest * (1 - rules.sic_residue)
    floor_w = after_sic * (rules.snr_gap / signal[link.user, link.rrh])
    if most_w > (floor_w if is_new_rrh else 0.0):
        _propose(proposal, link, floor_w, cost.total, most_w, cancelled, NO_LAYER)


@compiled_inline
def _propose_being_cancelled(
    proposal: Newcomer, link: _NewLink, heard: _Interference, signal: Floats, group: Group, cost: RrhCost, rules: Rules
) -> None:
    """The user that the newcomer would harm the most cancels it. If it shares an RRH, it must be with that user."""
    is_new_rrh = link.same_rrh_layer == NO_LAYER
    if cost.victim == NO_LAYER or not (is_new_rrh or link.same_rrh_layer == cost.victim):
        return
    victim = group[cost.victim]
    if victim.cancels != NO_LAYER:
        return
    heard_by_victim = (victim.power_w + victim.noise_w / rules.snr_gap) * signal[victim.user, victim.rrh]
    own_floor_w = heard.total * (rules.snr_gap / signal[link.user, link.rrh])
    victims_floor_w = rules.snr_gap * heard_by_victim / signal[victim.user, link.rrh]
    cost_after_sic = cost.total - cost.victims_harm * (1 - rules.sic_residue)
    _propose(proposal, link, max(own_floor_w, victims_floor_w), cost_after_sic, np.inf, NO_LAYER, cost.victim)


@compiled_inline
def _most_power_w(signal: Floats, link: _NewLink, cancelled: Member, others_heard: float, rules: Rules) -> float:
    """The most power on the link at which its user can still decode `cancelled`, at that layer's present rate."""
    cancelled_gain = signal[link.user, cancelled.rrh]
    bearable = cancelled.noise_w * cancelled_gain / rules.snr_gap - others_heard
    if link.rrh == cancelled.rrh:  # there the newcomer slows the layer no more than at its own user
        return float(cancelled.power_w) if bearable > 0 else 0.0
    return float(min(bearable, cancelled.power_w * cancelled_gain) / signal[link.user, link.rrh])


@compiled_step
def _propose(
    proposal: Newcomer, link: _NewLink, floor_w: float, cost: float, most_w: float, cancels: int, cancelled_by: int
) -> None:
    """Replace the proposal, if a unit of SINR is cheaper this way. `cost` is that of a watt."""
    if floor_w * cost < proposal.unit_cost_w:
        proposal.user = link.user
        proposal.rrh = link.rrh
        proposal.cancels = cancels
        proposal.cancelled_by = cancelled_by
        proposal.floor_w = floor_w
        proposal.unit_cost_w = floor_w * cost
        proposal.most_w = most_w


@compiled_inline
def _set_power_and_value(proposal: Newcomer, user: User, rules: Rules) -> bool:
    """Water-fill, with a worth that falls as the rate rises. False if the newcomer then sends nothing."""
    rate = math.log(user.first_mu_w / proposal.unit_cost_w) * user.stiffness / (1 + user.stiffness)
    if user.admission_w:  # it has no other layer, so it takes some rate at any cost
        rate = max(rate, min(user.target, 1.0) / 2)
    sinr = min(water_filling_sinr(math.exp(rate), 1.0, rules), proposal.most_w / proposal.floor_w)
    worth_w = user.stiffness * user.first_mu_w * (1 - math.exp(-nats_at(sinr, rules.error) / user.stiffness))
    proposal.power_w = sinr * proposal.floor_w
    proposal.value_w = user.admission_w + worth_w - sinr * proposal.unit_cost_w
    return bool(sinr > 0)


@compiled_inline
def _insert(proposal: Newcomer, ranked: NDArray[Any]) -> None:
    """Put a proposal in its place, if it is among the best."""
    for place in range(_SHORTLIST - 1, -1, -1):
        if not proposal.value_w > ranked[place].value_w:
            break
        if place + 1 < _SHORTLIST:
            ranked[place + 1] = ranked[place]
        ranked[place] = proposal


@compiled_inline
def _has_no_sic(group: Group, layer: int) -> bool:
    """Whether the layer neither cancels nor is cancelled."""
    for member in group:
        if member.cancels == layer:
            return False
    return bool(group[layer].cancels == NO_LAYER)
