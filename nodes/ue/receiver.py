"""The SIC receiver: what each UE really decodes, from the true channel and what is on the air.

It asks which SINR a sent rate needs, where the allocators ask which rate a power gives, and it shares no
code with them, so that it can catch them.

With q[l] the power at which layer l arrives at a user, e the estimation error and rho the SIC residue, the user
decodes layer j, be it its own or one to cancel, at

    SINR = q[j] / (sum of q[l] over the other layers that are left + (rho + e) * sum of q[l] over those cancelled
                   + e * q[j] + noise)
"""

from dataclasses import dataclass, replace
from enum import IntEnum
from typing import NamedTuple

import numpy as np
from numpy.typing import NDArray

from nodes.runtime.compiled import compiled_phase, compiled_step
from protocols.allocation import NOBODY, Allocation, Arrays, arrays_of
from protocols.arrays import Bytes, Flags, Floats
from protocols.request import Cell

# Allocators send exactly at capacity, so rounding must not decide. This is 4e-6 dB.
_SLACK = 1 + 1e-6
_NOT_TO_CANCEL = -1.0


class Verdict(IntEnum):
    """What became of a layer."""

    EMPTY = 0
    DECODED = 1
    LOW_SINR = 2  # the channel does not carry the sent rate
    SIC_POWER_ORDER = 3  # the layer to cancel arrived weaker than the own one, and stayed as noise
    SIC_RATE = 4  # the layer to cancel could not be decoded, and stayed as noise
    ABOVE_MAX_EFFICIENCY = 5


@dataclass(slots=True, eq=False)
class Reception:
    """What the users made of an allocation. Every array is [subcarrier, layer].

    Attributes:
        sinr: Linear SINR of the layer at its user, after any cancellation.
        cancelled: True where the user tried to remove other layers, and removed all that it tried.
        decoded: True where the user decoded its own layer.
        verdict: A `Verdict`, which says why not.
        user_rates_bps: [user] The rate decoded.
    """

    sinr: Floats
    cancelled: Flags
    decoded: Flags
    verdict: NDArray[np.uint8]
    user_rates_bps: Floats


class _Rules(NamedTuple):
    subcarrier_hz: float
    noise_w: float
    snr_gap: float
    sic_residue: float
    estimation_error: float
    max_rate_bps: float
    papers_rule: bool


def blank_reception(on_air: Allocation, users: int) -> tuple[Floats, Flags, Flags, Bytes, Floats]:
    """The arrays of a `Reception`, for compiled code to fill."""
    shape = on_air.user.shape
    return (
        np.zeros(shape),
        np.zeros(shape, np.bool_),
        np.zeros(shape, np.bool_),
        np.zeros(shape, np.uint8),
        np.zeros(users),
    )


class Receiver:
    """Decodes by `cell.receiver`'s model."""

    def __init__(self, cell: Cell) -> None:
        self._users = cell.users
        self._scratch = np.empty((2, cell.layers))
        self._rules = (
            cell.subcarrier_hz,
            cell.noise_w,
            10 ** (cell.snr_gap_db / 10),
            float(cell.sic_residue),
            float(cell.estimation_error),
            cell.max_efficiency_bps_hz * cell.subcarrier_hz,
            cell.receiver == "paper",
        )

    def decode(self, gains: Floats, on_air: Allocation) -> Reception:
        """Decode a valid allocation over the true `gains[user, subcarrier, rrh]`."""
        out = blank_reception(on_air, self._users)
        _decode_layers(gains, arrays_of(on_air), self._rules, out, self._scratch)
        return Reception(*out)


def decode(gains: Floats, on_air: Allocation, cell: Cell) -> Reception:
    """One TTI, with a receiver of its own."""
    return Receiver(replace(cell, layers=on_air.user.shape[1])).decode(gains, on_air)


@compiled_phase
def _decode_layers(
    gains: Floats,
    on_air: Arrays,
    settings: tuple[float, float, float, float, float, float, bool],
    out: tuple[Floats, Flags, Flags, NDArray[np.uint8], Floats],
    scratch: Floats,
) -> None:
    user, rrh, power_w, rate_bps, cancels = on_air
    sinr, cancelled, decoded, verdict, user_rates_bps = out
    rules = _Rules(*settings)
    arriving_w, left_w = scratch[0], scratch[1]  # of each layer at one user: before and after cancelling
    subcarriers, layers = user.shape
    for n in range(subcarriers):
        for own in range(layers):
            me = user[n, own]
            occupants = 0
            if me == NOBODY:
                continue
            for layer in range(layers):
                is_sent = user[n, layer] != NOBODY
                left_w[layer] = power_w[n, layer] * gains[me, n, rrh[n, layer]] if is_sent else 0.0
                arriving_w[layer] = left_w[layer] if is_sent and layer != own else _NOT_TO_CANCEL
                occupants += is_sent
            failure = Verdict.LOW_SINR
            for _ in range(min(cancels[n, own] + 0, occupants - 1)):
                other = _strongest(arriving_w)
                needed_sinr = _needed_sinr(rate_bps[n, other], rules)
                if rules.papers_rule and occupants == 2 and cancels[n, other] and rrh[n, own] != rrh[n, other]:
                    # equ:RcondUser1 asks only for the SINR that the layer has at its own user.
                    wanted_w = power_w[n, other] * gains[user[n, other], n, rrh[n, other]]
                    mine_w = power_w[n, own] * gains[user[n, other], n, rrh[n, own]]
                    needed_sinr = wanted_w / (mine_w + rules.estimation_error * wanted_w + rules.noise_w)
                if left_w[other] * _SLACK < left_w[own]:
                    failure = Verdict.SIC_POWER_ORDER
                elif _sinr(left_w, other, rules) * _SLACK < needed_sinr:
                    failure = Verdict.SIC_RATE
                cancelled[n, own] = failure == Verdict.LOW_SINR
                if not cancelled[n, own]:
                    break
                left_w[other] *= rules.sic_residue + rules.estimation_error
                arriving_w[other] = _NOT_TO_CANCEL
            sinr[n, own] = _sinr(left_w, own, rules)
            if rate_bps[n, own] > rules.max_rate_bps * _SLACK:
                verdict[n, own] = Verdict.ABOVE_MAX_EFFICIENCY.value
            elif sinr[n, own] * _SLACK >= _needed_sinr(rate_bps[n, own], rules):
                verdict[n, own] = Verdict.DECODED.value
                decoded[n, own] = True
                user_rates_bps[me] += rate_bps[n, own]
            else:
                verdict[n, own] = failure.value


@compiled_step
def _strongest(arriving_w: Floats) -> int:
    """The first of equals."""
    strongest = 0
    for layer in range(1, len(arriving_w)):
        if arriving_w[layer] > arriving_w[strongest]:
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
    if rate_bps > rules.max_rate_bps * _SLACK:
        return np.inf
    return rules.snr_gap * float(np.expm1(np.log(2.0) * rate_bps / rules.subcarrier_hz))
