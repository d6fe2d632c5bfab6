"""Each effect of the fronthaul, against a figure that is worked out without the emulator."""

from functools import partial

import numpy as np
import pytest

from emulator import InputError, run
from nodes.fronthaul.grants import PlainGrantCodec, Transmission
from nodes.fronthaul.link import Link, LinkQuality
from protocols.fronthaul import GRANT, open_socket_pairs
from tests.support import SMALL, recorded


@pytest.mark.parametrize("transport", ["inproc", "ipc", "tcp"])
def test_a_busy_line_queues_by_real_size_and_drops_past_its_limit(transport):
    quality = LinkQuality(latency_ns=5000, jitter_ns=0, loss=0, capacity_bps=8e9, queue_ns=2500)  # a byte a ns
    with open_socket_pairs(transport, 1) as (pair,):
        link = Link(pair.bbu, pair.rrh, quality, np.random.default_rng(0))
        assert [link.send(0, bytes([number]) * 1000) for number in range(5)] == [True, True, True, False, False]
        arrived = [
            [message[0] for message in iter(partial(link.receive, now_ns), None)]
            for now_ns in (5999, 6000, 7999, 10**9)
        ]
        assert arrived == [[], [0], [1], [2]]


def test_each_rrh_gets_only_its_own_share():
    record = recorded(ttis=1, allocator="mut-sing-sic")[1][0]
    shares = PlainGrantCodec(record.request.cell).split(Transmission(record.allocation))
    for rrh, share in enumerate(shares):
        own = record.allocation.rrh == rrh
        assert np.frombuffer(share, GRANT)["power_w"].tolist() == record.allocation.power_w[own].tolist()
    without_first, _ = PlainGrantCodec(record.request.cell).join([b"", *shares[1:]])
    assert np.array_equal(
        without_first.allocation.user, np.where(record.allocation.rrh == 0, -1, record.allocation.user)
    )


def test_a_lost_share_is_not_on_the_air():
    result, records = recorded(ttis=800, settings={"fronthaul.loss": [0, 0.25, 0, 0], "fronthaul.silence_ttis": 99})
    allocated, sent = (sum(getattr(r, part).rrh_powers_w(4) > 0 for r in records) for part in ("allocation", "on_air"))
    np.testing.assert_allclose(sent / allocated, [1, 0.75, 1, 1], atol=0.04)
    assert result.summary["fronthaul"]["messages_lost"] == pytest.approx(0.25 * 2 * 800, rel=0.12)


def test_a_share_that_jitter_makes_late_is_not_sent():
    """Uniform jitter of 0.8 ms exceeds the 0.6 ms that the lead leaves for it a quarter of the time."""
    settings = {"fronthaul.latency_s": 2e-4, "fronthaul.jitter_s": 8e-4, "cell.rrhs": 1}
    result, records = recorded(ttis=1500, settings=SMALL | settings | {"fronthaul.lead_s": 8e-4})
    assert result.summary["fronthaul"]["allocations_late"] / 1500 == pytest.approx(0.25, abs=0.03)
    assert np.mean([record.on_air.total_power_w == 0 for record in records]) == pytest.approx(0.25, abs=0.03)
    assert run("ideal", ttis=300, settings=SMALL | settings).summary["fronthaul"]["allocations_late"] == 0


def test_a_line_that_is_too_thin_carries_its_capacity_and_ages_the_csi():
    summary = run("ideal", ttis=1000, settings=SMALL | {"cell.rrhs": 1, "fronthaul.capacity_bps": 2e6}).summary
    fronthaul = summary["fronthaul"]
    assert fronthaul["uplink_bps"] > 2.3e6
    assert fronthaul["messages_lost"] / 1000 == pytest.approx(1 - 2e6 / fronthaul["uplink_bps"], abs=0.01)
    assert 0.006 < summary["mean_csi_age_s"] < 0.009  # the queue of 5 ms, and both trips


@pytest.mark.parametrize("latency_ttis", [0, 1, 3])
def test_service_recovers_within_the_stated_ttis_of_a_failure(latency_ttis):
    outage = {"fronthaul.outages": [{"rrh": 1, "start_s": 0.02, "end_s": 0.05}], "users.speed_kmh": 0}
    result, records = recorded(ttis=80, settings=outage | {"fronthaul.latency_s": latency_ttis * 1e-3})
    round_trip = 2 * latency_ttis
    short = np.flatnonzero(result.per_tti["delivered_bits"] < 15 * 12_000)
    assert short.tolist() == list(range(20, 20 + 3 - 1 + round_trip))
    is_used = [record.on_air.rrh_powers_w(4)[1] > 0 for record in records]
    assert is_used[19:] == [True] + [False] * (30 + round_trip) + [True] * (30 - round_trip)
    assert 1 in records[19].serving_rrh
    assert 1 not in records[20].serving_rrh


def test_users_who_report_one_rrh_recover_too():
    settings = {"csi.strongest_rrhs": 1, "fronthaul.outages": [{"rrh": 0, "start_s": 0.05}]}
    assert run("walk", ttis=300, settings=settings).summary["delivered_share"] > 0.99


def test_a_user_reports_through_its_strongest_rrh(tmp_path):
    (tmp_path / "drive.csv").write_text("id,time,x,y\nu,0,0,10\nu,10,333,10\n")
    settings = {"mobility.place": "as-is", "run.tti_s": 0.05, "channel.shadowing_db": 0, "channel.profile": "none"}
    result, records = recorded(ttis=200, settings=settings, mobility=tmp_path / "drive.csv")
    serving = [record.serving_rrh[0] for record in records]
    assert serving == sorted(serving)
    assert 100 < serving.index(1) < 108
    assert result.summary["handovers"] == 1


@pytest.mark.parametrize(
    ("settings", "message"),
    [
        ({"fronthaul.latency_s": [0, 0]}, "lists 2 values for 4 RRHs"),
        ({"fronthaul.loss": []}, "lists 0 values for 4 RRHs"),
        ({"fronthaul.outages": [{"rrh": 4}]}, r"outages\[0\].rrh is 4"),
        ({"fronthaul.outages": [{"start_s": 2, "end_s": 1}]}, "must be after"),
        ({"fronthaul.capacity_bps": 100}, "it is in bit/s"),
    ],
)
def test_settings_that_do_not_fit_the_cell(settings, message):
    with pytest.raises(InputError, match=message):
        run("ideal", settings=settings)


def test_hysteresis_and_a_time_to_trigger_cure_ping_pongs(tmp_path):
    """A user sways 20 m about the border between two RRHs, 2.3 dB to each side, every 0.8 s."""
    (tmp_path / "t.csv").write_text(
        "id,time,x,y\n" + "".join(f"u,{0.4 * n},{166.7 + 12 * (-1) ** n},0\n" for n in range(11))
    )
    still = {"mobility.place": "as-is", "run.tti_s": 0.01, "channel.shadowing_db": 0, "channel.profile": "none"}

    def counts(**handover):
        settings = still | {f"handover.{key}": value for key, value in handover.items()}
        summary = run("ideal", ttis=400, settings=settings, mobility=tmp_path / "t.csv").summary
        return summary["handovers"], summary["ping_pongs"]

    assert counts(hysteresis_db=0) == (10, 9)
    assert counts(hysteresis_db=3) == (0, 0)
    assert counts(hysteresis_db=0, time_to_trigger_s=0.5) == (0, 0)
