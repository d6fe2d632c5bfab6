import base64
import importlib
import shutil
import subprocess
import sys
import threading
from dataclasses import replace

import numpy as np
import pytest
from scipy import stats

from emulator import InputError, RunError, compare, load_study, make_allocator, run, sweep
from emulator.report.study_measures import ratio_in_words
from emulator.report.study_page import study_page
from emulator.studies.plan import plan_comparison
from nodes.allocators import ALLOCATORS
from tests.support import NODE_EXAMPLE, SMALL, require_node_packages

PAIR = ["oma-das", "srrh-lpo"]


@pytest.fixture(scope="module")
def walk():
    return compare("walk", PAIR, seeds=5, ttis=100, workers=1)


def test_pairing_tells_apart_what_the_means_intervals_do_not(walk):
    first, second = walk.means
    powers_w = walk.table("runs")["mean_power_w"].to_numpy().reshape(2, 5)
    assert second["power_ratio"] == pytest.approx(stats.gmean(powers_w[1] / powers_w[0]))
    assert 0 < second["power_ratio_low"] < second["power_ratio"] < second["power_ratio_high"] < 1
    assert second["mean_power_w"] < first["mean_power_w"]
    assert 0 < first["mean_power_w_low"] < second["mean_power_w"]
    assert first["mean_power_w"] < second["mean_power_w_high"]
    assert [first[f"power_ratio{end}"] for end in ("", "_low", "_high")] == [1, 1, 1]


def test_it_keeps_each_runs_users_and_draws_their_cdfs(walk):
    results = [run("walk", ttis=100, seed=seed, allocator="srrh-lpo") for seed in range(5)]
    users = walk.table("users").to_pylist()[-15:]
    assert {(row["allocator.name"], row["seed"]) for row in users} == {("srrh-lpo", 4)}
    assert [row["mean_power_w"] for row in users] == results[4].per_user["mean_power_w"].tolist()
    rate, _, delay, power = (axes.lines[1].get_xydata() for axes in walk.plot_cdfs().axes)
    rates_bps = np.sort(np.concatenate([result.per_user["delivered_rate_bps"] for result in results]))
    assert rate[1:] == pytest.approx(np.c_[rates_bps, np.arange(1, 76) / 75])
    packets, delays_s = ([result.summary[key] for result in results] for key in ("packets_delivered", "delay_mean_s"))
    assert delay[1:, 0] @ np.diff(delay[:, 1]) == pytest.approx(np.average(delays_s, weights=packets))
    assert power[-1].tolist() == [max(result.per_tti["power_w"].max() for result in results), 1]


def test_power_is_on_a_log_axis_and_a_share_is_not_magnified(walk):
    power, ratio, delivered = walk.plot().axes
    assert power.get_xscale() == "log"
    assert ratio.get_xscale() == "log"
    assert delivered.get_xlim()[0] <= 0
    assert delivered.get_xlim()[1] >= 1


def test_a_saved_study_comes_back_whole(walk, tmp_path):
    chosen = walk.with_measures(["Delay_p95_s", "fronthaul.uplink_bps"])
    chosen.save(tmp_path)
    loaded = load_study(tmp_path)
    assert str(loaded) == str(chosen)
    assert "Fronthaul uplink" in str(loaded)
    assert "Mean power" not in str(loaded)
    assert loaded.means[1]["fronthaul.uplink_bps_ratio"] > 0
    assert all(loaded.table(by).equals(chosen.table(by)) for by in ("means", "runs", "users", "distributions"))
    assert all((tmp_path / name).read_bytes().startswith(b"%PDF") for name in ("plot.pdf", "cdfs.pdf"))
    assert (tmp_path / "report.html").read_text().count("<img") == 2
    with pytest.raises(InputError, match="already exists"):
        walk.save(tmp_path)
    (tmp_path / "users.parquet").write_bytes(b"PAR1")
    with pytest.raises(InputError, match=r"users\.parquet is damaged"):
        load_study(tmp_path)


def test_with_full_buffers_throughput_leads(walk):
    runs = [one | {"summary": one["summary"] | {"full_buffer": True}} for one in walk.runs]
    assert str(replace(walk, runs=runs)).splitlines()[1].split()[:3] == ["Cell", "throughput", "Ratio"]


def test_a_study_and_a_result_show_themselves_as_html(walk):
    assert ">srrh-lpo</td>" in walk._repr_html_()
    assert ">Fingerprint</td>" in run("ideal", ttis=2)._repr_html_()


