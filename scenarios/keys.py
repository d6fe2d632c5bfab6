"""Check settings against the schema, forgiving letter case, and say in plain words what is wrong."""

import re
from collections.abc import Iterable, Iterator, Mapping
from datetime import date
from difflib import get_close_matches
from typing import Any, get_args

from pydantic import ValidationError
from pydantic_core import ErrorDetails

from scenarios.errors import InputError, shown, suggest
from scenarios.schema import FORMAT_VERSION, Scenario
from scenarios.section import Section

_FREE_TEXT = {
    "name",
    "description",
    "file",
    "variable",
    "delays",
    "columns",
    "time_format",
    "where",
    "sheet",
    "encoding",
}
_UNSET = {"none", "unset", "null"}
_REMEDIES = {
    "greater_than": "it must be more than {gt:g}",
    "greater_than_equal": "it must be {ge:g} or more",
    "less_than": "it must be less than {lt:g}",
    "less_than_equal": "it must be at most {le:,g}",
    "finite_number": "it must be a finite number",
    "int_from_float": "it must be a whole number",
    "too_long": "it may hold at most {max_length:,} values",
    "too_short": "it must hold at least {min_length} value",
    "string_too_long": "it may be at most {max_length:,} characters long",
    "missing": "a point is [x, y]",
    "literal_error": "it must be {expected}",
}
_KINDS = {
    "int": "a whole number",
    "float": "a number, with a decimal point and no unit",
    "bool": "true or false",
    "string": "text in quotes",
    "tuple": 'a list in [square brackets], with any text in "quotes"',
    "dict": "a table",
    "model": "a table",
}


def leaves(annotation: Any) -> Iterator[Any]:
    """Every type and literal value that stands anywhere in an annotation."""
    yield annotation
    for argument in get_args(annotation):
        yield from leaves(argument)


def section_in(annotation: Any) -> type[Section] | None:
    """The table that a key holds, alone or in a list; None for a plain value."""
    return next((t for t in leaves(annotation) if isinstance(t, type) and issubclass(t, Section)), None)


def all_keys(section: type[Section] = Scenario, prefix: str = "") -> Iterator[str]:
    """The dotted name of every key."""
    for name, field in section.model_fields.items():
        yield prefix + name
        if inner := section_in(field.annotation):
            yield from all_keys(inner, f"{prefix}{name}.")


def allow_only(keys: Iterable[str], allowed: tuple[str, ...], why_not: str) -> None:
    """Raises InputError for a key that begins with none of `allowed`."""
    for key in keys:
        if not key.strip().lower().startswith(allowed):
            choices = ", ".join(start + "*" * start.endswith((".", "_")) for start in allowed)
            raise InputError(f"{shown(key)} {why_not}; what can be set is {choices}")


def tidy(values: Mapping[str, Any], origin: str, section: type[Section] = Scenario, prefix: str = "") -> Any:
    """The same settings with keys and choices in lower case. Raises InputError for an unknown key."""
    tidied: dict[str, Any] = {}
    for typed_key, value in values.items():
        key = str(typed_key).strip().lower()
        if key not in section.model_fields:
            raise InputError(f"{origin}: {_unknown(prefix, str(typed_key), section)}")
        if key in tidied:
            raise InputError(f"{origin}: {prefix}{key} is given twice, in different letter case; keep one")
        annotation = section.model_fields[key].annotation
        inner = section_in(annotation)
        if inner and isinstance(value, Mapping):
            tidied[key] = tidy(value, origin, inner, f"{prefix}{key}.")
        elif inner and isinstance(value, list | tuple) and all(isinstance(v, Mapping) for v in value):
            tidied[key] = [tidy(item, origin, inner, f"{prefix}{key}.") for item in value]
        elif key in _FREE_TEXT and (prefix, key) != ("allocator.", "name"):
            text = _as_text(value)
            tidied[key] = None if type(None) in get_args(annotation) and text in ("", "none") else text
        else:
            tidied[key] = _tidy_value(value, list(leaves(annotation)), f"{origin}: {prefix}{key}")
    return tidied


def validate(values: Mapping[str, Any], origin: str) -> Scenario:
    """The scenario that tidy settings describe. Raises InputError for an invalid value."""
    version = values.get("format", FORMAT_VERSION)
    if isinstance(version, int) and version > FORMAT_VERSION:
        raise InputError(f"{origin}: format is {version}, newer than {FORMAT_VERSION}; upgrade nomaran")
    try:
        return Scenario.model_validate(values)
    except ValidationError as refusal:
        # A key that takes a number or a list fails both ways; the failure of the right kind says more.
        errors = refusal.errors()
        error = next((e for e in errors if not e["type"].endswith("_type")), errors[0])
        raise InputError(f"{origin}: {_explain(error)}") from None


def _as_text(value: Any) -> Any:
    """A number where text belongs, as in --set name=2024 or a column's number. Roles come in lower case."""
    if isinstance(value, Mapping):
        return {
            str(role).strip().lower(): _as_text(str(title) if type(title) is bool else title)
            for role, title in value.items()
        }
    if isinstance(value, list | tuple):
        return list(map(_as_text, value))
    return str(value) if type(value) in (int, float, date) else value


def _tidy_value(value: Any, allowed: list[Any], place: str) -> Any:
    if hasattr(value, "tolist"):
        value = value.tolist()
    if isinstance(value, list | tuple):
        return [_tidy_value(item, allowed, place) for item in value]
    if isinstance(value, bool) and bool not in allowed:
        raise InputError(f"{place} is {str(value).lower()}; it takes a value, not true or false")
    if not isinstance(value, str):
        return value
    word = value.strip().lower()
    if int in map(type, allowed) and re.fullmatch(r"[0-9]{1,9}", word):  # one of a list of numbers, in quotes
        return int(word)
    return None if word in _UNSET and type(None) in allowed else word


def _unknown(prefix: str, key: str, section: type[Section]) -> str:
    word = key.lower()
    here = list(section.model_fields)
    nearest = [name for name in here if name.startswith(word + "_")] or get_close_matches(word, here, n=1)
    elsewhere = [name for name in all_keys() if name.rpartition(".")[2] == word]
    if elsewhere or nearest:
        remedy = f"did you mean {' or '.join(elsewhere[:3] or [prefix + nearest[0]])}?"
    else:
        remedy = suggest(word, here)
    return f"unknown key {shown(prefix + key)}; {remedy}"


def _explain(error: ErrorDetails) -> str:
    kind = error["type"]
    context = error.get("ctx", {})
    value = error["input"]
    if kind == "value_error":
        return str(context["error"])
    names = {key.rpartition(".")[2] for key in all_keys()}
    parts = (f"[{p}]" if isinstance(p, int) else f".{p}" for p in error["loc"] if isinstance(p, int) or p in names)
    remedy = f"it must be {_KINDS.get(kind.partition('_')[0], 'of another kind')}"
    if kind in _REMEDIES:
        remedy = _REMEDIES[kind].format(**context)
    return f"{''.join(parts).lstrip('.')} is {shown(value)}; {remedy}"
