"""The links of one subcarrier, and the ways in which two of them may share it."""

from typing import Any, NamedTuple, TypeAlias

import numpy as np
from numpy.typing import NDArray

from nodes.allocators.joint.layers import Layer, place, swap_stages
from nodes.allocators.joint.pair_powers import sole_lagrangian_w
from nodes.allocators.joint.problem import Rules
from nodes.runtime.compiled import compiled_phase, compiled_step
from protocols.arrays import Floats

REUSE, FIRST_CANCELS, SECOND_CANCELS, MUTUAL_SIC, WAYS = range(5)

Link: TypeAlias = Any  # one record of LINK
Links: TypeAlias = NDArray[Any]

LINK = np.dtype(
    [
        ("user", np.int32),
        ("rrh", np.int32),
        ("floor_w", np.float64),
        ("mu_w", np.float64),
        ("weight", np.float64),
        ("sole_w", np.float64),  # the Lagrangian with the subcarrier to itself
    ]
)


class Crossing(NamedTuple):
    """The gains that a link's user hears beside another link."""

    own_expected: float
    other_signal: float
    other_expected: float


@compiled_step
def rank_links(signal: Floats, multipliers: Floats, choices: int, rules: Rules, links: Links) -> int:
    """List each user's best `choices` links of `signal[user, rrh]`, highest Lagrangian first, and count them.

    A link that is worth no power is left out, unless it is its user's best.
    """
    users, rrhs = signal.shape
    count = 0
    for user in range(users):
        for rrh in range(rrhs):
            gain = signal[user, rrh]
            weight = multipliers[users + rrh]
            rank = 0
            for rival in range(rrhs):
                lead = signal[user, rival] * weight - gain * multipliers[users + rival]
                rank += (lead > 0) | ((lead == 0) & (rival < rrh))
            if gain == 0 or rank >= choices or (rank and multipliers[user] * gain <= weight * rules.snr_gap):
                continue
            floor_w = rules.snr_gap / gain
            sole_w = sole_lagrangian_w(multipliers[user], weight * floor_w, rules)
            at = count
            while at > 0 and links[at - 1].sole_w < sole_w:
                links[at] = links[at - 1]
                at -= 1
            link = links[at]
            count = count + 1
            link.user = user
            link.rrh = rrh
            link.floor_w = floor_w
            link.mu_w = multipliers[user]
            link.weight = weight
            link.sole_w = sole_w
    return count


@compiled_step
def connect(link: Link, user: int, rrh: int, signal: Floats, multipliers: Floats, rules: Rules) -> bool:
    """Make it that user's link to that RRH. False if there is no path."""
    link.user = user
    link.rrh = rrh
    link.floor_w = rules.snr_gap / signal[user, rrh]
    link.mu_w = multipliers[user]
    link.weight = multipliers[len(signal) + rrh]
    return bool(signal[user, rrh] > 0)


@compiled_phase
def crossing(signal: Floats, expected: Floats, link: Link, other: Link) -> Crossing:
    """Layers from one RRH fade together, so they are planned with one gain."""
    gain = signal[link.user, other.rrh]
    if link.rrh == other.rrh:
        return Crossing(gain, gain, gain)
    return Crossing(expected[link.user, link.rrh], gain, expected[link.user, other.rrh])


@compiled_step
def is_allowed(way: int, one_rrh: bool, heard: tuple[Crossing, Crossing], rules: Rules) -> bool:
    """Whether this way of sharing is switched on, and each user hears what it is to cancel."""
    if way == REUSE:
        return rules.reuse and not one_rrh
    if way == MUTUAL_SIC:  # equ:FinalMutSIcCondition, without which no powers are in order at both users
        in_order = heard[0].other_signal * heard[1].other_signal > heard[0].own_expected * heard[1].own_expected
        return rules.mutual_sic and not one_rrh and in_order
    audible = (heard[0] if way == FIRST_CANCELS else heard[1]).other_signal > 0
    return audible and (rules.sic_one_rrh if one_rrh else rules.sic_two_rrhs)


@compiled_step
def occupy(layer: Layer, link: Link) -> None:
    """Put a link on a layer, as if it were alone."""
    place(layer, link.user, link.rrh, link.floor_w)
    layer.mu_w = link.mu_w
    layer.weight = link.weight


@compiled_phase
def share(
    one: Layer,
    two: Layer,
    first: Link,
    second: Link,
    heard: tuple[Crossing, Crossing],
    way: int,
    rules: Rules,
) -> None:
    """Describe two links that share a subcarrier in the given way."""
    occupy(one, first)
    occupy(two, second)
    _hear(one, two, heard[0], way & FIRST_CANCELS > 0, rules)
    _hear(two, one, heard[1], way & SECOND_CANCELS > 0, rules)
    if way == MUTUAL_SIC and rules.papers_rule:
        _apply_papers_rule(one, two, rules)
    for layer in (one, two):  # start from the stage that is the harder while the other layer is faint
        if layer.spare_floor_w > layer.floor_w:
            swap_stages(layer)


@compiled_step
def _hear(layer: Layer, other: Layer, heard: Crossing, cancels: bool, rules: Rules) -> None:
    """Let the other layer reach this layer's user, who may first decode and remove it."""
    layer.cancels = cancels
    layer.leak = layer.floor_w * heard.other_expected * (rules.sic_residue if cancels else 1.0)
    if cancels:
        inverse_gain = 1 / heard.other_signal
        other.order = heard.own_expected * inverse_gain
        other.spare_floor_w = rules.snr_gap * inverse_gain
        other.spare_leak = rules.snr_gap * other.order


@compiled_step
def _apply_papers_rule(one: Layer, two: Layer, rules: Rules) -> None:
    """Under the `paper` receiver, equ:RcondUser1 and 2 ask for a least power in place of a second stage."""
    room = rules.snr_gap * (1 - one.order * two.order)
    one.least_w = max(0.0, two.spare_floor_w / two.floor_w - 1) * one.spare_floor_w / room
    two.least_w = max(0.0, one.spare_floor_w / one.floor_w - 1) * two.spare_floor_w / room
    one.spare_floor_w = one.spare_leak = two.spare_floor_w = two.spare_leak = 0.0
