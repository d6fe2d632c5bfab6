"""The validator's checks of a precoder."""

import math

import numpy as np

from nodes.runtime.compiled import compiled_phase
from nodes.runtime.precoded_allocation import precoders_of, with_precoders
from nodes.runtime.sparse_precoders import SparsePrecoders, dense_of, select, share_of
from protocols.allocation import NOBODY, Allocation
from protocols.arrays import Fields
from protocols.errors import ProtocolError
from protocols.request import Cell

_NORM_TOLERANCE = 1e-3
_ROUNDING = 1e-12


def with_checked_precoders(allocation: Allocation, cell: Cell) -> Allocation:
    """An allocation whose other fields are valid, with its precoders in their standard form.

    In that form a precoder is 0 on an empty layer, and has unit norm on every other. A layer that came with zeros
    leaves from the first antenna of its RRH.

    Raises:
        ProtocolError: Names the place that is wrong.
    """
    precoders = precoders_of(allocation, cell.antennas)
    wrong_row, norm = _normalise(tuple(precoders))
    if wrong_row != NOBODY:
        raise _wrong_norm(precoders, wrong_row, norm, cell)
    if cell.cqi_subbands:
        _check_one_rrh_each(precoders, cell)
    return with_precoders(allocation, precoders, cell.rrhs)


def _wrong_norm(precoders: SparsePrecoders, row: int, norm: float, cell: Cell) -> ProtocolError:
    (weights,) = dense_of(select(precoders, np.array([row])), cell.rrhs)
    if (not_finite := np.flatnonzero(~np.isfinite(weights))).size:
        antenna = not_finite[0]
        return ProtocolError(f"{_place(row, cell)}[{antenna}] is {weights[antenna]}; it must be finite")
    return ProtocolError(
        f"{_place(row, cell)} has the norm {norm:.4g}; it must have 1 over all antennas, "
        "and the power belongs in power_w"
    )


def _check_one_rrh_each(precoders: SparsePrecoders, cell: Cell) -> None:
    starts = precoders.starts
    (joint_rows,) = (starts[1:] - starts[:-1] > 1).nonzero()
    if len(joint_rows) > 0:
        row = joint_rows[0]
        raise ProtocolError(
            f"{_place(row, cell)} uses RRHs {precoders.rrh[starts[row] : starts[row + 1]].tolist()}, "
            'but csi.report is "cqi", which has no phase between RRHs; use one RRH for a layer, '
            'or set csi.report to "amplitudes" or "pilots"'
        )


def _place(row: int, cell: Cell) -> str:
    n, layer = divmod(row, cell.layers)
    return f"precoder[{n}][{layer}]"


@compiled_phase
def _normalise(fields: Fields) -> tuple[int, float]:
    """Scale each row to unit norm. Returns the first row whose norm is too far from 1, or else -1; and that norm."""
    precoders = SparsePrecoders(*fields)
    for row in range(len(precoders.starts) - 1):
        parts = range(precoders.starts[row], precoders.starts[row + 1])
        if len(parts) == 0:
            continue
        total_share = 0.0
        for part in parts:
            total_share += share_of(precoders, part)
        norm = math.sqrt(total_share)
        if not abs(norm - 1) <= _NORM_TOLERANCE:
            return row, norm
        if abs(norm - 1) > _ROUNDING:
            for part in parts:
                for antenna in range(precoders.weights.shape[1]):
                    precoders.weights[part, antenna] *= 1 / norm
    return NOBODY, 1.0
