"""An allocation cut into each RRH's share, and put together again on the air."""

from collections.abc import Sequence
from itertools import pairwise

import numpy as np
from numpy.typing import NDArray

from nodes.runtime.compiled import compiled_phase
from protocols.allocation import NOBODY, Allocation, Arrays, arrays_of
from protocols.arrays import Floats, Ints
from protocols.fronthaul import grant_type
from protocols.nr import TAGS, Tags
from protocols.request import Cell

Grants = NDArray[np.void]

_ROUNDING = 1 + 1e-9


class Shares:
    """Writes and reads the grants of one cell."""

    def __init__(self, cell: Cell) -> None:
        self._cell = cell
        self._caps_w = np.array(cell.max_power_w, np.float64)
        self._grants = np.empty(cell.subcarriers * cell.layers, grant_type(cell))
        self._ends = np.empty(cell.rrhs + 2, np.int64)
        self._no_tags = np.full((TAGS, cell.subcarriers, cell.layers), -1, np.int16)
        self._bytes = memoryview(self._grants.view(np.uint8).data)

    def split(self, allocation: Allocation, tags: Tags | None = None) -> list[memoryview]:
        """Each RRH's own grants, valid until the next call."""
        _write_grants(arrays_of(allocation), self._grants, self._ends)
        ends = self._ends.tolist()[:-1]
        size = self._grants.itemsize
        if tags is not None:
            _write_tags(tags, self._grants, ends[-1])
        return [self._bytes[start * size : end * size] for start, end in pairwise(ends)]

    def join(self, shares: Sequence[bytes]) -> tuple[Allocation, Tags | None, int]:
        """What the RRHs' grants add up to, its blocks on the NR link, and how many RRHs were held to their caps."""
        cell = self._cell
        allocation = Allocation.empty(cell.subcarriers, cell.layers)
        grants = np.frombuffer(b"".join(shares), self._grants.dtype)
        self._ends[: cell.rrhs] = list(map(len, shares))
        clipped = _read_grants(grants, self._ends, self._caps_w, arrays_of(allocation))
        if cell.nr is None:
            return allocation, None, clipped
        _read_tags(grants, tags := self._no_tags.copy())
        return allocation, tags, clipped


@compiled_phase
def _write_grants(layers: Arrays, grants: Grants, ends: Ints) -> None:
    """A counting sort by RRH. Afterwards, RRH r's grants lie from `ends[r]` to `ends[r + 1]`."""
    user, rrh, power_w, rate_bps, cancels = layers
    for index in range(len(ends)):
        ends[index] = 0
    for sender in rrh.flat:
        ends[sender + 2] += sender != NOBODY
    for index in range(2, len(ends)):
        ends[index] += ends[index - 1]
    for n in range(user.shape[0]):
        for layer in range(user.shape[1]):
            if rrh[n, layer] != NOBODY:
                grant = grants[ends[rrh[n, layer] + 1]]
                grant["subcarrier"] = n
                grant["layer"] = layer
                grant["user"] = user[n, layer]
                grant["power_w"] = power_w[n, layer]
                grant["rate_bps"] = rate_bps[n, layer]
                grant["cancels"] = cancels[n, layer]
                ends[rrh[n, layer] + 1] += 1


@compiled_phase
def _read_grants(grants: Grants, sizes_bytes: Ints, caps_w: Floats, layers: Arrays) -> int:
    """An amplifier obeys its cap even if the scheduler does not."""
    user, rrh, power_w, rate_bps, cancels = layers
    end = clipped = 0
    for sender in range(len(caps_w)):
        start = end
        end = end + sizes_bytes[sender] // grants.itemsize
        total_w = 0.0
        for index in range(start, end):
            total_w += grants[index]["power_w"]
        is_clipped = total_w > caps_w[sender] * _ROUNDING
        scale = caps_w[sender] / total_w if is_clipped else 1.0
        clipped = clipped + is_clipped
        for index in range(start, end):
            grant = grants[index]
            n = grant["subcarrier"]
            layer = grant["layer"]
            user[n, layer] = grant["user"]
            rrh[n, layer] = sender
            cancels[n, layer] = grant["cancels"]
            power_w[n, layer] = grant["power_w"] * scale
            rate_bps[n, layer] = grant["rate_bps"]
    return clipped


@compiled_phase
def _write_tags(tags: Tags, grants: Grants, count: int) -> None:
    for index in range(count):
        grant = grants[index]
        for tag in range(TAGS):
            grant["tags"][tag] = tags[tag, grant["subcarrier"], grant["layer"]]


@compiled_phase
def _read_tags(grants: Grants, tags: Tags) -> None:
    for index in range(len(grants)):
        grant = grants[index]
        for tag in range(TAGS):
            tags[tag, grant["subcarrier"], grant["layer"]] = grant["tags"][tag]
