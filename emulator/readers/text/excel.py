"""The sheets of an Excel workbook (.xlsx or .xlsm), through openpyxl."""

import re
import warnings
import zipfile
from collections.abc import Iterator
from contextlib import contextmanager
from pathlib import Path
from typing import Any

from emulator.readers.text.limits import (
    FREE_TEXT_BYTES,
    MAX_CELLS,
    MAX_COLUMNS,
    MAX_DOCUMENT_BYTES,
    MAX_SHEET_ROWS,
    MAX_SHEETS,
    check_count,
    expansion_problem,
)
from emulator.readers.text.sheets import Sheet
from emulator.readers.text.source import InputFile
from emulator.readers.text.words import listed
from scenarios.errors import InputError, shown
from scenarios.text import open_file

_MERGED = re.compile(rb"mergeCell\s+ref=.([A-Z]{1,3})(\d{1,7}):[A-Z]{1,3}(\d{1,7})")


def is_workbook(path: Path) -> bool:
    """Whether a file is a ZIP archive with a workbook in it."""
    with open_file(path) as stream:
        if stream.read(2) != b"PK":
            return False
        try:
            return "xl/workbook.xml" in zipfile.ZipFile(stream).namelist()
        except (zipfile.BadZipFile, OSError, ValueError, NotImplementedError):
            return False


class Workbook(InputFile):
    """A formula gives the value that Excel saved with it."""

    def __init__(self, path: Path, section: str, wanted: str | None) -> None:
        super().__init__(path)
        self._key = f"{section}.sheet"
        self._wanted = wanted

    def choices(self) -> Iterator[InputFile]:
        """The sheet that was asked for, or else each visible one that is not empty."""
        import openpyxl

        with open_file(self.path) as stream:
            with self._reporting_damage():
                self._check_archive(zipfile.ZipFile(stream))
                book = openpyxl.load_workbook(stream, read_only=True, data_only=True, keep_links=False)
            check_count(self.path, len(book.worksheets), MAX_SHEETS, "sheets")
            for worksheet in self._candidates(book.worksheets):
                with self._reporting_damage():
                    sheet = _Worksheet(self, worksheet.title, self._rows(worksheet))
                if len(book.worksheets) > 1:
                    others = listed([other.title for other in book.worksheets if other is not worksheet])
                    sheet.doubt = f". The other sheets are {others}; {self._key} chooses one"
                    self.notes[:] = [f"sheet {shown(worksheet.title)}, not {others} ({self._key})"]
                if sheet.head.strip():
                    yield sheet

    def _candidates(self, worksheets: list[Any]) -> list[Any]:
        if self._wanted is None:
            return [each for each in worksheets if each.sheet_state == "visible"]
        named = [each for each in worksheets if each.title.strip().casefold() == self._wanted.strip().casefold()]
        numbered = [each for number, each in enumerate(worksheets, 1) if str(number) == self._wanted]
        if not named + numbered:
            names = listed([each.title for each in worksheets])
            raise InputError(f"{self.path}: there is no sheet {shown(self._wanted)} among {names}; correct {self._key}")
        return (named + numbered)[:1]

    def _check_archive(self, archive: zipfile.ZipFile) -> None:
        unpacked_bytes = sum(member.file_size for member in archive.infolist())
        if problem := expansion_problem(self.path.stat().st_size, unpacked_bytes, FREE_TEXT_BYTES):
            raise InputError(f"{self.path}: {problem}, as CSV")
        check_count(self.path, unpacked_bytes, MAX_DOCUMENT_BYTES, "bytes when unpacked")
        for member in archive.infolist():
            if b"<!ENTITY" in archive.read(member).replace(b"\0", b""):
                raise InputError(f"{self.path}: declares XML entities, which are never expanded; save it from Excel")

    def _rows(self, worksheet: Any) -> Iterator[list[object]]:
        """All of one width. A cell that is merged down a column gives its value to each of its rows."""
        from openpyxl.utils import column_index_from_string

        worksheet.reset_dimensions()  # some writers state them wrongly
        rows: list[list[object]] = []
        cells = 0
        for values in worksheet.iter_rows(values_only=True):
            row = list(values)
            cells += len(row)
            check_count(self.path, cells, MAX_CELLS, "cells")
            check_count(self.path, len(rows) + 1, MAX_SHEET_ROWS, "rows")
            while row and row[-1] is None:
                row.pop()
            check_count(self.path, len(row), MAX_COLUMNS, "columns")
            rows.append(row)
        width = max(map(len, rows), default=0)
        check_count(self.path, width * sum(map(bool, rows)), MAX_CELLS, "cells")
        rows = [row and row + [None] * (width - len(row)) for row in rows]
        with worksheet._get_source() as source:  # openpyxl lists merged cells only if it holds the whole workbook
            merges = _MERGED.findall(source.read())
        for letters, top, bottom in merges:
            column = column_index_from_string(letters.decode()) - 1
            merged = rows[int(top) - 1 : int(bottom)]
            cells += len(merged)
            check_count(self.path, cells, MAX_CELLS, "cells")
            if merged and column < len(merged[0]):
                for row in filter(None, merged):
                    row[column] = merged[0][column]
        yield from rows

    @contextmanager
    def _reporting_damage(self) -> Iterator[None]:
        try:
            with warnings.catch_warnings(action="ignore"):  # of styles and extensions that it drops
                yield
        except (InputError, MemoryError):
            raise
        except Exception as error:  # openpyxl lets through whatever its parsers raise
            problem = f"is a workbook that is cut short or damaged ({shown(str(error))})"
            raise InputError(f"{self.path}: {problem}; save it again, or as CSV") from None


class _Worksheet(Sheet):
    format = "Excel"

    def __init__(self, workbook: Workbook, name: str, rows: Iterator[list[object]]) -> None:
        super().__init__(workbook.path, rows)
        self._name = name
        self.notes = workbook.notes
        self.warnings = workbook.warnings

    def place(self, line: int) -> str:
        return f"sheet {shown(self._name)}, row {line}"
