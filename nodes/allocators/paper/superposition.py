"""Pairing for rate, where the power caps leave demand unmet. This phase is not in the paper.

The paper pairs to save power, which needs one waterline far above another. Shedding levels the waterlines, so it
finds no pair. Here a stronger user takes a small part of a sole user's power and cancels the rest. No RRH's power
changes, and a pair is made only if both the sum of the rates and that of their logarithms rise.
"""

import math
from typing import Any

import numpy as np

from nodes.allocators.paper.plan import Rules, floor_of, lasting_rules, nats_at
from nodes.allocators.paper.single_sic import FRACTIONAL
from nodes.allocators.read_only import read_only
from nodes.runtime.compiled import compiled_phase, compiled_step
from protocols.allocation import NOBODY, Allocation, Arrays, arrays_of
from protocols.arrays import Floats
from protocols.request import Request
from scenarios.schema import AllocatorSettings

_STEP = 3.0  # between the powers that are tried; the gain is flat around its best
_MOST_STEPS = 20


def superpose(allocation: Allocation, request: Request, settings: AllocatorSettings, power: int) -> None:
    """Pair in place, among the users who are served in part. The others' layers stay as they are."""
    rates_bps = allocation.user_rates_bps(request.cell.users)
    unmet_bps = np.where(
        (rates_bps > 0) & (rates_bps < request.rates_bps * (1 - 1e-9)), request.rates_bps - rates_bps, 0
    )
    if unmet_bps.any():
        rules = request.tti, *lasting_rules(request.cell, settings)
        _superpose(arrays_of(allocation), read_only(request.gains), rates_bps, unmet_bps, rules, power)


@compiled_phase
def _superpose(
    layers: Arrays, gains: Floats, rates_bps: Floats, unmet_bps: Floats, packed: tuple[Any, ...], power: int
) -> None:
    user, rrh, power_w, rate_bps, cancels = layers
    rules = Rules(*packed)
    for n in range(len(user)):
        weak = user[n, 0]
        total_w = power_w[n, 0]
        if weak == NOBODY or user[n, 1] != NOBODY or unmet_bps[weak] == 0:
            continue
        weak_floor_w = floor_of(rules, gains[weak, n, rrh[n, 0]])
        before_bps = rate_bps[n, 0]
        best = 1.0
        for strong in range(len(gains)):
            floor_w = floor_of(rules, gains[strong, n, rrh[n, 0]])
            if not (floor_w < weak_floor_w and unmet_bps[strong] > 0):
                continue
            ratio = (weak_floor_w / floor_w) ** rules.alpha if power == FRACTIONAL else 1 + rules.mu
            for _ in range(1 if power == FRACTIONAL else _MOST_STEPS):
                strong_w = total_w / (1 + ratio)
                weak_w = total_w - strong_w
                ratio = _STEP * ratio
                gain_bps = min(_rate_bps(rules, strong_w, floor_w, rules.sic_residue * weak_w), unmet_bps[strong])
                weak_bps = min(_rate_bps(rules, weak_w, weak_floor_w, strong_w), before_bps)
                loss_bps = before_bps - weak_bps
                product = (1 + gain_bps / rates_bps[strong]) * (1 - loss_bps / rates_bps[weak])
                if product > best and gain_bps > loss_bps:
                    best = product
                    rrh[n, 1] = rrh[n, 0]
                    cancels[n, 0] = True
                    user[n, 0] = strong
                    power_w[n, 0] = strong_w
                    rate_bps[n, 0] = gain_bps
                    user[n, 1] = weak
                    power_w[n, 1] = weak_w
                    rate_bps[n, 1] = weak_bps
                if strong_w < floor_w:
                    break
        if best > 1:
            for k, change_bps in ((user[n, 0], rate_bps[n, 0]), (weak, rate_bps[n, 1] - before_bps)):
                rates_bps[k] += change_bps
                unmet_bps[k] -= change_bps


@compiled_step
def _rate_bps(rules: Rules, power_w: float, floor_w: float, others_w: float) -> float:
    nats = nats_at(power_w / (floor_w + rules.snr_gap * others_w), rules.error)
    return min(nats, rules.max_nats) * rules.subcarrier_hz / math.log(2)
