"""A user's scheduler is not held to fewer layers than a built-in one."""

import logging
import shlex

import numpy as np
import pytest

from emulator import Allocation, RunError, compare, make_allocator, replay, run
from tests.support import NOMARAN

FULL = {"users.traffic": "full-buffer", "run.warmup_ttis": 0}


def every_rrh(request):
    """Each RRH sends to one user, as far as the layers allow."""
    cell = request.cell
    senders = np.arange(min(cell.layers, cell.rrhs))
    allocation = Allocation.empty(cell.subcarriers, cell.layers)
    allocation.user[:, senders] = senders
    allocation.rrh[:, senders] = senders
    return allocation


def test_in_a_comparison_every_scheduler_has_the_layers_of_the_baseline():
    command = "same=" + shlex.join([*NOMARAN, "scheduler", "--allocator", "proportional-fair"])
    allocators = ["proportional-fair", every_rrh]
    study = compare(
        "nr", allocators=allocators, scheduler_commands=[command], settings=FULL, ttis=20, seeds=1, workers=1
    )
    runs = study.runs_table()
    assert list(runs["layers"]) == [4, 4, 4]
    assert runs["fingerprint"][2] == runs["fingerprint"][0]


def test_a_function_that_calls_a_baseline_gets_its_layers(tmp_path):
    by_name = run("nr", ttis=20, settings=FULL, allocator="proportional-fair-noma").summary
    inner = make_allocator("proportional-fair-noma")
    wrapped = run("nr", ttis=20, settings=FULL, allocator=lambda request: inner(request), record=tmp_path / "t").summary
    assert wrapped["layers"] == 8
    assert wrapped["fingerprint"] == by_name["fingerprint"]
    assert replay(tmp_path / "t", verify=True).summary["fingerprint"] == by_name["fingerprint"]


def test_layers_that_the_user_set_stand():
    summary = run("nr", ttis=5, settings=FULL | {"cell.layers": 3}, allocator=make_allocator("max-rate")).summary
    assert summary["layers"] == 3


def test_a_baseline_that_is_first_called_later_goes_on_with_a_warning(caplog):
    inner = make_allocator("max-rate")
    with caplog.at_level(logging.WARNING, "nomaran"):
        result = run("nr", ttis=9, settings=FULL, allocator=lambda r: inner(r) if r.tti > 4 else every_rrh(r))
    assert result.summary["ttis"] == 9
    assert caplog.text.count("give --set cell.layers=4") == 1


def test_an_answer_with_too_many_layers_is_told_the_setting():
    with pytest.raises(RunError, match=r"give --set cell\.layers=4"):
        run("nr", allocator=lambda request: Allocation.empty(52, 4))
