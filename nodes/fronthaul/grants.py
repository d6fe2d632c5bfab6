"""Write and read grants. A grant tells one RRH to send one layer; `protocols.fronthaul` lays out its bytes."""

from abc import ABC, abstractmethod
from collections.abc import Sequence
from itertools import pairwise
from typing import Any, NamedTuple

import numpy as np

from nodes.runtime.compiled import compiled_inline, compiled_phase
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


class GrantCodec(ABC):
    """Of one kind of grant. On the NR link, every kind also carries the tags."""

    def __init__(self, cell: Cell) -> None:
        self._cell = cell
        self._caps_w = np.array(cell.max_power_w, np.float64)

    @abstractmethod
    def split(self, sent: Transmission) -> list[memoryview]:
        """[rrh] Its own grants, valid until the next call."""

    @abstractmethod
    def join(self, shares: Sequence[bytes]) -> tuple[Transmission, int]:
        """What the RRHs' grants add up to, and how many RRHs were held to their power caps."""

    @abstractmethod
    def line_bytes(self, share: memoryview) -> int:
        """The size that one RRH's grants count for on the line."""

    def _write_tags(self, sent: Transmission, grants: Records) -> None:
        if sent.tags is not None:
            _write_tags(sent.tags, grants)

    def _read_tags(self, grants: Records) -> Tags | None:
        if self._cell.nr is None:
            return None
        tags = no_tags(self._cell.subcarriers, self._cell.layers)
        _read_tags(grants, tags)
        return tags


class PlainGrantCodec(GrantCodec):
    """Writes and reads grants without precoders."""

    def __init__(self, cell: Cell) -> None:
        super().__init__(cell)
        self._grants = np.empty(cell.subcarriers * cell.layers, grant_type(cell))
        self._bytes = self._grants.view(np.uint8).data
        self._ends = np.empty(cell.rrhs, np.int64)
        self._sizes_bytes = np.empty(cell.rrhs, np.int64)

    def split(self, sent: Transmission) -> list[memoryview]:
        count = _write_grants(arrays_of(sent.allocation), self._grants, self._ends)
        self._write_tags(sent, self._grants[:count])
        size = self._grants.itemsize
        return [self._bytes[start * size : end * size] for start, end in pairwise([0, *self._ends.tolist()])]

    def join(self, shares: Sequence[bytes]) -> tuple[Transmission, int]:
        allocation = Allocation.empty(self._cell.subcarriers, self._cell.layers)
        grants = np.frombuffer(b"".join(shares), self._grants.dtype)
        self._sizes_bytes[:] = list(map(len, shares))
        rrhs_clipped = _read_grants(grants, self._sizes_bytes, self._caps_w, arrays_of(allocation))
        return Transmission(allocation, self._read_tags(grants)), rrhs_clipped

    def line_bytes(self, share: memoryview) -> int:
        return len(share)


@compiled_inline
def write_layer(layers: Layers, n: int, layer: int, grant: Any) -> None:
    """Set the fields that every kind of grant has."""
    grant["subcarrier"] = n
    grant["layer"] = layer
    grant["user"] = layers.user[n, layer]
    grant["power_w"] = layers.power_w[n, layer]
    grant["rate_bps"] = layers.rate_bps[n, layer]
    grant["cancels"] = layers.cancels[n, layer]


@compiled_inline
def read_layer(grant: Any, rrh: int, layers: Layers) -> None:
    """The reverse of `write_layer`."""
    place = (grant["subcarrier"], grant["layer"])
    layers.user[place] = grant["user"]
    layers.rrh[place] = rrh
    layers.power_w[place] = grant["power_w"]
    layers.rate_bps[place] = grant["rate_bps"]
    layers.cancels[place] = grant["cancels"]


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
                write_layer(layers, n, layer, grants[ends[rrh]])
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
            read_layer(grant, rrh, layers)
            layers.power_w[grant["subcarrier"], grant["layer"]] *= scale
        start = end
    return rrhs_clipped


@compiled_phase
def _write_tags(tags: Tags, grants: Records) -> None:
    for index in range(len(grants)):
        grant = grants[index]
        for tag in range(TAGS):
            grant["tags"][tag] = tags[tag, grant["subcarrier"], grant["layer"]]


@compiled_phase
def _read_tags(grants: Records, tags: Tags) -> None:
    for index in range(len(grants)):
        grant = grants[index]
        for tag in range(TAGS):
            tags[tag, grant["subcarrier"], grant["layer"]] = grant["tags"][tag]
