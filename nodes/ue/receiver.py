"""The SIC receiver of the Shannon link: what each UE really decodes, from the true channel and what is on the air.

It asks which SINR a sent rate needs, where the allocators ask which rate a power gives, and it shares no
code with them, so that it can catch them.

With q[l] the power at which layer l arrives at a user, e the estimation error and rho the SIC residue, the user
decodes layer j, be it its own or one to cancel, at

    SINR = q[j] / (sum of q[l] over the other layers that are left + (rho + e) * sum of q[l] over those cancelled
                   + e * q[j] + noise)
"""

from dataclasses import replace
from typing import NamedTuple

import numpy as np

from nodes.runtime.beams import Beams, beams_of
from nodes.runtime.compiled import compiled_phase, compiled_step
from nodes.ue.reception import Reception, ReceptionArrays, Verdict, blank_reception
from protocols.allocation import NOBODY, Allocation, Arrays, Layers, arrays_of
from protocols.arrays import Fields, Flags, Floats
from protocols.request import Cell

# Allocators send exactly at capacity, so rounding must not decide. This is 4e-6 dB.
_SLACK = 1 + 1e-6


class _Rules(NamedTuple):
    subcarrier_hz: float
    noise_w: float
    snr_gap: float
    sic_residue: float
    estimation_error: float
    max_rate_bps: float
    follows_paper: bool


class Receiver:
    """Decodes by `cell.receiver`'s model."""

    def __init__(self, cell: Cell) -> None:
        self._users = cell.users
        self._left_w = np.empty(cell.layers)
        self._may_cancel = np.empty(cell.layers, np.bool_)
        rules = _Rules(
            subcarrier_hz=cell.subcarrier_hz,
            noise_w=cell.noise_w,
            snr_gap=10 ** (cell.snr_gap_db / 10),
            sic_residue=float(cell.sic_residue),
            estimation_error=float(cell.estimation_error),
            max_rate_bps=cell.max_efficiency_bps_hz * cell.subcarrier_hz,
            follows_paper=cell.receiver == "paper",
        )
        self._rules = tuple(rules)

    def decode(self, beams: Beams, on_air: Allocation) -> Reception:
        """Decode a valid allocation, which arrives by the true `beams`."""
        out = blank_reception(on_air, self._users)
        _decode_layers(tuple(beams), arrays_of(on_air), self._rules, self._left_w, self._may_cancel, out)
        return Reception(*out)


def decode(gains: Floats, on_air: Allocation, cell: Cell) -> Reception:
    """One TTI over the true `gains[user, subcarrier, rrh]`, with a receiver of its own."""
    receiver = Receiver(replace(cell, layers=on_air.user.shape[1]))
    return receiver.decode(beams_of(gains, on_air), on_air)


@compiled_phase
def _decode_layers(
    beam_fields: Fields, arrays: Arrays, rule_fields: Fields, left_w: Floats, may_cancel: Flags, out_fields: Fields
) -> None:
    """`left_w[layer]` is the power that one user still hears of a layer, and `may_cancel` marks the others' layers."""
    beams = Beams(*beam_fields)
    layers = Layers(*arrays)
    rules = _Rules(*rule_fields)
    out = ReceptionArrays(*out_fields)
    subcarriers, depth = layers.user.shape
    for n in range(subcarriers):
        for own in range(depth):
            user = layers.user[n, own]
            if user == NOBODY:
                continue
            others = 0
            for layer in range(depth):
                is_sent = layers.user[n, layer] != NOBODY
                left_w[layer] = _heard_w(beams, layers, user, n, layer) if is_sent else 0.0
                may_cancel[layer] = is_sent and layer != own
                others += may_cancel[layer]

            failure = Verdict.LOW_SINR
            for _ in range(min(int(layers.cancels[n, own]), others)):
                other = _strongest(left_w, may_cancel)
                needed_sinr = _needed_sinr(layers.rate_bps[n, other], rules)
                if rules.follows_paper and others == 1 and _is_mutual(beams, layers, n, own, other):
                    needed_sinr = _papers_needed_sinr(beams, layers, n, own, other, rules)
                if left_w[other] * _SLACK < left_w[own]:
                    failure = Verdict.SIC_POWER_ORDER
                elif _sinr(left_w, other, rules) * _SLACK < needed_sinr:
                    failure = Verdict.SIC_RATE
                out.cancelled[n, own] = failure == Verdict.LOW_SINR
                if not out.cancelled[n, own]:
                    break
                left_w[other] *= rules.sic_residue + rules.estimation_error
                may_cancel[other] = False

            rate_bps = layers.rate_bps[n, own]
            out.sinr[n, own] = _sinr(left_w, own, rules)
            if rate_bps > rules.max_rate_bps * _SLACK:
                out.verdict[n, own] = Verdict.ABOVE_MAX_EFFICIENCY.value
            elif out.sinr[n, own] * _SLACK >= _needed_sinr(rate_bps, rules):
                out.verdict[n, own] = Verdict.DECODED.value
                out.decoded[n, own] = True
                out.user_rates_bps[user] += rate_bps
            else:
                out.verdict[n, own] = failure.value


@compiled_step
def _heard_w(beams: Beams, layers: Layers, user: int, n: int, layer: int) -> float:
    return float(layers.power_w[n, layer] * beams.gains[user, n, beams.beam[n, layer]])


@compiled_step
def _is_mutual(beams: Beams, layers: Layers, n: int, own: int, other: int) -> bool:
    """Whether the layer to cancel comes by another beam, and its user cancels too."""
    return bool(layers.cancels[n, other] > 0 and beams.beam[n, own] != beams.beam[n, other])


@compiled_step
def _papers_needed_sinr(beams: Beams, layers: Layers, n: int, own: int, other: int, rules: _Rules) -> float:
    """Under mutual SIC, the paper (equ:RcondUser1) asks only for the SINR that the layer has at its own user."""
    its_user = layers.user[n, other]
    signal_w = _heard_w(beams, layers, its_user, n, other)
    interference_w = _heard_w(beams, layers, its_user, n, own)
    return signal_w / (interference_w + rules.estimation_error * signal_w + rules.noise_w)


@compiled_step
def _strongest(left_w: Floats, may_cancel: Flags) -> int:
    """Of the layers that may be cancelled; the first, if several are equal."""
    strongest = NOBODY
    for layer in range(len(left_w)):
        if may_cancel[layer] and (strongest == NOBODY or left_w[layer] > left_w[strongest]):
            strongest = layer
    return strongest


@compiled_step
def _sinr(left_w: Floats, wanted: int, rules: _Rules) -> float:
    interference_w = 0.0
    for layer in range(len(left_w)):
        if layer != wanted:
            interference_w += left_w[layer]
    return float(left_w[wanted] / (interference_w + rules.estimation_error * left_w[wanted] + rules.noise_w))


@compiled_step
def _needed_sinr(rate_bps: float, rules: _Rules) -> float:
    """Shannon's formula with a gap, solved for the SINR."""
    if rate_bps > rules.max_rate_bps * _SLACK:
        return np.inf
    return rules.snr_gap * float(np.expm1(np.log(2.0) * rate_bps / rules.subcarrier_hz))
