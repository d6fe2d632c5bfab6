import csv
import json

import numpy as np
import pytest

from emulator import run
from emulator.studies.paper.drops import Setup, run_drops
from emulator.studies.paper.quotes import mean_of
from emulator.studies.paper.reproduce import drops_tasks
from tests.support import nomaran_here


def test_a_point_of_a_figure_agrees_with_a_run():
    (task,) = (task for task in drops_tasks(4, {}) if task.setup == Setup(rate_mbps=12))
    outcome = run_drops(task._replace(methods=("mut-sing-sic",)))["mut-sing-sic"]
    assert outcome.power_w == pytest.approx(run("paper", ttis=4).per_tti["power_w"])


@pytest.mark.slow
def test_the_command_writes_every_figure_and_agrees_with_a_run(tmp_path):
    done = nomaran_here("paper", "--drops", 20, "--workers", 1, "--out", tmp_path, "--json")
    quotes = {quote["figure"]: quote for quote in json.loads(done.stdout)["quotes"]}
    assert len(quotes) == 28
    assert all(quote["low"] <= quote["ours"] <= quote["high"] for quote in quotes.values())
    for name in ("figure2", "figure3", "figure4", "figure5", "table2"):
        assert (tmp_path / f"{name}.png").read_bytes().startswith(b"\x89PNG")
        assert (tmp_path / f"{name}.pdf").read_bytes().startswith(b"%PDF")
    summary = run("paper", ttis=20).summary
    rows = csv.DictReader((tmp_path / "curves.csv").read_text().splitlines())
    (row,) = (r for r in rows if (r["allocator"], r["rate_mbps"], r["rrhs"]) == ("mut-sing-sic", "12", "4"))
    assert float(row["mean_power_w"]) == pytest.approx(summary["mean_power_w"])
    mutual = quotes["Mut&SingSIC, 12 Mbit/s: mutual SIC"]["ours"]
    assert mutual == pytest.approx(summary["subcarriers_by_sharing"]["mutual-sic"])


def test_the_bootstrap_interval_is_the_normal_one_for_a_normal_sample():
    sample = np.random.default_rng(3).normal(5, 2, 900)
    half_width = 1.96 * sample.std() / 30
    assert mean_of(sample) == pytest.approx(sample.mean() + np.array([0, -half_width, half_width]), abs=0.02)
