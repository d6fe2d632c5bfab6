"""Pairing for rate, where the power caps leave demand unmet. This phase is not in the paper.

The paper pairs to save power, which needs one waterline far above another. Shedding levels the waterlines, so it
finds no pair. Here a stronger user takes a small part of a sole user's power and cancels the rest. No RRH's power
changes, and a pair is made only if both the sum of the rates and that of their logarithms rise.
"""

import math
from typing import NamedTuple

import numpy as np

from nodes.allocators.paper.plan import FIRST, SECOND, Rules, floor_of, rules_of
from nodes.allocators.paper.single_sic import FTPA
from nodes.allocators.rates import nats_at
from nodes.allocators.read_only import read_only
from nodes.runtime.compiled import compiled_phase, compiled_step
from protocols.allocation import NOBODY, Allocation, Arrays, Layers, arrays_of
from protocols.arrays import Floats
from protocols.request import Request
from scenarios.schema import AllocatorSettings

_RATIO_STEP = 3.0  # between the power ratios that are tried; the benefit is flat around its best
_MOST_RATIOS = 20


class Superposition(NamedTuple):
    """A split of one layer's power. It multiplies the product of the two users' total rates by `benefit`."""

    benefit: float
    strong_user: int
    strong_w: float
    strong_bps: float
    weak_w: float
    weak_bps: float


def pair_for_rate(allocation: Allocation, request: Request, settings: AllocatorSettings, power_rule: int) -> None:
    """Pair in place, among the users who are served in part. The others' layers stay as they are."""
    rates_bps = allocation.user_rates_bps(request.cell.users)
    is_served_in_part = (rates_bps > 0) & (rates_bps < request.rates_bps * (1 - 1e-9))
    if is_served_in_part.any():
        unmet_bps = np.where(is_served_in_part, request.rates_bps - rates_bps, 0)
        rules = tuple(rules_of(request.cell, settings))
        _pair_all(arrays_of(allocation), read_only(request.gains), rates_bps, unmet_bps, rules, power_rule)


@compiled_phase
def _pair_all(
    arrays: Arrays, gains: Floats, rates_bps: Floats, unmet_bps: Floats, rules: tuple[float, ...], power_rule: int
) -> None:
    """Go through the sole subcarriers once. `rates_bps[user]` and `unmet_bps[user]` are kept up to date."""
    layers = Layers(*arrays)
    for n in range(len(layers.user)):
        weak = layers.user[n, FIRST]
        if weak == NOBODY or layers.user[n, SECOND] != NOBODY or unmet_bps[weak] == 0:
            continue
        best = _best_split(layers, n, gains, rates_bps, unmet_bps, Rules(*rules), power_rule)
        if best.strong_user == NOBODY:
            continue
        weak_change_bps = best.weak_bps - layers.rate_bps[n, FIRST]
        rates_bps[weak] += weak_change_bps
        unmet_bps[weak] -= weak_change_bps
        rates_bps[best.strong_user] += best.strong_bps
        unmet_bps[best.strong_user] -= best.strong_bps

        layers.user[n, FIRST] = best.strong_user
        layers.power_w[n, FIRST] = best.strong_w
        layers.rate_bps[n, FIRST] = best.strong_bps
        layers.cancels[n, FIRST] = True
        layers.user[n, SECOND] = weak
        layers.rrh[n, SECOND] = layers.rrh[n, FIRST]
        layers.power_w[n, SECOND] = best.weak_w
        layers.rate_bps[n, SECOND] = best.weak_bps


@compiled_step
def _best_split(
    layers: Layers, n: int, gains: Floats, rates_bps: Floats, unmet_bps: Floats, rules: Rules, power_rule: int
) -> Superposition:
    """Try each stronger user on subcarrier `n`: at FTPA's ratio of weak to strong power, or else on a grid of them."""
    weak = layers.user[n, FIRST]
    rrh = layers.rrh[n, FIRST]
    total_w = layers.power_w[n, FIRST]
    alone_bps = layers.rate_bps[n, FIRST]
    weak_floor_w = floor_of(rules, gains[weak, n, rrh])
    best = Superposition(1.0, NOBODY, 0.0, 0.0, total_w, alone_bps)
    for strong in range(len(gains)):
        strong_floor_w = floor_of(rules, gains[strong, n, rrh])
        if not (strong_floor_w < weak_floor_w and unmet_bps[strong] > 0):
            continue
        ratio = (weak_floor_w / strong_floor_w) ** rules.alpha if power_rule == FTPA else 1 + rules.mu
        for _ in range(_MOST_RATIOS):
            strong_w = total_w / (1 + ratio)
            weak_w = total_w - strong_w
            strong_bps = min(_rate_bps(rules, strong_w, strong_floor_w, rules.sic_residue * weak_w), unmet_bps[strong])
            weak_bps = min(_rate_bps(rules, weak_w, weak_floor_w, strong_w), alone_bps)
            loss_bps = alone_bps - weak_bps
            benefit = (1 + strong_bps / rates_bps[strong]) * (1 - loss_bps / rates_bps[weak])
            if benefit > best.benefit and strong_bps > loss_bps:
                best = Superposition(benefit, strong, strong_w, strong_bps, weak_w, weak_bps)
            if power_rule == FTPA or strong_w < strong_floor_w:
                break
            ratio *= _RATIO_STEP
    return best


@compiled_step
def _rate_bps(rules: Rules, power_w: float, floor_w: float, interference_w: float) -> float:
    """A layer's rate, when its user also hears `interference_w` sent from the same RRH."""
    nats = nats_at(power_w / (floor_w + rules.snr_gap * interference_w), rules.error)
    return min(nats, rules.max_nats) * rules.subcarrier_hz / math.log(2)
