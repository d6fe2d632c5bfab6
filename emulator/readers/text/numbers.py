"""Numbers as people and spreadsheets write them."""

import math
import re
import unicodedata
from collections.abc import Iterable, Sequence

import numpy as np

from emulator.readers.text.column import ArrowColumn, BulkType, Cells, tidy
from protocols.arrays import Floats

_MISSING = {"", "-", "--", "na", "n/a", "#n/a", "nan", "null", "none", "\\n"}
_TYPOGRAPHY = str.maketrans({"\u2212": "-", "\u2013": "-", "\u2019": "'"})
EITHER_WAY = re.compile(r"[-+]?[1-9]\d{0,2}[.,]\d{3}")  # 1,234 and 1.234
_WRITTEN_WITH = {
    mark: re.compile(rf"[-+]?(?:[1-9]\d{{0,2}}(?:[{group} ']\d{{3}})+|\d*)(?:[{mark}]\d*)?(?:[eE][-+]?\d+)?")
    for mark, group in (".,", ",.")
}


def plain_number(text: str) -> float:
    """A number that has no thousands separators, so that a comma can only be the decimal mark."""
    try:
        return float(text)
    except ValueError:
        return float(_in_ascii(text).replace(",", "."))


def _in_ascii(text: str) -> str:
    return unicodedata.normalize("NFKC", tidy(text)).translate(_TYPOGRAPHY)


def is_number(text: str) -> bool:
    """Whether a cell is a number under either decimal mark."""
    text = _in_ascii(text)
    return any(map(str.isdigit, text)) and any(form.fullmatch(text) for form in _WRITTEN_WITH.values())


def is_missing(text: str) -> bool:
    """Whether a cell is blank, or says that there is no value."""
    return _in_ascii(text).lower() in _MISSING


def decimal_mark(texts: Iterable[str]) -> str | None:
    """The mark shown by the first cell that can be read only one way."""
    for text in texts:
        if "." in text or "," in text:
            text = _in_ascii(text)
            marks = [mark for mark, form in _WRITTEN_WITH.items() if form.fullmatch(text)]
            if len(marks) == 1:
                return marks[0]
    return None


class Numbers:
    """Reads one column. Its own cells tell its decimal mark, or else the other columns' cells do."""

    def __init__(self, table_mark: str | None, allow_missing: bool = False) -> None:
        self._own_mark: str | None = None
        self._table_mark = table_mark
        self._allow_missing = allow_missing

    def read(self, cells: Cells) -> Floats:
        """The values, with NaN for the missing ones where those are allowed."""
        self._own_mark = self._own_mark or decimal_mark(cells.texts)
        mark = self._own_mark or self._table_mark
        values = _all_at_once(cells.texts, mark)
        if values is None:
            values = np.array([_one(cells, at, mark) for at in range(len(cells.texts))])
        if not self._allow_missing and np.isnan(values).any():
            raise cells.error(int(np.isnan(values).argmax()), "it must be a number")
        return values

    def bulk_type(self) -> BulkType:
        """Numbers with the mark that the rows so far have shown."""
        return BulkType("number", self._own_mark or self._table_mark)

    def read_bulk(self, column: ArrowColumn) -> Floats | None:
        """As `read`."""
        values: Floats = column.to_numpy()
        return values if self._allow_missing or not np.isnan(values).any() else None


def _all_at_once(texts: Sequence[str], mark: str | None) -> Floats | None:
    joined = "\n".join(texts)
    if "_" in joined or (mark == "," and "." in joined):  # Python would take both for part of a number
        return None
    with_points = joined.replace(",", ".").split("\n") if mark == "," else texts
    if len(with_points) != len(texts):  # a cell holds a line break
        return None
    try:
        return np.array(list(map(float, with_points)))
    except ValueError:
        return None


def _one(cells: Cells, at: int, mark: str | None) -> float:
    text = _in_ascii(cells.texts[at])
    if text.lower() in _MISSING:
        return math.nan
    if text.lower().lstrip("+-") in ("inf", "infinity"):
        return float(text)
    if mark is None and "," in text and EITHER_WAY.fullmatch(text):
        raise cells.error(at, "the comma may mark decimals or thousands; write a point, or no separator")
    mark = mark or "."
    if _WRITTEN_WITH[mark].fullmatch(text):
        try:
            return float(re.sub(f"[^-+\\deE{mark}]", "", text).replace(",", "."))
        except ValueError:
            pass
    if is_number(text):
        raise cells.error(at, f"other cells have {mark!r} as their decimal mark; use one throughout")
    raise cells.error(at, "it must be a number, with no unit")
