"""Rows of a channel table that have the same link and the same time, or no time."""

from collections.abc import Callable

import numpy as np

from emulator.readers.text.table import Table
from emulator.readers.text.words import counted
from protocols.arrays import Ints
from scenarios.errors import InputError, shown

_MANY = 0.3  # of the rows


def turns_of(link: Ints) -> Ints:
    """For each row, how many rows of its link lie above it."""
    order = np.argsort(link, kind="stable")
    turns = np.empty(len(link), np.int64)
    turns[order] = np.arange(len(link)) - np.searchsorted(link[order], link[order])
    return turns


def column_that_tells_apart(table: Table, roles: list[str], places: Ints) -> int | None:
    """A column that is not used, and looks like the ids of the many rows that share a place."""
    for column, group in table.spare_labels(roles).items():
        first = places[: len(group)]
        turns = turns_of(first)
        has_few_labels = group.max() + 1 <= 2 * (turns.max() + 1)
        if np.mean(turns > 0) > _MANY and has_few_labels and not turns_of(first * len(group) + group).any():
            return column
    return None


def two_rows(table: Table, roles: list[str], link: str, column: int | None) -> InputError:
    """The error for rows that share a place."""
    unused = [axis for axis in ("rrh", "user", "subcarrier") if axis not in roles]
    remedy = "name the column that tells them apart in channel.columns, as user, rrh, subcarrier, time or tti"
    if column is not None:
        remedy = f"keep one value of {shown(table.titles[column])} with channel.where"
    if column is not None and unused:
        remedy += f", or say what it is: {' or '.join(table.flag(axis, column) for axis in unused)}"
    if not {"time", "date", "tti"} & set(roles):
        remedy = f"set channel.sample_period_s if each is a sample, or {remedy}"
    return InputError(f"{table.file.path}: there are two rows for {link}; remove one, or {remedy}")


def last_rows(table: Table, roles: list[str], places: Ints, has_times: bool, name: Callable[[int], str]) -> Ints:
    """One row for each place, in the order of the places. Under a coarse clock, the last of several stands."""
    order = np.argsort(places, kind="stable")
    repeats = np.flatnonzero(np.diff(places[order]) == 0)
    if not len(repeats):
        return order
    column = column_that_tells_apart(table, roles, places)
    if column is not None or not has_times:
        raise two_rows(table, roles, name(places[order[repeats[0]]]), column)
    table.file.note(f"{counted(len(repeats), 'repeated time')}, of which the last row is used")
    if len(repeats) > _MANY * len(places):
        table.file.warn(
            "many rows share a time, which is taken for a coarse clock; if not, name the column that tells them "
            "apart in channel.columns, as user, rrh or subcarrier"
        )
    return np.delete(order, repeats)
