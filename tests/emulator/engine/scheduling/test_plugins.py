import json

import numpy as np
import pytest

from emulator import Allocation, InputError, RunError, make_allocator, make_env, run
from tests.support import SMALL, nomaran, nomaran_here, recorded, slow

PLUGIN = """
from emulator import make_allocator
allocate = make_allocator("oma-das")

def schedule(request):
    print("thinking")
    return allocate(request)
"""


def test_a_callable_cannot_corrupt_the_run():
    allocate = make_allocator()
    kept = []

    def vandal(request):
        for earlier in kept:
            earlier.user[:] = 99
        kept.append(allocate(request))
        request.gains[:] = np.nan
        return kept[-1]

    result, records = recorded("walk", 20, allocator=vandal)
    assert result.summary["fingerprint"] == run("walk", ttis=20).summary["fingerprint"]
    assert len(kept) == 20
    assert np.isfinite(records[-1].request.gains).all()


@pytest.mark.parametrize("name", ["mine:schedule", slow("mine.py:schedule"), slow("by-entry-point")])
def test_a_plugin_is_found_by_module_file_or_entry_point(tmp_path, name):
    (tmp_path / "mine.py").write_text(PLUGIN)
    (tmp_path / "mine-1.dist-info").mkdir()
    (tmp_path / "mine-1.dist-info" / "METADATA").write_text("Name: mine\nVersion: 1\n")
    (tmp_path / "mine-1.dist-info" / "entry_points.txt").write_text(
        "[nomaran.allocators]\nby-entry-point = mine:schedule"
    )
    done = nomaran("run", "ideal", "--ttis", 3, "--allocator", name, "--json", cwd=tmp_path)
    assert json.loads(done.stdout)["fingerprint"] == run("ideal", ttis=3, allocator="oma-das").summary["fingerprint"]
    assert "thinking" in done.stderr


def test_a_scenario_file_cannot_name_code(tmp_path):
    (tmp_path / "mine.py").write_text("open('ran', 'w')\n" + PLUGIN)
    (tmp_path / "s.toml").write_text('[allocator]\nname = "mine:schedule"')
    done = nomaran_here("run", "s.toml", cwd=tmp_path)
    assert done.returncode == 2
    assert "allocator.name is 'mine:schedule'" in done.stderr
    assert not (tmp_path / "ran").exists()


@pytest.mark.parametrize(
    ("name", "message"),
    [
        ("srrh-lp", "did you mean srrh-lpo"),
        ("nowhere:f", "No module named"),
        ("math:f", "math has no 'f'"),
        ("math:pi", "no function"),
    ],
)
def test_a_plugin_that_does_not_load_is_named(name, message):
    with pytest.raises(InputError, match=message):
        run(allocator=name)


def twice(request):
    allocation = Allocation.empty(8)
    allocation.user[3] = 1
    allocation.rrh[3] = 0
    return allocation


@pytest.mark.parametrize(
    ("function", "message"),
    [
        (lambda request: 1 / 0, r"ZeroDivisionError: division by zero \(.*test_plugins.py, line"),
        (lambda request: None, "it must be an Allocation"),
        (twice, r"user\[3\]\[1\] is 1; it must be on one layer"),
    ],
)
def test_a_failing_plugin_follows_the_policy(function, message):
    with pytest.raises(RunError, match=message):
        run("ideal", allocator=function, settings=SMALL)
    settings = SMALL | {"scheduler.on_failure": "fallback"}
    assert run("ideal", ttis=3, allocator=function, settings=settings).summary["delivered_share"] == 1


def test_an_rrh_obeys_its_cap_even_if_the_scheduler_does_not():
    def loud(request):
        return Allocation([[0]] * 8, [[1]] * 8, [[1.0]] * 8, [[1e3]] * 8, [[False]] * 8)

    summary = run("ideal", ttis=4, allocator=loud, settings=SMALL | {"cell.max_power_w": [9, 2, 9]}).summary
    assert summary["rrh_power_w"] == [0, 2, 0]
    assert summary["rrhs_clipped"] == 4


@pytest.mark.filterwarnings("error")
def test_the_environment_passes_gymnasiums_checker():
    from gymnasium.utils.env_checker import check_env

    with make_env() as env:
        check_env(env)


def test_the_environment_rewards_a_margin_that_is_neither_least_nor_most():
    def reward(level):
        env.reset(seed=1)
        steps = [env.step(np.full(15, level, np.float32)) for _ in range(10)]
        assert [truncated for *_, truncated, _ in steps] == [False] * 9 + [True]
        return sum(gained for _, gained, *_ in steps)

    with make_env(settings={"run.ttis": 100}) as env:
        least, middle, most = map(reward, (-1, -0.35, 1))
    assert middle > max(least, most) + 1
