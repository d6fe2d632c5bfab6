"""Write a scenario as TOML: bare, or with every key explained."""

import json
import textwrap
from collections.abc import Iterator
from typing import Any

from pydantic.fields import FieldInfo

from scenarios.keys import leaves, section_in
from scenarios.schema import Scenario
from scenarios.section import Section

_ASSIGNMENT_WIDTH = 34
_COMMENT_WIDTH = 83
_INTRODUCTION = (
    "# A nomaran scenario. Every key is optional.",
    '# A key behind a # shows its default: remove the # to change it. The value "none" leaves a key unset.',
    "",
)


def to_toml(scenario: Scenario) -> str:
    """The scenario with every default spelled out. Unset keys are left out, as TOML has no null."""
    import tomli_w

    return tomli_w.dumps(scenario.model_dump(exclude_none=True))


def to_commented_toml(scenario: Scenario) -> str:
    """The scenario to edit: what it sets stands as it is, and every other key as a comment."""
    return "\n".join([*_INTRODUCTION, *_section_lines(scenario, "", live=True)]) + "\n"


def describe(field: FieldInfo) -> str:
    """A key's meaning, with its choices if it has any."""
    choices = [leaf for leaf in leaves(field.annotation) if isinstance(leaf, str)]
    return f"{field.description} Choices: {', '.join(choices)}." if choices else str(field.description)


def toml_value(value: Any) -> str:
    """A value as it is written on one line of TOML."""
    if isinstance(value, tuple | list):
        return f"[{', '.join(map(toml_value, value))}]"
    if isinstance(value, dict):
        return "{" + ", ".join(f"{toml_value(k)} = {toml_value(v)}" for k, v in value.items()) + "}"
    if isinstance(value, float) and value >= 1e5 and float(f"{value:g}") == value:
        return f"{value:g}".replace("e+0", "e").replace("e+", "e")
    return json.dumps("none" if value is None else value, ensure_ascii=False)


def _section_lines(section: Section, prefix: str, live: bool) -> Iterator[str]:
    """The keys of a table, and then its inner tables. Unless it is `live`, all are commented out."""
    fields = type(section).model_fields
    tables = {name: inner for name, field in fields.items() if (inner := section_in(field.annotation))}
    for name, field in fields.items():
        if name not in tables:
            is_set = live and (name in section.model_fields_set or name == "format")
            assignment = f"{'' if is_set else '# '}{name} = {toml_value(getattr(section, name))}"
            yield from _commented(assignment, describe(field))
    for name, inner in tables.items():
        value = getattr(section, name)
        is_list = isinstance(value, tuple)
        header = f"[[{prefix}{name}]]" if is_list else f"[{name}]"
        for table in (value or [inner()]) if is_list else [value]:
            yield from ("", f"# {inner.__doc__}", header if value else f"# {header}")
            yield from _section_lines(table, f"{prefix}{name}.", live=bool(value))


def _commented(assignment: str, comment: str) -> Iterator[str]:
    """The assignment with the comment on its right, on as many lines as that needs."""
    for line in textwrap.wrap(comment, _COMMENT_WIDTH, break_on_hyphens=False):
        yield f"{assignment:<{_ASSIGNMENT_WIDTH}} # {line}"
        assignment = ""
