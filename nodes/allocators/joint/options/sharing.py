"""The ways in which two links, `first` and `second`, may share a subcarrier."""

from typing import NamedTuple

from nodes.allocators.joint.common.problem import Rules
from nodes.allocators.joint.options.layers import Layer, swap_stages
from nodes.allocators.joint.options.links import Link, occupy
from nodes.runtime.compiled import compiled_inline, compiled_phase, compiled_step
from protocols.arrays import Floats

# A way has one bit for each user that cancels the other's layer.
REUSE = 0
FIRST_CANCELS = 1
SECOND_CANCELS = 2
MUTUAL_SIC = FIRST_CANCELS | SECOND_CANCELS
WAYS = 4


class HeardGains(NamedTuple):
    """The gains from both links' RRHs to one link's user. `signal` and `expected` are as in `Problem`."""

    own_expected: float
    other_signal: float
    other_expected: float


class PairGains(NamedTuple):
    """What each of the two users hears, and whether both layers come from one RRH."""

    at_first: HeardGains
    at_second: HeardGains
    one_rrh: bool


@compiled_step
def pair_gains(signal: Floats, expected: Floats, first: Link, second: Link) -> PairGains:
    """From one subcarrier's `signal[user, rrh]` and `expected[user, rrh]`."""
    at_first = _heard_gains(signal, expected, first, second)
    at_second = _heard_gains(signal, expected, second, first)
    return PairGains(at_first, at_second, first.rrh == second.rrh)


@compiled_step
def _heard_gains(signal: Floats, expected: Floats, link: Link, other: Link) -> HeardGains:
    gain = signal[link.user, other.rrh]
    if link.rrh == other.rrh:  # layers from one RRH fade together, so they are planned with one gain
        return HeardGains(gain, gain, gain)
    return HeardGains(expected[link.user, link.rrh], gain, expected[link.user, other.rrh])


@compiled_inline
def way_of(one: Layer, two: Layer) -> int:
    """The way in which an option's layers share."""
    return (FIRST_CANCELS if one.cancels else 0) | (SECOND_CANCELS if two.cancels else 0)


@compiled_step
def is_allowed(way: int, gains: PairGains, rules: Rules) -> bool:
    """Whether this way of sharing is switched on, and each user hears what it is to cancel."""
    if way == REUSE:
        return rules.reuse and not gains.one_rrh
    if way == MUTUAL_SIC:  # equ:FinalMutSIcCondition, without which no powers are in order at both users
        cross = gains.at_first.other_signal * gains.at_second.other_signal
        direct = gains.at_first.own_expected * gains.at_second.own_expected
        return rules.mutual_sic and not gains.one_rrh and cross > direct
    at_canceller = gains.at_first if way == FIRST_CANCELS else gains.at_second
    is_switched_on = rules.sic_one_rrh if gains.one_rrh else rules.sic_two_rrhs
    return is_switched_on and at_canceller.other_signal > 0


@compiled_phase
def share(one: Layer, two: Layer, first: Link, second: Link, gains: PairGains, way: int, rules: Rules) -> None:
    """Make `one` and `two` the option in which the two links share in this way. It has no power yet."""
    occupy(one, first)
    occupy(two, second)
    _interfere(one, two, gains.at_first, (way & FIRST_CANCELS) != 0, rules)
    _interfere(two, one, gains.at_second, (way & SECOND_CANCELS) != 0, rules)
    if way == MUTUAL_SIC and rules.papers_rule:
        _apply_papers_rule(one, two, rules)
    for layer in (one, two):  # start from the stage that is the harder while the other layer is faint
        if layer.slack_floor_w > layer.floor_w:
            swap_stages(layer)


@compiled_step
def _interfere(layer: Layer, other: Layer, heard: HeardGains, cancels: bool, rules: Rules) -> None:
    """Let the other layer reach this layer's user. If that user cancels it, the other layer gets its second stage."""
    layer.cancels = cancels
    layer.leakage = layer.floor_w * heard.other_expected
    if cancels:
        layer.leakage *= rules.sic_residue
        inverse_gain = 1 / heard.other_signal
        other.least_ratio = heard.own_expected * inverse_gain  # it must arrive the stronger
        other.slack_floor_w = rules.snr_gap * inverse_gain
        other.slack_leakage = rules.snr_gap * other.least_ratio


@compiled_inline
def _apply_papers_rule(one: Layer, two: Layer, rules: Rules) -> None:
    """Under the `paper` receiver, equ:RcondUser1 and 2 ask for a least power in place of a second stage."""
    determinant = rules.snr_gap * (1 - one.least_ratio * two.least_ratio)
    one.least_w = max(0.0, two.slack_floor_w / two.floor_w - 1) * one.slack_floor_w / determinant
    two.least_w = max(0.0, one.slack_floor_w / one.floor_w - 1) * two.slack_floor_w / determinant
    for layer in (one, two):
        layer.slack_floor_w = 0.0
        layer.slack_leakage = 0.0
