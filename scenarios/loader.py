"""Load a scenario from a TOML file or a bundled name, and change its settings."""

import os
import re
import tomllib
from collections.abc import Iterable, Mapping
from pathlib import Path
from typing import Any, TypeVar

from scenarios import bundled
from scenarios.cell_section import MAX_RRHS
from scenarios.errors import InputError, shown, suggest
from scenarios.keys import tidy, validate
from scenarios.schema import FORMAT_VERSION, MAX_USERS, Scenario
from scenarios.section import Section
from scenarios.text import read_text

MAX_FILE_BYTES = 4 * 2**20
MAX_NESTING = 16

AnySection = TypeVar("AnySection", bound=Section)

_SHORTCUTS = {
    "allocator": "allocator.name",
    "ttis": "run.ttis",
    "seed": "run.seed",
    "mobility": "mobility.file",
    "channel": "channel.file",
}
_SYNTAX_HINTS = (
    (r"=\s*-?\d+,\d", "write a decimal point, not a comma, and no thousands separator"),
    (r"[\u201c\u201d\u201e\u2018\u2019]", 'use straight quotes (")'),
    (r'=\s*".*\\', "write a path with forward slashes, or in 'single quotes'"),
    (r"=\s*(True|TRUE|False|FALSE)\b", "write true and false in lower case"),
    (r"=\s*-?[\d.]+\s*[A-DF-Za-df-z%]", "write the number alone; its unit is in the key's name"),
    (r"=\s*[A-Za-z]", "put text in quotes"),
    (r"^[^=\[]*$", "a line holds key = value or a [section]; start a title or remark with #"),
)


def load_scenario(
    source: "str | os.PathLike[str] | Scenario" = bundled.DEFAULT, settings: Mapping[str, Any] | None = None
) -> Scenario:
    """Load a scenario, and change some of its settings.

    Args:
        source: The path of a TOML file, the name of a bundled scenario (see `nomaran list`), or a `Scenario`.
        settings: New values by dotted key, such as `{"users.count": 20}`. None unsets a key.

    Raises:
        InputError: The file cannot be read, or a key or a value is not valid.
    """
    scenario = source if isinstance(source, Scenario) else _read(os.fspath(source))
    if not settings:
        return _with_layout_sizes(scenario, scenario.name if isinstance(source, Scenario) else os.fspath(source))
    values = scenario.model_dump(exclude_unset=True)
    for key, value in settings.items():
        *tables, name = key.split(".", MAX_NESTING)
        change = {name: os.fspath(value) if isinstance(value, os.PathLike) else value}
        for table in reversed(tables):
            change = {table: change}
        _merge(values, _anchor_files(tidy(change, "setting"), Path.cwd()))
    return _with_layout_sizes(validate(values, "setting"), "setting")


def with_shortcuts(settings: Mapping[str, Any] | None, **shortcuts: object) -> dict[str, Any]:
    """`settings`, with the keys that `allocator`, `ttis`, `seed`, `mobility` and `channel` stand for."""
    return {**(settings or {}), **{_SHORTCUTS[name]: v for name, v in shortcuts.items() if v is not None}}


def parse_settings(assignments: Iterable[str]) -> dict[str, Any]:
    """Turn `KEY=VALUE` words into settings."""
    settings = {}
    for assignment in assignments:
        key, equals, text = assignment.partition("=")
        if not equals or not key.strip():
            raise InputError(f"--set {shown(assignment)}: write KEY=VALUE, such as users.count=20")
        settings[key.strip()] = parse_value(text)
    return settings


def parse_value(text: str) -> Any:
    """A value typed on the command line: TOML where it reads as TOML, and else plain text."""
    try:
        value = _parse_toml(f"value = {text}", "--set")["value"]
    except tomllib.TOMLDecodeError:
        return {"true": True, "false": False}.get(text.strip().lower(), text.strip())
    return value