def test_a_label_stays_text(walk):
    names = dict(zip(PAIR, ["<b>$x^$", "=1+1"], strict=True))
    runs = [one | {"values": {"allocator.name": names[one["values"]["allocator.name"]]}} for one in walk.runs]
    study = replace(walk, runs=runs, grid={"allocator.name": list(names.values())})
    for html in (study._repr_html_(), study_page(study)):
        assert "<b>$x" not in html
        assert "&lt;b&gt;$x^$" in html


def test_a_sweep_pairs_allocators_at_the_same_settings():
    vary = {"allocator.name": PAIR, "users.rate_bps": np.array([2e6, 2e7])}
    means = sweep("ideal", vary, seeds=1, ttis=3, settings=SMALL, workers=1).means
    expected = [1, 1, *(means[n + 2]["mean_power_w"] / means[n]["mean_power_w"] for n in range(2))]
    assert [row["power_ratio"] for row in means] == pytest.approx(expected)


def test_allocators_that_spend_the_cap_take_part_only_where_there_is_one():
    baselines = ["proportional-fair", "proportional-fair-noma", "round-robin"]
    capped = {"cell.max_power_w": 1, "traffic.delay_budget_s": 0.02}
    without, with_cap = (plan_comparison("ideal", settings, "all", (), 1) for settings in ({}, capped))
    assert "joint" in without.contestants
    assert not without.contestants.keys() & set(baselines)
    assert "need cell.max_power_w" in without.notes[0]
    assert "round-robin" in without.notes[0]
    assert without.notes[1] == "Left out, as they need traffic.delay_budget_s: queue-aware."
    assert "queue-aware" in plan_comparison("ideal", capped, None, (), 1).contestants
    assert "queue-aware" not in plan_comparison("ideal", {}, None, (), 1).contestants
    assert list(with_cap.contestants) == list(ALLOCATORS)
    assert with_cap.notes == []
    by_default = plan_comparison("ideal", capped | {"allocator.name": "round-robin"}, None, (), 1)
    assert list(by_default.contestants) == baselines


def test_a_ratio_near_1_shows_its_side():
    assert list(map(ratio_in_words, [1, 1.0012, 0.9996, 0.26612, 1234.5])) == [
        "1",
        "1.0012",
        "0.9996",
        "0.266",
        "1,234",
    ]


REMEMBERING = """
from emulator import make_allocator
FACTOR, calls = 1, []

def schedule(request):
    calls.append(request.tti)
    allocation = make_allocator("oma-das")(request)
    allocation.power_w[:] *= FACTOR * len(calls)
    return allocation
"""


def test_every_kind_of_contestant_starts_afresh_in_each_run(tmp_path, monkeypatch):
    (tmp_path / "remembers.py").write_text(REMEMBERING)
    monkeypatch.syspath_prepend(tmp_path)
    module = importlib.import_module("remembers")
    calls = []
    allocate = make_allocator("oma-das")
    module.FACTOR = 3

    def closure(request, calls=calls):
        calls.append(request.tti)
        allocation = allocate(request)
        allocation.power_w[:] *= len(calls)
        return allocation

    class Remembers:
        def __call__(self, request):
            Remembers.calls = getattr(Remembers, "calls", [])
            return closure(request, Remembers.calls)

    contestants = ["oma-das", "remembers:schedule", module.schedule, closure, Remembers, Remembers()]
    contestants += [lambda request: module.schedule(request), make_allocator("oma-das")]
    study = compare("ideal", contestants, seeds=3, ttis=1, settings=SMALL, workers=1)
    assert not study.failures
    assert [row["power_ratio_high"] for row in study.means] == pytest.approx([1, 1, 3, 1, 1, 1, 1, 1])
    assert study.grid["allocator.name"][4:] == ["Remembers", "Remembers 2", "<lambda>", "oma-das 2"]
    assert calls == module.calls == []


def test_a_script_needs_no_main_guard(tmp_path):
    call = f"emulator.compare('ideal', {PAIR}, ttis=1, workers=2)"
    (tmp_path / "script.py").write_text(f"import emulator\nprint('once')\nprint({call})")
    done = subprocess.run([sys.executable, tmp_path / "script.py"], capture_output=True, text=True, check=True)
    assert (done.stdout + done.stderr).count("once") == 1
    assert "srrh-lpo" in done.stdout


