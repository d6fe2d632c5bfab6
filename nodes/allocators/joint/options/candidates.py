"""The options that are still in the running for each subcarrier, and how that list is kept from round to round.

Compiled code returns such a list as the plain tuple (options, starts), of which the caller makes `Candidates`.
"""

from typing import NamedTuple

import numpy as np

from nodes.allocators.joint.common.plan import NO_LAYER, Groups
from nodes.allocators.joint.common.prices import Prices
from nodes.allocators.joint.common.problem import Problem
from nodes.allocators.joint.options.layers import LAYER, ONE, TWO, Layer, Options, lagrangian_w, vacate
from nodes.allocators.joint.options.links import LINK, connect, occupy
from nodes.allocators.joint.options.sharing import is_allowed, pair_gains, share, way_of
from nodes.runtime.compiled import compiled, compiled_step
from protocols.allocation import LAYERS, NOBODY
from protocols.arrays import Floats, Ints

NO_OPTION = -1
_MAX_WITH_CARRIED = 100  # options per subcarrier


class Candidates(NamedTuple):
    """Subcarrier n may use options[starts[n] : starts[n + 1]]."""

    options: Options
    starts: Ints


@compiled
def carry_over(new: Candidates, old: Candidates, best_w: Floats, window_w: float) -> tuple[Options, Ints]:
    """`new`, and those other options of `old` whose Lagrangian is within `window_w` of `best_w[subcarrier]`.

    Without them the multipliers could swing for ever between two lists that each lack what the other has.
    """
    options = np.empty((new.starts[-1] + old.starts[-1], LAYERS), LAYER)
    starts = np.zeros(len(new.starts), np.int64)
    for n in range(len(best_w)):
        end = starts[n]
        for option in range(new.starts[n], new.starts[n + 1]):
            end = append(new.options[option, ONE], new.options[option, TWO], options, end)
        end_of_new = end
        for option in range(old.starts[n], old.starts[n + 1]):
            one = old.options[option, ONE]
            two = old.options[option, TWO]
            is_close = lagrangian_w(one, two) >= best_w[n] - window_w
            has_room = end - starts[n] < _MAX_WITH_CARRIED
            if is_close and has_room and not is_among(one, two, options, starts[n], end_of_new):
                end = append(one, two, options, end)
        starts[n + 1] = end
    return options, starts


@compiled
def renew(problem: Problem, prices: Prices, candidates: Candidates) -> None:
    """Describe an earlier TTI's options by this one's gains, with no power yet, and empty those now impossible."""
    options, starts = candidates
    rules = problem.rules
    links = np.empty(LAYERS, LINK)
    first = links[ONE]
    second = links[TWO]
    for n in range(len(starts) - 1):
        signal = problem.signal[n]
        expected = problem.expected[n]
        for option in range(starts[n], starts[n + 1]):
            one = options[option, ONE]
            two = options[option, TWO]
            if one.user != NOBODY and connect(first, one.user, one.rrh, signal, prices, rules):
                if two.user == NOBODY:
                    occupy(one, first)
                    continue
                if connect(second, two.user, two.rrh, signal, prices, rules):
                    gains = pair_gains(signal, expected, first, second)
                    way = way_of(one, two)
                    if is_allowed(way, gains, rules):
                        share(one, two, first, second, gains, way, rules)
                        continue
            vacate(one)
            vacate(two)


@compiled
def only_chosen(candidates: Candidates, chosen: Ints) -> tuple[Options, Ints]:
    """One candidate per subcarrier: option `chosen[subcarrier]`, or an empty one for NO_OPTION."""
    options = np.empty((len(chosen), LAYERS), LAYER)
    starts = np.zeros(len(chosen) + 1, np.int64)
    for n in range(len(chosen)):
        starts[n + 1] = n + 1
        for side in range(LAYERS):
            if chosen[n] == NO_OPTION:
                vacate(options[n, side])
            else:
                options[n, side] = candidates.options[chosen[n], side]
    return options, starts


@compiled_step
def fill_groups(options: Options, groups: Groups) -> None:
    """Write one option per subcarrier into `groups`, without the layers that carry nothing."""
    for n in range(len(options)):
        for side in range(LAYERS):
            groups[n, side].user = NOBODY
        size = 0
        for side in range(LAYERS):
            layer = options[n, side]
            other_side = TWO if side == ONE else ONE
            if layer.rate > 0:
                member = groups[n, size]
                member.user = layer.user
                member.rrh = layer.rrh
                member.power_w = layer.power_w
                member.rate = layer.rate
                member.cancels = other_side if layer.cancels and options[n, other_side].rate > 0 else NO_LAYER
                size += 1


@compiled_step
def append(one: Layer, two: Layer, options: Options, end: int) -> int:
    """Copy an option to the end of a list. Returns the new end."""
    options[end, ONE] = one
    options[end, TWO] = two
    return end + 1


@compiled_step
def is_among(one: Layer, two: Layer, options: Options, start: int, end: int) -> bool:
    """Whether one of `options[start:end]` has the same users, RRHs and cancellations, in either order."""
    for option in range(start, end):
        rival_one = options[option, ONE]
        rival_two = options[option, TWO]
        if one.user != rival_one.user:
            rival_one, rival_two = rival_two, rival_one
        if _is_same_layer(one, rival_one) and _is_same_layer(two, rival_two):
            return True
    return False


@compiled_step
def _is_same_layer(layer: Layer, rival: Layer) -> bool:
    return bool(layer.user == rival.user and layer.rrh == rival.rrh and layer.cancels == rival.cancels)
