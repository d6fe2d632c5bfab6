"""The `where` key of a section, which keeps a table's rows by the values of some columns."""

import re
from collections.abc import Generator, Iterator, Mapping, Sequence
from contextlib import closing
from decimal import Decimal
from functools import lru_cache, partial
from itertools import compress

from emulator.readers.text.column import tidy
from emulator.readers.text.roles import columns_called, is_column_number
from emulator.readers.text.rows import Batch, Chunk
from emulator.readers.text.source import InputFile
from emulator.readers.text.words import MANY_LISTED, in_natural_order, key_of, listed
from scenarios.errors import InputError, set_flag, shown

_MAX_REMEMBERED = 1000
_DECIMAL = re.compile(r"[-+]?\d+(?:[.,]\d*)?(?:e[-+]?\d{1,3})?")
_GROUPED = re.compile(r"[-+]?[1-9]\d{0,2}(?:[,. ']\d{3})+")


class Where:
    """A row stays if each of the columns holds one of its values. Case and the spelling of a number do not count."""

    def __init__(
        self, file: InputFile, section: str, titles: Sequence[str], stated: Mapping[str, str | tuple[str, ...]]
    ) -> None:
        self._file = file
        self._key = f"{section}.where"
        self._titles = titles
        self._values: dict[int, tuple[str, ...]] = {}
        for title, values in stated.items():
            columns = columns_called(title, titles, is_column_number(title) and title not in titles)
            if len(columns) != 1:
                problem = "several columns are called" if columns else "there is no column"
                raise InputError(
                    f"{file.path}: {problem} {shown(title)} among {listed(titles, MANY_LISTED)}; "
                    f"give its title, or its number from 1, in {self._key}{file.doubt}"
                )
            self._values[columns[0]] = (values,) if isinstance(values, str) else values
        self.columns = list(self._values)
        self._seen: dict[int, set[str]] = {column: set() for column in self.columns}
        self._words = " and ".join(
            f"{shown(titles[column])} is {' or '.join(map(shown, values))}" for column, values in self._values.items()
        )
        if stated:
            file.note(f"only the rows where {self._words}")

    def kept(self, batches: Generator[Batch, None, None]) -> Generator[Batch, None, None]:
        """The batches, with the other rows left out before any of their cells is judged."""
        with closing(batches):
            for batch in batches:
                yield Batch(lambda _: None, partial(self._chunks, batch)) if self.columns else batch

    def no_rows(self) -> InputError:
        """The error for when every row has been read, and none stays."""
        if not any(self._seen.values()):
            return InputError(f"{self._file.path}: has a header but no rows; is it the right file?")
        held = "; ".join(
            f"{shown(self._titles[column])} holds {listed(in_natural_order(seen))}"
            for column, seen in self._seen.items()
        )
        return InputError(
            f"{self._file.path}: there is no row where {self._words} ({held}); correct {self._key}{self._file.doubt}"
        )

    def flag(self, column: int, value: str) -> str:
        """The option that keeps the rows with this value in a column."""
        title = self._titles[column]
        name = title if re.fullmatch(r"\w+", title) else key_of(title)
        is_plain = name and not name.isdigit() and columns_called(name.lower(), self._titles, False) == [column]
        is_whole = re.fullmatch(r"[1-9][0-9]{0,17}", value)
        return set_flag(f"{self._key}.{name if is_plain else column + 1}", int(value) if is_whole else value)

    def _chunks(self, batch: Batch, wanted: Sequence[int]) -> Iterator[Chunk]:
        for chunk in batch.as_cells(list(dict.fromkeys([*wanted, *self.columns]))):
            stays = list(map(all, zip(*(self._matches(chunk, column) for column in self.columns), strict=True)))
            if lines := list(compress(chunk[wanted[0]].lines, stays)):
                yield {
                    column: chunk[column]._replace(texts=list(compress(chunk[column].texts, stays)), lines=lines)
                    for column in wanted
                }

    def _matches(self, chunk: Chunk, column: int) -> Iterator[bool]:
        texts = chunk[column].texts
        distinct = set(texts)
        if len(self._seen[column]) < _MAX_REMEMBERED:
            self._seen[column] |= distinct
        allowed = {reading for value in self._values[column] for reading in _readings(value)}
        return map({text for text in distinct if allowed.intersection(_readings(text))}.__contains__, texts)


@lru_cache(maxsize=_MAX_REMEMBERED)
def _readings(text: str) -> tuple[str | Decimal, ...]:
    """What a cell may stand for. 1,800 is both 1.8 and 1800."""
    text = tidy(text).casefold()
    readings: list[str | Decimal] = [text]
    if _DECIMAL.fullmatch(text):
        readings.append(Decimal(text.replace(",", ".")))
    if _GROUPED.fullmatch(text):
        readings.append(Decimal(re.sub("[,. ']", "", text)))
    return tuple(readings)
