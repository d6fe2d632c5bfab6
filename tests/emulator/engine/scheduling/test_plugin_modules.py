"""A plug-in can do all that a module can."""

import importlib
import subprocess
import sys
import threading

import pytest

from emulator import compare, run
from tests.support import SMALL, nomaran

HEAD = """
from __future__ import annotations
import dataclasses, multiprocessing, pickle, threading, typing
from emulator import make_allocator
from protocols import Request

@dataclasses.dataclass
class Note:
    tti: int
    earlier: Note | None = None

def later(note):
    return Note(note.tti + 1, note)

def schedule(request: Request):
    check(request)
    return make_allocator("oma-das")(request)
"""
PICKLES = """
def check(request):
    note = later(Note(request.tti))
    assert pickle.loads(pickle.dumps((note, later))) == (note, later)
    assert typing.get_type_hints(Note) == {"tti": int, "earlier": Note | None}
    assert typing.get_type_hints(schedule)["request"] is type(request)
"""
POOL = """
def check(request):
    with multiprocessing.get_context("{method}").Pool(1) as pool:
        assert pool.map_async(later, [Note(1)]).get(100) == [Note(2, Note(1))]
"""
STILL_BUSY = """
        import time
        pool.apply_async(time.sleep, [60])
        time.sleep(0.2)
"""
THREAD = """
def import_neighbour():
    import pooled_neighbour
    found.append(pickle.loads(pickle.dumps(Note(pooled_neighbour.VALUE))))

found = []

def check(request):
    if request.tti == 0:
        threading.in_between = threading.Thread(target=import_neighbour)
    else:
        assert found == [Note(7)]
"""
CACHED = """
import numba

@numba.njit(cache=True)
def doubled(values):
    return [2 * value for value in values]

def check(request):
    assert doubled((1, 2)) == [2, 4]
    with open(__file__ + ".hits", "a") as file:
        file.write(str(len(doubled.stats.cache_hits)))
"""
BRIEFLY = {"ttis": 1, "settings": SMALL}


def plugin_in(folder, body, name="pooled.py"):
    (folder / name).write_text(HEAD + body)
    return f"{folder / name}:schedule"


@pytest.mark.parametrize("name", ["pooled.py", "my-plugin.py", "sched.py", "numpy.py", "v1.2.py"])
def test_it_pickles_its_classes_whatever_its_file_is_called(name, tmp_path):
    path = list(sys.path)
    hidden = sys.modules.get(name.removesuffix(".py"))
    assert run("ideal", allocator=plugin_in(tmp_path, PICKLES, name), **BRIEFLY).summary["delivered_bits"] > 0
    assert sys.path == path
    assert sys.modules.get(name.removesuffix(".py")) is hidden


@pytest.mark.parametrize(("method", "name"), [("fork", "pooled.py"), ("spawn", "pooled.py"), ("spawn", "test.py")])
def test_it_hands_work_to_other_processes(method, name, tmp_path):
    plugin = plugin_in(tmp_path, POOL.format(method=method), name)
    assert run("ideal", allocator=plugin, **BRIEFLY).summary["delivered_bits"] > 0


def test_under_the_command_a_pool_that_is_still_busy_ends_quietly(tmp_path):
    body = POOL.format(method="fork") + STILL_BUSY
    done = nomaran("run", "ideal", "--ttis", 1, "--allocator", plugin_in(tmp_path, body))
    assert done.returncode == 0, done.stderr
    assert "Traceback" not in done.stderr


def test_its_thread_imports_a_neighbour_between_two_calls(tmp_path, monkeypatch):
    def between_calls(record):
        if record.tti == 0:
            threading.in_between.start()
            threading.in_between.join()

    monkeypatch.setattr(threading, "in_between", None, raising=False)
    (tmp_path / "pooled_neighbour.py").write_text("VALUE = 7")
    result = run("ideal", ttis=2, settings=SMALL, allocator=plugin_in(tmp_path, THREAD), on_tti=between_calls)
    assert result.summary["ttis"] == 2
    assert "pooled_neighbour" not in sys.modules


def test_numba_keeps_its_code_from_run_to_run(tmp_path):
    plugin = plugin_in(tmp_path, CACHED)
    for _ in range(2):
        run("ideal", allocator=plugin, **BRIEFLY)
    assert nomaran("run", "ideal", "--ttis", 1, "--allocator", plugin).returncode == 0
    assert (tmp_path / "pooled.py.hits").read_text() == "011"


def test_in_a_study_it_pickles_by_name_and_as_a_function(tmp_path, monkeypatch):
    plugin = plugin_in(tmp_path, PICKLES)
    plugin_in(tmp_path, POOL.format(method="fork"), "pooled_too.py")
    monkeypatch.syspath_prepend(tmp_path)
    functions = [importlib.import_module(name).schedule for name in ("pooled", "pooled_too")]
    try:
        assert not compare("ideal", [plugin, *functions], seeds=2, workers=1, **BRIEFLY).failures
    finally:
        del sys.modules["pooled"], sys.modules["pooled_too"]


def test_in_a_study_a_scripts_function_pickles_the_scripts_class(tmp_path):
    study = "import emulator\nprint(len(emulator.compare('ideal', [schedule], seeds=2, ttis=1, workers=1).failures))"
    plugin_in(tmp_path, PICKLES + study)
    done = subprocess.run([sys.executable, tmp_path / "pooled.py"], capture_output=True, text=True, check=False)
    assert done.stdout == "0\n", done.stderr
