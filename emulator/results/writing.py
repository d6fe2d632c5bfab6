"""Writing users' files: nothing is overwritten unasked or left half written, and text stays text."""

import csv
import os
import tempfile
from collections.abc import Iterable, Iterator, Mapping, Sequence
from contextlib import contextmanager, suppress
from pathlib import Path
from typing import Any

from numpy.typing import NDArray

from scenarios.errors import InputError

Table = Mapping[str, NDArray[Any] | Sequence[Any]]

_FORMULA_STARTS = ("=", "+", "-", "@", "\t", "\r")
ROWS_AT_A_TIME = 4096


def claim(paths: Iterable[Path], overwrite: bool, inputs: Iterable[str | os.PathLike[str]] = ()) -> None:
    """Before any work is done, make sure that these files may and can be written. Makes their folders."""
    roles = {os.path.realpath(path): "an input" for path in inputs}
    for path in (paths := list(paths)):
        if role := roles.get(os.path.realpath(path)):
            raise InputError(f"{path} would be written, but it is also {role}; choose another place")
        roles[os.path.realpath(path)] = "another output"
    for path in paths:
        try:
            if path.is_dir():
                raise InputError(f"{path} is a folder; name a file")
            if path.exists() and not overwrite:
                raise InputError(f"{path} already exists; choose another place, or give --overwrite")
            path.parent.mkdir(parents=True, exist_ok=True)
        except OSError as error:
            cause = "a file is in the way" if isinstance(error, FileExistsError) else error.strerror
            raise InputError(f"cannot make the folder {path.parent}: {cause}; choose another place") from None
    for folder in {path.parent for path in paths}:
        try:
            tempfile.TemporaryFile(dir=folder).close()
        except OSError as error:
            raise InputError(f"cannot write in {folder}: {error.strerror}; choose another place") from None


@contextmanager
def replacing(path: Path) -> Iterator[Path]:
    """A place to write to, which becomes `path` only once the writing is done."""
    draft = path.with_name(f".{os.getpid()}.{path.name}")
    try:
        yield draft
        draft.replace(path)
    except OSError as error:
        raise OSError(error.errno, error.strerror, str(path)) from error
    finally:
        with suppress(OSError):
            draft.unlink(missing_ok=True)


def write_text(path: Path, text: str) -> None:
    """Write UTF-8."""
    with replacing(path) as draft:
        draft.write_text(text, encoding="utf-8", errors="backslashreplace")


def write_csv(path: Path, columns: Table) -> None:
    """Write a table. NaN and None become empty cells."""
    starts = range(0, len(next(iter(columns.values()))) or 1, ROWS_AT_A_TIME)
    write_csv_parts(path, ({name: c[n : n + ROWS_AT_A_TIME] for name, c in columns.items()} for n in starts))


def write_csv_parts(path: Path, parts: Iterable[Table]) -> None:
    """Write a table that comes some rows at a time."""
    with replacing(path) as draft, draft.open("w", encoding="utf-8", newline="") as file:
        writer = csv.writer(file)
        for index, part in enumerate(parts):
            if index == 0:
                writer.writerow(map(as_cell, part))
            writer.writerows(zip(*(map(as_cell, column) for column in part.values()), strict=True))


def as_cell(value: Any) -> Any:
    """A value for a CSV file. Text that a spreadsheet would run as a formula gets a leading apostrophe."""
    if isinstance(value, str):
        return f"'{value}" if value.lstrip(" ").startswith(_FORMULA_STARTS) else value
    return "" if value is None or value != value else str(value)
