"""Results by group and by user, against a plain count of the records."""

import numpy as np
import pytest
from scipy.stats import gmean

from emulator import compare, replay, run
from emulator.report.run_page import run_page
from emulator.report.titles import axis_title_of, title_of
from emulator.studies.measures import flattened
from scenarios.keys import all_keys
from tests.support import ROOT, SMALL, nomaran_here, recorded

GROUPS = [
    {
        "name": "Video 1.5",
        "count": 2,
        "traffic": "periodic",
        "rate_bps": 4e7,
        "period_s": 0.01,
        "delay_budget_s": 0.006,
    },
    {"name": "files", "count": 2, "traffic": "poisson", "packet_bits": 50_000},
    {"name": "bulk", "traffic": "full-buffer"},
]
SETTINGS = SMALL | {"users.count": 6, "users.groups": GROUPS, "cell.max_power_w": 1, "allocator.name": "m-lwdf"}


def test_each_groups_and_each_users_figures_are_those_of_their_packets():
    result, records = recorded("walk", 300, SETTINGS)
    done = np.concatenate([record.packets_done for record in records])
    bits = np.concatenate([record.packets_done_bits for record in records])
    lost = sum(record.packets_lost for record in records)
    delays_s = (done[:, 1] + 1) * 1e-3  # with the fronthaul's lead
    table = result.per_user
    sets = [([user], {key: table[key][user] for key in table}) for user in (0, 1, 2, 3, 5)]
    sets += [([0, 1], result.summary["groups"]["Video 1.5"]), ([2, 3], result.summary["groups"]["files"])]
    for users, figures in sets:
        own_s = delays_s[np.isin(done[:, 0], users)]
        assert figures["packet_loss_share"] == pytest.approx(lost[users].sum() / (lost[users].sum() + len(own_s)))
        if len(own_s):
            assert figures["delay_p95_s"] == pytest.approx(np.percentile(own_s, 95, method="inverted_cdf"))
        perceived = [(bits / delays_s)[done[:, 0] == k].sum() / ((done[:, 0] == k).sum() + lost[k]) for k in users]
        assert figures["perceived_rate_bps"] == pytest.approx(np.mean(perceived))
        assert figures["delivered_rate_bps"] == pytest.approx(sum(r.delivered_bits[users].sum() for r in records) / 0.3)
    assert lost[:2].sum() > 0
    assert result.summary["groups"]["bulk"]["packet_loss_share"] is None
    assert result.summary["geometric_mean_rate_bps"] == pytest.approx(gmean(table["delivered_rate_bps"]))
    assert "By group" in run_page(result)


def test_a_trace_gives_the_same_groups_and_an_old_one_no_loss_by_group(tmp_path):
    windows = {"run.windows": 2, "run.span_s": 5, "run.warmup_ttis": 5}
    live = run("walk", ttis=30, settings=SETTINGS | windows, record=tmp_path / "run.mcap")
    assert replay(tmp_path / "run.mcap").summary["groups"] == live.summary["groups"]
    old = replay(ROOT / "tests" / "samples" / "v1" / "trace.mcap").summary["groups"]["web"]
    assert old["packet_loss_share"] is None
    assert old["offered_rate_bps"] is not None


def test_a_study_tables_and_plots_a_groups_figure_in_words():
    key = "groups.Video 1.5.delivered_rate_bps"
    study = compare("walk", ["max-rate", "m-lwdf"], ttis=30, settings=SETTINGS, workers=1)
    assert "Packets lost (Video 1.5)" in repr(study)
    chosen = study.with_measures([key, "delay_p95_s"])
    assert chosen.means[0][key] == study.runs[0]["summary"]["groups"]["Video 1.5"]["delivered_rate_bps"]
    titles = [axes.get_title("left") for axes in chosen.plot().axes]
    assert {"Throughput (Video 1.5)", "Delay, 95th percentile"} <= set(titles)


def test_no_label_is_a_bare_key():
    keys = flattened(run("mixed", ttis=2, settings={"run.warmup_ttis": 0}).summary)
    assert [key for key in keys if "_" in title_of(key)] == []
    assert [key for key in all_keys() if "_" in axis_title_of(key)] == []
    assert axis_title_of("users.speed_kmh") == "User speed (km/h)"


def test_the_terminal_shows_the_groups():
    assert "By group" in nomaran_here("run", "mixed", "--ttis", 5, "--set", "run.warmup_ttis=0").stdout
