"""An allocation cut into each RRH's share and each user's bits, and put together again on the air."""

from collections.abc import Sequence
from itertools import pairwise

import numpy as np
from numpy.typing import NDArray

from nodes.compiled import compiled, compiled_phase
from protocols.allocation import NOBODY, Allocation
from protocols.arrays import Flags, Floats, Ints
from protocols.fronthaul import GRANT
from protocols.request import Cell

Grants = NDArray[np.void]
_Layers = tuple[Ints, Ints, Floats, Floats, Flags]

_GRANT_BYTES = GRANT.itemsize
_MOST_BITS = 2.0**53
_ROUNDING_BITS = 1e-3


def split_by_rrh(allocation: Allocation, rrhs: int) -> list[bytes]:
    """Each RRH's own grants."""
    grants, ends = np.empty(allocation.user.size, GRANT), np.zeros(rrhs + 1, np.int64)
    _write_grants(_layers(allocation), grants, ends)
    encoded = grants.tobytes()
    return [encoded[start:end] for start, end in pairwise(ends.tolist())]


def join_shares(shares: Sequence[bytes], cell: Cell) -> Allocation:
    """The allocation that the RRHs' grants add up to."""
    allocation = Allocation.empty(cell.subcarriers, cell.layers)
    senders = np.array([len(share) // _GRANT_BYTES for share in shares], np.int64)
    _read_grants(np.frombuffer(b"".join(shares), GRANT), senders, _layers(allocation))
    return allocation


def bit_boundaries(allocation: Allocation, cell: Cell) -> Ints:
    """[user, subcarrier + 1] A user's bits of this TTI fill its layers in order: where each one starts."""
    boundaries = np.empty((cell.users, cell.subcarriers + 1), np.int64)
    _count_bits(allocation.user, allocation.rate_bps, cell.tti_s, boundaries)
    return boundaries


def bitmaps(user: Ints, marked: Flags, cell: Cell) -> tuple[list[int], list[int]]:
    """For each user, the subcarriers on which it has a layer, and those on which that layer is marked."""
    words = np.zeros((2, cell.users, -(-cell.subcarriers // 64)), np.uint64)
    _set_bits(user, marked, words)
    if cell.subcarriers <= 64:
        occupied, chosen = words.reshape(2, -1).tolist()
    else:
        occupied, chosen = ([int.from_bytes(row.tobytes(), "little") for row in half] for half in words)
    return occupied, chosen


def _layers(allocation: Allocation) -> _Layers:
    return allocation.user, allocation.rrh, allocation.power_w, allocation.rate_bps, allocation.cancels


@compiled_phase
def _write_grants(layers: _Layers, grants: Grants, ends: Ints) -> None:
    user, rrh, power_w, rate_bps, cancels = layers
    count = 0
    for sender in range(len(ends) - 1):
        for n in range(user.shape[0]):
            for layer in range(user.shape[1]):
                if rrh[n, layer] == sender:
                    grant = grants[count]
                    grant["subcarrier"], grant["layer"], grant["user"] = n, layer, user[n, layer]
                    grant["power_w"], grant["rate_bps"] = power_w[n, layer], rate_bps[n, layer]
                    grant["cancels"] = cancels[n, layer]
                    count += 1
        ends[sender + 1] = count * _GRANT_BYTES


@compiled_phase
def _read_grants(grants: Grants, counts: Ints, layers: _Layers) -> None:
    user, rrh, power_w, rate_bps, cancels = layers
    start = 0
    for sender in range(len(counts)):
        for index in range(start, start + counts[sender]):
            grant = grants[index]
            n, layer = grant["subcarrier"], grant["layer"]
            user[n, layer], rrh[n, layer], cancels[n, layer] = grant["user"], sender, grant["cancels"] != 0
            power_w[n, layer], rate_bps[n, layer] = grant["power_w"], grant["rate_bps"]
        start += counts[sender]


@compiled
def _count_bits(user: Ints, rate_bps: Floats, tti_s: float, boundaries: Ints) -> None:
    carried = np.zeros(len(boundaries))
    for k in range(len(boundaries)):
        boundaries[k, 0] = 0
    for n in range(len(user)):
        for k in range(len(boundaries)):
            boundaries[k, n + 1] = boundaries[k, n]
        for layer in range(user.shape[1]):
            k = user[n, layer]
            if k != NOBODY:
                carried[k] += rate_bps[n, layer] * tti_s
                # A rate that is met to the last digit must not lose a bit to rounding.
                boundaries[k, n + 1] = int(min(carried[k] * (1 + 1e-9) + _ROUNDING_BITS, _MOST_BITS))


@compiled_phase
def _set_bits(user: Ints, marked: Flags, words: NDArray[np.uint64]) -> None:
    for n in range(user.shape[0]):
        for layer in range(user.shape[1]):
            if user[n, layer] != NOBODY:
                bit = np.uint64(1) << np.uint64(n % 64)
                words[0, user[n, layer], n // 64] |= bit
                if marked[n, layer]:
                    words[1, user[n, layer], n // 64] |= bit
