"""The msgpack messages inside a trace: one `run`, a `tti` for each TTI, and one `end`."""

import math
from collections.abc import Callable, Mapping
from dataclasses import fields
from functools import cache
from itertools import chain, pairwise
from operator import attrgetter
from typing import Any

import numpy as np
from numpy.typing import NDArray

from emulator.results.record import TtiRecord
from emulator.world.world import Window, World, cell_of
from nodes.bbu.validation import validated
from nodes.runtime.compiled import compiled
from nodes.runtime.counters import DROP_CAUSES, Counters
from nodes.runtime.gains import power_gains
from nodes.runtime.synchronisation import SyncErrors
from nodes.runtime.timeline import Timeline, least_lead_ns
from nodes.ue.reception import Reception, Verdict
from protocols.allocation import NOBODY, Allocation, cancels_type
from protocols.arrays import Floats, Ints
from protocols.errors import ProtocolError
from protocols.nr import Blocks
from protocols.request import Cell, Request
from scenarios.keys import tidy, validate
from scenarios.schema import MAX_TTIS, Scenario

FORMAT_VERSION = 3  # docs/reference/trace-format.md says what the older ones lack
TOPICS = ("run", "tti", "end")  # MCAP channels 1, 2 and 3
RUN, TTI, END = range(1, len(TOPICS) + 1)

Message = dict[str, Any]

_USER = ("users",)
_LAYER = ("subcarriers", "layers")
_LINK = ("users", "subcarriers", "rrhs")
_ANTENNA = ("users", "subcarriers", "antennas")  # the last are those of all RRHs
_ALLOCATION = {"user": "<i8", "rrh": "<i8", "power_w": "<f8", "rate_bps": "<f8", "cancels": "|b1"}
# Each array of a `tti` message, named by its path in a TtiRecord, with its NumPy type and its axes.
ARRAYS: dict[str, tuple[str, tuple[str, ...]]] = {
    "amplitudes": ("<c8", _ANTENNA),
    "positions_m": ("<f8", ("users", "xy")),
    "present": ("|b1", _USER),
    "serving_rrh": ("<i8", _USER),
    "delivered_bits": ("<i8", _USER),
    "dropped_bits": ("<i8", ("users", "causes")),
    "packets_lost": ("<i8", _USER),
    "request.gains": ("<f8", _LINK),
    "request.rates_bps": ("<f8", _USER),
    "request.margin_db": ("<f8", _USER),
    "request.gain_error": ("<f8", ("users", "rrhs")),
    "request.csi_age_s": ("<f8", _USER),
    "request.queued_bits": ("<i8", _USER),
    "request.acked_bits": ("<i8", _USER),
    "request.failed_bits": ("<i8", _USER),
    "request.rrh_up": ("|b1", ("rrhs",)),
    "request.serving_rrh": ("<i8", _USER),
    "request.head_of_line_s": ("<f8", _USER),
    "request.delay_budget_s": ("<f8", _USER),
    "request.mean_delivered_bps": ("<f8", _USER),
    **{f"{part}.{name}": (kind, _LAYER) for part in ("allocation", "on_air") for name, kind in _ALLOCATION.items()},
    "reception.sinr": ("<f8", _LAYER),
    "reception.cancelled": ("|b1", _LAYER),
    "reception.decoded": ("|b1", _LAYER),
    "reception.verdict": ("|u1", _LAYER),
    "reception.user_rates_bps": ("<f8", _USER),
}
_NR_ARRAYS = {
    "request.harq_power_w": ("<f8", ("subcarriers", "rrhs")),
    "request.harq_prbs": ("|b1", ("users", "subcarriers")),
    "request.harq_free": ("<i8", _USER),
    "request.harq_bits": ("<i8", _USER),
    "allocation.mcs": ("<i8", _LAYER),
    **{f"blocks.{name}": ("<i2", _LAYER) for name in ("first_prb", "mcs", "attempt", "process", "age_ttis")},
    "blocks.kept_sinr": ("<f8", _LAYER),
}
_CQI_ARRAYS = {
    "request.wideband_cqi": ("|u1", ("users", "rrhs")),
    "request.subband_cqi": ("|u1", ("users", "subbands", "rrhs")),
    "request.cqi_power_w": ("<f8", ("users", "rrhs")),
}
# These are there only in the TTIs that have them.
_OPTIONAL_ARRAYS = {
    "request.channel": ("<c8", _ANTENNA),
    "request.beam_index": ("|u1", ("users", "rrhs")),
    **{f"{part}.precoder": ("<c16", (*_LAYER, "antennas")) for part in ("allocation", "on_air")},
    **{f"sync_errors.{name}": ("<f8", ("rrhs",)) for name in SyncErrors._fields},
}
_OPTIONAL_SAME_AS = {"request.channel": "amplitudes", "on_air.precoder": "allocation.precoder"}  # then sent as true
# An array is left out where it equals its source. That of "request.gains" is the true power gains,
# and it is narrowed to 32 bits where that loses nothing.
_SAME_AS = {f"on_air.{name}": f"allocation.{name}" for name in _ALLOCATION} | {"request.serving_rrh": "serving_rrh"}
_SINCE_VERSION_3 = {
    "packets_lost",
    *(f"request.{name}" for name in ("harq_prbs", "head_of_line_s", "delay_budget_s", "mean_delivered_bps")),
}
_COUNTER_FIELDS = tuple(field.name for field in fields(Counters))
_counters_of = attrgetter(*_COUNTER_FIELDS)
_MAX_COUNT = 2**30
_MAX_TTI = 2**53


