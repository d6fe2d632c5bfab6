"""The rows of a text table, in batches. pyarrow parses those that are plain, and the csv module any other."""

import csv
from collections.abc import Callable, Generator, Iterable, Iterator, Mapping, Sequence
from contextlib import closing
from functools import partial
from itertools import chain, islice
from operator import itemgetter
from typing import Any, NamedTuple

from emulator.readers.text.column import ArrowColumn, BulkType, Cells
from emulator.readers.text.header import Header, prepared
from emulator.readers.text.source import TextFile
from emulator.readers.text.words import counted
from scenarios.errors import shown

_CHUNK_ROWS = 10_000
_MIN_BULK_CHARACTERS = 100_000  # fewer are not worth loading pyarrow for
_END = "\0"  # never in decoded text; it fails to arrive as a row if a quotation is left open
_SUMS = {case(word) for word in ("total", "totals", "grand total", "sum") for case in (str, str.title, str.upper)}
_REMARKS = ("#", "%", "```")
Chunk = dict[int, Cells]


class Batch(NamedTuple):
    """Some rows, to be had in either of two ways."""

    in_bulk: Callable[[Mapping[int, BulkType]], dict[int, ArrowColumn] | None]  # None unless every row is plain
    as_cells: Callable[[Sequence[int]], Iterator[Chunk]]


class TextRows:
    """Blank rows, remarks, totals and repeats of the header are left out."""

    def __init__(self, file: TextFile, header: Header) -> None:
        self._file = file
        self._header = header

    def batches(self) -> Generator[Batch, None, None]:
        """All the rows. The first batch is short."""
        with closing(self._file.pieces(self._header.lines_above_rows)) as pieces:
            for number, (above, text) in enumerate(pieces):
                if '"' in text and text.count('"') % 2:  # a cell may run on into the next piece
                    texts = chain([text], (later for _, later in pieces))
                    yield Batch(lambda _: None, partial(self._chunks, texts, above))
                else:
                    # The first rows always go the careful way, which settles how their numbers are written.
                    yield Batch(partial(self._parsed, text if number else ""), partial(self._chunks, [text], above))

    def _parsed(self, text: str, types: Mapping[int, BulkType]) -> dict[int, ArrowColumn] | None:
        if len(text) < _MIN_BULK_CHARACTERS:
            return None
        import pyarrow as pa
        import pyarrow.compute as pc
        from pyarrow import csv as arrow_csv

        marks = {kind.decimal_mark for kind in types.values()} - {None} or {"."}
        if len(marks) > 1 or self._header.delimiter in marks:
            return None
        kinds = {0: BulkType("label"), **types}  # the first column tells remarks and totals
        try:
            table = arrow_csv.read_csv(
                pa.py_buffer(text.encode()),
                arrow_csv.ReadOptions(column_names=list(map(str, range(len(self._header.titles))))),
                arrow_csv.ParseOptions(delimiter=self._header.delimiter, newlines_in_values='"' in text),
                arrow_csv.ConvertOptions(
                    check_utf8=False,
                    column_types={str(column): kind.arrow() for column, kind in kinds.items()},
                    include_columns=list(map(str, kinds)),
                    null_values=[""],
                    decimal_point=marks.pop(),
                ),
            )
        except pa.ArrowInvalid:
            return None
        if kinds[0].name == "label":
            odd = f"^\\s*(?:{'|'.join((*_REMARKS, *(word + '$' for word in _SUMS)))})"
            if any(pc.any(pc.match_substring_regex(part.dictionary, odd)).as_py() for part in table["0"].chunks):
                return None
        return {column: table[str(column)] for column in types}

    def _chunks(self, texts: Iterable[str], above: int, wanted: Sequence[int]) -> Iterator[Chunk]:
        lines = chain.from_iterable(text.removesuffix("\n").split("\n") for text in texts)
        rows = self._rows(lines, above, wanted)
        while some := list(islice(rows, _CHUNK_ROWS)):
            *columns, numbers = zip(*some, strict=True)
            yield {
                column: Cells(self._file, self._header.titles[column], cells, numbers)
                for column, cells in zip(wanted, columns, strict=True)
            }

    def _rows(self, lines: Iterator[str], above: int, wanted: Sequence[int]) -> Iterator[tuple[Any, ...]]:
        """The wanted cells of each row, then its line."""
        delimiter = self._header.delimiter
        titles = self._header.titles
        pick = itemgetter(*wanted, -1)
        if delimiter == " ":
            lines = (prepared(line, delimiter) for line in lines)
        reader = csv.reader(chain(lines, [_END]), delimiter=delimiter, skipinitialspace=True)
        line = above
        width = len(titles)
        first = wanted[0]
        not_data = ("", titles[first], *self._header.units[first : first + 1])
        try:
            for row in reader:
                if not row:
                    continue
                if row[-1].endswith(_END):
                    break
                line = above + reader.line_num
                # Nearly every row passes this one quick test.
                ordinary = len(row) == width and row[first].strip() not in not_data and row[0] not in _SUMS
                if (ordinary and not row[0].startswith(_REMARKS)) or self._holds_data(row, wanted, line):
                    yield pick([*row, line])
        except csv.Error:
            row = []
        if row != [_END]:
            raise self._file.error(line + 1, "a cell is far too long, or its quotation mark is not closed; close it")

    def _holds_data(self, row: list[str], wanted: Sequence[int], line: int) -> bool:
        cells = [cell.strip() for cell in row]
        width = len(self._header.titles)
        if not any(cells) or cells[:width] in (self._header.titles, self._header.units):
            return False
        if cells[0] in _SUMS:
            self._file.note("the row of totals left out")
            return False
        if cells[0].startswith(_REMARKS) and (len(cells) != width or cells[0][1:2] in ("", " ", "`")):
            return False
        if len(cells) <= max(wanted) or any(cells[width:]):
            raise self._file.error(
                line,
                f"{shown(self._header.delimiter.join(row))} has {counted(len(cells), 'cell')}, the header "
                f"{width}; complete or remove the row, and put quotes round cells that hold the delimiter",
            )
        return True
