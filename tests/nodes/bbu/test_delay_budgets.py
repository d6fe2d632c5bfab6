"""Each group's own delay budget, and what a scheduler is told of it."""

import numpy as np
import pytest

from emulator import Allocation, load_trace, replay, run
from tests.support import NR, SMALL, recorded

GROUPS = [{"name": "voice", "delay_budget_s": 0.005}, {"name": "web", "delay_budget_s": 0.02}]
SETTINGS = SMALL | {"users.groups": GROUPS, "traffic.delay_budget_s": 0.01}


def silent(request):
    return Allocation.empty(request.cell.subcarriers, request.cell.layers)


def test_bits_wait_as_long_as_their_groups_budget_allows():
    records = recorded(ttis=30, settings=SETTINGS, allocator=silent).records
    request = records[-1].request
    assert request.cell.user_groups == ("voice", "web", "", "")
    assert request.delay_budget_s.tolist() == [0.005, 0.02, 0.01, 0.01]
    assert request.head_of_line_s == pytest.approx(request.delay_budget_s - 1e-3)
    assert records[7].request.head_of_line_s == pytest.approx([0.004, 0.007, 0.007, 0.007])
    assert sum(record.packets_lost for record in records).tolist() == [25, 10, 20, 20]


@pytest.mark.parametrize("link", [{}, NR | {"cell.subcarriers": 11, "cell.bandwidth_hz": 5e6}])
@pytest.mark.parametrize("budget_s", [0, 0.008])
def test_a_group_of_all_users_acts_as_the_common_budget(link, budget_s):
    load = {"users.traffic": "poisson", "users.speed_kmh": 60, "traffic.max_retransmissions": 2, "cell.max_power_w": 1}
    settings = SMALL | link | load | {"allocator.name": "max-rate", "users.rate_bps": 3e7}
    common = run("walk", ttis=80, settings=settings | {"traffic.delay_budget_s": budget_s}).summary
    group = {"users.groups": [{"count": 4, "delay_budget_s": budget_s}], "traffic.delay_budget_s": 0.5}
    grouped = run("walk", ttis=80, settings=settings | group).summary
    for key in ("fingerprint", "outage_share", "packet_loss_share", "delay_p95_s", "shed_bits"):
        assert grouped[key] == common[key]
    assert common["dropped_bits"] > 0


def test_the_mean_delivered_rate_is_the_average_of_the_acknowledgements():
    records = recorded(ttis=30, settings=SMALL | {"allocator.average_ttis": 10}).records
    acked_bps = np.array([record.request.acked_bits for record in records]) / 1e-3
    expected_bps = 0.1 * 0.9 ** np.arange(30)[::-1] @ acked_bps
    assert records[-1].request.mean_delivered_bps == pytest.approx(expected_bps)
    assert expected_bps.min() > 1e6


def test_a_trace_keeps_it_all_and_a_what_if_leaves_the_groups_their_budgets(tmp_path):
    settings = SETTINGS | {"users.traffic": "periodic"}
    live = recorded(ttis=30, settings=settings, record=tmp_path / "run.mcap").records
    for was, now in zip(live, load_trace(tmp_path / "run.mcap"), strict=True):
        assert now.request.cell.user_groups == was.request.cell.user_groups
        assert now.packets_done_bits.tolist() == [40_000] * len(was.packets_done)
        assert (now.request.head_of_line_s == was.request.head_of_line_s).all()
    change = {"traffic.delay_budget_s": 0.04}
    fresh = run("ideal", ttis=30, settings=settings | change)
    assert replay(tmp_path / "run.mcap", settings=change).summary["fingerprint"] == fresh.summary["fingerprint"]
