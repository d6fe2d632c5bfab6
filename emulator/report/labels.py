"""Users' text as labels of a plot: short, and still telling apart what differs."""

import re
import textwrap
from collections.abc import Sequence
from itertools import groupby

_MAX_LETTERS = 70
_HEAD_LETTERS = 16  # of a long stretch that all labels share, so many are kept at its start
_TAIL_LETTERS = 6  # and so many at its end
_AFTER_A_WORD = re.compile(r"(?<=[/\\=,_\s-])")


def literal(text: str) -> str:
    """A user's text as a label: short, and never read as a formula."""
    return _escaped(_shown(text))


def wrapped(text: str, letters: int) -> str:
    """As `literal`, in lines of at most so many letters."""
    return "\n".join(map(_escaped, textwrap.wrap(_shown(text), letters)))


def told_apart(texts: Sequence[str]) -> list[str]:
    """The texts, changed where needed so that they stay distinct as labels.

    If one is too long, they lose the middle of what all have in common. If two still look alike, all are numbered.
    """
    labels = list(texts)
    if any(len(text) > _MAX_LETTERS for text in texts):
        words_each = [_AFTER_A_WORD.split(text) for text in texts]
        shared = set.intersection(*map(set, words_each))
        labels = [_without_middles(words, shared) for words in words_each]
    if len({" ".join(_shown(label).split()) for label in labels}) < len(labels):
        return [f"{number}: {label}" for number, label in enumerate(labels, 1)]
    return labels


def _without_middles(words: list[str], shared: set[str]) -> str:
    label = ""
    for is_shared, stretch in groupby(words, shared.__contains__):
        text = "".join(stretch)
        label += _cut(text, _HEAD_LETTERS, _TAIL_LETTERS) if is_shared else text
    return label


def _cut(text: str, head_letters: int, tail_letters: int) -> str:
    if len(text) <= head_letters + len("...") + tail_letters:
        return text
    return f"{text[:head_letters]}...{text[-tail_letters:]}"


def _shown(text: str) -> str:
    """Both ends are kept, as a path ends in its file's name. Matplotlib hides a label that starts with _."""
    head_letters = _MAX_LETTERS // 2
    short = _cut(text, head_letters, _MAX_LETTERS - head_letters - len("..."))
    return "".join(letter if letter.isprintable() else " " for letter in short).lstrip("_")


def _escaped(text: str) -> str:
    return text.replace("$", r"\$")
