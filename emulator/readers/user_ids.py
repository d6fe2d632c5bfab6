"""Which user of a traffic log is which user of the cell."""

from collections.abc import Sequence
from itertools import count
from typing import NamedTuple

from emulator.readers.text.words import in_natural_order, key_of, warning
from emulator.readers.traffic import TrafficLog
from scenarios.errors import InputError, set_flag, shown

_NUMBERINGS = {"imsi": "IMSI", "rnti": "RNTI", "imei": "IMEI", "node": "node number"}


class Match(NamedTuple):
    """A log's users among the cell's."""

    places: list[int]  # of each user of the log in known_ids
    known_ids: list[str]
    how: str
    warnings: list[str]


def match_users(log: TrafficLog, known_ids: Sequence[str], id_title: str | None, first_user: int) -> Match:
    """Match by id where every id is known, and else in order.

    `id_title` is what another file calls `known_ids`. Without one the users are merely counted, and take the
    log's ids. A log that has no ids goes to `first_user`.
    """
    ids = list(known_ids)
    if log.id_title is None:
        return Match([first_user], ids, f"as one flow, to user {shown(ids[first_user])}", [])
    place_of = {name: place for place, name in enumerate(ids)}
    strangers = [label for label in log.users if label not in place_of]
    if not strangers:
        return Match([place_of[label] for label in log.users], ids, "by id", _numberings_differ(log, id_title))
    if len(log.users) > len(ids):
        remedy = "name them as the mobility or channel file does"
        raise InputError(
            f"{log.path} has {len(log.users)} users, such as {shown(strangers[0])}, but the cell has {len(ids)}; "
            f"{remedy}, or without such a file give {set_flag('users.count', len(log.users))}"
        )
    are_numbers = all(map(str.isdecimal, log.users))
    in_order = in_natural_order(log.users) if are_numbers else log.users
    place_of = {label: place for place, label in enumerate(in_order)}
    places = [place_of[label] for label in log.users]
    how = f"in order of {'number' if are_numbers else 'appearance'}"
    if id_title is None:
        unused = (name for name in map(str, count(len(in_order))) if name not in place_of)
        return Match(places, [*in_order, *(next(unused) for _ in ids[len(in_order) :])], f"{how}, with its ids", [])
    doubt = (
        f"{shown(strangers[0])} of {log.path.name} is no user's id, so its users are matched {how}: "
        f"{shown(in_order[0])} is taken for {shown(ids[0])}. If another column has the ids, set traffic.columns.user"
    )
    return Match(places, ids, how, [warning(doubt)])


def _numberings_differ(log: TrafficLog, id_title: str | None) -> list[str]:
    """Simulators count both IMSIs and RNTIs from 1, so that wrong ids match as well as right ones."""
    ours, theirs = (
        next((name for key, name in _NUMBERINGS.items() if key in key_of(title or "")), None)
        for title in (log.id_title, id_title)
    )
    if not ours or not theirs or ours == theirs:
        return []
    doubt = (
        f"{log.path.name} tells users by {ours}, and the cell by {theirs}. These are different numberings, so equal "
        f"numbers may be different users; name a column of {theirs}s in traffic.columns.user"
    )
    return [warning(doubt)]
