"""Dates and clock times in their usual spellings."""

import re
from datetime import date, datetime
from functools import lru_cache
from typing import NamedTuple

import numpy as np

from emulator.readers.text.column import ArrowColumn, BulkType, Cells, tidy
from protocols.arrays import Floats
from scenarios.errors import set_flag, shown

DAY_S = 86_400
ORDERS = ("dmy", "mdy", "ymd")
_LONGEST = 80
_UNIX_EPOCH = date(1970, 1, 1).toordinal()
_MONTHS = ("jan", "feb", "mar", "apr", "may", "jun", "jul", "aug", "sep", "oct", "nov", "dec")
_FILLERS = ("mon", "tue", "wed", "thu", "fri", "sat", "sun", "st", "nd", "rd", "th", "of", "at")
COMPACT = re.compile(r"((?:19|20)\d\d)([01]\d)([0-3]\d)[T_ -]?([0-2]\d)([0-5]\d)([0-6]\d)(?!\d)")
_STAMP = re.compile(
    r"""(?:(?P<date>.+?)[\sT_,]+)??
    (?P<hour>\d\d?)(?P<mark>[:.])(?P<minute>[0-5]\d)(?:(?P=mark)(?P<second>(?:[0-5]\d|60)(?:[.,]\d+)?))?
    \s*(?:(?P<half>[ap])\.?m\.?)?
    \s*(?P<zone>[a-z]{1,5})?\s*(?:(?P<sign>[-+])(?P<zone_hours>[01]?\d):?(?P<zone_minutes>[0-5]\d)?)?
    (?:\s+(?P<year>\d{4}))?""",
    re.VERBOSE | re.IGNORECASE,
)


class Stamp(NamedTuple):
    """A moment as one cell gives it."""

    days: tuple[int, ...]  # the day's ordinal under each of ORDERS; 0 where that is no date, -1 for none given
    seconds: float  # from that day's midnight, in UTC where the offset is known
    zone: str  # "UTC" for any known offset, else the zone's name or nothing


def parse_stamp(text: str) -> Stamp:
    """Raises ValueError for anything that is not a date, a time of day, or both."""
    if len(text) > _LONGEST:
        raise ValueError(text)
    if compact := COMPACT.match(text):
        text = compact.expand(r"\1-\2-\3 \4:\5:\6") + text[compact.end() :]
    found = _STAMP.fullmatch(text)
    if found is None or not (found["date"] or found["mark"] == ":"):
        return Stamp(_days(text), 0.0, "")
    day, hour_text, _, minute, second, half, zone, sign, zone_hours, zone_minutes, year = found.groups()
    hour = int(hour_text)
    if hour > (12 if half else 24) or not (day or second):  # a bare 12:30 may be hours or minutes
        raise ValueError(text)
    if half:
        hour = hour % 12 + (12 if half in "pP" else 0)
    seconds = 3600 * hour + 60 * int(minute) + float((second or "0").replace(",", "."))
    zone = (zone or "").upper()
    if sign:
        seconds -= int(f"{sign}1") * (3600 * int(zone_hours) + 60 * int(zone_minutes or 0))
    days = _days(f"{day} {year or ''}") if day else (-1,) * len(ORDERS)
    return Stamp(days, seconds, "UTC" if sign or zone in ("Z", "GMT") else zone)


def is_stamp(text: str) -> bool:
    """Whether `parse_stamp` reads it."""
    try:
        parse_stamp(text)
    except ValueError:
        return False
    return True


@lru_cache(maxsize=256)
def _days(text: str) -> tuple[int, ...]:
    words = [word[:3] for word in re.findall(r"[^\W\d_]+", text.lower()) if word[:3] not in _FILLERS and word.isascii()]
    numbers = re.findall(r"\d+", text)
    if len(numbers) == 1 and len(numbers[0]) == 8:
        numbers = [numbers[0][:4], numbers[0][4:6], numbers[0][6:]]
    if len(words) + len(numbers) != 3 or len(words) > 1:
        raise ValueError(text)
    year_first = len(numbers[0]) == 4
    if ":" in text and not year_first:  # a clock reading, such as 57:02.5
        raise ValueError(text)
    if words:
        numbers.insert(1, str(_MONTHS.index(words[0]) + 1))
    # A month's name, or points between the numbers, leave only one order.
    certain = "ymd" if year_first else "dmy" if words or text.count(".") >= 2 else None
    days = tuple(_ordinal(dict(zip(certain or order, numbers, strict=True))) for order in ORDERS)
    if not any(days):
        raise ValueError(text)
    return days


