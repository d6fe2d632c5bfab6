"""Queues, retransmission and link adaptation."""

import numpy as np
import pytest
from hypothesis import given, settings
from hypothesis import strategies as st

from emulator import make_allocator, run
from nodes.allocators import ALLOCATORS
from scenarios import bundled
from tests.support import SMALL, recorded, some

STILL = SMALL | {"users.speed_kmh": 0}


def assert_conserved(summary):
    assert summary["offered_bits"] == summary["delivered_bits"] + summary["dropped_bits"] + summary["pending_bits"]


def failing(share):
    """A scheduler that halves a subcarrier's power at random, so that it fails."""
    allocate = make_allocator("oma-das")
    chance = np.random.default_rng(0)

    def schedule(request):
        allocation = allocate(request)
        allocation.power_w[chance.random(request.cell.subcarriers) < share] /= 2
        return allocation

    return schedule


@pytest.mark.parametrize("name", bundled.NAMES)
def test_bits_are_conserved_in_every_bundled_scenario(name):
    summary = run(
        name,
        ttis=150,
        settings={"run.warmup_ttis": 0, "cell.users_per_rrh": 2} if name in ("uma", "umi", "office") else {},
    ).summary
    assert_conserved(summary)
    assert summary["delivered_share"] > 0.9


@settings(max_examples=60)
@given(
    st.fixed_dictionaries(
        {
            "run.seed": st.integers(0, 99),
            "users.count": st.integers(1, 9),
            "cell.subcarriers": some(1, 3, 8, 70),
            "cell.rrhs": st.integers(1, 3),
            "users.rate_bps": some(0, 333.3, 1e6, 2e7, 1e11),
            "users.traffic": some("constant", "poisson", "bursts", "full-buffer"),
            "users.burst_s": st.just(0.004),
            "users.idle_s": st.just(0.004),
            "users.speed_kmh": some(0, 50),
            "mobility.model": some("drop", "gauss-markov"),
            "allocator.name": some(
                "oma-cas", "srrh-lpo", "mut-sing-sic", "joint", "round-robin", "proportional-fair-noma"
            ),
            "cell.layers": some(None, None, 1, 3),
            "run.warmup_ttis": some(None, None, 7),
            "cell.max_power_w": some(None, 1e-4),
            "csi.period_ttis": some(1, 3),
            "csi.snr_db": some(None, 10),
            "csi.bits": some(None, 3),
            "csi.subband_subcarriers": some(1, 4),
            "csi.strongest_rrhs": some(None, 1),
            "csi.loss": some(0, 0.3, 1),
            "csi.predict": st.booleans(),
            "fronthaul.latency_s": some(0, 4e-4, 2e-3),
            "fronthaul.jitter_s": some(0, 3e-3),
            "fronthaul.loss": some(0, 0.3),
            "fronthaul.capacity_bps": some(None, 3e6),
            "fronthaul.lead_s": some(None, None, 1e-3),
            "fronthaul.outages": some([], [{"rrh": 0, "start_s": 0.01, "end_s": 0.02}]),
            "traffic.delay_budget_s": some(0, 0.015, 1),
            "traffic.max_retransmissions": some(0, 1, 9),
            "link.target_error_rate": some(None, 0.2),
            "receiver.estimation_snr_db": some(None, 15),
            "receiver.snr_gap_db": some(0, 3),
            "receiver.sic_residue": some(0, 0.01),
            "receiver.max_efficiency_bps_hz": some(None, 4),
        }
    )
)
def test_bits_are_conserved_under_random_settings(changes):
    if changes["users.traffic"] == "full-buffer" or ALLOCATORS[changes["allocator.name"]].spends_cap:
        changes["cell.max_power_w"] = 1e-4
    result, records = recorded(ttis=40, settings=changes)
    summary = result.summary
    users = result.per_user
    assert_conserved(summary)  # pending_bits is counted in the queues, not inferred
    assert (users["delivered_bits"] + users["dropped_bits"] <= users["offered_bits"]).all()
    assert 0 <= summary["mean_power_w"] < np.inf
    assert summary["rrhs_clipped"] == 0
    for record in records:
        assert (
            record.delivered_bits <= record.reception.user_rates_bps * 1.000001e-3 + changes["cell.subcarriers"]
        ).all()
    if not summary["full_buffer"] and any(
        (record.packets_done[:, 1] > 1).any() for record in records
    ):  # a first TTI is always granted
        assert summary["delay_max_s"] <= changes["traffic.delay_budget_s"] + 1e-12


def test_bits_are_conserved_as_users_leave():
    summary = run("city", ttis=1100, settings={"cell.subcarriers": 8, "users.rate_bps": 5e5}).summary
    assert_conserved(summary)
    assert summary["dropped_bits_by_cause"]["user_left"] > 0


def test_the_mean_delay_is_that_of_an_m_d_1_queue():
    """Service takes 4 TTIs at a load of 0.6. Slotted arrivals wait as long as Pollaczek and Khinchine say."""
    queue = {"users.traffic": "poisson", "users.packet_bits": 4000, "users.rate_bps": 6e5, "users.peak_rate_bps": 1e6}
    summary = run("ideal", ttis=6000, settings=STILL | queue | {"users.count": 8, "traffic.delay_budget_s": 10}).summary
    assert summary["delay_mean_s"] == pytest.approx(4e-3 * (1 + 0.6 / (2 * (1 - 0.6))), rel=0.05)


