"""The source files on which a module's machine code depends: its own, and all that it imports, directly or not."""

import hashlib
import re
from collections.abc import Iterator
from functools import cache
from pathlib import Path

_PROJECT_ROOT = Path(__file__).parents[2]
# Parsing every file with `ast` would add a quarter of a second to each start.
_IMPORT = re.compile(r"^[ \t]*(?:import ([\w.]+)|from ([\w.]+) import (\([^)]*\)|.*))", re.MULTILINE)


@cache
def digest_of(source: Path) -> str:
    """A hash that changes whenever `source` or any file that it depends on changes."""
    texts = sorted(_text(path) for path in dependencies_of(source))
    return hashlib.sha256("".join(texts).encode()).hexdigest()[:16]


def dependencies_of(source: Path) -> set[Path]:
    """`source`, and the project's files that it imports, directly or through others."""
    found = {source}
    unread = [source]
    while unread:
        new = _imported_files(unread.pop()) - found
        found |= new
        unread.extend(new)
    return found


@cache
def _imported_files(source: Path) -> frozenset[Path]:
    files = map(_file_of, _imported_names(_text(source)))
    return frozenset(file for file in files if file)


def _imported_names(text: str) -> Iterator[str]:
    """Every dotted name that may be a module. In `from a import b`, both `a` and `a.b` may be."""
    for module, parent, members in _IMPORT.findall(text):
        yield module or parent
        for member in re.findall(r"\w+", members):
            yield f"{parent}.{member}"


@cache
def _file_of(module: str) -> Path | None:
    stem = _PROJECT_ROOT / module.replace(".", "/")
    # Installed, the root holds other people's packages too. Only ours have callees and constants of compiled code.
    if module.partition(".")[0] not in ("emulator", "nodes", "protocols", "scenarios"):
        return None
    return next((file for file in (stem.with_suffix(".py"), stem / "__init__.py") if file.is_file()), None)


@cache
def _text(source: Path) -> str:
    return source.read_text(encoding="utf-8")
