"""The tables that a trace is exported as. Each function gives the rows of one TTI."""

from collections.abc import Callable

import numpy as np
from numpy.typing import NDArray

from emulator.results.record import TtiRecord
from emulator.results.result import Columns
from nodes.ue.reception import Verdict
from protocols.allocation import NOBODY, precoder_of

_BLOCK_COLUMNS = ("first_prb", "mcs", "attempt", "process")
_OUTCOMES = np.array(["not_sent", *(verdict.name.lower() for verdict in Verdict if verdict)])


def _layers(record: TtiRecord, ids: NDArray[np.str_]) -> Columns:
    allocation = record.allocation
    reception = record.reception
    used = np.nonzero(allocation.user != NOBODY)
    subcarrier, layer = used
    return {
        **_when(record, len(subcarrier)),
        "subcarrier": subcarrier,
        "layer": layer,
        "user": allocation.user[used],
        "id": ids[allocation.user[used]],
        **{name: getattr(allocation, name)[used] for name in ("rrh", "power_w", "rate_bps", "cancels")},
        **{name: getattr(reception, name)[used] for name in ("sinr", "cancelled", "decoded")},
        "verdict": _OUTCOMES[reception.verdict[used]],
        **{name: getattr(record.blocks, name)[used] for name in _BLOCK_COLUMNS if record.blocks},
    }


def _precoders(record: TtiRecord, ids: NDArray[np.str_]) -> Columns:
    """A row for each antenna that sends a layer."""
    cell = record.request.cell
    precoder = precoder_of(record.allocation, cell.rrhs, cell.antennas)
    subcarrier, layer, antenna = np.nonzero(precoder)
    user = record.allocation.user[subcarrier, layer]
    weights = precoder[subcarrier, layer, antenna]
    return {
        **_when(record, len(subcarrier)),
        "subcarrier": subcarrier,
        "layer": layer,
        "user": user,
        "id": ids[user],
        "rrh": antenna // cell.antennas,
        "antenna": antenna % cell.antennas,
        "real": weights.real,
        "imag": weights.imag,
    }


def _users(record: TtiRecord, ids: NDArray[np.str_]) -> Columns:
    request = record.request
    x_m, y_m = record.positions_m.T
    return {
        **_when(record, len(ids)),
        "user": np.arange(len(ids)),
        "id": ids,
        "present": record.present,
        "x_m": x_m,
        "y_m": y_m,
        "serving_rrh": record.serving_rrh,
        "offered_bits": record.offered_bits,
        "delivered_bits": record.delivered_bits,
        "demand_bps": request.rates_bps,
        **{name: getattr(request, name) for name in ("queued_bits", "margin_db", "csi_age_s")},
    }


def _channel(record: TtiRecord, _: NDArray[np.str_]) -> Columns:
    user, subcarrier, antenna = np.indices(record.amplitudes.shape).reshape(3, -1)
    antennas = record.request.cell.antennas
    amplitudes = record.amplitudes.ravel()
    places = {"user": user, "subcarrier": subcarrier, "rrh": antenna // antennas}
    if antennas > 1:
        places["antenna"] = antenna % antennas
    return {"tti": np.full(len(user), record.tti), **places, "real": amplitudes.real, "imag": amplitudes.imag}


TABLES: dict[str, Callable[[TtiRecord, NDArray[np.str_]], Columns]] = {
    "layers": _layers,
    "users": _users,
    "channel": _channel,
    "precoders": _precoders,
}


def _when(record: TtiRecord, rows: int) -> Columns:
    return {"tti": np.full(rows, record.tti), "time_s": np.full(rows, record.tti * record.request.cell.tti_s)}
