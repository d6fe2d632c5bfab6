"""The rows of a Parquet table, in batches."""

from collections.abc import Generator, Iterator, Mapping, Sequence
from contextlib import contextmanager
from functools import partial
from typing import Any

import pyarrow as pa
import pyarrow.parquet as pq

from emulator.readers.text.column import ArrowColumn, BulkType, Cells
from emulator.readers.text.limits import FREE_ARRAY_BYTES, MAX_COLUMNS, MAX_ROWS, check_count, expansion_problem
from emulator.readers.text.rows import Batch, Chunk
from emulator.readers.text.source import InputFile
from scenarios.errors import InputError, shown
from scenarios.text import open_file

_BATCH_ROWS = 16_384
_BINARY_KINDS = (pa.types.is_binary, pa.types.is_large_binary, pa.types.is_fixed_size_binary)


class ParquetRows:
    """Lists, structures and other columns of several values are passed over."""

    def __init__(self, file: InputFile, skip_rows: int) -> None:
        self._file = file
        self._skip_rows = skip_rows
        with self._opened() as parquet:
            check_count(file.path, parquet.metadata.num_rows, MAX_ROWS, "rows")
            check_count(file.path, parquet.metadata.num_columns, MAX_COLUMNS, "columns")
            groups = map(parquet.metadata.row_group, range(parquet.metadata.num_row_groups))
            unpacked_bytes = sum(group.total_byte_size for group in groups)
            if problem := expansion_problem(file.path.stat().st_size, unpacked_bytes, FREE_ARRAY_BYTES):
                raise InputError(f"{file.path}: {problem}")
            fields = list(parquet.schema_arrow)
        self._plain = [at for at, field in enumerate(fields) if not pa.types.is_nested(field.type)]
        self.titles: list[str] = [fields[at].name for at in self._plain]
        self.units: list[str] = [
            fields[at].type.unit if pa.types.is_duration(fields[at].type) else "" for at in self._plain
        ]

    def batches(self) -> Generator[Batch, None, None]:
        """All the rows."""
        with self._opened() as parquet:
            above = 0
            for whole in parquet.iter_batches(_BATCH_ROWS):  # titles may repeat, so columns go by their places
                skipped = min(max(self._skip_rows - above, 0), len(whole))
                if len(rows := whole.select(self._plain).slice(skipped)):
                    yield Batch(partial(self._typed, rows), partial(self._chunks, rows, above + skipped))
                above += len(whole)

    def _typed(self, rows: Any, types: Mapping[int, BulkType]) -> dict[int, ArrowColumn] | None:
        typed = {}
        for column, kind in types.items():
            values = rows[column]
            if kind.name in ("label", "text"):
                values = self._texts(values)
            elif not (pa.types.is_integer(values.type) or pa.types.is_float64(values.type)):
                values = self._texts(values, None)  # so that a 32-bit 0.1 stays 0.1
            try:
                values = values.dictionary_encode() if kind.name == "label" else values.cast(kind.arrow())
            except pa.ArrowInvalid:
                return None
            typed[column] = pa.chunked_array([values])
        return typed

    def _chunks(self, rows: Any, above: int, wanted: Sequence[int]) -> Iterator[Chunk]:
        numbers = range(above + 1, above + 1 + len(rows))
        with self._reporting_damage():
            texts = {column: self._texts(rows[column]).to_pylist() for column in wanted}
        yield {column: Cells(self._file, self.titles[column], texts[column], numbers) for column in wanted}

    def _texts(self, values: Any, blank: str | None = "") -> Any:
        if isinstance(values.type, pa.BaseExtensionType):  # such as UUID
            values = values.storage
        with self._reporting_damage():
            if any(is_kind(values.type) for is_kind in _BINARY_KINDS):
                values = pa.array([cell and _text_of(cell) for cell in values.to_pylist()], pa.string())
            texts = values.cast(pa.string())
            texts.validate(full=True)
            return texts if blank is None else texts.fill_null(blank)

    @contextmanager
    def _opened(self) -> Iterator[Any]:
        with open_file(self._file.path) as stream, self._reporting_damage():
            yield pq.ParquetFile(stream)

    @contextmanager
    def _reporting_damage(self) -> Iterator[None]:
        try:
            yield
        except (pa.ArrowException, OSError, UnicodeError) as error:
            problem = f"is cut short, damaged or not a plain table ({shown(str(error))})"
            raise InputError(f"{self._file.path}: {problem}; write it again, or as CSV") from None


def _text_of(cell: bytes) -> str:
    """Some writers store text as bytes. Other bytes, such as a UUID's, become hexadecimal digits."""
    text = cell.decode(errors="replace")
    return text if text.isprintable() and "\ufffd" not in text else cell.hex()
