"""The users' data on each RRH's downlink, by the functional split. It takes time on the line, but no bytes are sent."""

from collections.abc import Callable
from functools import partial

import numpy as np

from nodes.fronthaul.grants import Transmission
from nodes.fronthaul.precoded_grants import rrhs_taking_part
from nodes.runtime.precoded_allocation import precoders_of
from protocols.request import Cell
from scenarios.schema import FronthaulSettings

Payload = Callable[[Transmission], list[int]]
"""[rrh] The bytes of one TTI."""

_SYMBOLS_A_SLOT = 14
_PRB_SLOT_HZ_S = 180e3 * 1e-3  # the width of a PRB times the length of a slot, in every numerology


def payload_for(settings: FronthaulSettings, cell: Cell) -> Payload:
    """By `fronthaul.split`."""
    if settings.split == "7.2x":
        return partial(_iq_bytes, cell, settings.iq_bits)
    if settings.split == "6":
        return partial(_block_bytes, cell)
    nothing = [0] * cell.rrhs
    return lambda _: nothing


def _iq_bytes(cell: Cell, iq_bits: int, sent: Transmission) -> list[int]:
    """Split 7.2x, category A: the BBU precodes, and sends the samples of each antenna on each PRB that it uses.

    In block floating point, a PRB and symbol take 24 mantissas and one byte for their exponent.
    """
    precoders = precoders_of(sent.allocation, cell.antennas)
    row = np.arange(len(precoders.starts) - 1).repeat(np.diff(precoders.starts))  # of each part
    has_power = sent.allocation.power_w.ravel()[row] > 0
    part, antenna = np.nonzero((precoders.weights != 0) & has_power[:, None])
    is_in_use = np.zeros((cell.subcarriers, cell.rrhs, cell.antennas), np.bool_)
    is_in_use[row[part] // cell.layers, precoders.rrh[part], antenna] = True
    subcarriers_in_use = np.count_nonzero(is_in_use, axis=(0, 2))
    bytes_each = (3 * iq_bits + 1) * _SYMBOLS_A_SLOT * cell.subcarrier_hz * cell.tti_s / _PRB_SLOT_HZ_S
    return [round(bytes_each * count) for count in subcarriers_in_use.tolist()]


def _block_bytes(cell: Cell, sent: Transmission) -> list[int]:
    """Split 6: each RRH is sent the bits of every layer that it takes part in."""
    rates_bps = np.einsum("nl,nlr->r", sent.allocation.rate_bps, rrhs_taking_part(sent, cell))
    return [round(rate_bps * cell.tti_s / 8) for rate_bps in rates_bps.tolist()]
