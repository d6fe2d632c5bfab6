"""Names as files spell them, and wording for descriptions and messages."""

import unicodedata
from collections.abc import Sequence

from scenarios.errors import shown

USER_NAMES = ("user", "ue", "imsi", "rnti", "terminal", "mobile", "device", "node")
_MOST_LISTED = 12


def key_of(name: str) -> str:
    """A name without its case, accents, spaces and punctuation: "Time (µs)" and "time_us" share a key."""
    letters = unicodedata.normalize("NFKD", name).casefold().replace("\u03bc", "u")
    return "".join(filter(str.isalnum, letters))


def counted(count: int, thing: str) -> str:
    """Such as "1 user" or "1,200 users"."""
    return f"{count:,} {thing}{'' if count == 1 else 's'}"


def listed(names: Sequence[str]) -> str:
    """The first few of a user's names, each quoted."""
    more = f" and {len(names) - _MOST_LISTED:,} more" if len(names) > _MOST_LISTED else ""
    return ", ".join(map(shown, names[:_MOST_LISTED])) + more
