import os
import resource
import runpy
import shutil
import subprocess
import sys
from types import ModuleType

import pytest

from tests.support import ROOT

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


def test_an_edit_to_a_callee_in_another_folder_is_compiled_anew(tmp_path):
    for package in ("nodes", "protocols"):
        shutil.copytree(ROOT / package, tmp_path / package, ignore=shutil.ignore_patterns("__pycache__"))
    head = "from nodes.runtime.compiled import compiled\n"
    (tmp_path / "nodes/nr/relay.py").write_text("from nodes.ue import (\n    callee,\n)\nfactor = callee.factor\n")
    (tmp_path / "nodes/bbu/caller.py").write_text(
        f"{head}from nodes.nr.relay import factor\n@compiled\ndef scale(x):\n    return factor() * x\n"
    )

    def result_and_hits(factor):
        (tmp_path / "nodes/ue/callee.py").write_text(f"{head}@compiled\ndef factor():\n    return {factor}\n")
        script = "from nodes.bbu.caller import scale; print(scale(2), len(scale.stats.cache_hits))"
        return python(script, tmp_path).stdout.split()

    assert result_and_hits(10) == ["20", "0"]
    (tmp_path / "nodes/bbu/unrelated.py").write_text("NAME = 1\n")
    assert result_and_hits(10) == ["20", "1"]
    assert result_and_hits(300) == ["600", "0"]


RENAMED = {
    "a class": "del numba.core.caching.FunctionCache",
    "an attribute": "numba.core.caching.FunctionCache.__init__ = lambda self, function: None",
    "an option": "del numba.core.cpu._options_mixin.forceinline",
}


@pytest.mark.parametrize("change", RENAMED.values(), ids=RENAMED)
def test_a_numba_that_lacks_an_internal_still_runs_with_one_warning(tmp_path, change):
    script = f"""
import logging, numba, numpy as np
logging.basicConfig()
numba.njit(lambda: 0)()  # Numba itself takes what it needs before the name goes
{change}
numba.core.event = None
from nodes.runtime.gains import power_gains
print(power_gains(np.full((1, 1, 1), 3 + 4j, np.complex64))[0].item())
"""
    done = python(script, tmp_path)
    assert done.stdout.split() == ["25.0"]
    assert done.stderr.count("has changed a part") == 1


def python(script, folder):
    environment = os.environ | {"NUMBA_CACHE_DIR": str(folder / "cache"), "PYTHONDONTWRITEBYTECODE": "1"}
    command = [sys.executable, "-c", script]
    return subprocess.run(command, capture_output=True, text=True, cwd=folder, env=environment, check=True)
