"""An option is one way to use a subcarrier: two layers, each with what it needs of the other.

Under every way of sharing, a layer of power p carries log(1 + p / (floor + leak * p')) nats beside a layer
of power p'. If the other user cancels it, it must pass a second such stage there, and arrive the stronger.
"""

from typing import Any, TypeAlias

import numpy as np
from numpy.typing import NDArray

from nodes.runtime.compiled import compiled_phase, compiled_step
from protocols.allocation import NOBODY

Layer: TypeAlias = Any  # one record of LAYER
Options: TypeAlias = NDArray[Any]  # [option, layer] of LAYER

LAYER = np.dtype(
    [
        ("user", np.int32),
        ("rrh", np.int32),
        ("cancels", np.bool_),
        ("sole_floor_w", np.float64),  # the floor while the other layer is off
        # The stage that sets the rate, and the one that must then have room to spare.
        ("floor_w", np.float64),
        ("leak", np.float64),
        ("spare_floor_w", np.float64),
        ("spare_leak", np.float64),
        # The power is at least `order` times the other layer's, and at least `least_w`.
        ("order", np.float64),
        ("least_w", np.float64),
        # The user's multiplier mu, and the RRH's weight 1 + nu.
        ("mu_w", np.float64),
        ("weight", np.float64),
        # The best power at those, and this layer's row of the inverse Hessian in relative powers.
        ("power_w", np.float64),
        ("sinr", np.float64),  # over the gap
        ("rate", np.float64),
        ("compliance", np.float64),
        ("cross_compliance", np.float64),
    ],
    align=True,
)


@compiled_step
def place(layer: Layer, user: int, rrh: int, floor_w: float) -> None:
    """Make it a layer that hears nothing but noise."""
    layer.user = user
    layer.rrh = rrh
    layer.cancels = False
    layer.floor_w = layer.sole_floor_w = floor_w
    layer.leak = layer.spare_floor_w = layer.spare_leak = layer.order = layer.least_w = 0.0
    layer.power_w = layer.sinr = layer.rate = layer.compliance = layer.cross_compliance = 0.0


@compiled_step
def vacate(layer: Layer) -> None:
    """Make it the empty layer beside a sole user."""
    place(layer, NOBODY, NOBODY, 1.0)
    layer.mu_w = 0.0
    layer.weight = 1.0


@compiled_step
def swap_stages(layer: Layer) -> None:
    """Let the other stage set the rate."""
    layer.floor_w, layer.spare_floor_w = layer.spare_floor_w, layer.floor_w
    layer.leak, layer.spare_leak = layer.spare_leak, layer.leak


@compiled_step
def spare_stage_binds(layer: Layer, other_w: float) -> bool:
    """Whether the spare stage is at least as hard as the other, beside a layer of power `other_w`."""
    spare_w = layer.spare_floor_w + layer.spare_leak * other_w
    return bool(spare_w >= (layer.floor_w + layer.leak * other_w) * (1 - 1e-9))


@compiled_step
def need(layer: Layer, sinr: float, condition: int) -> tuple[float, float]:
    """One of the four conditions on the layer's power p, as (c, m) of p >= c + m * p'."""
    if condition == 0:
        return sinr * layer.floor_w, sinr * layer.leak
    if condition == 1:
        return sinr * layer.spare_floor_w, sinr * layer.spare_leak
    if condition == 2:
        return 0.0, layer.order
    return layer.least_w, 0.0


@compiled_phase
def least_powers_w(one: Layer, two: Layer, sinr1: float, sinr2: float) -> tuple[float, float]:
    """The least powers that meet every condition of both layers; infinite if none do.

    Each pair of conditions is met from where its two lines cross, so all are met from the highest crossing. A layer
    that is not cancelled has only the first.
    """
    power1_w = power2_w = 0.0
    for first in range(4 if two.cancels else 1):
        base1_w, slope1 = need(one, sinr1, first)
        for second in range(4 if one.cancels else 1):
            base2_w, slope2 = need(two, sinr2, second)
            room = 1 - slope1 * slope2
            if not room > 1e-9:
                return np.inf, np.inf
            power1_w = max(power1_w, (base1_w + slope1 * base2_w) / room)
            power2_w = max(power2_w, (base2_w + slope2 * base1_w) / room)
    return power1_w, power2_w
