"""Rewrite the reference of docs/reference/python.md from the docstrings: python tools/python_reference.py"""

import inspect
import re
from collections.abc import Iterator
from enum import Enum
from pathlib import Path
from typing import Any

import emulator
import protocols

PAGE = Path(__file__).resolve().parent.parent / "docs" / "reference" / "python.md"
MARK = "<!-- From here on, tools/python_reference.py writes this page. -->\n"
TOPICS = {
    "Runs": ("run", "Result", "load_result", "TtiRecord", "load_scenario", "Scenario", "load_mobility", "Tracks"),
    "Studies": ("compare", "sweep", "Study", "load_study", "coverage", "Coverage"),
    "Traces": ("replay", "load_trace", "Trace"),
    "Schedulers": (
        *("Request", "Cell", "Allocation", "weighted", "expect", "Expectation"),
        *("serve", "make_allocator", "make_env"),
    ),
    "One TTI": ("allocate", "receive", "Reception", "Verdict", "transport_block_bits", "block_error_rate"),
    "Errors": ("InputError", "RunError"),
}
# Of these classes, only some members are public.
MEMBERS = {"Scenario": (), "Result": ("table", "plot", "save")}
SECTION = re.compile(r"(Args|Attributes|Returns|Raises):\n((?: {4}.*\n?)+)")


def page() -> str:
    """The page as it should be."""
    lines = [PAGE.read_text(encoding="utf-8").partition(MARK)[0] + MARK]
    for topic, names in TOPICS.items():
        lines += [f"## {topic}\n"]
        for name in names:
            lines += _entry(name, emulator if name in emulator.__all__ else protocols)
    return "\n".join(lines)


def _entry(name: str, package: Any) -> Iterator[str]:
    thing = getattr(package, name)
    yield f"### `{name}`\n"
    if not inspect.isclass(thing):
        yield f"`{package.__name__}.{name}{_parameters(thing)}`\n"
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
    def as_list(section: re.Match[str]) -> str:
        items = [" ".join(item.split()).partition(": ") for item in re.split(r"\n {4}(?=\S)", section[2])]
        if section[1] in ("Returns", "Raises"):
            return f"*{section[1]}* {' '.join(section[2].split())}\n"
        return "".join(f"- `{names.replace(', ', '`, `')}`{colon}{text}\n" for names, colon, text in items)

    return SECTION.sub(as_list, inspect.getdoc(thing) + "\n").strip()


if __name__ == "__main__":
    PAGE.write_text(page(), encoding="utf-8")