def test_a_command_takes_part_and_its_edit_is_noticed(tmp_path, no_drawing):
    require_node_packages(NODE_EXAMPLE)

    def study():
        commands = [f"js=node '{script}'"]
        return compare("walk", ["js", "oma-das"], scheduler_commands=commands, seeds=2, ttis=9, workers=1, out=tmp_path)

    script = shutil.copy(NODE_EXAMPLE / "scheduler.js", tmp_path / "scheduler.mjs")
    (tmp_path / "node_modules").symlink_to(NODE_EXAMPLE / "node_modules")
    first = study()
    alone = run("walk", ttis=9, seed=1, scheduler_command=["node", script])
    assert first.grid["allocator.name"] == ["js", "oma-das"]
    assert first.runs[1]["summary"]["fingerprint"] == alone.summary["fingerprint"]
    script.write_text(script.read_text().replace("(snr *", "(2 * snr *"))
    with pytest.warns(UserWarning, match=r"Running 2 runs .*scheduler\.mjs changed"):
        assert study().means[0]["mean_power_w"] > first.means[0]["mean_power_w"]


def test_a_study_on_a_trace_meets_its_channels_and_traffic(tmp_path):
    trace = tmp_path / "recorded"
    arguments = {"ttis": 20, "seed": 3}
    run("walk", allocator="srrh", settings=SMALL, record=trace, **arguments)
    study = sweep(trace, {"allocator.name": PAIR, "csi.predict": [True, False]}, workers=1)
    for one in study.runs:
        direct = run("walk", settings=SMALL | one["values"], **arguments)
        assert one["seed"] == 3
        assert one["summary"]["fingerprint"] == direct.summary["fingerprint"]
    assert compare(trace, ["oma-das"], ttis=7).runs[0]["summary"]["ttis"] == 7
    with pytest.raises(InputError, match="holds the channels and traffic of one"):
        compare(trace, PAIR, seeds=2)
    with pytest.raises(InputError, match=r"users\.speed_kmh.* is fixed by"):
        sweep(trace, {"users.speed_kmh": [1, 2]})


@pytest.mark.parametrize(
    ("arguments", "message"),
    [
        ({"allocators": []}, "no allocator is named"),
        ({"allocators": [lambda request, lock=threading.Lock(): None]}, "cannot be copied"),  # noqa: B008
        ({"seeds": 0}, "there must be 1 to"),
        ({"seeds": [1, 2]}, "give how many"),
        ({"measures": ["mean_power"]}, "did you mean mean_power_w"),
        ({"measures": ["fingerprint"]}, "is no number"),
        ({"scheduler_commands": ["no-such-program x"]}, "names no program"),
        ({"scheduler_commands": ["sh 'x"]}, "close each quote"),
        ({"scheduler_commands": ["joint=sh x"]}, "is a built-in allocator"),
        ({"scheduler_commands": ["a=sh x", "a=sh y"]}, "give each its own name"),
    ],
)
def test_bad_input_is_named(arguments, message):
    with pytest.raises(InputError, match=message):
        compare("ideal", **{"allocators": ["oma-das"], "ttis": 1} | arguments)


def test_if_every_run_fails_it_raises():
    with pytest.raises(RunError, match="1 of 1 runs failed"):
        compare("ideal", ["math:sqrt"], ttis=1)


NOTEBOOK = [
    "import emulator\nallocate, calls = emulator.make_allocator('oma-das'), []",
    "def louder(request):\n"
    "    calls.append(request.tti)\n"
    "    allocation = allocate(request)\n"
    "    allocation.power_w[:] *= 1 + len(calls)\n"
    "    return allocation",
    "study = emulator.compare('ideal', ['oma-das', louder], seeds=3, ttis=1, workers=2)\nstudy",
    "[round(study.means[1][f'power_ratio_{end}'], 6) for end in ('low', 'high')]",
    "study.plot_cdfs()",
    "emulator.run('ideal', ttis=2, allocator=louder)",
]


@pytest.mark.slow
def test_in_a_notebook_a_cells_function_runs_on_workers_and_results_show_themselves(tmp_path):
    import nbclient
    import nbformat

    notebook = nbformat.v4.new_notebook(cells=[nbformat.v4.new_code_cell(code) for code in NOTEBOOK])
    nbclient.NotebookClient(notebook, timeout=200, resources={"metadata": {"path": tmp_path}}).execute()
    study, ratios, figure, result = (cell.outputs[-1]["data"] for cell in notebook.cells[2:])
    assert ">louder</td>" in study["text/html"]
    assert "louder" in study["text/plain"]
    assert ratios["text/plain"] == "[2.0, 2.0]"
    assert base64.b64decode(figure["image/png"]).startswith(b"\x89PNG")
    assert ">Fingerprint</td>" in result["text/html"]
