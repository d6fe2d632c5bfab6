"""A table as columns. Every reader of tables goes through it, so that all follow the same rules."""

from collections.abc import Callable, Generator, Iterable, Mapping, Sequence
from contextlib import closing
from typing import Any, Protocol

import numpy as np
from numpy.typing import NDArray

from emulator.readers.text.column import ArrowColumn, BulkType, Cells, tidy
from emulator.readers.text.header import Header, column_flag, find_header, what_is_lacking
from emulator.readers.text.limits import MAX_ROWS, check_count
from emulator.readers.text.numbers import EITHER_WAY, decimal_mark, is_number
from emulator.readers.text.opening import TableSettings
from emulator.readers.text.roles import NO_COLUMN, Layout
from emulator.readers.text.rows import Batch, Chunk, TextRows
from emulator.readers.text.source import InputFile, TextFile
from emulator.readers.text.where import Where
from emulator.readers.text.words import MANY_LISTED, key_of, listed
from scenarios.errors import InputError, shown

Source = int | tuple[int, int]  # a column, or two whose cells are joined, as a date and a time of day are
Columns = dict[Source, NDArray[Any]]
ONE_USER = "no column tells users apart, so all rows are one user"


class ColumnReader(Protocol):
    """Turns cells into one value per row."""

    def read(self, cells: Cells) -> NDArray[Any]:
        """The values, or InputError for a cell that is not valid."""

    def bulk_type(self) -> BulkType:
        """What pyarrow should make of the column."""

    def read_bulk(self, column: ArrowColumn) -> NDArray[Any] | None:
        """What `read` would give, or None to leave these rows to it."""


