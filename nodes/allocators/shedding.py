"""Share an RRH's power cap among its users, max-min fair in watts.

Each RRH has a ceiling on what one user may draw from it, as high as its cap allows. Users below it lose nothing.
"""

import math

import numpy as np

from nodes.runtime.compiled import compiled, compiled_inline
from protocols.allocation import NOBODY
from protocols.arrays import Flags, Floats, Ints

Layers = tuple[Ints, Ints, Floats, Floats, Flags]
"""An allocation's user, rrh, power_w, rate_bps and cancels, with up to two layers."""
Link = tuple[float, float]
"""The width of a subcarrier, and the `error` of `ReceiverLimits`."""

_JUST_BELOW = 1 - 1e-12  # so that rounding never leaves a sum above its cap
_AIM = 1.03  # a little above the caps: what is too much can be trimmed, and what is too little is lost


@compiled
def supportable_rates_bps(layers: Layers, caps_w: Floats, shed: Flags, link: Link, out: Floats) -> None:
    """Estimate each user's rate with all its powers scaled to the ceilings. Users `shed` before may gain."""
    user, _, power_w, rate_bps, _ = layers
    drawn_w, _ = _drawn_w(layers, len(caps_w), len(out))
    scale = np.empty(len(out))
    for k in range(len(out)):
        scale[k] = math.inf if shed[k] else 1.0
        out[k] = 0.0
    for r in range(len(caps_w)):
        ceiling_w = _ceiling_w(drawn_w[r], shed, _AIM * caps_w[r])
        for k in range(len(out)):
            if drawn_w[r, k] > 0:
                scale[k] = min(scale[k], ceiling_w / drawn_w[r, k])
    for n in range(user.shape[0]):
        for i in range(user.shape[1]):
            if power_w[n, i] > 0:
                out[user[n, i]] += _scaled_bps(rate_bps[n, i], scale[user[n, i]], link)


@compiled
def trim(layers: Layers, caps_w: Floats, users: int, link: Link) -> None:
    """Lower powers and rates in place until every cap holds. What decoded before still decodes.

    A layer's SINR falls no faster than its power, and nobody hears more interference. But a layer that
    another user cancels must stay as strong as it is, so it is either kept whole or dropped.
    """
    user, rrh, power_w, rate_bps, _ = layers
    _, rigid_w, ceilings_w = _shares(layers, caps_w, users)
    for i in range(user.shape[1] - 1, -1, -1):  # second users give way first, which frees the first ones
        for n in range(user.shape[0]):
            if _is_cancelled(layers, n, i) and rigid_w[rrh[n, i], user[n, i]] > ceilings_w[rrh[n, i]]:
                for j in range(user.shape[1]):
                    if _is_cancelled(layers, n, j):
                        # Rounding must not hide what is left beside a huge power.
                        rigid_w[rrh[n, j], user[n, j]] -= power_w[n, j] * _JUST_BELOW
                power_w[n, i] = 0.0
    _close_gaps(layers)
    drawn_w, rigid_w, ceilings_w = _shares(layers, caps_w, users)
    for n in range(user.shape[0]):
        for i in range(user.shape[1]):
            k = user[n, i]
            r = rrh[n, i]
            if power_w[n, i] > 0 and drawn_w[r, k] > ceilings_w[r] and not _is_cancelled(layers, n, i):
                scale = max(ceilings_w[r] - rigid_w[r, k], 0.0) / (drawn_w[r, k] - rigid_w[r, k])
                power_w[n, i] *= scale
                rate_bps[n, i] = _scaled_bps(rate_bps[n, i], scale, link)
    _close_gaps(layers)


