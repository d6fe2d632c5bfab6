"""An option is two layers, `one` and `two`. If a user has the subcarrier alone, the second is empty.

Under every way of sharing, a layer of power p beside a layer of power p' has

    sinr = p / (floor + leakage * p').

If the other user cancels it, the layer must be decoded there too. That second decoding stage has a floor and a leakage
of its own. The harder of the two stages sets the rate, and the other has slack.
"""

from typing import Any, TypeAlias

import numpy as np
from numpy.typing import NDArray

from nodes.runtime.compiled import compiled_phase, compiled_step
from protocols.allocation import NOBODY

Layer: TypeAlias = Any  # one record of LAYER
Options: TypeAlias = NDArray[Any]  # [option, ONE or TWO] of LAYER

ONE = 0
TWO = 1

LAYER = np.dtype(
    [
        ("user", np.int32),
        ("rrh", np.int32),
        ("cancels", np.bool_),  # whether its user cancels the other layer
        ("alone_floor_w", np.float64),  # the floor while the other layer is off
        # The stage that sets the rate.
        ("floor_w", np.float64),
        ("leakage", np.float64),
        # The stage that has slack; 0 if the layer is not cancelled.
        ("slack_floor_w", np.float64),
        ("slack_leakage", np.float64),
        # The power is at least `least_ratio` times the other layer's, and at least `least_w`.
        ("least_ratio", np.float64),
        ("least_w", np.float64),
        # The prices of its user and its RRH.
        ("mu_w", np.float64),
        ("weight", np.float64),
        # The optimum at those prices.
        ("power_w", np.float64),
        ("sinr", np.float64),
        ("rate", np.float64),
        # There, this layer's row of the inverse of the Lagrangian's negated Hessian, in relative powers.
        ("own_inverse_hessian", np.float64),
        ("cross_inverse_hessian", np.float64),
    ],
    align=True,
)

# The conditions on a layer's power: see `condition_line`.
RATE_STAGE = 0
SLACK_STAGE = 1
POWER_ORDER = 2
LEAST_POWER = 3
CONDITIONS = 4


@compiled_step
def isolate(layer: Layer, floor_w: float) -> None:
    """Make it a layer that hears nothing but noise, and has no power yet."""
    layer.cancels = False
    layer.alone_floor_w = floor_w
    layer.floor_w = floor_w
    layer.leakage = 0.0
    layer.slack_floor_w = 0.0
    layer.slack_leakage = 0.0
    layer.least_ratio = 0.0
    layer.least_w = 0.0
    switch_off(layer)


@compiled_step
def switch_off(layer: Layer) -> None:
    """Give the layer no power."""
    layer.power_w = 0.0
    layer.sinr = 0.0
    layer.rate = 0.0
    layer.own_inverse_hessian = 0.0
    layer.cross_inverse_hessian = 0.0


@compiled_step
def vacate(layer: Layer) -> None:
    """Make it an empty layer."""
    layer.user = NOBODY
    layer.rrh = NOBODY
    isolate(layer, 1.0)
    layer.mu_w = 0.0
    layer.weight = 1.0


@compiled_step
def cost_w(one: Layer, two: Layer) -> float:
    """An option's weighted power."""
    return float(one.weight * one.power_w + two.weight * two.power_w)


@compiled_step
def lagrangian_w(one: Layer, two: Layer) -> float:
    """An option's weighted rate less its weighted power."""
    return float(one.mu_w * one.rate + two.mu_w * two.rate - cost_w(one, two))


@compiled_step
def swap_stages(layer: Layer) -> None:
    """Let the other stage set the rate."""
    layer.floor_w, layer.slack_floor_w = layer.slack_floor_w, layer.floor_w
    layer.leakage, layer.slack_leakage = layer.slack_leakage, layer.leakage


@compiled_step
def has_no_slack(layer: Layer, other_w: float) -> bool:
    """Whether the slack stage has become as hard as the other, beside a layer of power `other_w`."""
    slack_noise_w = layer.slack_floor_w + layer.slack_leakage * other_w
    noise_w = layer.floor_w + layer.leakage * other_w
    return bool(slack_noise_w >= noise_w * (1 - 1e-9))


@compiled_step
def condition_line(layer: Layer, sinr: float, condition: int) -> tuple[float, float]:
    """One condition on the power p of a layer with this SINR, as the (base, slope) of p >= base + slope * p'."""
    if condition == RATE_STAGE:
        return sinr * layer.floor_w, sinr * layer.leakage
    if condition == SLACK_STAGE:
        return sinr * layer.slack_floor_w, sinr * layer.slack_leakage
    if condition == POWER_ORDER:
        return 0.0, layer.least_ratio
    return layer.least_w, 0.0


@compiled_phase
def least_powers_w(one: Layer, two: Layer, sinr1: float, sinr2: float) -> tuple[float, float]:
    """The least powers that meet every condition of both layers; infinite if none do.

    Two conditions, one of each layer, are met from where their lines cross. So all are met from the highest crossing.
    """
    conditions1 = CONDITIONS if two.cancels else 1  # a layer that is not cancelled has only RATE_STAGE
    conditions2 = CONDITIONS if one.cancels else 1
    power1_w = 0.0
    power2_w = 0.0
    for condition1 in range(conditions1):
        base1_w, slope1 = condition_line(one, sinr1, condition1)
        for condition2 in range(conditions2):
            base2_w, slope2 = condition_line(two, sinr2, condition2)
            determinant = 1 - slope1 * slope2
            if not determinant > 1e-9:
                return np.inf, np.inf
            power1_w = max(power1_w, (base1_w + slope1 * base2_w) / determinant)
            power2_w = max(power2_w, (base2_w + slope2 * base1_w) / determinant)
    return power1_w, power2_w
