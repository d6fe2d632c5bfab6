"""No module imports itself through others.

The contract in `pyproject.toml` compares siblings only, so it misses a circle through a package's `__init__`.
"""

from graphlib import CycleError, TopologicalSorter

import grimp


def import_circle(*packages):
    """The modules of one circle, or an empty list. Imports inside functions and those for typing count."""
    graph = grimp.build_graph(*packages, cache_dir=None)
    imports = {module: graph.find_modules_directly_imported_by(module) for module in graph.modules}
    try:
        TopologicalSorter(imports).prepare()
    except CycleError as error:
        _message, circle = error.args
        return circle
    return []


def test_the_four_packages_have_no_import_circle():
    assert import_circle("emulator", "nodes", "protocols", "scenarios") == []


def test_a_circle_through_an_init_and_a_function_is_found(tmp_path, monkeypatch):
    package = tmp_path / "circular"
    package.mkdir()
    (package / "__init__.py").write_text("NAME = 1\n\ndef make():\n    from circular.part import NAME\n")
    (package / "part.py").write_text("from circular import NAME\n")
    monkeypatch.syspath_prepend(tmp_path)
    assert set(import_circle("circular")) == {"circular", "circular.part"}
