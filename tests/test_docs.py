"""The manual's commands run, its links lead somewhere, and its references are complete."""

import os
import re
import runpy
import subprocess
import sys
import tomllib
from pathlib import Path

import nbclient
import nbformat
import pytest

import emulator
import protocols
from emulator import make_allocator, run
from protocols.scheduler import messages
from scenarios import bundled
from tests.support import NODE_EXAMPLE, ROOT, has_node_packages, nomaran_here, recorded, require_node_packages, slow

README = ROOT / "README.md"
MANUAL = sorted((ROOT / "docs").rglob("*.md"))
PAGES = [README, ROOT / "NOTICE.md", *MANUAL]
NOTEBOOKS = sorted((ROOT / "docs" / "notebooks").glob("*.ipynb"))
SHORTENED = """
nomaran() {
    case $1 in
        sweep) command nomaran "$@" --ttis 10 --seeds 1 --workers 1 ;;
        compare) command nomaran "$@" --ttis 10 --seeds 1 --workers 1 ;;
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
    (tmp_path / "example").symlink_to(NODE_EXAMPLE)  # as the guide to schedulers has the reader do
    has_node = has_node_packages(NODE_EXAMPLE)
    can_run = [(language, code) for language, code in blocks(page) if has_node or "node example/" not in code]
    for language, code in can_run:
        command = ["bash", "-euc", SHORTENED + code] if language == "sh" else [sys.executable, "-c", code]
        done = subprocess.run(command, cwd=tmp_path, env=os.environ | path, capture_output=True, text=True, check=False)
        assert done.returncode == 0, f"{code}\n{done.stderr}"
    if can_run != blocks(page):
        require_node_packages(NODE_EXAMPLE)


@pytest.mark.slow
@pytest.mark.parametrize("path", NOTEBOOKS, ids=name_of)
def test_the_notebooks_run(path, tmp_path):
    """With shorter runs and fewer seeds, like the pages' commands."""
    notebook = nbformat.read(path, as_version=4)
    for cell in notebook.cells:
        cell.source = re.sub(r"seeds=\d+", "seeds=2", re.sub(r"ttis=\d+", "ttis=10", cell.source))
    nbclient.NotebookClient(notebook, timeout=600, resources={"metadata": {"path": tmp_path}}).execute()
    outputs = [output for cell in notebook.cells for output in cell.get("outputs", ())]
    assert any("image/png" in output.get("data", ()) for output in outputs)


@pytest.mark.parametrize("path", NOTEBOOKS, ids=name_of)
def test_the_notebooks_are_stored_small(path):
    assert path.stat().st_size < 150_000


def test_the_tutorial_shows_lines_that_are_printed():
    """Without their numbers, whose last digits depend on the processor."""

    def wording(text):
        return [" ".join(re.sub(r"\d[\d.,]*", "0", line).split()) for line in text.splitlines()]

    summary, table = map(wording, re.findall(r"(?s)```text\n(.*?)```", text_of("tutorial.md")))
    printed = wording(nomaran_here("run").stdout)
    assert [line for line in summary if line not in printed] == []
    compared = nomaran_here("compare", "ideal", "--allocators=oma-das,srrh-lpo", "--ttis=2", "--workers=1")
    assert table[0] in " ".join(wording(compared.stdout))


@pytest.mark.slow
def test_a_broken_link_or_anchor_or_an_unlisted_page_fails_the_site(tmp_path):
    (tmp_path / "index.md").write_text("# Home\n\n## Part\n\n| Page |\n| --- |\n| [Page](page.md) |\n")
    (tmp_path / "page.md").write_text("# Page\n\n[a](index.md#part) [b](index.md#no-anchor) [c](no-page.md)\n")
    (tmp_path / "unlisted.md").write_text("# Unlisted\n")
    sphinx = re.search(r"-m sphinx (.*) --doctree-dir", (ROOT / "Makefile").read_text())[1].split()
    command = [sys.executable, "-m", "sphinx", *sphinx, "--conf-dir", ROOT / "docs", tmp_path, tmp_path / "site"]
    done = subprocess.run(command, capture_output=True, text=True, check=False)
    assert done.returncode != 0
    assert done.stderr.count("WARNING") == 3
    assert [fault for fault in ("no-anchor", "no-page", "unlisted") if fault not in done.stderr] == []


@pytest.mark.parametrize("page", PAGES, ids=name_of)
def test_links_lead_somewhere_in_the_repository(page):
    for file, anchor in re.findall(r"\]\((?!http)([^)#]*)#?([^)]*)\)", text_of(page)):
        target = page.parent / file if file else page
        assert target.exists(), file
        if anchor:
            headings = re.findall(r"(?m)^#+ (.*)", text_of(target))
            assert anchor in [re.sub(r"[^\w -]", "", heading.lower()).replace(" ", "-") for heading in headings]


def test_the_citation_has_the_version():
    version = tomllib.loads((ROOT / "pyproject.toml").read_text(encoding="utf-8"))["project"]["version"]
    assert f"\nversion: {version}\n" in (ROOT / "CITATION.cff").read_text(encoding="utf-8")


def test_the_scenario_reference_is_true_to_the_schema():
    assert (
        text_of("reference/scenario-keys.md") == runpy.run_path(str(ROOT / "tools" / "scenario_reference.py"))["page"]()
    )


def test_the_guide_lists_every_bundled_scenario():
    assert [name for name in bundled.NAMES if f"| `{name}` |" not in text_of("guides/scenarios.md")] == []


def test_every_key_column_and_name_is_documented():
    result = run("paper", ttis=3, allocator=make_allocator("mut-sing-sic"), settings={"scheduler.clock": "real-time"})
    results = [result, run("nr", ttis=3, settings={"run.warmup_ttis": 0})]
    inner = [key for each in results for value in each.summary.values() if isinstance(value, dict) for key in value]
    names = [*inner, *(name for each in results for name in (*each.summary, *each.per_tti, *each.per_user))]
    assert [name for name in names if f"{name}`" not in text_of("reference/results.md")] == []


def test_the_python_reference_is_true_to_the_docstrings():
    assert text_of("reference/python.md") == runpy.run_path(str(ROOT / "tools" / "python_reference.py"))["page"]()
    assert [
        name
        for name in (*emulator.__all__, *protocols.__all__)
        if f"### `{name}`" not in text_of("reference/python.md")
    ] == []


def test_the_python_reference_explains_every_public_field():
    assert runpy.run_path(str(ROOT / "tools" / "python_reference.py"))["undocumented_fields"]() == []


def test_every_field_of_the_protocol_is_documented():
    record = recorded("nr", 1, {"run.warmup_ttis": 0}).records[0]
    fields = [*messages.request_fields(record.request), *messages.allocation_fields(record.allocation, 0)]
    fields += [*(cell := messages.cell_fields(record.request.cell)), *cell["nr"]]
    assert [name for name in fields if f"{name}`" not in text_of("reference/scheduler-protocol.md")] == []
