"""The `tti` message of a trace, which holds one TTI's record."""

import math
from collections.abc import Mapping
from dataclasses import fields
from itertools import chain
from operator import attrgetter
from typing import Any

import numpy as np
from numpy.typing import NDArray

from emulator.results.record import TtiRecord
from emulator.traces.array_layout import (
    _ALLOCATION,
    OPTIONAL_ARRAYS,
    SINCE_VERSION_3,
    array_layout,
    axis_sizes,
    optional_arrays_of,
    small_arrays,
)
from emulator.traces.messages import MAX_TTI, Message, checked_count
from nodes.bbu.validation import validated
from nodes.runtime.compiled import compiled
from nodes.runtime.counters import Counters
from nodes.runtime.gains import power_gains
from nodes.runtime.synchronisation import SyncErrors
from nodes.ue.reception import Reception, Verdict
from protocols.allocation import NOBODY, Allocation
from protocols.arrays import Floats, Ints
from protocols.errors import ProtocolError
from protocols.nr import Blocks
from protocols.request import Cell, Request

_OPTIONAL_SAME_AS = {"request.channel": "amplitudes", "on_air.precoder": "allocation.precoder"}  # then sent as true
# An array is left out where it equals its source. That of "request.gains" is the true power gains,
# and it is narrowed to 32 bits where that loses nothing.
_SAME_AS = {f"on_air.{name}": f"allocation.{name}" for name in _ALLOCATION} | {"request.serving_rrh": "serving_rrh"}
_COUNTER_FIELDS = tuple(field.name for field in fields(Counters))
_counters_of = attrgetter(*_COUNTER_FIELDS)


def tti_message(record: TtiRecord, backlog_bits: Ints) -> Message:
    """One TTI, and each user's bits that were pending before it."""
    names, small_arrays_of = small_arrays(record.blocks is not None, record.request.subband_cqi is not None)
    message: Message = dict(zip(names, map(np.ndarray.tobytes, small_arrays_of(record)), strict=True))
    message["amplitudes"] = np.ascontiguousarray(record.amplitudes).data
    gains = record.request.gains
    if gains.item(0) != record.gains.item(0) or np.count_nonzero(gains != record.gains):
        narrow = np.empty(gains.shape, np.float32)
        message["request.gains"] = (narrow if _narrows_exactly(gains, narrow) else gains).data
    for name, source in _SAME_AS.items():
        if message[name] == message[source]:
            del message[name]
    for name, values in optional_arrays_of(record).items():
        is_the_same = name in _OPTIONAL_SAME_AS and np.array_equal(values, attrgetter(_OPTIONAL_SAME_AS[name])(record))
        message[name] = True if is_the_same else np.ascontiguousarray(values).data
    message["tti"] = record.tti
    message["backlog_bits"] = backlog_bits.tolist()
    message["lower_bound_w"] = record.allocation.lower_bound_w
    message["packets_bits"] = record.packets_bits
    message["packets_done"] = record.packets_done.tolist()
    message["packets_done_bits"] = None if record.packets_done_bits is None else record.packets_done_bits.tolist()
    message["tally"] = dict(zip(_COUNTER_FIELDS, _counters_of(record.tally), strict=True))
    return message


def warm_up() -> None:
    """Load what `tti_message` has compiled, before the clock starts."""
    _narrows_exactly(np.zeros((1, 1, 1)), np.zeros((1, 1, 1), np.float32))


