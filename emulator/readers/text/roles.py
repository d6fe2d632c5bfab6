"""The roles that a table's columns play, and the titles by which each is known."""

import re
from collections.abc import Collection, Mapping, Sequence
from dataclasses import dataclass, field, replace
from functools import cached_property

from emulator.readers.text.words import key_of
from scenarios.errors import InputError, shown, suggest

_LABEL_ENDINGS = dict.fromkeys(("", "id", "idx", "index", "no", "nr", "number", "name"), 1.0)
NO_COLUMN = "none"  # stated for a role that no column is to play
Found = dict[str, list[int]]  # for each role, the columns that could play it, best first


@dataclass
class Role:
    """What a column may be called: one of `names`, best first, then an ending that may give its unit."""

    names: Sequence[str]
    endings: Mapping[str, float] = field(default_factory=lambda: {"": 1.0})
    is_label: bool = False  # any text will do, where other roles need numbers or dates
    values: int = 1  # in each cell

    @cached_property
    def spellings(self) -> dict[str, str]:
        """Each key, best first, with its ending."""
        return {name + ending: ending for name in self.names for ending in self.endings}

    def ending(self, title: str) -> str:
        """The ending of a column's title, also where the user chose that column."""
        last_word = key_of("".join(re.findall(r"[A-Z]?[^\WA-Z_]+|[A-Z]+", title)[1:][-1:]))
        return self.spellings.get(key_of(title), last_word if last_word in self.endings else "")


def label_role(*names: str) -> Role:
    """The role of a column of ids."""
    return Role(names, _LABEL_ENDINGS, is_label=True)


@dataclass
class Layout:
    """The roles of one kind of table."""

    section: str  # of the scenario, whose `columns` key states them
    roles: Mapping[str, Role]
    needs: Sequence[Sequence[str]]  # for each need, the ways to meet it: a role, or several joined by "+"
    other_formats: str = ""  # opens the message about a file that is nothing like the table

    def without(self, roles: Collection[str]) -> "Layout":
        """The layout in which no title is recognised for these roles."""
        return replace(self, roles=dict(self.roles) | {role: replace(self.roles[role], names=()) for role in roles})

    def check(self, stated: Mapping[str, str]) -> None:
        """Refuse a `columns` setting that no table could meet."""
        for role in stated:
            if role not in self.roles:
                raise InputError(f"{self.section}.columns has the role {shown(role)}; {suggest(role, self.roles)}")
        keys = [key_of(title) for title in stated.values() if title != NO_COLUMN]
        if len(set(keys)) < len(keys):
            raise InputError(f"{self.section}.columns names one column for two roles; give each its own")

    def match(self, titles: Sequence[str], stated: Mapping[str, str]) -> Found:
        """The stated columns, by title or by number from 1, and for the other roles those with a known title.

        A title for several values in one cell is vague, and so counts only if the needs are not met without it.
        """
        columns: dict[str, list[int]] = {}
        for column, title in enumerate(titles):
            columns.setdefault(key_of(title), []).append(column)
        found = {}
        all_by_number = all(map(is_column_number, stated.values()))
        for role, title in stated.items():
            found[role] = columns_called(title, titles, False)
            if is_column_number(title) and (all_by_number or not found[role]):
                found[role] = columns_called(title, titles, True)
        taken = {column for chosen in found.values() for column in chosen}
        for role in (role for role in self.roles if role not in stated):
            keys = filter(columns.__contains__, self.roles[role].spellings)
            found[role] = [column for key in keys for column in columns[key] if column not in taken]
        found = {role: chosen for role, chosen in found.items() if chosen}
        single = {role: chosen for role, chosen in found.items() if role in stated or self.roles[role].values == 1}
        return found if self.lacking(single) else single

    def lacking(self, found: Collection[str]) -> list[str]:
        """The fewest roles that would meet the needs, building on those that are there."""
        lacking = []
        for need in self.needs:
            ways = [way.split("+") for way in need]
            if not any(set(way) <= set(found) for way in ways):
                nearest = max(ways, key=lambda way: (len(set(way) & set(found)), -self._values(way)))
                lacking += [role for role in nearest if role not in found]
        return lacking

    def _values(self, roles: Sequence[str]) -> int:
        return sum(self.roles[role].values for role in roles)


def columns_called(title: str, titles: Sequence[str], is_number: bool) -> list[int]:
    """The columns that a user means by a title, or by a number from 1."""
    if is_number:
        return [int(title) - 1] if 0 < int(title) <= len(titles) else []
    key = key_of(title)
    return [at for at, own in enumerate(titles) if own == title] or [
        at for at, own in enumerate(titles) if key_of(own) == key
    ]


def is_column_number(title: str) -> bool:
    """Whether a stated column may be a number."""
    return re.fullmatch(r"[0-9]{1,5}", title) is not None
