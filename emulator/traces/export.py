"""A trace as a table (Parquet, CSV) or as arrays (NPZ, MAT), written a part at a time."""

import tempfile
import zipfile
from collections.abc import Callable, Iterable, Iterator
from contextlib import ExitStack
from itertools import chain
from pathlib import Path

import numpy as np
from numpy.typing import NDArray

from emulator.results.record import TtiRecord
from emulator.results.result import Columns
from emulator.results.writing import claim, replacing, write_csv_parts
from emulator.traces.messages import arrays_of
from emulator.traces.reader import TraceReader
from emulator.world.world import World
from nodes.ue.reception import Verdict
from protocols.allocation import NOBODY, precoder_of
from scenarios.errors import InputError, shown, suggest

_ROWS_A_PART = 2**16
_MAX_MAT_BYTES = 2**31  # for one variable
_BLOCK_COLUMNS = ("first_prb", "mcs", "attempt", "process")
_OUTCOMES = np.array(["not_sent", *(verdict.name.lower() for verdict in Verdict if verdict)])


def export(trace: TraceReader, span: range, path: Path, table: str | None, overwrite: bool) -> None:
    """Write the intact TTIs of `span`, in the format that the file's ending names."""
    suffix = path.suffix.lower()
    if suffix not in (".parquet", ".csv", ".npz", ".mat"):
        raise InputError(f"{path}: the name must end in .parquet, .csv, .npz or .mat, which says the format")
    if table is not None and suffix in (".npz", ".mat"):
        raise InputError(f"{path} gets every array, so it takes no --table; leave that out, or export to .csv")
    if (table := (table or "layers").lower()) not in TABLES:
        raise InputError(f"--table is {shown(table)}; {suggest(table, TABLES)}")
    records = trace.whole_records(span, with_beliefs=suffix in (".npz", ".mat"))
    if table == "channel":
        records = _with_channels(records, trace)
    if (first := next(records, None)) is None:
        raise InputError(f"the trace has no intact TTI to export: {'; '.join(trace.problems)}")
    if suffix == ".mat" and trace.count(span) * first.amplitudes.nbytes >= _MAX_MAT_BYTES:
        most = _MAX_MAT_BYTES // first.amplitudes.nbytes - 1
        raise InputError(
            f"{path}: a MAT file holds {most:,} of these TTIs at most; give --start and --stop, or use .npz"
        )
    claim([path], overwrite, [trace.path])
    ids = np.array(trace.world.user_ids, np.str_)
    records = chain([first], records)
    tables = (_on_files_clock(TABLES[table](record, ids), trace.world) for record in records)
    if suffix == ".csv":
        write_csv_parts(path, _in_parts(tables))
    elif suffix == ".parquet":
        _write_parquet(path, _in_parts(tables))
    else:
        clock = {"tti_s": np.array(trace.scenario.run.tti_s), "start_s": np.array(trace.world.start_s)}
        _write_arrays(path, first, records, {"user_ids": ids, **clock}, _is_precoded(trace, span))


def _is_precoded(trace: TraceReader, span: range) -> bool:
    """The run's summary says so. A trace that has lost its end is read through."""
    if trace.summary is not None:
        return bool(trace.summary.get("precoded"))
    return any(record.allocation.precoder is not None for record in trace.whole_records(span, with_beliefs=False))


def _with_channels(records: Iterator[TtiRecord], trace: TraceReader) -> Iterator[TtiRecord]:
    for record in records:
        trace.require_channel()
        yield record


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


def _on_files_clock(table: Columns, world: World) -> Columns:
    return table | {"time_s": table["time_s"] + world.start_s} if "time_s" in table else table


def _in_parts(tables: Iterable[Columns]) -> Iterator[Columns]:
    held: list[Columns] = []
    rows = 0
    for table in chain(tables, [{}]):
        if held and (rows >= _ROWS_A_PART or not table):
            yield {name: np.concatenate([part[name] for part in held]) for name in held[0]}
            held = []
            rows = 0
        held.append(table)
        rows += len(table.get("tti", ())) + 1


def _write_parquet(path: Path, parts: Iterator[Columns]) -> None:
    import pyarrow
    import pyarrow.parquet

    first = pyarrow.table(next(parts))
    with replacing(path) as draft, pyarrow.parquet.ParquetWriter(draft, first.schema) as writer:
        for table in chain([first], map(pyarrow.table, parts)):
            writer.write_table(table)


def _write_arrays(
    path: Path, first: TtiRecord, records: Iterable[TtiRecord], constants: Columns, is_precoded: bool
) -> None:
    """Each array is spooled to a file of its own, since the formats want one array after another."""
    with replacing(path) as draft, ExitStack() as stack:
        last = _arrays_to_export(first, is_precoded)
        spools = {name: stack.enter_context(tempfile.TemporaryFile(dir=path.parent)) for name in last}
        ttis = 0
        for record in records:
            last = _arrays_to_export(record, is_precoded)
            ttis += 1
            for name, spool in spools.items():
                spool.write(last[name].tobytes())
        axes = "tti,user,subcarrier,rrh" + (",tx_antenna" if first.request.cell.antennas > 1 else "")
        arrays: Columns = {"h_axes": np.array(axes), **constants}
        for name, spool in spools.items():
            spool.flush()
            arrays[name] = np.memmap(spool, last[name].dtype, "r", shape=(ttis, *last[name].shape))
        (_save_mat if path.suffix.lower() == ".mat" else _save_npz)(draft, arrays)


def _arrays_to_export(record: TtiRecord, is_precoded: bool) -> Columns:
    """If the run `is_precoded`, every TTI gets precoders, also one that had none."""
    cell = record.request.cell
    arrays: Columns = {"tti": np.array(record.tti, np.int64), "offered_bits": record.offered_bits}
    arrays |= {name.replace(".", "_"): values for name, values in arrays_of(record).items()}
    amplitudes = arrays.pop("amplitudes")
    arrays["h"] = amplitudes.reshape(*record.gains.shape, cell.antennas) if cell.antennas > 1 else amplitudes
    if is_precoded:
        arrays["allocation_precoder"] = precoder_of(record.allocation, cell.rrhs, cell.antennas)
        arrays["on_air_precoder"] = precoder_of(record.on_air, cell.rrhs, cell.antennas)
    return arrays


def _save_npz(path: Path, arrays: Columns) -> None:
    with zipfile.ZipFile(path, "w") as archive:
        for name, array in arrays.items():
            with archive.open(f"{name}.npy", "w", force_zip64=True) as member:
                np.lib.format.write_array(member, array, allow_pickle=False)


def _save_mat(path: Path, arrays: Columns) -> None:
    from scipy.io import savemat

    with path.open("wb") as file:
        savemat(file, arrays | {"user_ids": arrays["user_ids"].astype(object)}, oned_as="column")