@compiled
def _shares(layers: Layers, caps_w: Floats, users: int) -> tuple[Floats, Floats, Floats]:
    """`_drawn_w`, and each RRH's ceiling.

    Dropping a layer costs far more than a small overload is worth. So where the other layers can bear the
    whole cut and keep half their power, the cancelled ones are paid for first and left out of the sharing.
    """
    drawn_w, rigid_w = _drawn_w(layers, len(caps_w), users)
    nobody = np.zeros(users, np.bool_)
    ceilings_w = np.empty(len(caps_w))
    for r in range(len(caps_w)):
        cap_w = caps_w[r] * _JUST_BELOW
        all_w = 0.0
        all_rigid_w = 0.0
        for k in range(users):
            all_w = all_w + drawn_w[r, k]
            all_rigid_w = all_rigid_w + rigid_w[r, k]
        if all_w <= caps_w[r]:
            cap_w = math.inf
        elif all_w + all_rigid_w < 2 * cap_w:
            cap_w -= all_rigid_w
            for k in range(users):
                drawn_w[r, k] = drawn_w[r, k] - rigid_w[r, k]
                rigid_w[r, k] = 0.0
        ceilings_w[r] = _ceiling_w(drawn_w[r], nobody, cap_w)
    return drawn_w, rigid_w, ceilings_w


@compiled
def _scaled_bps(rate_bps: float, scale: float, link: Link) -> float:
    subcarrier_hz, error = link
    a_nat_bps = subcarrier_hz / math.log(2)
    sinr = math.expm1(rate_bps / a_nat_bps)
    return a_nat_bps * math.log1p(scale * sinr / (1 - (1 - scale) * error * sinr))


@compiled
def _ceiling_w(drawn_w: Floats, wants_more: Flags, cap_w: float) -> float:
    """The most for one user at which all of them together draw `cap_w`; infinite if they draw less."""
    ceiling_w = 0.0
    above = -1
    while True:
        left_w = cap_w
        still_above = 0
        for k in range(len(drawn_w)):
            if drawn_w[k] > ceiling_w or (wants_more[k] and drawn_w[k] > 0):
                still_above += 1
            else:
                left_w -= drawn_w[k]
        if still_above == 0:
            return math.inf
        if still_above == above:
            return ceiling_w
        ceiling_w = max(ceiling_w, left_w / still_above)
        above = still_above


@compiled
def _drawn_w(layers: Layers, rrhs: int, users: int) -> tuple[Floats, Floats]:
    """[rrh, user] All the power, and that of the layers which another user cancels."""
    user, rrh, power_w, _, _ = layers
    drawn_w = np.zeros((rrhs, users))
    rigid_w = np.zeros((rrhs, users))
    for n in range(user.shape[0]):
        for i in range(user.shape[1]):
            if power_w[n, i] > 0:
                drawn_w[rrh[n, i], user[n, i]] += power_w[n, i]
                rigid_w[rrh[n, i], user[n, i]] += power_w[n, i] * _is_cancelled(layers, n, i)
    return drawn_w, rigid_w


@compiled_inline
def _is_cancelled(layers: Layers, n: int, i: int) -> bool:
    _, _, power_w, _, cancels = layers
    other = cancels.shape[1] - 1 - i
    return bool(cancels[n, other] and power_w[n, i] > 0 and power_w[n, other] > 0)


@compiled
def _close_gaps(layers: Layers) -> None:
    """Empty the layers that have no power. A user left alone moves to layer 0 and cancels nothing."""
    user, rrh, power_w, rate_bps, cancels = layers
    for n in range(user.shape[0]):
        kept = 0
        for i in range(user.shape[1]):
            if power_w[n, i] > 0:
                user[n, kept] = user[n, i]
                rrh[n, kept] = rrh[n, i]
                power_w[n, kept] = power_w[n, i]
                rate_bps[n, kept] = rate_bps[n, i]
                kept += 1
        for i in range(user.shape[1]):
            cancels[n, i] &= kept == user.shape[1]
            if i >= kept:
                user[n, i] = NOBODY
                rrh[n, i] = NOBODY
                power_w[n, i] = 0.0
                rate_bps[n, i] = 0.0
