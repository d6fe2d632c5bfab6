"""Files that are not text, but hold cells in rows. They are read as tab-separated text, so that the same rules hold."""

import csv
import io
from collections.abc import Generator, Iterable
from datetime import timedelta
from pathlib import Path

from emulator.readers.text.limits import MAX_CELLS, check_count
from emulator.readers.text.numbers import EITHER_WAY
from emulator.readers.text.source import InputFile, TextFile

_BLOCK_CHARACTERS = 1 << 18


class Sheet(TextFile):
    """Each row is a line."""

    delimiters = ("\t",)

    def __init__(self, path: Path, rows: Iterable[Iterable[object]]) -> None:
        InputFile.__init__(self, path)
        text = io.StringIO()
        writer = csv.writer(text, delimiter="\t", lineterminator="\n")
        cells = 0
        for row in rows:
            texts = list(map(_text_of, row))
            cells += len(texts)
            check_count(path, cells, MAX_CELLS, "cells")
            writer.writerow(texts)
        self._text = text.getvalue()
        self.head = self._text[:_BLOCK_CHARACTERS]

    def blocks(self) -> Generator[str, None, None]:
        """The text in pieces of bounded size."""
        for start in range(0, len(self._text), _BLOCK_CHARACTERS):
            yield self._text[start : start + _BLOCK_CHARACTERS]


def _text_of(value: object) -> str:
    if value is None:
        return ""
    if isinstance(value, timedelta):
        value = value.total_seconds()
    text = " ".join(str(value).replace("\0", "").split())
    if isinstance(value, float) and EITHER_WAY.fullmatch(text):
        return f"{text}0"  # so that its point cannot be taken for a thousands separator
    return text