def test_an_overloaded_queue_drops_the_excess_at_its_budget():
    summary = run(
        "ideal", ttis=1000, settings=STILL | {"users.peak_rate_bps": 1.5e6, "traffic.delay_budget_s": 0.01}
    ).summary
    assert summary["delivered_share"] == 0.75
    assert summary["dropped_bits_by_cause"]["delay_budget"] == pytest.approx(0.25 * summary["offered_bits"], rel=0.04)
    assert summary["delay_max_s"] == pytest.approx(0.01)


@pytest.mark.parametrize("retries", [0, 1, 2])
def test_each_retransmission_multiplies_the_loss_by_the_error_rate(retries):
    changes = {"traffic.max_retransmissions": retries, "traffic.delay_budget_s": 1, "users.peak_rate_bps": 1e8}
    summary = run("ideal", ttis=1500, allocator=failing(0.4), settings=STILL | changes).summary
    lost = summary["dropped_bits_by_cause"]["retry_limit"] / summary["offered_bits"]
    assert lost == pytest.approx(0.4 ** (retries + 1), rel=0.08)


def test_a_retransmission_waits_for_its_feedback_to_cross_the_fronthaul():
    changes = {"fronthaul.latency_s": 2e-3, "traffic.max_retransmissions": 1, "traffic.delay_budget_s": 1}
    _, records = recorded(ttis=12, settings=STILL | changes, allocator=failing(1))
    assert [record.tti for record in records if record.on_air.total_power_w][:1] == [0]
    assert [record.tti for record in records if record.request.failed_bits.any()][:1] == [1 + 2 + 2]


def test_bits_whose_acknowledgement_is_lost_are_sent_twice_but_count_once():
    changes = {"fronthaul.loss": 0.2, "traffic.max_retransmissions": 50, "traffic.delay_budget_s": 1}
    result, records = recorded(
        ttis=1000, settings=STILL | changes | {"users.peak_rate_bps": 1e7, "fronthaul.silence_ttis": 99}
    )
    decoded_bits = sum(record.reception.user_rates_bps.sum() for record in records) * 1e-3
    assert 0.99 < result.summary["delivered_share"] <= 1
    assert decoded_bits / result.summary["delivered_bits"] == pytest.approx(1 / 0.8, rel=0.04)


@pytest.mark.parametrize("name", ["walk", "drive"])
def test_walk_and_drive_deliver_with_no_margin_set_by_hand(name):
    result = run(name, ttis=2000)
    scenario = result.scenario
    summary = result.summary
    late = slice(1000, None)
    assert scenario.link.margin_db == 0
    assert scenario.users.rate_bps == 4e6
    assert scenario.cell.carrier_hz == 2e9
    assert scenario.csi.snr_db is not None
    assert summary["mean_csi_age_s"] >= 0.002 - 1e-12
    assert summary["delivered_share"] >= 0.99
    assert summary["delay_max_s"] <= 0.02
    settled = result.per_tti["layers_failed"][late].sum() / result.per_tti["layers_sent"][late].sum()
    assert settled == pytest.approx(scenario.link.target_error_rate, rel=0.2)


@pytest.mark.parametrize("changes", [{"cell.subcarriers": 512}, {"run.tti_s": 0.25e-3}, {"users.count": 2}])
def test_the_margin_does_not_swing_with_many_layers_or_a_long_round_trip(changes):
    _, records = recorded("walk", 500, {"users.count": 4} | changes)
    assert np.ptp([record.request.margin_db for record in records[200:]], axis=0).max() < 1.5


def test_users_who_take_turns_catch_up():
    changes = {"users.count": 25, "cell.subcarriers": 8, "users.rate_bps": 1e5}
    assert run("walk", ttis=400, settings=changes).summary["delivered_share"] > 0.97


def test_with_no_delay_budget_nothing_is_paced():
    assert run("ideal", ttis=50, settings=SMALL | {"users.traffic": "poisson"}).summary["delivered_share"] == 1


def test_a_lower_target_is_met_by_a_higher_margin():
    margins_db = []
    for target in (0.03, 0.3):
        table = run("drive", ttis=1200, settings={"link.target_error_rate": target}).per_tti
        settled = table["layers_failed"][600:].sum() / table["layers_sent"][600:].sum()
        assert settled == pytest.approx(target, rel=0.2)
        margins_db.append(table["margin_db"][-1])
    assert margins_db[0] > margins_db[1] + 0.5


@pytest.mark.parametrize("key", ["link.margin_db", "receiver.snr_gap_db"])
def test_a_margin_or_a_gap_costs_exactly_its_decibels(key):
    exact = {"allocator.name": "oma-das", "allocator.rho_w": 0}
    plain, backed_off = (run("ideal", ttis=5, settings=exact | {key: db}).summary for db in (0, 3))
    assert backed_off["mean_power_w"] / plain["mean_power_w"] == pytest.approx(10**0.3)
    assert backed_off["delivered_share"] == 1


def test_a_power_cap_holds_and_what_it_sheds_is_counted():
    result, records = recorded(ttis=30, settings={"cell.max_power_w": 0.05})
    assert max(record.on_air.rrh_powers_w(4).max() for record in records) <= 0.05 * (1 + 1e-9)
    summary = result.summary
    assert summary["layers_failed"] == 0
    assert summary["shed_bits"] == pytest.approx(summary["offered_bits"] - summary["delivered_bits"], abs=15 * 30)
    assert summary["shed_share"] > 0.05
    assert summary["fairness"] > 0.9


def test_the_efficiency_cap_bounds_the_goodput():
    changes = {"receiver.max_efficiency_bps_hz": 2, "allocator.name": "oma-das"}
    assert run("ideal", ttis=10, settings=changes).summary["delivered_rate_bps"] == pytest.approx(2 * 10e6, rel=1e-3)
