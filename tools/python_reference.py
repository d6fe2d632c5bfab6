"""Rewrite the reference of docs/reference/python.md from the docstrings: python tools/python_reference.py"""

import dataclasses
import inspect
import re
import textwrap
from collections.abc import Iterator
from enum import Enum
from pathlib import Path
from typing import Any

import emulator
import protocols
from protocols.nr import Blocks, NrLink

PAGE = Path(__file__).resolve().parent.parent / "docs" / "reference" / "python.md"
MARK = "<!-- From here on, tools/python_reference.py writes this page. -->\n"
TOPICS = {
    "Runs": ("run", "Result", "load_result", "TtiRecord", "load_scenario", "Scenario", "load_mobility", "Tracks"),
    "Studies": ("compare", "sweep", "Study", "load_study", "coverage", "Coverage"),
    "Traces": ("replay", "load_trace", "Trace"),
    "Schedulers": (
        *("Request", "Cell", "Allocation", "weighted", "precode", "expect", "Expectation"),
        *("serve", "make_allocator", "make_env"),
    ),
    "One TTI": ("allocate", "receive", "Reception", "Verdict", "transport_block_bits", "block_error_rate"),
    "Errors": ("InputError", "RunError"),
}
# Users meet these as fields of other classes, and never import them.
PARTS = {"Cell": {"Cell.nr": NrLink}, "TtiRecord": {"TtiRecord.blocks": Blocks}}
# Of these classes, only some methods are public. A scenario's fields have their own page.
MEMBERS = {"Scenario": (), "Result": ("table", "plot", "save"), "TtiRecord.blocks": ()}
SECTION = re.compile(r"(Args|Attributes|Returns|Raises):\n((?: {4}.*\n?)+)")
COLUMN_TITLES = {"Args": "Argument", "Attributes": "Field"}
SIGNATURE_WIDTH = 80


def page() -> str:
    """The page as it should be."""
    lines = [PAGE.read_text(encoding="utf-8").partition(MARK)[0] + MARK]
    for topic, names in TOPICS.items():
        lines += [f"## {topic}\n"]
        for name in names:
            for title, thing in _with_parts(name).items():
                lines += _entry(title, thing)
    return "\n".join(lines)


def undocumented_fields() -> list[str]:
    """The public fields that their class's docstring leaves out, and so the page does too."""
    missing = []
    for name in (*emulator.__all__, *protocols.__all__):
        for title, thing in _with_parts(name).items():
            sections = SECTION.finditer(inspect.getdoc(thing) + "\n")
            documented = [field for section in sections for names, _ in _items(section) for field in names]
            missing += [f"{title}.{field}" for field in _public_fields(thing) if field not in documented]
    return missing


def _with_parts(name: str) -> dict[str, Any]:
    return {name: getattr(_package_of(name), name), **PARTS.get(name, {})}


def _package_of(name: str) -> Any:
    return emulator if name in emulator.__all__ else protocols


def _public_fields(thing: Any) -> list[str]:
    if dataclasses.is_dataclass(thing):
        names = [field.name for field in dataclasses.fields(thing)]
    else:
        names = getattr(thing, "_fields", ())  # of a NamedTuple
    return [name for name in names if not name.startswith("_")]


def _entry(name: str, thing: Any) -> Iterator[str]:
    yield f"### `{name}`\n"
    if not inspect.isclass(thing):
        call = f"{_package_of(name).__name__}.{name}{_parameters(thing)}"
        wrapped = textwrap.fill(call, SIGNATURE_WIDTH, subsequent_indent="    ", break_on_hyphens=False)
        yield f"```text\n{wrapped}\n```\n"
    yield f"{_markdown(thing)}\n"
    if inspect.isclass(thing) and issubclass(thing, Enum):
        yield f"One of {', '.join(f'`{member.name}`' for member in thing)}.\n"
    elif inspect.isclass(thing):
        for member in MEMBERS.get(name, [each for each in vars(thing) if not each.startswith("_")]):
            value = getattr(thing, member)
            if isinstance(value, property) or inspect.isfunction(value) or inspect.ismethod(value):
                call = "" if isinstance(value, property) else _parameters(value)
                yield f"**`{name}.{member}{call}`** {_markdown(value)}\n"


def _parameters(function: Any) -> str:
    given = inspect.signature(function).parameters.values()
    return str(inspect.Signature([each.replace(annotation=each.empty) for each in given if each.name != "self"]))


def _markdown(thing: Any) -> str:
    return SECTION.sub(_section, inspect.getdoc(thing) + "\n").strip()


def _section(section: re.Match[str]) -> str:
    if section[1] == "Returns":
        return f"Returns: {' '.join(section[2].split())}\n"
    if section[1] == "Raises":
        return "Raises:\n\n" + "".join(f"- `{'`, `'.join(names)}`: {text}\n" for names, text in _items(section))
    lines = [f"| {COLUMN_TITLES[section[1]]} | Meaning |", "| --- | --- |"]
    for names, text in _items(section):
        cell = text.replace("|", "\\|")
        lines.append(f"| `{'`, `'.join(names)}` | {cell} |")
    return "\n".join(lines) + "\n"


def _items(section: re.Match[str]) -> Iterator[tuple[list[str], str]]:
    """Each "name, name: text" of a docstring's section."""
    for item in re.split(r"\n {4}(?=\S)", section[2]):
        names, _, text = " ".join(item.split()).partition(": ")
        yield names.split(", "), text


if __name__ == "__main__":
    PAGE.write_text(page(), encoding="utf-8")