def _read(source: str) -> Scenario:
    path = Path(source)
    if source.lower() in bundled.NAMES and not os.path.isfile(source):  # noqa: PTH113 (never raises)
        path = bundled.scenario_path(source.lower())
    elif not path.suffix and not os.path.lexists(source):
        raise InputError(f"{shown(source)} is neither a file nor a bundled scenario; {suggest(source, bundled.NAMES)}")
    text = read_text(path, MAX_FILE_BYTES).replace("\xa0", " ")
    try:
        values = _parse_toml(text, source)
    except tomllib.TOMLDecodeError as error:
        raise InputError(f"{source}: {_explain_syntax(error, text)}") from None
    if isinstance(values.get("format"), int) and values["format"] > FORMAT_VERSION:
        validate({"format": values["format"]}, source)  # newer keys would only confuse the message
    return validate({"name": path.stem[:200]} | _anchor_files(tidy(values, source), path.parent), source)


def _with_layout_sizes(scenario: Scenario, origin: str) -> Scenario:
    """With `cell.rrhs` and `users.count` as the layout implies. They stay unset, and so follow a change of layout."""
    cell = scenario.cell
    rrhs = scenario.cell.layout_rrhs
    if not rrhs or (cell.layout == "cell" and not cell.users_per_rrh):
        return scenario
    if rrhs > MAX_RRHS:
        raise InputError(
            f"{origin}: the layout has {rrhs:,} RRHs, and the limit is {MAX_RRHS}; take fewer sites or cell.sectors"
        )
    users = _implied(scenario.users, "count", cell.users_per_rrh * rrhs) if cell.users_per_rrh else scenario.users
    if users.count > MAX_USERS:
        raise InputError(
            f"{origin}: cell.users_per_rrh is {cell.users_per_rrh:,}, which makes {users.count:,} users; "
            f"it must be at most {MAX_USERS // rrhs:,}"
        )
    return scenario.model_copy(update={"cell": _implied(cell, "rrhs", rrhs), "users": users})


def _implied(section: AnySection, key: str, value: int) -> AnySection:
    """The section with a new default for `key`, which still counts as unset."""
    if key not in section.model_fields_set:
        section = section.model_copy(update={key: value})
        section.model_fields_set.discard(key)
    return section


def _parse_toml(text: str, origin: str) -> dict[str, Any]:
    too_deep = InputError(f"{origin}: nested more than {MAX_NESTING} deep; no setting needs more than 4")
    # The parser takes quadratic time over a key with very many dots.
    if re.search(rf"(?m)^[ \t\[]*(?:[\w\"' -]+\.){{{MAX_NESTING}}}", text):
        raise too_deep
    try:
        values = tomllib.loads(text)
    except RecursionError:
        raise too_deep from None
    except tomllib.TOMLDecodeError:
        raise
    except ValueError:
        raise InputError(f"{origin}: a number has thousands of digits; write it as 1e6 is written") from None
    level: list[Any] = [values]
    for _ in range(MAX_NESTING):
        level = [v for c in level if isinstance(c, dict | list) for v in (c.values() if isinstance(c, dict) else c)]
    if level:
        raise too_deep
    return values


def _explain_syntax(error: tomllib.TOMLDecodeError, text: str) -> str:
    lines = text.split("\n")
    found = re.search(r"at line (\d+)", str(error))
    number = int(found[1]) if found else len(lines)
    line = lines[number - 1].strip()[:500]
    cause = re.sub(r" \(at .*", "", str(error)).lower()[:200]
    if cause.startswith("cannot"):
        hint = "give each key and [section] once"
    else:
        hint = next((h for pattern, h in _SYNTAX_HINTS if re.search(pattern, line)), "see `nomaran init`")
    return f"line {number}, {shown(line)}, is not TOML ({cause}); {hint}"


def _anchor_files(values: dict[str, Any], folder: Path) -> dict[str, Any]:
    """Make file names absolute, taking them as relative to `folder`, so that a scenario runs from anywhere."""
    for section in values.values():
        file = section.get("file") if isinstance(section, dict) else None
        if isinstance(file, str) and not file.startswith(bundled.PREFIX):
            section["file"] = os.path.abspath(folder / os.path.expanduser(file))  # noqa: PTH100, PTH111
    return values


def _merge(values: dict[str, Any], change: dict[str, Any]) -> None:
    for key, value in change.items():
        if isinstance(value, dict) and isinstance(values.get(key), dict):
            _merge(values[key], value)
        else:
            values[key] = value