class Table:
    """A table whose columns have been matched to a layout's roles."""

    def __init__(self, file: InputFile, layout: Layout, settings: TableSettings) -> None:
        """Of a workbook's sheets, it is the first that has the columns."""
        layout.check(settings.columns)
        self.stated = {role: title for role, title in settings.columns.items() if title != NO_COLUMN}
        self.layout = layout.without(settings.columns.keys() - self.stated.keys())
        refusals = []
        for self.file in file.choices():
            try:
                self._header, self._all_batches = self._find_rows(settings.skip_rows)
                break
            except InputError as refusal:
                refusals.append(refusal)
        else:
            raise refusals[0] if refusals else InputError(f"{file.path}: is empty; is it the right file?")
        self.format = self.file.format
        self.titles = self._header.titles
        self.found = self._header.found
        self.where = Where(self.file, layout.section, self.titles, settings.where)

    def _find_rows(self, skip_rows: int | None) -> tuple[Header, Callable[[], Generator[Batch, None, None]]]:
        if isinstance(self.file, TextFile):
            header = find_header(self.file, self.layout, self.stated, skip_rows)
            return header, TextRows(self.file, header).batches
        from emulator.readers.text.parquet import ParquetRows

        rows = ParquetRows(self.file, skip_rows or 0)
        header = Header(0, "", rows.titles, self.layout.match(rows.titles, self.stated), rows.units)
        if self.layout.lacking(header.found) or not set(self.stated) <= set(header.found):
            raise InputError(f"{self.file.path}: {what_is_lacking(header, [], self.layout, self.stated)}")
        return header, rows.batches

    def _batches(self) -> Generator[Batch, None, None]:
        return self.where.kept(self._all_batches())

    def column(self, role: str) -> int:
        """The best column for a role."""
        best, *others = self.found[role]
        if any(key_of(self.titles[other]) == key_of(self.titles[best]) for other in others):
            raise InputError(
                f"{self.file.path}: two columns are called {shown(self.titles[best])}; rename one, or choose it by "
                f"number, as in --set {self.layout.section}.columns.{role}={best + 1}"
            )
        return best

    def title(self, role: str) -> str:
        """What that column is called."""
        return self.titles[self.column(role)]

    def unit_cell(self, role: str) -> str:
        """What a row of units says of that column, as a key."""
        return key_of("".join(self._header.units[self.column(role) :][:1]).replace("°", "deg "))

    def unit(self, role: str) -> str:
        """The role's ending that the row of units or the title gives; "" for none."""
        kind = self.layout.roles[role]
        cell = self.unit_cell(role)
        return cell if cell and cell in kind.endings else kind.ending(self.title(role))

    def scale(self, role: str) -> float:
        """The size of that unit."""
        return self.layout.roles[role].endings[self.unit(role)]

    def choose(self, ways: Iterable[str]) -> list[str]:
        """The roles of the first way that the table offers, preferring those that the user stated."""
        offered = [roles for way in ways if set(roles := way.split("+")) <= set(self.found)]
        return max(offered, key=lambda roles: any(role in self.stated for role in roles))

    def describe(self, roles: Iterable[str]) -> str:
        """Which column was taken for each role."""
        return ", ".join(f"{role} from {shown(self.title(role))}" for role in roles)

    def flag(self, role: str, column: int) -> str:
        """The option that gives a column this role."""
        return column_flag(f"{self.layout.section}.columns.{role}", self.titles, column)

    def decimal_mark(self, roles: Sequence[str]) -> str | None:
        """What the first rows of these columns show, or else what goes with the delimiter."""
        columns = self.first_rows(map(self.column, roles)) if roles else []
        mark = decimal_mark(text for cells in columns for text in cells.texts)
        if mark or self._header.delimiter != ";":
            return mark
        # Semicolons are there to set the comma free, and then 1.200 beside 950 may well be a thousand.
        for cells in (cells for cells in columns if any(map(str.isdigit, cells.texts))):
            for at, text in enumerate(cells.texts):
                if "." in text and EITHER_WAY.fullmatch(text):
                    raise cells.error(at, "the point may mark thousands; remove it, or add a fourth decimal")
        return "," if any("," in text for cells in columns for text in cells.texts) else None

    def read(self, readers: Mapping[Source, ColumnReader]) -> Columns:
        """The whole of some columns, each through its reader, in one pass. The first should never be blank."""
        parts: dict[Source, list[NDArray[Any]]] = {source: [] for source in readers}
        wanted = _columns_of(readers)
        rows = 0
        with closing(self._batches()) as batches:
            for batch in batches:
                in_bulk = _read_bulk(batch, readers)
                for values in [in_bulk] if in_bulk else (_read(chunk, readers) for chunk in batch.as_cells(wanted)):
                    for source in readers:
                        parts[source].append(values[source])
                    rows += len(next(iter(values.values())))
                    check_count(self.file.path, rows, MAX_ROWS, "rows")
        if not rows:
            raise self.where.no_rows()
        return {source: np.concatenate(parts.pop(source)) for source in readers}

    def first_rows(self, columns: Iterable[int]) -> list[Cells]:
        """The first few thousand cells of these columns."""
        with closing(self._chunks(list(columns))) as chunks:
            for chunk in chunks:
                return list(chunk.values())
        raise self.where.no_rows()

    def texts_of(self, columns: Sequence[int], rows: NDArray[Any]) -> dict[int, list[str]]:
        """The cells of some columns in some rows, which are given in order, by their places among those read."""
        texts: dict[int, list[str]] = {column: [] for column in columns}
        if not columns:
            return texts
        above = 0
        with closing(self._chunks(columns)) as chunks:
            for chunk in chunks:
                count = len(chunk[columns[0]].texts)
                here = rows[(rows >= above) & (rows < above + count)] - above
                for column in columns:
                    texts[column] += [tidy(chunk[column].texts[at]) for at in here]
                above += count
                if above > rows[-1]:
                    break
        return texts

    def spare(self, used: Iterable[str]) -> list[int]:
        """The columns beside those of these roles, and those of `where`."""
        taken = {*map(self.column, used), *self.where.columns}
        return [column for column in range(len(self.titles)) if column not in taken]

    def note_default(self, what: str, used: Iterable[str]) -> None:
        """Say what stands in for a role that no column plays, and which columns might have played it."""
        titles = [self.titles[column] for column in self.spare(used) if self.titles[column]]
        self.file.note(f"{what} (columns not used: {listed(titles, MANY_LISTED)})" if titles else what)

    def spare_labels(self, used: Sequence[str]) -> dict[int, NDArray[np.intp]]:
        """The columns beside those of these roles that group the first rows, each with the rows' group numbers."""
        spare = self.spare(used)
        try:
            columns = self.first_rows([self.column(used[0]), *spare])[1:]
        except InputError:  # rows may leave out cells that nothing needs
            return {}
        groups = {}
        for column, cells in zip(spare, columns, strict=True):
            labels, group = np.unique([text.strip()[:80] for text in cells.texts], return_inverse=True)
            if len(labels) > 1 and labels[0]:
                groups[column] = group
        return groups

    def note_one_user(self, role: str, used: Sequence[str]) -> None:
        """Say that the table has no ids, and warn if a column that is not `used` looks like them."""
        self.note_default(ONE_USER, used)
        for column, group in self.spare_labels(used).items():
            texts = self.first_rows([column])[0].texts
            if not is_number(texts[0]) or (all(map(str.isdigit, texts)) and 2 * (group.max() + 1) <= len(group)):
                title = shown(self.titles[column])
                self.file.warn(
                    f"all rows are one user. If {title} tells users apart, give {self.flag(role, column)} too"
                )
                return

    def error(self, column: int, row: int, remedy: str) -> InputError:
        """The error for a cell, by its place among the rows that were read."""
        with closing(self._chunks([column])) as chunks:
            for chunk in chunks:
                if row < len(chunk[column].texts):
                    break
                row -= len(chunk[column].texts)
        return chunk[column].error(row, remedy)

    def _chunks(self, columns: Sequence[int]) -> Generator[Chunk, None, None]:
        with closing(self._batches()) as batches:
            for batch in batches:
                yield from batch.as_cells(columns)


def _columns_of(sources: Iterable[Source]) -> list[int]:
    return [column for source in sources for column in (source if isinstance(source, tuple) else (source,))]


def _read(chunk: Chunk, readers: Mapping[Source, ColumnReader]) -> Columns:
    def cells(source: Source) -> Cells:
        if isinstance(source, int):
            return chunk[source]
        pairs = zip(chunk[source[0]].texts, chunk[source[1]].texts, strict=True)
        return chunk[source[1]]._replace(texts=[f"{tidy(one)} {tidy(other)}" for one, other in pairs])

    return {source: reader.read(cells(source)) for source, reader in readers.items()}


def _read_bulk(batch: Batch, readers: Mapping[Source, ColumnReader]) -> Columns | None:
    types = {source: reader.bulk_type() for source, reader in readers.items() if isinstance(source, int)}
    columns = batch.in_bulk(types) if len(types) == len(readers) else None
    if columns is None:
        return None
    read: Columns = {}
    # Labels are remembered, so they come last, when the numbers have shown that every row is data.
    for column in sorted(types, key=lambda column: types[column].name == "label"):
        if (values := readers[column].read_bulk(columns[column])) is None:
            return None
        read[column] = values
    return read
