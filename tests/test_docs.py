"""The manual's commands run, its links lead somewhere, and its references are complete."""

import os
import re
import runpy
import subprocess
import sys
from pathlib import Path

import pytest

import emulator
import protocols
from emulator import make_allocator, run
from protocols.scheduler import messages
from scenarios import bundled
from tests.support import NODE_EXAMPLE, ROOT, has_node_packages, recorded, require_node_packages, slow

README = ROOT / "README.md"
MANUAL = sorted((ROOT / "docs").rglob("*.md"))
PAGES = [README, *MANUAL]
SHORTENED = """
nomaran() {
    case $1 in
        sweep) command nomaran "$@" --ttis 10 --seeds 1 --workers 1 ;;
        compare) command nomaran "$@" --ttis 10 --workers 1 ;;
        paper) command nomaran "$@" --drops 2 --workers 1 ;;
        *) command nomaran "$@" ;;
    esac
}
"""


def text_of(page):
    return (ROOT / "docs" / page).read_text(encoding="utf-8")


def name_of(page):
    return page.relative_to(ROOT).as_posix()


def blocks(page):
    return re.findall(r"(?ms)^```(sh|python)\n(.*?)^```$", text_of(page))


PAGES_WITH_CODE = [page if page.name == "allocators.md" else slow(page) for page in PAGES if blocks(page)]


@pytest.mark.parametrize("page", PAGES_WITH_CODE, ids=name_of)
def test_the_commands_and_the_code_run(page, tmp_path):
    path = {"PATH": f"{Path(sys.executable).parent}{os.pathsep}{os.environ['PATH']}"}
    (tmp_path / "example").symlink_to(NODE_EXAMPLE)  # as the tutorial has the reader do
    has_node = has_node_packages(NODE_EXAMPLE)
    can_run = [(language, code) for language, code in blocks(page) if has_node or "=node " not in code]
    for language, code in can_run:
        command = ["bash", "-euc", SHORTENED + code] if language == "sh" else [sys.executable, "-c", code]
        done = subprocess.run(command, cwd=tmp_path, env=os.environ | path, capture_output=True, text=True, check=False)
        assert done.returncode == 0, f"{code}\n{done.stderr}"
    if can_run != blocks(page):
        require_node_packages(NODE_EXAMPLE)


@pytest.mark.parametrize("page", PAGES, ids=name_of)
def test_links_lead_somewhere(page):
    for file, anchor in re.findall(r"\]\((?!http)([^)#]*)#?([^)]*)\)", text_of(page)):
        target = page.parent / file if file else page
        assert target.exists(), file
        if anchor:
            headings = re.findall(r"(?m)^#+ (.*)", text_of(target))
            assert anchor in [re.sub(r"[^\w -]", "", heading.lower()).replace(" ", "-") for heading in headings]


def test_the_readme_lists_every_page():
    assert [page for page in MANUAL if f"({name_of(page)})" not in text_of(README)] == []


def test_the_scenario_reference_is_true_to_the_schema():
    assert (
        text_of("reference/scenario-keys.md") == runpy.run_path(str(ROOT / "tools" / "scenario_reference.py"))["page"]()
    )
    assert all(f"| `{name}` |" in text_of("reference/scenario-keys.md") for name in bundled.NAMES)


def test_every_key_column_and_name_is_documented():
    result = run("paper", ttis=3, allocator=make_allocator("mut-sing-sic"), settings={"scheduler.clock": "real-time"})
    results = [result, run("nr", ttis=3, settings={"run.warmup_ttis": 0})]
    inner = [key for each in results for value in each.summary.values() if isinstance(value, dict) for key in value]
    names = [*inner, *(name for each in results for name in (*each.summary, *each.per_tti, *each.per_user))]
    assert [
        name for name in names if f"{name.removeprefix('round_trip')}`" not in text_of("reference/results.md")
    ] == []


def test_the_python_reference_is_true_to_the_docstrings():
    assert text_of("reference/python.md") == runpy.run_path(str(ROOT / "tools" / "python_reference.py"))["page"]()
    assert [
        name
        for name in (*emulator.__all__, *protocols.__all__)
        if f"### `{name}`" not in text_of("reference/python.md")
    ] == []


def test_every_field_of_the_protocol_is_documented():
    record = recorded("nr", 1, {"run.warmup_ttis": 0}).records[0]
    fields = [*messages.request_fields(record.request), *messages.allocation_fields(record.allocation, 0)]
    fields += [*(cell := messages.cell_fields(record.request.cell)), *cell["nr"]]
    assert [name for name in fields if f"{name}`" not in text_of("reference/scheduler-protocol.md")] == []
