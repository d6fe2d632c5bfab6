"""The arrays of a `tti` message: their names, types and axes."""

from collections.abc import Callable
from functools import cache
from operator import attrgetter
from typing import Any

from numpy.typing import NDArray

from emulator.results.record import TtiRecord
from nodes.runtime.counters import DROP_CAUSES
from nodes.runtime.synchronisation import SyncErrors
from protocols.allocation import cancels_type
from protocols.request import Cell

_USER = ("users",)
_LAYER = ("subcarriers", "layers")
_LINK = ("users", "subcarriers", "rrhs")
_ANTENNA = ("users", "subcarriers", "antennas")  # the last are those of all RRHs
_ALLOCATION = {"user": "<i8", "rrh": "<i8", "power_w": "<f8", "rate_bps": "<f8", "cancels": "|b1"}
# Each array of a `tti` message, named by its path in a TtiRecord, with its NumPy type and its axes.
_ARRAYS: dict[str, tuple[str, tuple[str, ...]]] = {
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
OPTIONAL_ARRAYS = {
    "request.channel": ("<c8", _ANTENNA),
    "request.beam_index": ("|u1", ("users", "rrhs")),
    **{f"{part}.precoder": ("<c16", (*_LAYER, "antennas")) for part in ("allocation", "on_air")},
    **{f"sync_errors.{name}": ("<f8", ("rrhs",)) for name in SyncErrors._fields},
}
SINCE_VERSION_3 = {
    "packets_lost",
    *(f"request.{name}" for name in ("harq_prbs", "head_of_line_s", "delay_budget_s", "mean_delivered_bps")),
}


def arrays_of(record: TtiRecord) -> dict[str, NDArray[Any]]:
    """Every array that a trace holds of a TTI, by its path in the record."""
    arrays = {
        name: attrgetter(name)(record) for name in array_layout(record.request.cell) if name not in OPTIONAL_ARRAYS
    }
    return {name: values for name, values in arrays.items() if values is not None} | optional_arrays_of(record)


def optional_arrays_of(record: TtiRecord) -> dict[str, NDArray[Any]]:
    """Those of `OPTIONAL_ARRAYS` that the record has."""
    arrays = {}
    for name in OPTIONAL_ARRAYS:
        part, _, field = name.partition(".")
        if (values := getattr(getattr(record, part), field, None)) is not None:
            arrays[name] = values
    return arrays


def array_layout(cell: Cell) -> dict[str, tuple[str, tuple[str, ...]]]:
    """The NumPy type and the axes of every array that a TTI of this cell may have."""
    cancels = (cancels_type(cell.layers).str, _LAYER)
    return _all_arrays(cell.nr is not None, cell.cqi_subbands > 0) | {
        "allocation.cancels": cancels,
        "on_air.cancels": cancels,
        **OPTIONAL_ARRAYS,
    }


def _all_arrays(has_nr: bool, has_cqi: bool) -> dict[str, tuple[str, tuple[str, ...]]]:
    return _ARRAYS | (_NR_ARRAYS if has_nr else {}) | (_CQI_ARRAYS if has_cqi else {})


@cache
def small_arrays(has_nr: bool, has_cqi: bool) -> tuple[list[str], Callable[[TtiRecord], Any]]:
    """The names of all arrays but the large ones of the channel, and a function that gets them from a record."""
    names = [name for name, (_, axes) in _all_arrays(has_nr, has_cqi).items() if axes not in (_LINK, _ANTENNA)]
    return names, attrgetter(*names)


def axis_sizes(cell: Cell) -> dict[str, int]:
    """The size of each axis that `array_layout` names."""
    return {
        "users": cell.users,
        "subcarriers": cell.subcarriers,
        "rrhs": cell.rrhs,
        "antennas": cell.all_antennas,
        "layers": cell.layers,
        "xy": 2,
        "causes": len(DROP_CAUSES),
    } | ({"subbands": cell.cqi_subbands} if cell.cqi_subbands else {})
