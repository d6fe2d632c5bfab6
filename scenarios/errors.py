"""The error for anything that a user gave and can put right."""

import json
import re
import shlex
from collections.abc import Iterable
from difflib import get_close_matches

_LONGEST_SHOWN = 60


class InputError(ValueError):
    """A file, a setting or an argument is not valid. The message says where, what is wrong, and what would work."""

    def __str__(self) -> str:
        return printable(super().__str__())


def printable(text: str) -> str:
    """The text with control characters spelled out, line breaks apart, so that a terminal does not act on them."""
    return "".join(c if c.isprintable() or c == "\n" else repr(c)[1:-1] for c in text)


def shown(value: object) -> str:
    """A user's value as it may stand in a message: quoted, short, control characters escaped."""
    text = repr(value)
    return text if len(text) <= _LONGEST_SHOWN else text[: _LONGEST_SHOWN - 3] + "..."


def set_flag(key: str, value: object) -> str:
    """The option that gives a key this value, quoted so that it works as typed in a shell.

    Follow it with a space or with nothing: punctuation would be copied along with it.
    """
    text = str(value)
    if isinstance(value, str) and (
        not text.isprintable() or re.match(r"""[-+\d"'\[{]|(true|false|inf|nan)$""", text, re.I)
    ):
        text = json.dumps(text)  # or it would be read as a number, a date or a list
    return f"--set {shlex.quote(f'{key}={text}')}"


def suggest(word: str, choices: Iterable[str]) -> str:
    """The remedy for an unknown name: the nearest choice, or else all of them."""
    names = list(choices)
    nearest = get_close_matches(word.lower(), names, n=1)
    return f"did you mean {nearest[0]}?" if nearest else f"choose from {', '.join(names)}"
