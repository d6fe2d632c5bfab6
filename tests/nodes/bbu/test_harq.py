"""Sending on the NR link: throughput by hand, HARQ, and schedulers that know nothing of either."""

import re
import sys

import numpy as np
import pytest
from hypothesis import given, settings
from hypothesis import strategies as st
from scipy.optimize import brentq

from emulator import Allocation, RunError, block_error_rate, load_trace, replay, run, transport_block_bits
from emulator.traces.array_layout import arrays_of
from tests.support import NOMARAN, NR, ROOT, flat_nr_link, recorded, some


def whole_band(mcs):
    def schedule(request):
        allocation = Allocation.empty(52)
        allocation.user[:, 0] = 0
        allocation.rrh[:, 0] = 0
        allocation.power_w[:, 0] = 1 / 52
        allocation.mcs = np.full((52, 2), mcs)
        return allocation

    return schedule


def bits_of(mcs, table=1):
    return transport_block_bits(table=table, mcs=mcs, prbs=52, symbols=12, dmrs_re=12, overhead_re=0)


def ten_percent_db(mcs):
    return brentq(lambda db: block_error_rate([db] * 52, table=1, mcs=mcs, bits=bits_of(mcs)) - 0.1, -20, 40)


@pytest.mark.parametrize(
    ("snr_db", "table", "mcs", "bits"),
    # 52 PRBs of 132 data elements, through the steps of TS 38.214 5.1.3.2.
    [(0.0, 1, 5, 5120), (7.5, 1, 14, 14856), (13.2, 1, 21, 24576), (40, 1, 28, 37896), (40, 2, 27, 51216)],
)
def test_one_user_on_a_flat_channel_gets_the_tables_throughput(snr_db, table, mcs, bits):
    summary = run(
        "ideal", ttis=200, allocator="round-robin", settings=flat_nr_link(snr_db) | {"nr.mcs_table": table}
    ).summary
    assert summary["blocks"]["mean_mcs"] == mcs
    assert bits_of(mcs, table) == bits
    assert block_error_rate(snr_db, table=table, mcs=mcs, bits=bits) < 0.1
    assert snr_db == 40 or block_error_rate(snr_db, table=table, mcs=mcs + 1, bits=bits_of(mcs + 1)) > 0.1
    assert summary["delivered_bits"] == bits * (200 - sum(summary["blocks"]["failed_by_attempt"]))
    assert summary["delivered_rate_bps"] == pytest.approx(bits * 1e3, rel=0.02)


@pytest.mark.parametrize(("combining", "gain_db"), [("chase", 3.0103), ("incremental", 4.4)])
def test_a_second_attempt_gains_what_it_should(combining, gain_db):
    """Chase combining by theory, and incremental redundancy as measured at link level for this MCS."""

    def second_failures(offset_db):
        changes = flat_nr_link(ten_percent_db(9) - gain_db + offset_db) | {
            "nr.combining": combining,
            "nr.max_attempts": 2,
        }
        blocks = run("ideal", ttis=1200, allocator=whole_band(9), settings=changes).summary["blocks"]
        assert blocks["failed_by_attempt"][0] == blocks["sent_by_attempt"][0]
        return blocks["failed_by_attempt"][1] / blocks["sent_by_attempt"][1]

    reach_db = 0.05 if combining == "chase" else 0.25
    assert second_failures(-reach_db) > 0.1 > second_failures(reach_db)