def run_message(world: World, allocator: str, is_lean: bool) -> Message:
    """All that stays fixed, and how to read the rest."""
    from importlib.metadata import version

    return {
        "format": FORMAT_VERSION,
        "written_by": f"nomaran {version('nomaran')}",
        "allocator": allocator,
        "scenario": world.scenario.model_dump(mode="json"),
        "user_ids": world.user_ids,
        "user_groups": world.user_groups,
        "user_streams": world.user_streams,
        "rrh_positions_m": world.rrh_positions_m.tolist(),
        "peak_rates_bps": world.peak_rates_bps.tolist(),
        "notes": world.notes,
        "windows": [
            {"start": w.ttis.start, "stop": w.ttis.stop, "warmup_ttis": w.warmup_ttis, "users": w.users}
            for w in world.windows
        ],
        "start_s": world.start_s,
        "lean": is_lean,
        "sizes": _sizes(cell_of(world.scenario)),
        "arrays": {
            name: {"type": kind, "axes": axes} for name, (kind, axes) in _arrays(cell_of(world.scenario)).items()
        },
    }


def read_world(run: Message, origin: str) -> World:
    """The world of a `run` message, as yet without frames. It opens none of the scenario's files."""
    scenario = validate(tidy(run["scenario"], origin), origin)
    cell = cell_of(scenario)
    if run["format"] < 3:
        scenario = _with_recorded_lead(scenario, cell)
    whole = {"start": 0, "stop": scenario.run.ttis or 0, "warmup_ttis": 0, "users": range(cell.users)}
    world = World(
        scenario=scenario,
        windows=tuple(_window(given, cell.users) for given in run.get("windows", [whole])),
        user_ids=list(map(str, run["user_ids"])),
        user_groups=list(map(str, run["user_groups"])),
        user_streams=list(map(_count, run["user_streams"])),
        rrh_positions_m=np.array(run["rrh_positions_m"], np.float64).reshape(cell.rrhs, 2),
        peak_rates_bps=np.array(run["peak_rates_bps"], np.float64).reshape(cell.users),
        notes=list(map(str, run["notes"])),
        frames_of=lambda _: iter(()),
        start_s=float(run.get("start_s", 0)),
    )
    lengths = {len(names) for names in (world.user_ids, world.user_groups, world.user_streams)}
    if {"antennas": cell.rrhs, **run["sizes"]} != _sizes(cell) or lengths != {cell.users}:
        raise ValueError("its sizes are not its scenario's")
    is_in_order = all(a.ttis.stop <= b.all_ttis.start for a, b in pairwise(world.windows))
    if not (world.windows and is_in_order and world.measured_ttis <= MAX_TTIS and math.isfinite(world.start_s)):
        raise ValueError("its windows are not those of a run")
    return world


def _with_recorded_lead(scenario: Scenario, cell: Cell) -> Scenario:
    """Before version 3, the default lead left time for one RRH to send every layer."""
    timeline = Timeline.of(scenario, cell)
    lead_ns = least_lead_ns(timeline.links, cell, cell.layers)
    if scenario.fronthaul.lead_s is not None or lead_ns == timeline.lead_ns:
        return scenario
    fronthaul = scenario.fronthaul.model_copy(update={"lead_s": lead_ns / 1e9})
    return scenario.model_copy(update={"fronthaul": fronthaul})


