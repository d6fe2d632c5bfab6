"""Grants of precoded layers. Each RRH is sent its own part of a layer's precoder, and sends that part alone.

So a cap, a late grant or an outage acts on one RRH's part, and the rest of the layer goes out with a spoiled beam.
"""

import math
from collections.abc import Sequence
from itertools import pairwise

import numpy as np

from nodes.fronthaul.grants import CAP_ROUNDING, GrantCodec, Transmission, read_layer, write_layer
from nodes.runtime.compiled import compiled, compiled_step
from nodes.runtime.precoded_allocation import precoders_of, with_precoders
from nodes.runtime.sparse_precoders import SparsePrecoders, copy_weights, share_of
from protocols.allocation import NOBODY, Allocation, Arrays, Layers, arrays_of
from protocols.arrays import Fields, Flags, Floats, Ints, Precoders, Records
from protocols.fronthaul import precoded_grant_type
from protocols.nr import FIRST_PRB, Tags
from protocols.request import Cell

# The socket carries each weight exactly. On the line it counts as 16 bits each for I and Q, as in O-RAN's fronthaul.
_LINE_BYTES_A_WEIGHT = 4


class PrecodedGrantCodec(GrantCodec):
    """Writes and reads grants with precoders."""

    def __init__(self, cell: Cell) -> None:
        super().__init__(cell)
        self._type = precoded_grant_type(cell)
        self._weights_bytes = np.dtype(np.complex128).itemsize * cell.antennas  # of one grant

    def split(self, sent: Transmission) -> list[memoryview]:
        precoders = precoders_of(sent.allocation, self._cell.antennas)
        takes_part = rrhs_taking_part(sent, self._cell)
        grants = np.empty(np.count_nonzero(takes_part), self._type)
        weights = np.zeros((len(grants), self._cell.antennas), np.complex128)
        ends = _write_grants(arrays_of(sent.allocation), tuple(precoders), takes_part, grants, weights)
        self._write_tags(sent, grants)
        by_rrh = pairwise([0, *ends.tolist()])
        return [memoryview(grants[start:end].tobytes() + weights[start:end].tobytes()) for start, end in by_rrh]

    def join(self, shares: Sequence[bytes]) -> tuple[Transmission, int]:
        cell = self._cell
        counts = [self._count_grants(share) for share in shares]
        grant_bytes = bytearray()
        weight_bytes = bytearray()
        for share, count in zip(shares, counts, strict=True):
            grant_bytes += share[: count * self._type.itemsize]
            weight_bytes += share[count * self._type.itemsize :]
        grants = np.frombuffer(grant_bytes, self._type)
        weights = np.frombuffer(weight_bytes, np.complex128).reshape(-1, cell.antennas)
        allocation = Allocation.empty(cell.subcarriers, cell.layers)
        fields, rrhs_clipped = _read_grants(grants, weights, np.array(counts), self._caps_w, arrays_of(allocation))
        allocation = with_precoders(allocation, SparsePrecoders(*fields), cell.rrhs)
        return Transmission(allocation, self._read_tags(grants)), rrhs_clipped

    def line_bytes(self, share: memoryview) -> int:
        return self._count_grants(share) * (self._type.itemsize + _LINE_BYTES_A_WEIGHT * self._cell.antennas)

    def _count_grants(self, share: bytes | memoryview) -> int:
        return len(share) // (self._type.itemsize + self._weights_bytes)


def rrhs_taking_part(sent: Transmission, cell: Cell) -> Flags:
    """[subcarrier, layer, rrh] On the NR link, an RRH that sends on one PRB of a block takes part in all of it."""
    user_on = sent.allocation.user
    takes_part = np.zeros((*user_on.shape, cell.rrhs), np.bool_)
    _mark_senders(tuple(precoders_of(sent.allocation, cell.antennas)), takes_part.reshape(-1, cell.rrhs))
    if sent.tags is not None:
        _spread_over_blocks(user_on, sent.tags, cell.users, takes_part)
    return takes_part


@compiled
def _mark_senders(precoder_fields: Fields, takes_part: Flags) -> None:
    precoders = SparsePrecoders(*precoder_fields)
    for row in range(len(takes_part)):
        for part in range(precoders.starts[row], precoders.starts[row + 1]):
            takes_part[row, precoders.rrh[part]] = True


@compiled
def _spread_over_blocks(user_on: Ints, tags: Tags, users: int, takes_part: Flags) -> None:
    """Gather each block's RRHs on its first layer, and then hand them to its other layers."""
    prbs, depth, rrhs = takes_part.shape
    layer_of = np.zeros((prbs, users), np.int16)
    for is_gathering in (True, False):
        for n in range(prbs):
            for layer in range(depth):
                user = user_on[n, layer]
                if user == NOBODY:
                    continue
                layer_of[n, user] = layer
                first_prb = tags[FIRST_PRB, n, layer]
                own = takes_part[n, layer]
                first = takes_part[first_prb, layer_of[first_prb, user]]
                source, target = (own, first) if is_gathering else (first, own)
                for rrh in range(rrhs):
                    target[rrh] |= source[rrh]


