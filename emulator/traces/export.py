"""A trace as a table (Parquet, CSV) or as arrays (NPZ, MAT), written a part at a time."""

from collections.abc import Iterable, Iterator
from itertools import chain
from pathlib import Path

import numpy as np

from emulator.results.record import TtiRecord
from emulator.results.result import Columns
from emulator.results.writing import claim, replacing, write_csv_parts
from emulator.traces.export_arrays import write_arrays
from emulator.traces.export_tables import (
    TABLES,
)
from emulator.traces.reader import TraceReader
from emulator.world.world import World
from scenarios.errors import InputError, shown, suggest

_ROWS_PER_PART = 2**16
_MAX_MAT_BYTES = 2**31  # for one variable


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
        write_arrays(path, first, records, {"user_ids": ids, **clock}, _is_precoded(trace, span))


def _is_precoded(trace: TraceReader, span: range) -> bool:
    """The run's summary says so. A trace that has lost its end is read through."""
    if trace.summary is not None:
        return bool(trace.summary.get("precoded"))
    return any(record.allocation.precoder is not None for record in trace.whole_records(span, with_beliefs=False))


def _with_channels(records: Iterator[TtiRecord], trace: TraceReader) -> Iterator[TtiRecord]:
    for record in records:
        trace.require_channel()
        yield record


def _on_files_clock(table: Columns, world: World) -> Columns:
    return table | {"time_s": table["time_s"] + world.start_s} if "time_s" in table else table


def _in_parts(tables: Iterable[Columns]) -> Iterator[Columns]:
    held: list[Columns] = []
    rows = 0
    for table in chain(tables, [{}]):
        if held and (rows >= _ROWS_PER_PART or not table):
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