def _window(given: Message, users: int) -> Window:
    ttis = range(_count(given["start"], _MAX_TTI), _count(given["stop"], _MAX_TTI))
    places = tuple(sorted({_count(user, users - 1) for user in given["users"]}))
    if not places:
        raise ValueError("a window has no user")
    return Window(ttis, _count(given["warmup_ttis"], min(ttis.start, MAX_TTIS)), places)


def tti_message(record: TtiRecord, backlog_bits: Ints) -> Message:
    """One TTI, and each user's bits that were pending before it."""
    names, small_arrays_of = _small_arrays(record.blocks is not None, record.request.subband_cqi is not None)
    message: Message = dict(zip(names, map(np.ndarray.tobytes, small_arrays_of(record)), strict=True))
    message["amplitudes"] = np.ascontiguousarray(record.amplitudes).data
    gains = record.request.gains
    if gains.item(0) != record.gains.item(0) or np.count_nonzero(gains != record.gains):
        narrow = np.empty(gains.shape, np.float32)
        message["request.gains"] = (narrow if _narrows_exactly(gains, narrow) else gains).data
    for name, source in _SAME_AS.items():
        if message[name] == message[source]:
            del message[name]
    for name, values in _optional_arrays_of(record).items():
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
        sizes = _sizes(cell)
        self._layout = [
            (name, *name.rpartition(".")[::2], np.dtype(kind), tuple(sizes[axis] for axis in axes))
            for name, (kind, axes) in _arrays(cell).items()
            if version >= 3 or name not in _SINCE_VERSION_3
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
            if name in _OPTIONAL_ARRAYS:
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
            tti=_count(message["tti"], _MAX_TTI),
            packets_bits=list(map(tuple, message["packets_bits"])),
            request=Request(cell=cell, tti=message["tti"], **parts["request"]),
            allocation=validated(Allocation(**parts["allocation"], lower_bound_w=message["lower_bound_w"]), cell),
            on_air=validated(Allocation(**parts["on_air"]), cell),
            blocks=Blocks(**parts["blocks"]) if cell.nr else None,
            reception=Reception(**parts["reception"]),
            packets_done=np.array(message["packets_done"], np.int64).reshape(-1, 2),
            packets_done_bits=None if done_bits is None else np.array(done_bits, np.int64).reshape(-1),
            tally=Counters(*(_count(message["tally"].get(name, 0)) for name in _COUNTER_FIELDS)),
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


def arrays_of(record: TtiRecord) -> dict[str, NDArray[Any]]:
    """Every array that a trace holds of a TTI, by its path in the record."""
    arrays = {name: attrgetter(name)(record) for name in _arrays(record.request.cell) if name not in _OPTIONAL_ARRAYS}
    return {name: values for name, values in arrays.items() if values is not None} | _optional_arrays_of(record)


def _optional_arrays_of(record: TtiRecord) -> dict[str, NDArray[Any]]:
    arrays = {}
    for name in _OPTIONAL_ARRAYS:
        part, _, field = name.partition(".")
        if (values := getattr(getattr(record, part), field, None)) is not None:
            arrays[name] = values
    return arrays


def _arrays(cell: Cell) -> dict[str, tuple[str, tuple[str, ...]]]:
    cancels = (cancels_type(cell.layers).str, _LAYER)
    return _all_arrays(cell.nr is not None, cell.cqi_subbands > 0) | {
        "allocation.cancels": cancels,
        "on_air.cancels": cancels,
        **_OPTIONAL_ARRAYS,
    }


def _all_arrays(has_nr: bool, has_cqi: bool) -> dict[str, tuple[str, tuple[str, ...]]]:
    return ARRAYS | (_NR_ARRAYS if has_nr else {}) | (_CQI_ARRAYS if has_cqi else {})


@cache
def _small_arrays(has_nr: bool, has_cqi: bool) -> tuple[list[str], Callable[[TtiRecord], Any]]:
    names = [name for name, (_, axes) in _all_arrays(has_nr, has_cqi).items() if axes not in (_LINK, _ANTENNA)]
    return names, attrgetter(*names)


def _sizes(cell: Cell) -> dict[str, int]:
    return {
        "users": cell.users,
        "subcarriers": cell.subcarriers,
        "rrhs": cell.rrhs,
        "antennas": cell.all_antennas,
        "layers": cell.layers,
        "xy": 2,
        "causes": len(DROP_CAUSES),
    } | ({"subbands": cell.cqi_subbands} if cell.cqi_subbands else {})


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


def _count(value: object, most: int = _MAX_COUNT) -> int:
    if type(value) is not int or not 0 <= value <= most:
        raise ProtocolError("a count is out of range")
    return value
