"""Start-up, the pacing of backlogs, and full buffers."""

import numpy as np
import pytest

from emulator import InputError, replay, run
from emulator.report.wording import summary_rows
from tests.support import SMALL, recorded

STATIC = {"mobility.model": "static", "traffic.delay_budget_s": 0.02}
FULL = SMALL | {"users.traffic": "full-buffer", "cell.max_power_w": 1}


@pytest.mark.parametrize(
    "changes", [{}, {"fronthaul.jitter_s": 1e-3}, {"csi.period_ttis": 8}, {"allocator.name": "joint"}]
)
def test_latency_costs_no_power_on_a_channel_that_stands_still(changes):
    summaries = [
        run("ideal", ttis=40, settings=STATIC | changes | {"fronthaul.latency_s": s}).summary for s in (0, 1e-3, 3e-3)
    ]
    powers_w = [summary["mean_power_w"] for summary in summaries]
    assert powers_w == pytest.approx([powers_w[0] if "allocator.name" in changes else 5.31] * 3, rel=0.02)
    assert [summary["delivered_share"] for summary in summaries] == [1] * 3


def test_a_newcomers_backlog_is_spread_over_its_delay_budget(tmp_path):
    (tmp_path / "t.csv").write_text("id,time,x,y\na,0,0,50\na,1,0,50\nb,0.01,90,0\nb,1,90,0\n")
    result, records = recorded(ttis=200, settings=STATIC | {"fronthaul.latency_s": 3e-3}, mobility=tmp_path / "t.csv")
    sent = np.array([record.allocation.user_rates_bps(2)[1] for record in records]) / 12e6
    first = int(np.flatnonzero(sent)[0])
    assert first == 10 + 6
    assert sent[first] == pytest.approx(1 + 6 / 17, rel=1e-3)  # 6 TTIs' worth, and 17 TTIs in which to send
    assert sent[first] == sent.max()
    assert sent[-1] == pytest.approx(1)
    assert result.summary["dropped_bits"] == 0


@pytest.mark.parametrize(("budget_s", "most"), [(0.02, 1.2), (0.2, 1.06)])
def test_an_outages_backlog_is_sent_the_slower_the_more_time_it_has(budget_s, most):
    outage = {"fronthaul.outages": [{"rrh": 1, "start_s": 0.01}], "traffic.max_retransmissions": 3}
    result, records = recorded(ttis=100, settings=STATIC | outage | {"traffic.delay_budget_s": budget_s})
    assert 1.005 < max(record.request.rates_bps.max() for record in records) / 12e6 < most
    assert result.summary["dropped_bits"] == 0


def test_a_backlog_whose_time_runs_out_is_sent_at_the_peak_rate():
    outage = {"fronthaul.outages": [{"rrh": 0, "start_s": 0.01, "end_s": 0.028}], "traffic.max_retransmissions": 3}
    _, records = recorded(ttis=40, settings=STATIC | SMALL | outage | {"cell.rrhs": 1})
    assert max(record.request.rates_bps.max() for record in records) == pytest.approx(1.5 * 2e6)


def test_a_full_buffer_fills_every_layer_and_the_summary_leads_with_throughput():
    result, records = recorded(ttis=30, settings=FULL, allocator="proportional-fair")
    summary = result.summary
    rates_bps = result.per_user["delivered_rate_bps"]
    sent_bps = np.mean([record.on_air.rate_bps.sum() for record in records])
    assert summary["delivered_rate_bps"] == pytest.approx(sent_bps, rel=1e-4)
    assert summary["offered_bits"] == summary["delivered_bits"]
    assert summary["spectral_efficiency_bps_hz"] == pytest.approx(sent_bps / 10e6, rel=1e-4)
    assert summary["fairness"] == pytest.approx(rates_bps.mean() ** 2 / (rates_bps**2).mean())
    assert summary["shed_bits"] == 0
    assert summary["outage_share"] is None
    assert summary["delay_p99_s"] is None
    labels = [label for label, _ in summary_rows(summary)[:4]]
    assert labels == ["Throughput", "Spectral efficiency", "User rates", "Fairness"]


def test_a_group_may_have_full_buffers_and_a_what_if_draws_its_own_bits(tmp_path):
    settings = SMALL | {"users.groups": [{"count": 2, "traffic": "full-buffer"}], "cell.max_power_w": 1}
    result = run("walk", ttis=60, settings=settings, allocator="round-robin", record=tmp_path / "t")
    assert result.per_user["offered_bits"][2:].tolist() == [60 * 2000] * 2
    assert (result.per_user["offered_bits"][:2] > 60 * 2000).all()
    assert result.summary["packets_offered"] == 120
    assert result.summary["users_with_target"] == 2
    assert replay(tmp_path / "t", verify=True).summary["delivered_bits"] == result.summary["delivered_bits"]
    direct = run("walk", ttis=60, settings=settings, allocator="max-rate").summary
    assert replay(tmp_path / "t", allocator="max-rate").summary["fingerprint"] == direct["fingerprint"]


@pytest.mark.parametrize("name", ["srrh-lpo", "joint"])
def test_a_power_minimiser_needs_a_cap_for_a_full_buffer(name):
    with pytest.raises(InputError, match=r"full buffer.*cell\.max_power_w"):
        run("ideal", allocator=name, settings={"users.traffic": "full-buffer"})
    summary = run("ideal", ttis=5, allocator=name, settings=FULL).summary
    assert 0.5 < summary["mean_power_w"] <= 3 + 1e-9
    assert summary["users_served"] == 4
