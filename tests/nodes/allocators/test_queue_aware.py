"""`queue-aware` works over time, so its tests are runs of small cells."""

from dataclasses import replace

import numpy as np
import pytest

from emulator import InputError, allocate, run
from nodes.allocators import make_allocator
from scenarios.schema import AllocatorSettings
from tests.nodes.allocators.checks import check_decodes, check_form, random_gains, random_request
from tests.support import recorded
from tools.power_against_delay import measure

CELL = {
    "allocator.name": "queue-aware",
    "users.count": 6,
    "users.rate_bps": 5e5,
    "cell.bandwidth_hz": 5e6,
    "cell.max_power_w": 20,
    "traffic.delay_budget_s": 0.03,
}
SHANNON = CELL | {"cell.subcarriers": 12}
NR = CELL | {"link.model": "nr", "traffic.max_retransmissions": 2}
links = pytest.mark.parametrize("link", [SHANNON, NR], ids=["shannon", "nr"])


def summary_of(settings, ttis=150):
    return run("ideal", ttis=ttis, settings=settings).summary


def test_one_user_approaches_water_filling_over_time():
    short, middle, long = (measure(aim_s, ttis=1000) for aim_s in (0.001, 0.004, 0.032))
    assert short.power_ratio > middle.power_ratio > long.power_ratio
    assert short.power_ratio > 1.2
    assert long.power_ratio == pytest.approx(1, abs=0.04)
    assert middle.wait_s == pytest.approx(0.004, rel=0.1)


@pytest.mark.parametrize("seed", range(12))
def test_every_answer_decodes_and_keeps_to_the_caps_and_the_queues(seed):
    """From nearly idle to far overloaded, with a queue kept by hand."""
    first = random_request(seed, receiver=("paper", "shannon")[seed % 2], layers=1 + seed % 3)
    cell = first.cell
    allocator = make_allocator(AllocatorSettings(name="queue-aware"))
    queued_bits = first.queued_bits
    sent_bits = 0 * queued_bits
    for tti in range(25):
        request = replace(
            first,
            tti=tti,
            queued_bits=queued_bits,
            acked_bits=sent_bits,
            head_of_line_s=cell.tti_s * np.floor((queued_bits - 1) / first.queued_bits),
            delay_budget_s=np.full(cell.users, 0.02),
        )
        allocation = allocator(request)
        check_form(allocation, cell)
        check_decodes(allocation, request)
        sent_bits = (allocation.user_rates_bps(cell.users) * cell.tti_s + 1e-6).astype(np.int64)
        assert (sent_bits <= queued_bits).all()
        queued_bits = np.minimum(queued_bits - sent_bits + first.queued_bits, 20 * first.queued_bits)


def test_it_says_that_it_needs_a_delay_budget():
    with pytest.raises(InputError, match=r"--set traffic\.delay_budget_s"):
        run("ideal", ttis=2, allocator="queue-aware")
    with pytest.raises(InputError, match="delay budget"):
        allocate(random_gains(0), 1e6, allocator="queue-aware")


@links
@pytest.mark.parametrize("aim_s", [0.002, 0.008])
def test_the_mean_wait_is_the_one_aimed_at(link, aim_s):
    settings = link | {"allocator.delay_s": aim_s, "run.warmup_ttis": 150}
    records = recorded("ideal", 200, settings)[1][-200:]
    stay_s = np.mean([record.request.queued_bits for record in records]) / CELL["users.rate_bps"]
    assert stay_s - 1e-3 == pytest.approx(aim_s, rel=0.2)


@links
@pytest.mark.parametrize(
    "changes",
    [
        {"users.traffic": "poisson"},
        {"users.traffic": "bursts", "users.burst_s": 0.01, "users.idle_s": 0.03},
        {"allocator.delay_s": 10},
        {"fronthaul.outages": [{"rrh": 1, "start_s": 0.04, "end_s": 0.1}]},
    ],
    ids=str,
)
def test_nothing_is_lost_to_the_budget(link, changes):
    summary = summary_of(link | {"traffic.max_retransmissions": 6} | changes)
    assert summary["delivered_bits"] > 0
    assert summary["dropped_bits"] == 0


def test_users_with_no_time_to_wait_are_served_at_once():
    groups = [{"count": 3, "delay_budget_s": 0}]
    assert summary_of(SHANNON | {"users.groups": groups})["dropped_bits"] == 0


def test_only_the_ways_of_sharing_that_are_on_are_used():
    def ways(sharing):
        summary = summary_of(SHANNON | {"allocator.sharing": sharing, "users.rate_bps": 3e6}, ttis=30)
        return {way for way, count in summary["subcarriers_by_sharing"].items() if count} - {"idle", "sole"}

    assert [ways(sharing) for sharing in ([], ["sic-one-rrh"], ["reuse"])] == [set(), {"sic-one-rrh"}, {"reuse"}]


@links
def test_there_is_no_spike_at_the_start(link):
    powers_w = [record.on_air.total_power_w for record in recorded("ideal", 120, link | {"users.speed_kmh": 0})[1]]
    assert max(powers_w[:30]) < 1.5 * max(powers_w[60:])


@links
def test_a_full_buffer_gets_its_stated_rate(link):
    summary = summary_of(link | {"users.traffic": "full-buffer", "users.peak_rate_bps": 5e5, "run.warmup_ttis": 30})
    assert summary["delivered_rate_bps"] > (0.85 if link is NR else 0.99) * 6 * 5e5  # NR has RBGs to retransmit


@links
@pytest.mark.parametrize("load", [{"users.traffic": "full-buffer"}, {"users.rate_bps": 2e7}], ids=str)
def test_an_overload_is_shared_and_carries_no_less_than_oma(link, load):
    settings = link | load | {"cell.max_power_w": 0.01, "run.warmup_ttis": 40}
    ours = summary_of(settings, ttis=60)
    oma = summary_of(settings | {"allocator.name": "oma-das"}, ttis=60)
    assert ours["rrhs_clipped"] == 0
    assert ours["users_served"] == 6
    assert ours["delivered_rate_bps"] > oma["delivered_rate_bps"]


@pytest.mark.parametrize("budget_s", [0.05, 2])
def test_full_buffers_neither_starve_files_nor_strand_their_last_bits(budget_s):
    groups = [
        {"name": "files", "count": 4, "traffic": "poisson", "rate_bps": 1e6, "packet_bits": 50_000},
        {"name": "full", "count": 2, "traffic": "full-buffer"},
    ]
    settings = {"users.count": 6, "users.groups": groups, "traffic.delay_budget_s": budget_s, "run.warmup_ttis": 100}
    found = run("mixed", allocator="queue-aware", ttis=400, settings=settings).summary["groups"]
    assert found["files"]["packet_loss_share"] == 0
    assert found["files"]["delivered_rate_bps"] > 0.9 * found["files"]["offered_rate_bps"]
    assert found["files"]["delay_p95_s"] < 0.05
    assert found["full"]["delivered_rate_bps"] > 1e7


def test_queues_that_are_still_filling_draw_a_warning_and_are_no_missed_rate():
    filling = summary_of(SHANNON | {"traffic.delay_budget_s": 2}, ttis=300)
    settled = summary_of(SHANNON, ttis=300)
    assert [any("mean power is underestimated" in note for note in s["notes"]) for s in (filling, settled)] == [
        True,
        False,
    ]
    assert filling["users_met_rate"] == settled["users_met_rate"] == 6
