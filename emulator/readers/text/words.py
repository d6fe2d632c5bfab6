"""Names as files spell them, and wording for descriptions and messages."""

import math
import re
import unicodedata
from collections.abc import Iterable, Sequence

from scenarios.errors import shown

USER_NAMES = ("user", "ue", "imsi", "rnti", "terminal", "mobile", "device", "node")
_MAX_LISTED = 12
MANY_LISTED = 50  # where the user must find one among a table's titles

WARNING = "Warning: "  # a note that starts so is logged as one


def key_of(name: str) -> str:
    """A name without its case, accents, spaces and punctuation: "Time (µs)" and "time_us" share a key."""
    letters = unicodedata.normalize("NFKD", name).casefold().replace("\u03bc", "u")
    return "".join(filter(str.isalnum, letters))


def in_natural_order(labels: Iterable[str]) -> list[str]:
    """Numbers by value, then other labels with ue2 before ue10."""

    def key(label: str) -> tuple[float, str]:
        try:
            value = float(label.replace(",", ".").replace("\u2212", "-"))
        except ValueError:
            value = math.inf
        return value if math.isfinite(value) else math.inf, re.sub(r"\d+", lambda run: run[0].zfill(20), label)

    return sorted(labels, key=key)


def counted(count: int, thing: str) -> str:
    """Such as "1 user" or "1,200 users"."""
    return f"{count:,} {thing}{'' if count == 1 else 's'}"


def warning(doubt: str) -> str:
    """A note that the user should not miss."""
    return f"{WARNING}{doubt}."


def listed(names: Sequence[str], most: int = _MAX_LISTED) -> str:
    """The first few of a user's names, each quoted."""
    more = f" and {len(names) - most:,} more" if len(names) > most else ""
    return ", ".join(map(shown, names[:most])) + more
