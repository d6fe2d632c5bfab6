"""An allocation cut into each RRH's share of grants, and put together again on the air."""

from collections.abc import Sequence
from itertools import pairwise
from typing import NamedTuple

import numpy as np

from nodes.runtime.compiled import compiled_phase
from protocols.allocation import NOBODY, Allocation, Arrays, Layers, arrays_of
from protocols.arrays import Floats, Ints, Records
from protocols.fronthaul import grant_type
from protocols.nr import TAGS, Tags, no_tags
from protocols.request import Cell

CAP_ROUNDING = 1 + 1e-9


class Transmission(NamedTuple):
    """What is sent in one TTI. On the NR link, `tags` say which transport block each layer belongs to."""

    allocation: Allocation
    tags: Tags | None = None


class Shares:
    """Writes and reads the grants of the Shannon link."""

    def __init__(self, cell: Cell) -> None:
        self._cell = cell
        self._caps_w = np.array(cell.max_power_w, np.float64)
        self._grants = np.empty(cell.subcarriers * cell.layers, grant_type(cell))
        self._bytes = memoryview(self._grants.view(np.uint8).data)
        self._ends = np.empty(cell.rrhs, np.int64)
        self._sizes_bytes = np.empty(cell.rrhs, np.int64)

    def split(self, sent: Transmission) -> list[memoryview]:
        """Each RRH's own grants, valid until the next call."""
        count = _write_grants(arrays_of(sent.allocation), self._grants, self._ends)
        self._write_tags(sent, count)
        size = self._grants.itemsize
        return [self._bytes[start * size : end * size] for start, end in pairwise([0, *self._ends.tolist()])]

    def join(self, shares: Sequence[bytes]) -> tuple[Transmission, int]:
        """What the RRHs' grants add up to, and how many RRHs were held to their power caps."""
        allocation = Allocation.empty(self._cell.subcarriers, self._cell.layers)
        grants = np.frombuffer(b"".join(shares), self._grants.dtype)
        self._sizes_bytes[:] = list(map(len, shares))
        rrhs_clipped = _read_grants(grants, self._sizes_bytes, self._caps_w, arrays_of(allocation))
        return Transmission(allocation, self._read_tags(grants)), rrhs_clipped

    def _write_tags(self, sent: Transmission, count: int) -> None:
        """These grants have none."""

    def _read_tags(self, grants: Records) -> Tags | None:
        return None


class BlockShares(Shares):
    """The grants of the NR link, which also carry tags."""

    def _write_tags(self, sent: Transmission, count: int) -> None:
        assert sent.tags is not None
        _write_tags(sent.tags, self._grants, count)

    def _read_tags(self, grants: Records) -> Tags:
        tags = no_tags(self._cell.subcarriers, self._cell.layers)
        _read_tags(grants, tags)
        return tags


def shares_for(cell: Cell) -> Shares:
    """For the cell's link."""
    return BlockShares(cell) if cell.nr else Shares(cell)


@compiled_phase
def _write_grants(arrays: Arrays, grants: Records, ends: Ints) -> int:
    """Write one grant for each layer, sorted by RRH, and count them. RRH r's grants then end at `ends[r]`."""
    layers = Layers(*arrays)
    subcarriers, depth = layers.user.shape
    # A counting sort: `ends` first holds each RRH's count, then its start, and moves on as grants are written.
    for rrh in range(len(ends)):
        ends[rrh] = 0
    for sender in layers.rrh.flat:
        if sender != NOBODY:
            ends[sender] += 1
    count = 0
    for rrh in range(len(ends)):
        own_count = ends[rrh]
        ends[rrh] = count
        count += own_count
    for n in range(subcarriers):
        for layer in range(depth):
            rrh = layers.rrh[n, layer]
            if rrh != NOBODY:
                grant = grants[ends[rrh]]
                grant["subcarrier"] = n
                grant["layer"] = layer
                grant["user"] = layers.user[n, layer]
                grant["power_w"] = layers.power_w[n, layer]
                grant["rate_bps"] = layers.rate_bps[n, layer]
                grant["cancels"] = layers.cancels[n, layer]
                ends[rrh] += 1
    return count


@compiled_phase
def _read_grants(grants: Records, sizes_bytes: Ints, caps_w: Floats, arrays: Arrays) -> int:
    """Fill the layers, and count the RRHs that were clipped: an amplifier obeys its cap if the scheduler does not."""
    layers = Layers(*arrays)
    rrhs_clipped = 0
    start = 0
    for rrh in range(len(caps_w)):
        end = start + sizes_bytes[rrh] // grants.itemsize
        total_w = 0.0
        for index in range(start, end):
            total_w += grants[index]["power_w"]
        scale = 1.0
        if total_w > caps_w[rrh] * CAP_ROUNDING:
            scale = caps_w[rrh] / total_w
            rrhs_clipped += 1
        for index in range(start, end):
            grant = grants[index]
            n = grant["subcarrier"]
            layer = grant["layer"]
            layers.user[n, layer] = grant["user"]
            layers.rrh[n, layer] = rrh
            layers.power_w[n, layer] = grant["power_w"] * scale
            layers.rate_bps[n, layer] = grant["rate_bps"]
            layers.cancels[n, layer] = grant["cancels"]
        start = end
    return rrhs_clipped


@compiled_phase
def _write_tags(tags: Tags, grants: Records, count: int) -> None:
    for index in range(count):
        grant = grants[index]
        for tag in range(TAGS):
            grant["tags"][tag] = tags[tag, grant["subcarrier"], grant["layer"]]


@compiled_phase
def _read_tags(grants: Records, tags: Tags) -> None:
    for index in range(len(grants)):
        grant = grants[index]
        for tag in range(TAGS):
            tags[tag, grant["subcarrier"], grant["layer"]] = grant["tags"][tag]
