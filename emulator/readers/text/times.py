"""The time column of a table: numbers in some unit, counts of frames, or dates."""

import re
from fractions import Fraction

from emulator.readers.text.column import tidy
from emulator.readers.text.dates import COMPACT, DAY_S, ORDERS, Dates, parse_stamp
from emulator.readers.text.limits import MAX_MAGNITUDE
from emulator.readers.text.numbers import Numbers, is_number
from emulator.readers.text.roles import Role
from emulator.readers.text.table import Source, Table
from emulator.readers.text.words import key_of
from protocols.arrays import Floats
from scenarios.errors import InputError, set_flag, shown

_UNITS_S = {
    **dict.fromkeys(("s", "sec", "secs", "second", "seconds"), Fraction(1)),
    **dict.fromkeys(("ms", "msec", "millis", "milliseconds"), Fraction(1, 10**3)),
    **dict.fromkeys(("us", "usec", "micros", "microseconds"), Fraction(1, 10**6)),
    **dict.fromkeys(("ns", "nsec", "nanos", "nanoseconds"), Fraction(1, 10**9)),
    **dict.fromkeys(("min", "minutes"), Fraction(60)),
    **dict.fromkeys(("h", "hours"), Fraction(3600)),
    "days": Fraction(DAY_S),
}
_NAMES = (
    "timestamp", "datetime", "time", "t", "simtime", "timesteptime", "elapsed", "elapsedtime", "arrival",
    "arrivaltime", "frametimerelative", "frametimeepoch", "gpstime", "unixtime", "epoch", "utc", "seconds",
    "globaltime", "basedatetime",
)  # fmt: skip
_COUNTERS = tuple(
    name + end for name in ("frame", "tick", "tti", "slot") for end in ("", "id", "no", "number", "index")
)
_ENDINGS = {"": 1.0, "utc": 1.0, "local": 1.0, **{name: float(size_s) for name, size_s in _UNITS_S.items()}}
TIME_ROLES = {"time": Role(_NAMES, _ENDINGS), "date": Role(("date",))}
TIME_OR_FRAME_ROLES = TIME_ROLES | {"time": Role((*_NAMES, *_COUNTERS), _ENDINGS)}
_TICK = re.compile(r"(\d{0,12}\.?\d{1,20}(?:e[-+]?\d\d?)?)\s*(?:/\s*(\d{1,9}(?:\.\d{1,9})?))?\s*([a-z]*)")
_UNIX_UNITS = (("ms", 1e11, 1e13), ("us", 1e14, 1e16), ("ns", 1e17, 1e19))  # the years 1973 to 2286
_SPREADSHEET_DAYS = (30_000, 60_000)  # the years 1982 to 2064


def time_roles(table: Table) -> list[str]:
    """The roles that may make up the time: a date, a time, or both."""
    roles: list[str] = [role for role in ("date", "time") if role in table.found]
    return ["date"] if len(roles) == 2 and "time" not in table.stated and _counts_frames(table) else roles