def _ordinal(parts: dict[str, str]) -> int:
    if len(parts["y"]) not in (2, 4) or max(len(parts["m"]), len(parts["d"])) > 2:
        return 0
    year = int(parts["y"]) + (2000 if len(parts["y"]) == 2 else 0)
    try:
        return date(year, int(parts["m"]), int(parts["d"])).toordinal()
    except ValueError:
        return 0


def _by_format(text: str, time_format: str) -> Stamp:
    moment = datetime.strptime(text, time_format)
    offset = moment.utcoffset()
    seconds = 3600 * moment.hour + 60 * moment.minute + moment.second + moment.microsecond / 1e6
    return Stamp((moment.toordinal(),) * len(ORDERS), seconds - (offset.total_seconds() if offset else 0), "")


class Dates:
    """Reads a column of dates. Day and month are told apart by the column as a whole."""

    def __init__(self, time_format: str | None, key: str) -> None:
        """`time_format` is a strptime pattern or one of ORDERS, and `key` the setting that gave it."""
        self._order = time_format.lower() if time_format and time_format.lower() in ORDERS else None
        self._format = None if self._order else time_format
        self._key = key
        self._kind: tuple[str, bool] | None = None
        self._days: dict[tuple[int, ...], int] = {}
        self._examples: list[Cells] = []  # the first cell of each day

    def read(self, cells: Cells) -> Floats:
        """[row, (the number of its day, seconds from midnight)]"""
        known: dict[str, tuple[int, float]] = {}
        for at, text in enumerate(cells.texts):
            if text not in known:
                known[text] = self._parse(cells, at)
        return np.array(list(map(known.__getitem__, cells.texts)))

    def bulk_type(self) -> BulkType:
        """Text, of which `read_bulk` takes ISO 8601."""
        return BulkType("text")

    def read_bulk(self, column: ArrowColumn) -> Floats | None:
        """As `read`, once that has seen whether the dates have a time zone."""
        import pyarrow as pa

        if self._format or self._kind not in (("", False), ("UTC", False)):
            return None
        try:
            moments_ns = column.cast(pa.timestamp("ns", self._kind[0] or None)).cast(pa.int64()).to_numpy()
        except pa.ArrowInvalid:
            return None
        day, rest_ns = np.divmod(moments_ns, DAY_S * 10**9)
        first_day = day.min()
        numbers = np.zeros(np.ptp(day) + 1)
        for later in np.flatnonzero(np.bincount(day - first_day)):
            ordinal = int(_UNIX_EPOCH + first_day + later)
            numbers[later] = self._days.setdefault((ordinal,) * len(ORDERS), len(self._days))
        return np.column_stack((numbers[day - first_day], rest_ns / 1e9))

    def seconds(self, read: Floats) -> Floats:
        """Seconds from the earliest moment, for all that was read."""
        days = np.array(list(self._days))
        valid = {order: column for order, column in zip(ORDERS, days.T, strict=True) if column.all()}
        readings = {tuple(column - column.min()) for order, column in valid.items() if self._order in (None, order)}
        if len(readings) > 1:
            either = " or ".join(set_flag(self._key, order) for order in valid)
            raise self._examples[-1].error(0, f"day and month can be read either way; say which with {either}")
        if not readings:
            problem = f"the dates are not {self._order}" if valid else "day and month change places in this column"
            raise self._examples[-1].error(0, f"{problem}; write dates as 2024-01-31, or see {self._key}")
        if days[0, 0] < 0 and (np.diff(read[:, 1]) < -DAY_S / 2).any():
            raise self._examples[0].error(0, "later times of day seem to pass midnight; add the date to each")
        seconds: Floats = read[:, 1] + DAY_S * np.array(readings.pop())[read[:, 0].astype(np.intp)]
        seconds -= seconds.min()
        return seconds.round(9)

    def _parse(self, cells: Cells, at: int) -> tuple[int, float]:
        text = tidy(cells.texts[at])
        try:
            stamp = _by_format(text, self._format) if self._format else parse_stamp(text)
        except (ValueError, re.error):
            expected = f"does not match {shown(self._format)}" if self._format else "is not a time that can be read"
            remedy = f"write seconds, or dates as 2024-01-31 14:05:09, or give a strptime pattern as {self._key}"
            raise cells.error(at, f"it {expected}; {remedy}") from None
        kind = (stamp.zone, stamp.days[0] < 0)
        self._kind = self._kind or kind
        if kind != self._kind:
            raise cells.error(at, "unlike the first, it has or lacks a date or a time zone; write all alike")
        if stamp.days not in self._days:
            self._days[stamp.days] = len(self._days)
            self._examples.append(cells._replace(texts=[text], lines=[cells.lines[at]]))
        return self._days[stamp.days], stamp.seconds
