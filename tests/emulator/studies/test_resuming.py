import json
import shutil
import subprocess
import sys
from importlib.metadata import version

import pytest

from emulator import InputError, compare, load_study, make_allocator, sweep
from emulator.studies.copies import copy_of
from tests.support import ROOT, SMALL

SAMPLES = ROOT / "tests" / "samples"
pytestmark = [pytest.mark.usefixtures("no_drawing"), pytest.mark.filterwarnings("error::UserWarning")]


def stored(folder):
    return {path.name: path.stat().st_mtime_ns for path in (folder / "points").iterdir()}


def makers(study):
    return [run["nomaran"] for run in study.runs]


def resume_sample(folder, **arguments):
    vary = {"allocator.name": ["oma-das", "srrh-lpo"]}
    return sweep(SAMPLES / "v1" / "scenario.toml", vary, workers=1, out=folder, **arguments)


@pytest.fixture(params=["0.1", "0.2.0"])
def old(request, tmp_path, another_version):
    """A sweep of two seeds as that release left it, and a later nomaran."""
    shutil.copytree(SAMPLES / "studies" / request.param, tmp_path, dirs_exist_ok=True)
    with another_version("9.9"):
        yield request.param


def test_a_finished_sweep_of_an_earlier_release_opens_and_is_not_run_again(old, tmp_path):
    before = stored(tmp_path)
    opened = load_study(tmp_path)
    with pytest.warns(UserWarning, match=f"4 of 4 runs: made by nomaran {old}, and this is 9.9"):
        study = resume_sample(tmp_path, seeds=2)
    assert study.means == opened.means
    assert stored(tmp_path) == before
    assert (
        study.means[0]["mean_power_w"]
        == json.loads((SAMPLES / "studies" / old / "study.json").read_text())["means"][0]["mean_power_w"]
    )
    assert study.table("users").equals(opened.table("users"))
    assert len(opened.table("users")) == (0 if old == "0.1" else 12)
    assert f"made by nomaran {old}" in str(load_study(tmp_path))


def test_resuming_it_does_not_mix_releases_and_keeps_the_old_files(old, tmp_path):
    before = stored(tmp_path)
    with pytest.warns(UserWarning, match=f"Running 4 runs .* again.* made by nomaran {old}.* keep_old_runs=True"):
        assert makers(resume_sample(tmp_path, seeds=3)) == ["9.9"] * 6
    assert before.items() < stored(tmp_path).items()
    assert makers(resume_sample(tmp_path, seeds=3)) == ["9.9"] * 6


def test_old_runs_are_kept_if_asked_and_marked(old, tmp_path):
    with pytest.warns(UserWarning, match=f"4 of 6 runs: made by nomaran {old}"):
        study = resume_sample(tmp_path, seeds=3, keep_old_runs=True)
    assert makers(study) == [old, old, "9.9"] * 2
    assert len(stored(tmp_path)) == 6


def test_a_users_file_in_a_folder_of_the_first_release_is_not_replaced(tmp_path):
    shutil.copytree(SAMPLES / "studies" / "0.1", tmp_path, dirs_exist_ok=True)
    (tmp_path / "users.csv").write_text("mine")
    with pytest.raises(InputError, match=r"users\.csv already exists"):
        resume_sample(tmp_path, seeds=2)
    assert (tmp_path / "users.csv").read_text() == "mine"


PLUGIN = """
from emulator import make_allocator


def schedule(request):
    from tuning import FACTOR
    allocation = make_allocator("oma-das")(request)
    allocation.power_w[:] *= FACTOR * 1
    return allocation
"""


@pytest.mark.parametrize("name", ["tuned.py:schedule", "tuned:schedule"])
def test_an_edited_plugin_is_run_again_and_the_others_are_not(tmp_path, monkeypatch, name):
    def ratio(**arguments):
        study = compare("ideal", ["oma-das", name], ttis=2, settings=SMALL, workers=1, out="out", **arguments)
        return study.means[1]["power_ratio"]

    monkeypatch.chdir(tmp_path)
    (tmp_path / "tuned.py").write_text(PLUGIN)
    (tmp_path / "tuning.py").write_text("FACTOR = 2")
    assert ratio() == pytest.approx(2)
    for file, text, expected in (("tuning.py", "FACTOR = 3", 3), ("tuned.py", PLUGIN.replace("* 1", "* 10"), 30)):
        before = stored(tmp_path / "out")
        (tmp_path / file).write_text(text)
        with pytest.warns(UserWarning, match=f"1 of 2 runs: made before {file} changed"):
            assert ratio(keep_old_runs=True) < expected - 0.5
        with pytest.warns(UserWarning, match=f"Running 1 run in out again.*{file} changed"):
            assert ratio() == pytest.approx(expected)
        assert len(before.items() - stored(tmp_path / "out").items()) == 1
    assert ratio() == pytest.approx(30)


def test_a_reworded_description_costs_no_run(tmp_path):
    stored_after = []
    for words in ("one", "two", "three"):
        compare("ideal", ["oma-das"], ttis=1, settings={"description": words}, out=tmp_path)
        stored_after.append(stored(tmp_path))
    assert stored_after == [stored_after[0]] * 3


def test_a_damaged_run_is_run_again(tmp_path):
    def study():
        return compare("ideal", ["oma-das"], seeds=4, ttis=2, settings=SMALL, workers=1, out=tmp_path)

    whole = study()
    paths = sorted((tmp_path / "points").iterdir())
    paths[0].write_text("")
    for path, change in zip(paths[1:], [{"users": 3}, {"distributions": {"a": [[1], []]}}, {"files": []}], strict=True):
        path.write_text(json.dumps(json.loads(path.read_text()) | change))
    again = study()
    assert all(again.table(name).equals(whole.table(name)) for name in ("runs", "users", "distributions"))
    assert makers(again) == [version("nomaran")] * 4


DIGEST = """
{}
from emulator.studies.copies import copy_of
import numba
double = numba.njit(lambda x: 2 * x)
WORDS = {{"a", "b", "c", "d"}}
class Mine:
    factor = {}
    def __call__(self, request):
        return [word for word in WORDS if word in {{"x", "y", "z"}}], double(self.factor)
print(copy_of(Mine, "mine").digest)
"""


def test_a_functions_digest_changes_with_its_code_and_variables_alone():
    def digest(*parts):
        return subprocess.run([sys.executable, "-c", DIGEST.format(*parts)], capture_output=True, check=True).stdout

    def scaled(factor):
        return lambda request: factor * request

    original = digest("", 1)
    assert digest("# another line\n", 1) == original
    assert digest("", 2) != original
    functions = [scaled(1), scaled(2), lambda request: 1 + request, lambda request: 1 - request]
    functions += [make_allocator("srrh"), make_allocator("oma-das")]
    assert len({copy_of(function, "").digest for function in [*functions, scaled(1)]}) == len(functions)
