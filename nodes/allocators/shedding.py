"""Share an RRH's power cap among its users, max-min fair in watts.

Each RRH has a ceiling on what one user may draw from it, as high as its cap allows. Users below it lose nothing, so
one user in a deep shadow cannot drag the others down.

An allocation has up to two layers here, and `error` is that of `ReceiverLimits`.
"""

import math

import numpy as np

from nodes.runtime.compiled import compiled, compiled_step
from protocols.allocation import NOBODY, Arrays, Layers
from protocols.arrays import Flags, Floats

_JUST_BELOW = 1 - 1e-12  # so that rounding never leaves a sum above its cap
_AIM = 1.03  # a little above the caps: what is too much can be trimmed, and what is too little is lost


@compiled
def supportable_rates_bps(
    arrays: Arrays, caps_w: Floats, was_shed: Flags, subcarrier_hz: float, error: float, rates_bps: Floats
) -> None:
    """Fill `rates_bps[user]` with an estimate of each user's rate, if all its powers were scaled to the ceilings.

    Only a user that `was_shed` may be scaled up.
    """
    layers = Layers(*arrays)
    users = len(rates_bps)
    drawn_w, _ = _drawn_w(layers, len(caps_w), users)
    scale = np.empty(users)
    for k in range(users):
        scale[k] = math.inf if was_shed[k] else 1.0
        rates_bps[k] = 0.0
    for rrh in range(len(caps_w)):
        ceiling_w = _ceiling_w(drawn_w[rrh], was_shed, _AIM * caps_w[rrh])
        for k in range(users):
            if drawn_w[rrh, k] > 0:
                scale[k] = min(scale[k], ceiling_w / drawn_w[rrh, k])
    subcarriers, positions = layers.user.shape
    for n in range(subcarriers):
        for i in range(positions):
            if layers.power_w[n, i] > 0:
                k = layers.user[n, i]
                rates_bps[k] += _scaled_bps(layers.rate_bps[n, i], scale[k], subcarrier_hz, error)


@compiled
def trim(arrays: Arrays, caps_w: Floats, users: int, subcarrier_hz: float, error: float) -> None:
    """Lower powers and rates in place until every cap holds. What decoded before still decodes.

    A layer's SINR falls no faster than its power, and nobody hears more interference. But a layer that
    another user cancels must stay as strong as it is, so it is either kept whole or dropped.
    """
    layers = Layers(*arrays)
    _, cancelled_w, ceilings_w = _share_caps(layers, caps_w, users)
    _drop_cancelled_layers(layers, cancelled_w, ceilings_w)
    _close_gaps(layers)
    drawn_w, cancelled_w, ceilings_w = _share_caps(layers, caps_w, users)
    _scale_other_layers(layers, drawn_w, cancelled_w, ceilings_w, subcarrier_hz, error)
    _close_gaps(layers)


@compiled_step
def _drop_cancelled_layers(layers: Layers, cancelled_w: Floats, ceilings_w: Floats) -> None:
    """Drop them until each user's `cancelled_w[rrh, user]` is within `ceilings_w[rrh]`."""
    subcarriers, positions = layers.user.shape
    for i in range(positions - 1, -1, -1):  # second users give way first, which frees the first ones
        for n in range(subcarriers):
            rrh = layers.rrh[n, i]
            if _is_cancelled(layers, n, i) and cancelled_w[rrh, layers.user[n, i]] > ceilings_w[rrh]:
                for j in range(positions):  # with one of them gone, neither layer is cancelled
                    if _is_cancelled(layers, n, j):
                        # Rounding must not hide what is left beside a huge power.
                        cancelled_w[layers.rrh[n, j], layers.user[n, j]] -= layers.power_w[n, j] * _JUST_BELOW
                layers.power_w[n, i] = 0.0


@compiled_step
def _scale_other_layers(
    layers: Layers, drawn_w: Floats, cancelled_w: Floats, ceilings_w: Floats, subcarrier_hz: float, error: float
) -> None:
    """Bring each user down to the ceiling, by one factor on its layers that nobody cancels."""
    subcarriers, positions = layers.user.shape
    for n in range(subcarriers):
        for i in range(positions):
            k = layers.user[n, i]
            rrh = layers.rrh[n, i]
            if layers.power_w[n, i] > 0 and drawn_w[rrh, k] > ceilings_w[rrh] and not _is_cancelled(layers, n, i):
                scale = max(ceilings_w[rrh] - cancelled_w[rrh, k], 0.0) / (drawn_w[rrh, k] - cancelled_w[rrh, k])
                layers.power_w[n, i] *= scale
                layers.rate_bps[n, i] = _scaled_bps(layers.rate_bps[n, i], scale, subcarrier_hz, error)