class TtiReader:
    """Reads the `tti` messages of one window's cell, and checks whatever compiled code would index with."""

    def __init__(self, cell: Cell, version: int) -> None:
        self.cell = cell
        sizes = axis_sizes(cell)
        self._layout = [
            (name, *name.rpartition(".")[::2], np.dtype(kind), tuple(sizes[axis] for axis in axes))
            for name, (kind, axes) in array_layout(cell).items()
            if version >= 3 or name not in SINCE_VERSION_3
        ]

    def read(self, message: Mapping[str, Any]) -> tuple[TtiRecord, list[int]]:
        """The record and the backlog. Raises KeyError, TypeError, ValueError or ProtocolError if it is malformed."""
        cell = self.cell
        parts: dict[str, Message] = {
            "": {},
            "request": {},
            "allocation": {},
            "on_air": {},
            "reception": {},
            "blocks": {},
            "sync_errors": {},
        }
        for name, part, field, dtype, shape in self._layout:
            if name in OPTIONAL_ARRAYS:
                if (encoded := message.get(name)) is not None:
                    encoded = message[_OPTIONAL_SAME_AS[name]] if encoded is True else encoded
                    parts[part][field] = _array(encoded, name, dtype, shape)
            elif name in message or name != "request.gains":
                encoded = message[name if name in message else _SAME_AS[name]]
                parts[part][field] = _array(encoded, name, dtype, shape)
        gains, _ = power_gains(parts[""]["amplitudes"], cell.antennas)
        parts[""]["gains"] = gains
        parts["request"].setdefault("gains", gains)
        done_bits = message.get("packets_done_bits")
        record = TtiRecord(
            tti=checked_count(message["tti"], MAX_TTI),
            packets_bits=list(map(tuple, message["packets_bits"])),
            request=Request(cell=cell, tti=message["tti"], **parts["request"]),
            allocation=validated(Allocation(**parts["allocation"], lower_bound_w=message["lower_bound_w"]), cell),
            on_air=validated(Allocation(**parts["on_air"]), cell),
            blocks=Blocks(**parts["blocks"]) if cell.nr else None,
            reception=Reception(**parts["reception"]),
            packets_done=np.array(message["packets_done"], np.int64).reshape(-1, 2),
            packets_done_bits=None if done_bits is None else np.array(done_bits, np.int64).reshape(-1),
            tally=Counters(*(checked_count(message["tally"].get(name, 0)) for name in _COUNTER_FIELDS)),
            sync_errors=SyncErrors(**parts["sync_errors"]) if parts["sync_errors"] else None,
            **parts[""],
        )
        backlog_bits = list(message["backlog_bits"])
        sizes_are_sound = all(type(n) is int and 0 <= n < 2**56 for n in chain(backlog_bits, *record.packets_bits))
        if not (sizes_are_sound and len(record.packets_bits) == len(backlog_bits) == cell.users):
            raise ProtocolError("packets_bits or backlog_bits does not give sizes for each user")
        if not ((record.packets_done >= 0) & (record.packets_done < (cell.users, record.tti + 2))).all():
            raise ProtocolError("packets_done is out of range")
        if record.packets_done_bits is not None and len(record.packets_done_bits) != len(record.packets_done):
            raise ProtocolError("packets_done_bits does not give a size for each packet")
        if record.reception.verdict.max() >= len(Verdict):
            raise ProtocolError("reception.verdict is out of range")
        if not NOBODY <= record.serving_rrh.min() <= record.serving_rrh.max() < cell.rrhs:
            raise ProtocolError("serving_rrh is out of range")
        if record.blocks and cell.nr:
            tags = record.blocks.tags()[:, record.on_air.user != NOBODY].T
            ends = (cell.subcarriers, len(cell.nr.code_rates), cell.nr.max_attempts, cell.nr.harq_processes, 2**15)
            if not ((tags >= 0) & (tags < ends)).all():
                raise ProtocolError("blocks is out of range")
        return record, backlog_bits


@compiled
def _narrows_exactly(wide: Floats, narrow: NDArray[np.float32]) -> bool:
    source = wide.reshape(-1)
    target = narrow.reshape(-1)
    changed = 0
    for index in range(len(source)):
        target[index] = source[index]
        changed += target[index] != source[index]
    return changed == 0


def _array(encoded: object, name: str, dtype: np.dtype[Any], shape: tuple[int, ...]) -> NDArray[Any]:
    if name == "request.gains" and type(encoded) is bytes and len(encoded) == 4 * math.prod(shape):
        return np.frombuffer(encoded, "<f4").astype(dtype).reshape(shape)
    if type(encoded) is not bytes or len(encoded) != math.prod(shape) * dtype.itemsize:
        raise ProtocolError(f"{name} has the wrong size")
    return np.ndarray(shape, dtype, bytearray(encoded))
