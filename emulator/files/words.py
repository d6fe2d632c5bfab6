"""Wording for descriptions and messages."""

from collections.abc import Sequence

from scenarios.errors import shown

_MOST_LISTED = 12


def counted(count: int, thing: str) -> str:
    """Such as "1 user" or "1,200 users"."""
    return f"{count:,} {thing}{'' if count == 1 else 's'}"


def listed(names: Sequence[str]) -> str:
    """The first few of a user's names, each quoted."""
    more = f" and {len(names) - _MOST_LISTED:,} more" if len(names) > _MOST_LISTED else ""
    return ", ".join(map(shown, names[:_MOST_LISTED])) + more
