"""Figures that must not flatter, against what the records add up to."""

import logging

import numpy as np
import pytest

from emulator import replay, run
from emulator.report.wording import summary_rows
from tests.support import SMALL, recorded


def words(summary):
    return dict(summary_rows(summary))


def test_percentiles_and_outage_are_those_of_the_drops():
    result, records = recorded("paper", 200, {"cell.max_power_w": 20, "allocator.name": "oma-das"})
    summary = result.summary
    powers_w = [record.on_air.total_power_w for record in records]
    assert [summary[f"power_{name}_w"] for name in ("p50", "p95", "max")] == pytest.approx(
        np.percentile(powers_w, [50, 95, 100])
    )
    is_short = np.array([record.reception.user_rates_bps < 11.9999e6 for record in records])
    assert summary["outage_share"] == pytest.approx(is_short.mean())
    assert summary["outage_share"] > 0
    assert summary["outage_tti_share"] == pytest.approx(is_short.any(axis=1).mean())
    assert summary["user_rate_p5_bps"] == pytest.approx(np.percentile(result.per_user["delivered_rate_bps"], 5))
    assert "at least one user did in" in words(summary)["Outage"]
    assert run("ideal", ttis=5).summary["outage_share"] == 0


def test_an_overloaded_cell_shows_its_loss_beside_its_delay():
    overload = SMALL | {"users.peak_rate_bps": 1e6, "traffic.delay_budget_s": 0.01}
    summary = run("ideal", ttis=500, settings=overload).summary
    lost = summary["packets_offered"] - summary["packets_delivered"] - 4 * 10  # ten of each user's still wait
    assert summary["packet_loss_share"] == pytest.approx(lost / (lost + summary["packets_delivered"]))
    assert summary["packet_loss_share"] > 0.98
    assert words(summary)["Packets"].startswith("1.8 % of 2,000 delivered, 98.2 % lost")


def test_a_failure_that_is_repaired_in_time_is_no_outage():
    result, records = recorded("walk", 200, SMALL | {"traffic.max_retransmissions": 1})
    has_lost = np.array([record.dropped_bits.any(axis=1) for record in records])
    assert result.summary["outage_share"] == pytest.approx(has_lost.mean())
    assert 0 < result.summary["outage_share"] < result.summary["error_rate"]


def test_users_with_no_traffic_have_no_rate_to_miss():
    result = run("ideal", ttis=10, settings=SMALL | {"users.rate_bps": [0, 1e6, 0, 1e6]})
    assert result.per_user["met_rate"].all()
    assert words(result.summary)["Satisfied users"] == "2 of 2 got at least 99 % of their bits; 2 had no traffic"
    assert result.summary["user_rate_p5_bps"] == pytest.approx(1e6)


@pytest.mark.parametrize("changes", [{"run.tti_s": 0.1}, {"fronthaul.latency_s": 0.03}])
def test_packets_that_cannot_meet_their_budget_are_late(changes, caplog):
    summary = run("walk", ttis=20, settings=SMALL | changes | {"link.margin_db": 20}).summary
    assert summary["delay_p50_s"] > 0.02
    assert summary["packets_late"] == summary["packets_delivered"] > 0
    assert summary["packet_loss_share"] == 1
    assert summary["users_met_rate"] == 0
    assert any(r.levelno == logging.WARNING and "traffic.delay_budget_s is 0.02" in r.message for r in caplog.records)


@pytest.mark.parametrize(
    ("settings", "said"),
    [
        ({"csi.snr_db": 0}, "decode with a perfect channel estimate"),
        ({"csi.strongest_rrhs": 2, "allocator.name": "noma-cas"}, "never serves a user who does not report it"),
        ({"csi.loss": 1}, "no bit, as no CSI report reached the BBU"),
        ({"users.traffic": "poisson", "users.rate_bps": 1}, "no bit, as no packet arrived"),
        ({"link.margin_db": -10}, "no bit, as nothing was decoded"),
    ],
)
def test_the_run_says_what_its_figures_rest_on(settings, said):
    (note,) = run("ideal", ttis=5, settings=SMALL | settings).summary["notes"]
    assert said in note


def test_it_says_nothing_of_receivers_that_have_an_error():
    settings = SMALL | {"csi.snr_db": 30, "receiver.estimation_snr_db": 30, "link.margin_db": 9}
    assert run("ideal", ttis=2, settings=settings).summary["notes"] == []


def test_consumed_power_follows_the_earth_model():
    earth = {"consumption.static_w": 84, "consumption.slope": 2.8, "consumption.sleep_w": 56}
    result, records = recorded("paper", 30, earth | {"users.count": 2})
    powers_w = np.array([record.on_air.rrh_powers_w(4) for record in records])
    assert 0 < (powers_w > 0).mean() < 1
    expected_w = np.where(powers_w > 0, 84 + 2.8 * powers_w, 56).sum(axis=1).mean()
    assert result.summary["consumed_power_w"] == pytest.approx(expected_w)
    assert "per delivered bit" in words(result.summary)["Transmit power"]
    assert run("ideal", ttis=1).summary["consumed_power_w"] is None


def test_a_warm_up_is_run_and_left_out(tmp_path):
    whole = run("drive", ttis=90, settings=SMALL).per_tti
    result, records = recorded("drive", 60, SMALL | {"run.warmup_ttis": 30}, record=tmp_path / "t")
    summary = result.summary
    assert [record.tti for record in records] == result.per_tti["tti"].tolist() == list(range(30, 90))
    assert summary["mean_power_w"] == pytest.approx(whole["power_w"][30:].mean())
    assert summary["delivered_bits"] == whole["delivered_bits"][30:].sum()
    assert summary["offered_bits"] == summary["delivered_bits"] + summary["dropped_bits"] + summary["pending_bits"]
    assert summary["pending_bits"] >= 0
    for again in (replay(tmp_path / "t", verify=True), replay(tmp_path / "t", allocator="srrh-lpo")):
        assert again.summary["fingerprint"] == summary["fingerprint"]
        assert again.summary["offered_bits"] == summary["offered_bits"]


def test_the_distribution_of_sinr_is_that_of_the_layers():
    result, records = recorded("walk", 20)
    sinr_db = 10 * np.log10(np.concatenate([record.reception.sinr[record.on_air.user >= 0] for record in records]))
    values_db, counts = result._distributions["sinr_db"]
    np.testing.assert_allclose(np.repeat(values_db, counts.astype(int)), np.sort(sinr_db), atol=0.0501)
