import json
from concurrent.futures import ThreadPoolExecutor

import numpy as np
import pytest

from emulator import InputError, allocate, load_result, run
from tests.support import SMALL, recorded


def test_ideal_delivers_every_bit():
    summary = run("ideal", ttis=300).summary
    assert summary["delivered_bits"] == summary["offered_bits"] == 300 * 15 * 12_000
    assert summary["sic_attempts"] > 0
    assert summary["sic_failures"] == 0


@pytest.mark.parametrize("allocator", ["srrh-lpo", "mut-sing-sic"])
def test_with_no_latency_a_tti_is_the_papers_snapshot(allocator):
    for record in recorded(ttis=5, allocator=allocator).records:
        snapshot = allocate(np.abs(record.amplitudes.astype(complex)) ** 2, 12e6, allocator)
        assert np.array_equal(record.on_air.user, snapshot.user)
        np.testing.assert_allclose(record.on_air.power_w, snapshot.power_w, rtol=1e-9)


def test_one_seed_gives_one_fingerprint_on_every_transport_even_at_once():
    def fingerprint(transport, seed=0):
        return run("outage", ttis=100, seed=seed, settings={"fronthaul.transport": transport}).summary["fingerprint"]

    other_seed = fingerprint("inproc", seed=1)
    with ThreadPoolExecutor(6) as pool:
        fingerprints = set(pool.map(fingerprint, ["inproc", "ipc", "tcp"] * 2))
    assert len(fingerprints) == 1
    assert other_seed not in fingerprints


@pytest.mark.parametrize("scenario", ["drive", "paper", "crowd"])
def test_the_world_is_the_same_whatever_the_allocator_or_the_length(scenario):
    first = recorded(scenario, 20, allocator="oma-cas").records
    second = recorded(scenario, 40, {"csi.snr_db": 5, "fronthaul.loss": 0.1}, allocator="mutsic-opad").records
    for one, other in zip(first, second, strict=False):
        assert np.array_equal(one.amplitudes, other.amplitudes)
        assert np.array_equal(one.positions_m, other.positions_m)
        assert one.packets_bits == other.packets_bits


@pytest.mark.parametrize("scenario", ["walk", "paper"])
def test_the_clock_changes_no_result(scenario):
    paced, free = (run(scenario, ttis=40, settings={"scheduler.clock": c}).summary for c in ("real-time", "lock-step"))
    assert paced["fingerprint"] == free["fingerprint"]
    assert paced["ttis_per_second"] <= 1001


def test_more_users_than_subcarriers_are_served_in_turn():
    result = run("ideal", ttis=60, settings={"users.count": 6, "cell.subcarriers": 2, "users.rate_bps": 1e6})
    assert result.per_user["served_ttis"].tolist() == [20] * 6
    assert result.summary["unserved_user_ttis"] == 60 * 4


@pytest.mark.parametrize(
    "settings",
    [{"users.count": 1}, {"cell.rrhs": 1}, {"users.rate_bps": 0}, {"users.rate_bps": [0, 1e6, 12345.6, 5e6]}],
)
def test_corners_deliver_everything(settings):
    summary = run("ideal", ttis=20, settings=SMALL | settings).summary
    assert summary["delivered_bits"] == summary["offered_bits"]
    json.dumps(summary, allow_nan=False)


def test_both_verdicts_show_whichever_receiver_was_chosen():
    by_paper, by_shannon = (
        run("paper", ttis=100, settings={"receiver.model": m}).summary for m in ("paper", "shannon")
    )
    verdicts = by_paper["mutual_sic"]
    assert by_shannon["mutual_sic"]["attempts"] == verdicts["attempts"]
    for model in ("paper", "shannon"):
        assert by_shannon["mutual_sic"][model] == pytest.approx(verdicts[model], rel=1e-12)
    assert verdicts["paper"] == {"cancelled": verdicts["attempts"], "decoded_share": pytest.approx(1)}
    assert verdicts["shannon"]["cancelled"] < 0.02 * verdicts["attempts"]
    assert by_shannon["delivered_share"] == pytest.approx(verdicts["shannon"]["decoded_share"], abs=1e-3)
    assert by_paper["delivered_share"] == 1
    assert run("ideal", ttis=2).summary["mutual_sic"] is None


def test_the_summary_is_what_the_records_add_up_to():
    result, records = recorded("outage", 80, allocator="joint")
    summary = result.summary
    powers_w = [record.on_air.total_power_w for record in records]
    np.testing.assert_allclose(result.per_tti["power_w"], powers_w)
    assert summary["mean_power_w"] == pytest.approx(np.mean(powers_w))
    assert sum(summary["rrh_power_w"]) == pytest.approx(np.mean(powers_w))
    assert summary["energy_per_bit_j"] == pytest.approx(sum(powers_w) * 1e-3 / summary["delivered_bits"])
    assert sum(summary["subcarriers_by_sharing"].values()) == pytest.approx(64)
    assert summary["layers_failed"] == sum(((r.on_air.user >= 0) & ~r.reception.decoded).sum() for r in records)
    assert summary["layers_failed"] == sum(summary["layers_failed_by_cause"].values())
    waits = [ttis for record in records for _, ttis in record.packets_done]
    spread_ttis = np.percentile(waits, 99, method="inverted_cdf") - np.percentile(waits, 50, method="inverted_cdf")
    assert summary["delay_p99_s"] - summary["delay_p50_s"] == pytest.approx(spread_ttis * 1e-3)


def test_a_result_is_written_read_back_and_run_again(tmp_path):
    result = run("city", ttis=30, out=tmp_path / "out")
    again = load_result(tmp_path / "out")
    assert again.summary == result.summary
    np.testing.assert_equal(again.per_tti, result.per_tti)
    np.testing.assert_equal(again.per_user, result.per_user)
    assert run(tmp_path / "out" / "scenario.toml").summary["fingerprint"] == result.summary["fingerprint"]
    assert (tmp_path / "out" / "ttis.csv").read_text().startswith("tti,time_s,power_w,offered_bits,")
    assert result.table("user").column("id").to_pylist() == result.per_user["id"].tolist()
    assert len(result.plot().axes) == 4
    with pytest.raises(InputError, match="already exists"):
        run(ttis=1, out=tmp_path / "out")
    run(ttis=1, out=tmp_path / "out", overwrite=True)
    assert load_result(tmp_path / "out").summary["ttis"] == 1


def test_an_output_never_lands_on_an_input_or_on_another_output(tmp_path):
    cars = tmp_path / "users.csv"
    scenario = tmp_path / "s.toml"
    cars.write_text(before := "id,time,x,y\na,0,0,0\na,1,1,1\n")
    scenario.write_text("")
    for places in ({"out": tmp_path}, {"record": cars}, {"record": scenario}):
        with pytest.raises(InputError, match="also an input"):
            run(scenario, mobility=cars, overwrite=True, **places)
    assert cars.read_text() == before
    with pytest.raises(InputError, match="also another output"):
        run(out=tmp_path / "o", record=tmp_path / "o" / "summary.json")