@compiled
def _write_grants(
    arrays: Arrays, precoder_fields: Fields, takes_part: Flags, grants: Records, weights: Precoders
) -> Ints:
    """Fill `grants` and their `weights`, which come as zeros, sorted by RRH. Returns [rrh] where its grants end."""
    layers = Layers(*arrays)
    precoders = SparsePrecoders(*precoder_fields)
    subcarriers, depth, rrhs = takes_part.shape
    counts = np.zeros(rrhs, np.int64)
    for n in range(subcarriers):
        for layer in range(depth):
            if layers.user[n, layer] != NOBODY:
                for rrh in range(rrhs):
                    counts[rrh] += takes_part[n, layer, rrh]
    ends: Ints = counts.cumsum() - counts  # each moves on as its RRH's grants are written
    for n in range(subcarriers):
        for layer in range(depth):
            if layers.user[n, layer] == NOBODY:
                continue
            senders = 0
            for rrh in range(rrhs):
                senders += takes_part[n, layer, rrh]
            row = n * depth + layer
            part = precoders.starts[row]
            for rrh in range(rrhs):
                if not takes_part[n, layer, rrh]:
                    continue
                grant = grants[ends[rrh]]
                write_layer(layers, n, layer, grant)
                grant["rrh"] = layers.rrh[n, layer]
                grant["parts"] = senders
                if part < precoders.starts[row + 1] and precoders.rrh[part] == rrh:
                    copy_weights(precoders.weights[part], weights[ends[rrh]])
                    part += 1
                ends[rrh] += 1
    return ends


@compiled
def _read_grants(
    grants: Records, weights: Precoders, counts: Ints, caps_w: Floats, arrays: Arrays
) -> tuple[tuple[Ints, Ints, Precoders], int]:
    """Fill the layers from `counts[rrh]` grants of each RRH. Returns their precoders, and how many RRHs clipped."""
    layers = Layers(*arrays)
    depth = layers.user.shape[1]
    rows = layers.user.size
    granted = SparsePrecoders(np.arange(len(grants) + 1), np.empty(len(grants), np.int64), weights)  # a row each
    row_of = np.empty(len(grants), np.int64)
    missing_parts = np.zeros(rows, np.int64)  # or clipped ones
    rrhs_clipped = 0
    start = 0
    for rrh in range(len(counts)):
        own = range(start, start + counts[rrh])
        start += counts[rrh]
        total_w = 0.0
        for index in own:
            granted.rrh[index] = rrh
            total_w += grants[index]["power_w"] * share_of(granted, index)
        is_clipped = total_w > caps_w[rrh] * CAP_ROUNDING
        rrhs_clipped += is_clipped
        for index in own:
            grant = grants[index]
            row = np.int64(grant["subcarrier"]) * depth + np.int64(grant["layer"])
            row_of[index] = row
            if layers.user[grant["subcarrier"], grant["layer"]] == NOBODY:
                read_layer(grant, grant["rrh"], layers)
                missing_parts[row] = grant["parts"]
            if is_clipped:
                _scale(granted, index, math.sqrt(caps_w[rrh] / total_w))
            else:
                missing_parts[row] -= 1

    precoders = _sort_by_row(granted, row_of, rows)
    power_w = layers.power_w.reshape(rows)
    for row in range(rows):
        if missing_parts[row] > 0:
            power_w[row] *= _restore_unit_norm(precoders, row)
    return (precoders.starts, precoders.rrh, precoders.weights), rrhs_clipped


@compiled
def _sort_by_row(granted: SparsePrecoders, row_of: Ints, rows: int) -> SparsePrecoders:
    """The parts that have any weight, each in the row `row_of[part]`."""
    has_weight = np.empty(len(row_of), np.bool_)
    starts = np.zeros(rows + 1, np.int64)
    for index, row in enumerate(row_of):
        has_weight[index] = share_of(granted, index) > 0
        starts[row + 1] += has_weight[index]
    starts = starts.cumsum()
    parts = starts[rows]
    precoders = SparsePrecoders(
        starts, np.empty(parts, np.int64), np.empty((parts, granted.weights.shape[1]), np.complex128)
    )
    next_part = starts.copy()
    for index, row in enumerate(row_of):
        if has_weight[index]:
            precoders.rrh[next_part[row]] = granted.rrh[index]
            copy_weights(granted.weights[index], precoders.weights[next_part[row]])
            next_part[row] += 1
    return precoders


@compiled_step
def _restore_unit_norm(precoders: SparsePrecoders, row: int) -> float:
    """Returns the share of the layer's power that was left. It is 0 on a PRB of a block that has lost all its parts."""
    parts = range(precoders.starts[row], precoders.starts[row + 1])
    kept_share = 0.0
    for part in parts:
        kept_share += share_of(precoders, part)
    for part in parts:
        _scale(precoders, part, 1 / math.sqrt(kept_share))
    return kept_share


@compiled_step
def _scale(precoders: SparsePrecoders, part: int, factor: float) -> None:
    for antenna in range(precoders.weights.shape[1]):
        precoders.weights[part, antenna] *= factor