class Times:
    """The time column, and the date column if that needs one.

    `time_format` is a unit, the length of a frame, an order of day and month, or a strptime pattern.

    Attributes:
        source, reader: For `Table.read`, whose result `seconds` takes.
    """

    def __init__(self, table: Table, mark: str | None, time_format: str | None, roles: list[str] | None = None):
        self._table = table
        self._key = f"{table.layout.section}.time_format"
        self.roles = roles or time_roles(table)
        (self._first,) = table.first_rows([table.column(self.roles[-1])])
        first = tidy(self._first.texts[0])
        self._unit = time_format or table.unit(self.roles[-1])
        self._tick_s = _tick_s(self._unit)
        if time_format and not self._tick_s and "%" not in time_format and time_format.lower() not in ORDERS:
            raise InputError(
                f"{self._key} is {shown(time_format)}; it must be one of s, ms, us, ns, min, h and days, the seconds "
                'in a frame, such as 0.04 or 1/30, one of dmy and mdy, or a pattern such as "%d/%m/%Y %H:%M:%S"'
            )
        if self._tick_s or _has_date(first):
            self.roles = self.roles[-1:]
        columns = list(map(table.column, self.roles))
        self.source: Source = columns[0] if len(columns) == 1 else (columns[0], columns[1])
        # Beside a date, 140509 is a time of day.
        looks_numeric = is_number(first) and not COMPACT.match(first) and len(self.roles) == 1
        numeric = bool(self._tick_s) if time_format else looks_numeric
        self.reader = Numbers(mark) if numeric else Dates(time_format, self._key)
        if numeric and not self._tick_s and self.roles == ["time"]:
            self._question_the_unit()

    def seconds(self, values: Floats) -> Floats:
        """The time of each row. Numbers keep their origin, and dates count from the earliest."""
        if isinstance(self.reader, Dates):
            self._table.file.note("times count from the earliest row")
            return self.reader.seconds(values)
        low = values.min()
        high = values.max()
        unit = self._unit
        tick_s = self._tick_s
        if tick_s is None:
            unit = next((name for name, least, most in _UNIX_UNITS if least <= low and high < most), "s")
            tick_s = _UNITS_S[unit]
            if _SPREADSHEET_DAYS[0] < low < high < min(low + 10, _SPREADSHEET_DAYS[1]):
                either = f"{set_flag(self._key, 's')} or {set_flag(self._key, 'days')}"
                raise self._first.error(0, f"it may be seconds or a spreadsheet's days; say which with {either}")
        if not max(-low, high) * float(tick_s) <= MAX_MAGNITUDE:
            raise InputError(
                f"{self._table.file.path}: column {shown(self._first.name)} runs from {low:g} to {high:g} {unit}, "
                f"beyond {MAX_MAGNITUDE:g} s; correct it, or give its unit as {self._key}"
            )
        if tick_s == 1:
            return values
        self._table.file.note(f"times taken as {unit if unit in _UNITS_S else f'steps of {float(tick_s):g} s'}")
        # Dividing by 1000 is exact where multiplying by 0.001 is not.
        return values * float(tick_s.numerator) / float(tick_s.denominator)

    def _question_the_unit(self) -> None:
        """Bare numbers are seconds, unless something in the file speaks against it."""
        table = self._table
        title = shown(self._first.name)
        remedy = f"give a frame's length in seconds, which at 25 frames per second is {set_flag(self._key, 0.04)}"
        if _counts_frames(table) and "time" in table.stated:
            table.file.warn(f"column {title} is taken as seconds. If it counts frames, {remedy} instead")
        elif _counts_frames(table) or table.unit_cell("time") in ("frame", "frames", "ticks"):
            raise InputError(f"{table.file.path}: column {title} counts frames, whose length is not known; {remedy}")
        elif table.unit_cell("time") not in _ENDINGS:
            table.file.warn(f"the unit under {title} is not known, so it is taken as seconds; see {self._key}")


def _counts_frames(table: Table) -> bool:
    return key_of(table.title("time")) in _COUNTERS


def _tick_s(text: str) -> Fraction | None:
    """The length of 1 in the time column, from such as "ms", "0.04", "1/30", "100 ms" or "25 fps"."""
    if key_of(text) in _UNITS_S and text.strip().isalpha():
        return _UNITS_S[key_of(text)]
    found = _TICK.fullmatch(text.strip().lower().replace(",", "."))
    if found is None or not float(found[1]) or not float(found[2] or 1):
        return None
    size = Fraction(found[1]) / Fraction(found[2] or 1)
    return 1 / size if found[3] in ("fps", "hz") else size * _UNITS_S.get(found[3] or "s", 0) or None


def _has_date(text: str) -> bool:
    """Whether a cell of the time column needs no date column beside it."""
    try:
        return parse_stamp(text).days[0] >= 0
    except ValueError:
        return re.match(r"[0-9]{9}", text) is not None  # Unix time
