"""A link is a user and an RRH on one subcarrier, with their prices. Here `signal` is that subcarrier's [user, rrh]."""

from typing import Any, TypeAlias

import numpy as np
from numpy.typing import NDArray

from nodes.allocators.joint.common.prices import Prices
from nodes.allocators.joint.common.problem import Rules
from nodes.allocators.joint.common.water_filling import water_filling_lagrangian_w
from nodes.allocators.joint.options.layers import Layer, isolate
from nodes.runtime.compiled import compiled_inline, compiled_step
from protocols.arrays import Floats

Link: TypeAlias = Any  # one record of LINK
Links: TypeAlias = NDArray[Any]

LINK = np.dtype(
    [
        ("user", np.int32),
        ("rrh", np.int32),
        ("floor_w", np.float64),  # the power that gives an SINR of 1
        ("mu_w", np.float64),
        ("weight", np.float64),
        ("alone_w", np.float64),  # the Lagrangian with the subcarrier to itself
    ]
)


@compiled_step
def rank_links(signal: Floats, prices: Prices, rrhs_per_user: int, rules: Rules, links: Links) -> int:
    """List each user's links to its best RRHs in `links`, highest Lagrangian first, and count them.

    A link that is worth no power is left out, unless it is its user's best.
    """
    users, rrhs = signal.shape
    count = 0
    for user in range(users):
        mu_w = prices.mu_w[user]
        for rrh in range(rrhs):
            gain = signal[user, rrh]
            weight = prices.weight[rrh]
            better_rrhs = _count_better_rrhs(signal, prices, user, rrh)
            is_worthless = mu_w * gain <= weight * rules.snr_gap
            if gain == 0 or better_rrhs >= rrhs_per_user or (better_rrhs > 0 and is_worthless):
                continue
            floor_w = rules.snr_gap / gain
            alone_w = water_filling_lagrangian_w(mu_w, weight * floor_w, rules)
            place = count
            while place > 0 and links[place - 1].alone_w < alone_w:
                links[place] = links[place - 1]
                place -= 1
            link = links[place]
            link.user = user
            link.rrh = rrh
            link.floor_w = floor_w
            link.mu_w = mu_w
            link.weight = weight
            link.alone_w = alone_w
            count += 1
    return count


@compiled_inline
def _count_better_rrhs(signal: Floats, prices: Prices, user: int, rrh: int) -> int:
    """How many RRHs give the user a higher ratio of gain to weight. Of two equal ones, the first is the better."""
    count = 0
    for rival in range(len(prices.weight)):
        lead = signal[user, rival] * prices.weight[rrh] - signal[user, rrh] * prices.weight[rival]
        if (lead > 0) | ((lead == 0) & (rival < rrh)):
            count += 1
    return count


@compiled_step
def connect(link: Link, user: int, rrh: int, signal: Floats, prices: Prices, rules: Rules) -> bool:
    """Make it that user's link to that RRH. False if there is no path."""
    link.user = user
    link.rrh = rrh
    link.floor_w = rules.snr_gap / signal[user, rrh]
    link.mu_w = prices.mu_w[user]
    link.weight = prices.weight[rrh]
    return bool(signal[user, rrh] > 0)


@compiled_step
def occupy(layer: Layer, link: Link) -> None:
    """Put a link on a layer, as if it were alone."""
    layer.user = link.user
    layer.rrh = link.rrh
    layer.mu_w = link.mu_w
    layer.weight = link.weight
    isolate(layer, link.floor_w)
