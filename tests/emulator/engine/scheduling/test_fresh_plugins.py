"""A run's result does not depend on the runs before it."""

import importlib
import random
import sys

import pytest

from emulator import InputError, make_allocator, run
from emulator.engine.scheduling.plugins import Plugin
from tests.support import NOMARAN, SMALL, free_endpoint, process, recorded, slow

MEMORY = """
calls = 0

def count():
    global calls
    calls += 1
    return calls
"""
# Every place that can remember changes the powers.
PLUGIN = """
import remembered_beside
from emulator import make_allocator
from remembering_package import part

seen = []

def schedule(request):
    import remembered_late
    seen.append(request.tti)
    allocation = make_allocator("oma-das")(request)
    allocation.power_w[:] *= len(seen) + remembered_beside.count() + remembered_late.count() + part.count()
    return allocation

class Scheduler:
    def __call__(self, request):
        return schedule(request)

instance = Scheduler()
"""
NAMES = [
    *("remembering:schedule", "remembering.py:schedule", "remembering:Scheduler", "remembering.py:instance"),
    *("remembering_package.inner:schedule", "remembering-entry-point"),
]


@pytest.fixture
def folder(tmp_path, monkeypatch):
    files = dict.fromkeys(["remembered_beside.py", "remembered_late.py", "remembering_package/part.py"], MEMORY)
    files |= dict.fromkeys(["remembering.py", "remembering_package/inner.py"], PLUGIN)
    files["remembering-1.dist-info/METADATA"] = "Name: remembering\nVersion: 1\n"
    files["remembering-1.dist-info/entry_points.txt"] = f"[nomaran.allocators]\n{NAMES[-1]} = {NAMES[0]}"
    for name, text in files.items():
        (tmp_path / name).parent.mkdir(exist_ok=True)
        (tmp_path / name).write_text(text)
    monkeypatch.chdir(tmp_path)
    monkeypatch.syspath_prepend(tmp_path)
    yield tmp_path
    for name in [name for name in sys.modules if name.startswith("remember")]:
        del sys.modules[name]


def power_w(seed=0, ttis=1, **arguments):
    return run("ideal", ttis=ttis, seed=seed, settings=SMALL, **arguments).per_tti["power_w"]


def expected_w(seed=0, ttis=1):
    """What the plug-in gives if each of its four counts starts from nothing."""
    return pytest.approx([4 * n * w for n, w in enumerate(power_w(seed, ttis, allocator="oma-das"), 1)])


def test_no_run_depends_on_those_before_it(folder):
    chance = random.Random(6)
    for name in chance.sample(3 * NAMES, 3 * len(NAMES)):
        seed = chance.randrange(100)
        ttis = chance.randint(1, 4)
        assert power_w(seed, ttis, allocator=name) == expected_w(seed, ttis), name


def test_the_callers_own_copy_is_neither_used_nor_changed(folder, monkeypatch):
    mine = importlib.import_module("remembering")
    power_w(allocator=mine.schedule)
    for name in NAMES:
        assert power_w(allocator=name) == expected_w(), name
    monkeypatch.chdir(folder.parent)  # the module is still on the path
    assert power_w(allocator=NAMES[0]) == expected_w()
    assert sys.modules["remembering"] is mine
    assert mine.seen == [0]
    assert sys.modules["remembered_late"].calls == 1


def test_runs_that_take_turns_share_nothing(folder):
    request = recorded(ttis=1, settings=SMALL).records[0].request
    first = Plugin(NAMES[0])
    second = Plugin(NAMES[0])
    powers_w = [plugin(request).total_power_w for plugin in (first, second, first, second)]
    assert powers_w == pytest.approx([powers_w[0] * n for n in (1, 1, 2, 2)])
    second.close()
    assert "remembering" not in sys.modules


@pytest.mark.parametrize("loading_s", [0, slow(3)])
def test_a_served_plugin_is_fresh_for_each_run_even_if_it_is_slow_to_load(folder, loading_s):
    (folder / "remembering.py").write_text(f"import time\ntime.sleep({loading_s})\n{PLUGIN}")
    endpoint = free_endpoint()
    with process(*NOMARAN, "scheduler", "--bind", endpoint, "--allocator", NAMES[0]):
        for patience_s in (120, 2):
            settings = SMALL | {"scheduler.connect_timeout_s": patience_s, "scheduler.timeout_s": 120}
            assert run("ideal", ttis=2, settings=settings, scheduler=endpoint).per_tti["power_w"] == expected_w(ttis=2)


def test_files_in_two_folders_each_get_their_own_neighbour(tmp_path):
    for name in "ab":
        (tmp_path / name).mkdir()
        (tmp_path / name / "neighbour.py").write_text(f"def schedule(request): raise ValueError('from {name}')")
        (tmp_path / name / "mine.py").write_text("from neighbour import schedule")
        with pytest.raises(RuntimeError, match=f"from {name}"):
            power_w(allocator=f"{tmp_path / name / 'mine.py'}:schedule")


def test_each_run_makes_its_own_instance_of_a_class():
    class Louder:
        def __init__(self):
            self.factor = 0

        def __call__(self, request):
            self.factor += 4
            allocation = make_allocator("oma-das")(request)
            allocation.power_w[:] *= self.factor
            return allocation

    assert [power_w(ttis=2, allocator=Louder) for _ in range(2)] == [expected_w(ttis=2)] * 2
    with pytest.raises(InputError, match="is a class, so each run makes one with no arguments"):
        power_w(allocator=range)
