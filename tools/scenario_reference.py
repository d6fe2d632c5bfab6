"""Rewrite the tables of docs/reference/scenario-keys.md from the schema: python tools/scenario_reference.py"""

from collections.abc import Iterator
from pathlib import Path

from scenarios.keys import section_in
from scenarios.schema import Scenario
from scenarios.section import Section
from scenarios.writer import describe, toml_value

PAGE = Path(__file__).resolve().parent.parent / "docs" / "reference" / "scenario-keys.md"
MARK = "<!-- From here on, tools/scenario_reference.py writes this page. -->\n"
_LEAST = {"minimum": "{}", "exclusiveMinimum": "above {}"}
_MOST = {"maximum": "to {}", "exclusiveMaximum": "to below {}"}


def page() -> str:
    """The page as it should be."""
    return (
        PAGE.read_text(encoding="utf-8").partition(MARK)[0]
        + MARK
        + "\n".join(_tables(Scenario, "", "Top level"))
        + "\n"
    )


def _tables(section: type[Section], prefix: str, title: str) -> Iterator[str]:
    fields = section.model_fields
    yield from ("", f"### {title}", "", str(section.__doc__), "")
    yield from ("| Key | Default | Range | Meaning |", "| --- | --- | --- | --- |")
    for name, field in fields.items():
        if not section_in(field.annotation):
            default = "unset" if field.default is None else f"`{toml_value(field.default)}`"
            yield f"| `{prefix}{name}` | {default} | {_range(section, name)} | {describe(field)} |"
    for name, field in fields.items():
        if inner := section_in(field.annotation):
            header = f"[{name}]" if field.annotation is inner else f"[[{prefix}{name}]]"
            yield from _tables(inner, f"{prefix}{name}.", f"`{header}`")


def _range(section: type[Section], name: str) -> str:
    schema = section.model_json_schema()["properties"][name]
    number = schema.get("anyOf", [schema])[0]
    least = next((text.format(_number(number[key])) for key, text in _LEAST.items() if key in number), "")
    most = next((text.format(_number(number[key])) for key, text in _MOST.items() if key in number), "")
    if least and not most:
        return f"{least} or more" if "minimum" in number else least
    return f"{least} {most}".strip()


def _number(value: float) -> str:
    """As one would type it: 0.001, 5000, 1e-6, 2e7."""
    mantissa, _, exponent = f"{value:.5g}".partition("e")
    return f"{float(mantissa):.3g}e{int(exponent)}" if exponent else mantissa


if __name__ == "__main__":
    PAGE.write_text(page(), encoding="utf-8")
