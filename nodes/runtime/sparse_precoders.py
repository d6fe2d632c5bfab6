"""Precoders without their zeros. In a network most weights are 0, as a layer leaves from one RRH or from a few."""

from collections.abc import Sequence
from typing import NamedTuple

import numpy as np

from nodes.runtime.compiled import compiled, compiled_simd, compiled_step
from protocols.allocation import NOBODY
from protocols.arrays import Fields, Floats, Ints, Precoders


class SparsePrecoders(NamedTuple):
    """A list of precoders, one in each *row*. A precoder has one *part* for each RRH on which it is not zero.

    The parts of row i are those from `starts[i]` up to `starts[i + 1]`, by rising RRH.

    Attributes:
        starts: [row + 1]
        rrh: [part]
        weights: [part, antenna of that RRH]
    """

    starts: Ints
    rrh: Ints
    weights: Precoders


def sparse_of(precoder: Precoders, label: Ints, antennas: int) -> SparsePrecoders:
    """From `precoder[..., antenna]`, whose other axes are those of `label` and become the rows.

    A row whose label is -1 is empty. One whose weights are all 0 gets the first antenna of the RRH `label`.
    """
    by_rrh = np.ascontiguousarray(precoder, np.complex128).reshape(label.size, -1, antennas)
    return SparsePrecoders(*_sparse_of(by_rrh, label.ravel()))


def first_antennas(rrh: Ints, antennas: int) -> SparsePrecoders:
    """Each row sends from the first antenna of `rrh[...]`. It is empty where that is -1."""
    is_sent = rrh.ravel() != NOBODY
    senders = rrh.ravel()[is_sent]
    weights = np.zeros((len(senders), antennas), np.complex128)
    weights[:, 0] = 1
    return SparsePrecoders(np.append(0, is_sent.cumsum()), senders, weights)


def dense_of(precoders: SparsePrecoders, rrhs: int) -> Precoders:
    """[row, antenna] With all their zeros."""
    parts_in_row = np.diff(precoders.starts)
    rows = len(parts_in_row)
    by_rrh = np.zeros((rows, rrhs, precoders.weights.shape[1]), np.complex128)
    by_rrh[np.arange(rows).repeat(parts_in_row), precoders.rrh] = precoders.weights
    return by_rrh.reshape(rows, -1)


def select(precoders: SparsePrecoders, rows: Ints) -> SparsePrecoders:
    """The rows with these numbers, in this order. The number -1 gives an empty row."""
    return SparsePrecoders(*_select(tuple(precoders), rows))


def concatenate(lists: Sequence[SparsePrecoders]) -> SparsePrecoders:
    """All rows of the first list, then those of the second, and so on."""
    starts = [np.zeros(1, np.int64)]
    parts = 0
    for precoders in lists:
        starts.append(precoders.starts[1:] + parts)
        parts += len(precoders.rrh)
    return SparsePrecoders(
        starts=np.concatenate(starts),
        rrh=np.concatenate([precoders.rrh for precoders in lists]),
        weights=np.concatenate([precoders.weights for precoders in lists]),
    )


def rrh_powers_w(precoders: SparsePrecoders, power_w: Floats, rrhs: int) -> Floats:
    """[rrh] What each RRH sends in all, if the rows are sent with `power_w[...]`."""
    totals_w = np.zeros(rrhs)
    _add_powers(tuple(precoders), power_w.ravel(), totals_w)
    return totals_w


@compiled_step
def share_of(precoders: SparsePrecoders, part: int) -> float:
    """The share of its layer's power that a part sends: its squared norm."""
    share = 0.0
    for antenna in range(precoders.weights.shape[1]):
        weight = precoders.weights[part, antenna]
        share += weight.real**2 + weight.imag**2
    return share


@compiled_step
def copy_weights(source: Precoders, target: Precoders) -> None:
    """Of one part. A loop is much quicker than an assignment to a slice."""
    for antenna in range(len(target)):
        target[antenna] = source[antenna]


@compiled
def _sparse_of(by_rrh: Precoders, label: Ints) -> tuple[Ints, Ints, Precoders]:
    rows, rrhs, antennas = by_rrh.shape
    numbers = by_rrh.view(np.float64)
    starts = np.zeros(rows + 1, np.int64)
    senders = np.empty(rows * rrhs, np.int64)
    is_unset = np.zeros(rows, np.bool_)
    parts = 0
    for row in range(rows):
        if label[row] != NOBODY:
            parts += _list_senders(numbers, row, senders[parts:])
            if parts == starts[row]:
                is_unset[row] = True
                senders[parts] = label[row]
                parts += 1
        starts[row + 1] = parts

    weights = np.empty((parts, antennas), np.complex128)
    for row in range(rows):
        for part in range(starts[row], starts[row + 1]):
            copy_weights(by_rrh[row, senders[part]], weights[part])
            if is_unset[row]:
                weights[part, 0] = 1
    return starts, senders[:parts].copy(), weights


@compiled_simd
def _list_senders(numbers: Floats, row: int, senders: Ints) -> int:
    """Put the RRHs on which `numbers[row, rrh]` are not all 0 at the start of `senders`, and count them."""
    count = 0
    for rrh in range(numbers.shape[1]):
        size = 0.0
        for index in range(numbers.shape[2]):
            size += abs(numbers[row, rrh, index])
        if size != 0:
            senders[count] = rrh
            count += 1
    return count


@compiled
def _select(fields: Fields, rows: Ints) -> tuple[Ints, Ints, Precoders]:
    precoders = SparsePrecoders(*fields)
    starts = np.zeros(len(rows) + 1, np.int64)
    for index, row in enumerate(rows):
        parts = 0 if row == NOBODY else precoders.starts[row + 1] - precoders.starts[row]
        starts[index + 1] = starts[index] + parts
    rrh = np.empty(starts[-1], np.int64)
    weights = np.empty((starts[-1], precoders.weights.shape[1]), np.complex128)
    for index, row in enumerate(rows):
        for part in range(starts[index], starts[index + 1]):
            source = precoders.starts[row] + part - starts[index]
            rrh[part] = precoders.rrh[source]
            copy_weights(precoders.weights[source], weights[part])
    return starts, rrh, weights


@compiled
def _add_powers(fields: Fields, power_w: Floats, totals_w: Floats) -> None:
    precoders = SparsePrecoders(*fields)
    for row in range(len(power_w)):
        for part in range(precoders.starts[row], precoders.starts[row + 1]):
            totals_w[precoders.rrh[part]] += power_w[row] * share_of(precoders, part)
