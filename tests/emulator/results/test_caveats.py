"""A run says when its figures are not what they seem, and the remedy that it names works."""

import pytest

from emulator import run
from emulator.report.what_if_table import what_if_table
from tests.support import SMALL

NETWORK = {"cell.rings": 1, "cell.sectors": 0, "cell.users_per_rrh": 3, "cell.subcarriers": 16, "run.warmup_ttis": 20}


def notes_on(words, result):
    return [note for note in result.summary["notes"] if words in note]


@pytest.mark.parametrize(("start_db", "side"), [(-2, "above"), (4, "below")])
def test_it_says_when_olla_has_not_settled(start_db, side):
    settings = SMALL | {"link.margin_db": start_db, "link.step_db": 0.2}
    (note,) = notes_on("its target", run("drive", ttis=200, settings=settings))
    assert f"has not settled: the error rate is far {side} its target of 10 %" in note
    settled = run("drive", ttis=400, settings=settings | {"run.warmup_ttis": int(note.rpartition("=")[2])})
    assert settled.summary["error_rate"] == pytest.approx(0.1, abs=0.04)
    assert notes_on("its target", settled) == []


def test_it_does_not_blame_the_warm_up_for_errors_that_no_margin_cures():
    settings = SMALL | {"link.margin_db": -20, "link.step_db": 5, "run.warmup_ttis": 200}
    (note,) = notes_on("its target", run("drive", ttis=200, settings=settings))
    assert "nearly stopped rising" in note


def test_a_user_whose_every_layer_fails_is_not_served():
    result = run("ideal", ttis=5, settings=SMALL | {"link.margin_db": -10})
    assert result.per_user["served_ttis"].all()
    assert (result.summary["users_served"], result.summary["users_unserved"]) == (0, 4)


def test_it_says_when_the_lack_of_reuse_is_why_little_is_delivered():
    def network(allocator, rate_bps, layers=None):
        load = {"users.traffic": "constant", "users.rate_bps": rate_bps, "channel.indoor_share": 0}
        return run("uma", ttis=20, allocator=allocator, settings=NETWORK | load | {"cell.layers": layers})

    paper = network("srrh-lpo", 2e7)
    reusing = network("proportional-fair", 2e7)
    assert notes_on("cannot each reuse", paper)
    assert reusing.summary["delivered_bits"] > paper.summary["delivered_bits"]
    assert notes_on("reuse", reusing) == notes_on("reuse", network("srrh-lpo", 1e5)) == []
    assert notes_on("--set cell.layers=7", network("proportional-fair", 2e7, layers=2))


def test_it_does_not_blame_reuse_for_a_lack_of_power():
    result = run("ideal", ttis=5, settings=SMALL | {"cell.max_power_w": 1e-6})
    assert result.summary["delivered_share"] < 0.9
    assert notes_on("reuse", result) == []


def test_it_says_when_another_scheduler_stood_in():
    result = run("ideal", ttis=2, allocator=lambda _: 1 / 0, settings=SMALL | {"scheduler.on_failure": "fallback"})
    assert result.summary["delivered_share"] == 1
    assert notes_on("did not schedule every TTI", result)


def test_full_buffers_are_compared_by_their_throughput():
    summary = run("walk", ttis=5, allocator="max-rate", settings=SMALL | {"users.traffic": "full-buffer"}).summary
    header, (row, _) = what_if_table(summary | {"recorded": summary})
    assert row[header.index("Delivered")].endswith("bit/s")


def test_a_what_if_that_needs_more_power_says_how_much_more():
    summary = run("ideal", ttis=1, settings=SMALL).summary
    for power_w, words in [
        (0.25, "75 %"),
        (1 + 1e-15, "0 %"),
        (1.2, "none: 20 % more"),
        (2.5, "none: 2.5 times as much"),
        (12593.8, "none: 12,600 times as much"),
    ]:
        header, (_, row) = what_if_table(summary | {"mean_power_w": power_w, "recorded": summary | {"mean_power_w": 1}})
        assert row[header.index("Power saved")] == words