@compiled
def _share_caps(layers: Layers, caps_w: Floats, users: int) -> tuple[Floats, Floats, Floats]:
    """The two arrays of `_drawn_w`, and each RRH's ceiling.

    Dropping a layer costs far more than a small overload is worth. So where the other layers can bear the
    whole cut and keep half their power, the cancelled ones are paid for first and left out of both arrays.
    """
    drawn_w, cancelled_w = _drawn_w(layers, len(caps_w), users)
    nobody_wants_more = np.zeros(users, np.bool_)
    ceilings_w = np.empty(len(caps_w))
    for rrh in range(len(caps_w)):
        to_share_w = caps_w[rrh] * _JUST_BELOW
        all_w = 0.0
        all_cancelled_w = 0.0
        for k in range(users):
            all_w += drawn_w[rrh, k]
            all_cancelled_w += cancelled_w[rrh, k]
        if all_w <= caps_w[rrh]:
            to_share_w = math.inf
        elif all_w + all_cancelled_w < 2 * to_share_w:
            to_share_w -= all_cancelled_w
            for k in range(users):
                drawn_w[rrh, k] -= cancelled_w[rrh, k]
                cancelled_w[rrh, k] = 0.0
        ceilings_w[rrh] = _ceiling_w(drawn_w[rrh], nobody_wants_more, to_share_w)
    return drawn_w, cancelled_w, ceilings_w


@compiled
def _drawn_w(layers: Layers, rrhs: int, users: int) -> tuple[Floats, Floats]:
    """[rrh, user] The power of all layers, and that of the layers which another user cancels."""
    drawn_w = np.zeros((rrhs, users))
    cancelled_w = np.zeros((rrhs, users))
    subcarriers, positions = layers.user.shape
    for n in range(subcarriers):
        for i in range(positions):
            if layers.power_w[n, i] > 0:
                drawn_w[layers.rrh[n, i], layers.user[n, i]] += layers.power_w[n, i]
            if _is_cancelled(layers, n, i):
                cancelled_w[layers.rrh[n, i], layers.user[n, i]] += layers.power_w[n, i]
    return drawn_w, cancelled_w


@compiled_step
def _ceiling_w(drawn_w: Floats, wants_more: Flags, cap_w: float) -> float:
    """The c at which the sum of min(`drawn_w[user]`, c) is `cap_w`; infinite if the users draw less than the cap.

    A user that `wants_more[user]` counts as drawing c, if it draws anything.
    """
    ceiling_w = 0.0
    above_before = -1
    while True:
        left_w = cap_w
        above = 0
        for k in range(len(drawn_w)):
            if drawn_w[k] > ceiling_w or (wants_more[k] and drawn_w[k] > 0):
                above += 1
            else:
                left_w -= drawn_w[k]
        if above == 0:
            return math.inf
        if above == above_before:
            return ceiling_w
        ceiling_w = max(ceiling_w, left_w / above)
        above_before = above


@compiled_step
def _scaled_bps(rate_bps: float, scale: float, subcarrier_hz: float, error: float) -> float:
    """A layer's rate once its power is multiplied by `scale`, if the interference stays the same."""
    bps_per_nat = subcarrier_hz / math.log(2)
    sinr = math.expm1(rate_bps / bps_per_nat)
    return bps_per_nat * math.log1p(scale * sinr / (1 - (1 - scale) * error * sinr))


@compiled_step
def _is_cancelled(layers: Layers, n: int, i: int) -> bool:
    """Whether layer `i` of subcarrier `n` is sent, and the other layer's user cancels it."""
    other = layers.cancels.shape[1] - 1 - i
    return bool(layers.cancels[n, other] and layers.power_w[n, i] > 0 and layers.power_w[n, other] > 0)


@compiled_step
def _close_gaps(layers: Layers) -> None:
    """Empty the layers that have no power. A user left alone moves to the first layer and cancels nothing."""
    subcarriers, positions = layers.user.shape
    for n in range(subcarriers):
        kept = 0
        for i in range(positions):
            if layers.power_w[n, i] > 0:
                layers.user[n, kept] = layers.user[n, i]
                layers.rrh[n, kept] = layers.rrh[n, i]
                layers.power_w[n, kept] = layers.power_w[n, i]
                layers.rate_bps[n, kept] = layers.rate_bps[n, i]
                kept += 1
        for i in range(positions):
            if kept < positions:
                layers.cancels[n, i] = False
            if i >= kept:
                layers.user[n, i] = NOBODY
                layers.rrh[n, i] = NOBODY
                layers.power_w[n, i] = 0.0
                layers.rate_bps[n, i] = 0.0