def test_a_retransmission_waits_for_its_acknowledgement_and_keeps_its_block():
    changes = flat_nr_link(-30) | {"nr.ack_delay_slots": 3, "fronthaul.latency_s": 1e-3, "nr.harq_processes": 2}
    result, records = recorded(ttis=22, settings=changes, allocator=whole_band(7))
    sent = {
        r.tti: (int(r.blocks.attempt[0, 0]), int(r.blocks.process[0, 0])) for r in records if r.on_air.total_power_w
    }
    assert sent == {5 * (n // 2) + n % 2: (n // 2 % 4, n % 2) for n in range(10)}  # two processes stall
    assert all(r.request.harq_power_w.sum() == pytest.approx(int(r.blocks.attempt.max() > 0)) for r in records)
    assert result.summary["dropped_bits_by_cause"]["retry_limit"] == 2 * bits_of(7)


def test_a_block_that_runs_out_of_attempts_may_go_back_to_the_queue():
    changes = flat_nr_link(ten_percent_db(9) - 0.2) | {
        "nr.max_attempts": 1,
        "users.traffic": "constant",
        "users.rate_bps": 1e6,
    }
    lost_at_once, lost_after_retries = [
        run(
            "ideal",
            ttis=300,
            allocator=whole_band(9),
            settings=changes | {"traffic.max_retransmissions": n, "traffic.delay_budget_s": 1},
        ).summary["dropped_bits"]
        for n in (0, 30)
    ]
    assert lost_at_once > 30_000
    assert lost_after_retries == 0


def test_an_outside_schedulers_powers_are_never_changed():
    answers = {}

    def random_layers(request):
        chance = np.random.default_rng(request.tti)
        allocation = Allocation.empty(52)
        allocation.user[:] = [chance.permutation(15)[:2] for _ in range(52)]
        allocation.rrh[:] = chance.integers(4, size=(52, 2))
        allocation.power_w[:] = chance.uniform(0, 0.1, (52, 2))
        answers[request.tti] = allocation
        return allocation

    for record in recorded("walk", 30, NR | {"users.rate_bps": 1e5}, allocator=random_layers)[1]:
        is_new = record.blocks.attempt == 0
        answer = answers[record.tti]
        assert np.array_equal(record.on_air.power_w[is_new], answer.power_w[is_new])
        assert np.array_equal(is_new.any(axis=1), ~record.request.harq_power_w.any(axis=1))
        assert not record.request.gains[:, ~is_new.any(axis=1)].any()


def test_an_mcs_outside_the_table_is_refused_by_name():
    with pytest.raises(RunError, match=r"mcs\[0\]\[0\] is 29; it must be 0 to 28"):
        run("ideal", allocator=whole_band(29), settings=flat_nr_link(0))


REAL = NR | {"csi.report": "cqi", "csi.period_ttis": 5, "users.rate_bps": 1e6, "traffic.delay_budget_s": 0.05}


def test_the_protocol_pages_scheduler_delivers_bits(tmp_path):
    page = (ROOT / "docs" / "reference" / "scheduler-protocol.md").read_text(encoding="utf-8")
    (tmp_path / "tiny.py").write_text(re.search(r"(?s)<<'END'\n(.*?)\nEND", page)[1])
    summary = run("walk", ttis=60, settings=REAL, scheduler_command=[sys.executable, tmp_path / "tiny.py"]).summary
    assert summary["delivered_share"] > 0.3


def test_a_built_in_allocator_gives_the_same_from_another_process():
    outside = run("walk", ttis=40, settings=REAL, scheduler_command=[*NOMARAN, "scheduler", "--allocator", "srrh-lpo"])
    assert outside.summary["fingerprint"] == run("walk", ttis=40, settings=REAL).summary["fingerprint"]


@pytest.mark.parametrize("lean", [False, True])
def test_a_trace_carries_the_blocks_and_verifies(lean, tmp_path):
    result, records = recorded("outage", 60, REAL | {"nr.combining": "incremental"}, record=tmp_path / "t", lean=lean)
    assert result.summary["blocks"]["sent_by_attempt"][1] > 0
    for kept, live in zip(load_trace(tmp_path / "t"), records, strict=True):
        np.testing.assert_equal(arrays_of(kept), arrays_of(live))
    assert replay(tmp_path / "t", verify=True).summary["blocks"] == result.summary["blocks"]
    assert replay(tmp_path / "t", verify=True, start=30).summary["ttis"] == 30
    assert replay(tmp_path / "t", allocator="srrh-lpo").summary["fingerprint"] == result.summary["fingerprint"]


@settings(max_examples=60)
@given(
    st.fixed_dictionaries(
        {
            "run.seed": st.integers(0, 99),
            "users.count": st.integers(1, 9),
            "cell.rrhs": st.integers(1, 3),
            "cell.layers": some(None, None, 1, 4),
            "cell.max_power_w": some(1e-4, 20),
            "users.rate_bps": some(333.3, 1e6, 2e7),
            "users.traffic": some("constant", "poisson", "full-buffer"),
            "users.speed_kmh": some(0, 100),
            "allocator.name": some(
                "oma-cas", "srrh-lpo", "mut-sing-sic", "joint", "max-rate", "proportional-fair-noma"
            ),
            "csi.report": some("amplitudes", "cqi"),
            "csi.period_ttis": some(1, 5),
            "csi.strongest_rrhs": some(None, 1),
            "fronthaul.latency_s": some(0, 2e-3),
            "fronthaul.jitter_s": some(0, 3e-3),
            "fronthaul.loss": some(0, 0.3),
            "fronthaul.outages": some([], [{"rrh": 0, "start_s": 0.01, "end_s": 0.025}]),
            "traffic.delay_budget_s": some(0, 0.015, 1),
            "traffic.max_retransmissions": some(0, 3),
            "link.margin_db": some(0, -5),
            "link.target_error_rate": some(None, 0.2),
            "receiver.estimation_snr_db": some(None, 15),
            "nr.harq_processes": some(1, 16),
            "nr.ack_delay_slots": some(1, 4),
            "nr.max_attempts": some(1, 4),
            "nr.rbg_prbs": some(None, 1, 16),
        }
    )
)
def test_bits_are_conserved_under_random_settings(changes):
    result, records = recorded(ttis=40, settings=NR | changes)
    summary = result.summary  # its pending bits are counted in the queues and HARQ's buffers
    assert summary["offered_bits"] == summary["delivered_bits"] + summary["dropped_bits"] + summary["pending_bits"]
    assert summary["rrhs_clipped"] == 0
    for record in records:
        assert (record.delivered_bits <= record.reception.user_rates_bps * 1.000001e-3).all()
        assert all(len(set(users[users >= 0])) == (users >= 0).sum() for users in record.on_air.user)
    if changes["traffic.delay_budget_s"] and summary["delay_max_s"]:
        assert summary["delay_max_s"] <= changes["traffic.delay_budget_s"] + 1e-12


@pytest.mark.parametrize("allocator", ["round-robin", "max-rate", "proportional-fair"])
def test_the_orthogonal_baselines_send_a_user_one_block_in_a_slot(allocator):
    result, records = recorded("nr", 150, {"users.traffic": "full-buffer", "run.warmup_ttis": 0}, allocator=allocator)
    assert result.summary["blocks"]["sent_by_attempt"][1] > 10
    for record in records:
        is_first_prb = record.blocks.first_prb == np.arange(52)[:, None]
        assert np.bincount(record.on_air.user[is_first_prb]).max() == 1
        is_again = record.blocks.attempt > 0
        told = np.argwhere(record.request.harq_prbs.T).tolist()
        assert told == sorted([n, record.on_air.user[n, layer]] for n, layer in np.argwhere(is_again))


def test_a_retransmission_leaves_the_other_rrhs_their_prbs_even_if_only_two_send():
    two = {"users.traffic": "full-buffer", "users.count": 2, "users.positions_m": [[10, 10], [330, 20]]}
    _, records = recorded("nr", 100, two | {"link.target_error_rate": 0.5}, allocator="proportional-fair")
    assert all(np.count_nonzero(record.on_air.rrh_powers_w(4)) == 2 for record in records)


@pytest.mark.parametrize("allocator", ["oma-das", "mut-sing-sic"])
def test_empty_layers_change_nothing(allocator):
    two, four = (run("nr", ttis=100, allocator=allocator, settings={"cell.layers": n}).summary for n in (2, 4))
    assert four["delay_mean_s"] == two["delay_mean_s"]
    assert four["mean_power_w"] == pytest.approx(two["mean_power_w"])


@pytest.mark.parametrize("allocator", ["srrh-lpo", "mut-sing-sic"])
def test_no_single_slot_decides_the_mean_power(allocator):
    poisson = {"users.traffic": "poisson"}
    summary = run("nr", ttis=500, allocator=allocator, settings=poisson).summary
    capped = run("nr", ttis=500, allocator=allocator, settings=poisson | {"cell.max_power_w": 2}).summary
    assert summary["power_max_w"] < 0.1 * 500 * summary["mean_power_w"]
    assert summary["delivered_share"] > 0.99
    assert capped["mean_power_w"] == summary["mean_power_w"]
