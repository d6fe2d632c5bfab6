import resource
import runpy
import shutil
import sys
from types import ModuleType

import pytest

SOURCE = "from nodes.runtime.compiled import compiled\n\n@compiled\ndef double(x):\n    return 2 * x\n"


@pytest.fixture
def fresh(tmp_path, monkeypatch):
    """Gives the function as a new process would find it."""
    monkeypatch.setenv("NUMBA_CACHE_DIR", str(tmp_path / "cache"))
    (tmp_path / "doubling.py").write_text(SOURCE)
    monkeypatch.setitem(sys.modules, "doubling", ModuleType("doubling"))
    return lambda: runpy.run_path(tmp_path / "doubling.py", run_name="doubling")["double"]


def is_cached(function):
    assert function(21) == 42
    return bool(function.stats.cache_hits)


DAMAGE = {
    "empty": lambda content: b"",
    "cut": lambda content: content[: len(content) // 2],
    "zeroed": lambda content: content[:60] + bytes(len(content[60:600])) + content[600:],
}


@pytest.mark.parametrize("ending", ["nbi", "nbc"])
@pytest.mark.parametrize("damage", DAMAGE.values(), ids=DAMAGE)
def test_a_damaged_file_is_compiled_anew_and_replaced(fresh, tmp_path, ending, damage):
    assert not is_cached(fresh())
    (path,) = tmp_path.rglob(f"*.{ending}")
    path.write_bytes(damage(path.read_bytes()))
    assert [is_cached(fresh()), is_cached(fresh())] == [False, True]


def test_a_failed_write_stops_nothing_and_leaves_no_wrong_code(fresh, tmp_path):
    assert fresh()(0.25) == 0.5
    next(tmp_path.rglob("*.nbi")).write_bytes(b"")
    function = fresh()
    limits = resource.getrlimit(resource.RLIMIT_FSIZE)
    resource.setrlimit(resource.RLIMIT_FSIZE, (3000, limits[1]))  # enough for the index, which then names the old code
    try:
        doubled = function(21)
    finally:
        resource.setrlimit(resource.RLIMIT_FSIZE, limits)
    assert doubled == 42
    assert [is_cached(fresh()), is_cached(fresh())] == [False, True]


def test_a_cache_folder_that_is_lost_during_a_run_stops_nothing(fresh, tmp_path):
    function = fresh()
    shutil.rmtree(tmp_path / "cache")
    (tmp_path / "cache").touch()
    assert not is_cached(function)
