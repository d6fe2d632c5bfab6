"""Precoders through the validator, the fronthaul, HARQ, results and traces."""

import sys
from functools import partial

import numpy as np
import pyarrow.parquet
import pytest

from emulator import Allocation, InputError, RunError, expect, load_trace, receive, replay, run
from emulator.report.explorer import explorer_data
from emulator.traces.array_layout import arrays_of
from tests.precoding.schedulers import mrt, strongest_four
from tests.support import NR, ROOT, nomaran_here, recorded

ARRAYS = {"cell.antennas": 2, "cell.layers": 4, "users.count": 6, "users.traffic": "full-buffer", "run.warmup_ttis": 0}
SMALL = ARRAYS | {"cell.subcarriers": 8}
SMALL_NR = ARRAYS | NR | {"cell.bandwidth_hz": 5e6}
ERRORS = {"sync.phase_error_deg": 5, "sync.time_error_s": 2e-9, "sync.frequency_error_hz": 3, "sync.period_s": 5e-3}
OUTSIDE = [sys.executable, ROOT / "tests" / "precoding" / "schedulers.py"]


def changed(change):
    def schedule(request):
        allocation = strongest_four(request)
        change(allocation)
        return allocation

    return schedule


@pytest.mark.parametrize(
    ("change", "message"),
    [
        (
            lambda a: setattr(a, "precoder", a.precoder[..., :4]),
            r"precoder has shape \[8, 4, 4\]; it must be \[8, 4, 8\]",
        ),
        (lambda a: setattr(a, "precoder", "beam"), "precoder holds something other than numbers"),
        (lambda a: a.precoder.__setitem__((2, 1, 5), np.nan), r"precoder\[2\]\[1\]\[5\] is \(nan\+0j\)"),
        (lambda a: a.precoder.__imul__(2), r"precoder\[0\]\[0\] has the norm 2;"),
    ],
)
def test_a_wrong_precoder_is_invalid_by_name(change, message):
    with pytest.raises(RunError, match=message):
        run("walk", ttis=2, settings=SMALL, allocator=changed(change))


def test_joint_transmission_on_cqi_is_refused_by_name():
    with pytest.raises(RunError, match=r'uses RRHs \[0, 1, 2, 3\], but csi\.report is "cqi"'):
        run("walk", ttis=2, settings=SMALL | {"csi.report": "cqi", "cell.layers": 6}, allocator=mrt)


@pytest.mark.parametrize("link", [SMALL, SMALL_NR])
def test_a_scheduler_with_no_precoder_sends_from_the_first_antennas(link):
    result, records = recorded("walk", 10, link, allocator="max-rate")
    assert result.summary["delivered_bits"] > 0
    assert any("other 1 were idle" in note for note in result.summary["notes"])
    np.testing.assert_allclose(records[3].gains, np.abs(records[3].amplitudes[..., ::2]) ** 2, rtol=1e-6)


def test_a_cap_acts_on_one_rrhs_part_alone():
    settings = SMALL | {"cell.max_power_w": [1e-3, 1e3, 1e3, 1e3], "cell.layers": 6}
    result, records = recorded("walk", 2, settings, allocator=mrt)
    wanted_w = records[1].allocation.rrh_powers_w(4)
    assert wanted_w[0] > 1
    assert records[1].on_air.rrh_powers_w(4) == pytest.approx([1e-3, *wanted_w[1:]])
    assert result.summary["rrh_power_w"][0] == pytest.approx(1e-3)
    assert sum(result.summary["rrh_power_w"]) == pytest.approx(result.summary["mean_power_w"])


def test_a_link_that_does_not_fade_adds_its_power_and_cannot_be_nulled():
    network = {"cell.antennas": 2, "channel.faded_rrhs": 1, "users.count": 1, "cell.subcarriers": 2}

    def against_itself(request):
        """The two antennas of a far RRH, in opposite phases."""
        far = request.gains[0].mean(axis=0).argmin()
        allocation = Allocation.empty(2, 2, 8)
        allocation.user[:, 0] = allocation.rrh[:, 0] = 0
        allocation.power_w[:, 0] = 1
        allocation.precoder[:, 0, 2 * far : 2 * far + 2] = np.array([1, -1]) / np.sqrt(2)
        return allocation

    record = recorded("ideal", 1, network, allocator=against_itself)[1][0]
    assert record.reception.sinr[:, 0] == pytest.approx(record.gains.mean(axis=1).min() / record.request.cell.noise_w)


def test_a_retransmission_shares_its_prbs_and_takes_a_fresh_beam():
    answers = {}

    def remembering(request):
        answers[request.tti] = strongest_four(request)
        return answers[request.tti]

    _, records = recorded(
        "walk", 40, SMALL_NR | {"link.target_error_rate": 0.3, "link.step_db": 5}, allocator=remembering
    )
    beside_new_data = 0
    for record in records:
        for n, layer in np.argwhere(record.blocks.attempt > 0):
            answer = answers[record.tti]
            (fresh,) = answer.precoder[n, answer.user[n] == record.on_air.user[n, layer]]
            np.testing.assert_allclose(record.on_air.precoder[n, layer], fresh)
            beside_new_data += np.count_nonzero(record.blocks.attempt[n] == 0)
    assert beside_new_data > 100


def test_a_retransmission_that_gets_no_fresh_beam_keeps_its_own():
    def only_at_first(request):
        allocation = mrt(request, 1e-12) if request.tti == 0 else Allocation.empty(25)
        allocation.mcs = np.full(allocation.user.shape, 20)
        return allocation

    settings = SMALL_NR | {"users.count": 1, "cell.layers": 2, "traffic.delay_budget_s": 0}
    first, *later = recorded("walk", 12, settings, allocator=only_at_first)[1]
    (again,) = [record for record in later if record.blocks.attempt.max() == 1]
    np.testing.assert_array_equal(again.on_air.precoder, first.on_air.precoder)


def test_a_line_that_cannot_carry_an_rrhs_samples_leaves_that_rrh_silent():
    line = {"fronthaul.split": "7.2x", "fronthaul.capacity_bps": [1e8, 1e9, 1e9, 1e9]}
    summary = run("walk", ttis=10, settings=SMALL_NR | line, allocator=strongest_four).summary
    assert summary["fronthaul"]["payload_bps"] == pytest.approx(8 * 163.072e6 * 25 / 52)
    assert summary["fronthaul"]["allocations_late"] == 10
    assert np.flatnonzero(summary["rrh_power_w"]).tolist() == [1, 2, 3]


@pytest.mark.parametrize("lean", [False, True])
@pytest.mark.parametrize("link", [SMALL | {"csi.report": "pilots", "csi.pilots": 4}, SMALL_NR | {"csi.bits": 8}])
def test_a_trace_holds_the_precoders_and_verifies(link, lean, tmp_path):
    settings = link | ERRORS | {"fronthaul.loss": 0.1, "csi.strongest_rrhs": 3, "csi.subband_subcarriers": 2}
    result, records = recorded("walk", 20, settings, allocator=strongest_four, record=tmp_path / "t", lean=lean)
    for kept, live in zip(load_trace(tmp_path / "t"), records, strict=True):
        np.testing.assert_equal(arrays_of(kept), arrays_of(live))
    assert replay(tmp_path / "t", verify=True).summary["rrh_power_w"] == result.summary["rrh_power_w"]
    worse = {"sync.phase_error_deg": 40}
    what_if = replay(tmp_path / "t", allocator=strongest_four, settings=worse).summary
    assert (
        what_if["fingerprint"]
        == run("walk", ttis=20, settings=settings | worse, allocator=strongest_four).summary["fingerprint"]
    )
    assert what_if["fingerprint"] != result.summary["fingerprint"]


def test_exports_hold_the_precoders_and_give_the_channel_again(tmp_path):
    result, records = recorded("walk", 4, SMALL, allocator=strongest_four, record=tmp_path / "t")
    for name, table in [("a.npz", None), ("h.csv", "channel"), ("w.parquet", "precoders")]:
        assert (
            nomaran_here("export", tmp_path / "t", tmp_path / name, *(["--table", table] if table else [])).returncode
            == 0
        )
    np.testing.assert_array_equal(np.load(tmp_path / "a.npz")["on_air_precoder"], [r.on_air.precoder for r in records])
    assert pyarrow.parquet.read_table(tmp_path / "w.parquet").num_rows == 4 * 8 * 4 * 8
    for file in ("a.npz", "h.csv"):
        again = run("walk", settings=SMALL, allocator=strongest_four, channel=tmp_path / file).summary
        assert again["delivered_bits"] == result.summary["delivered_bits"]


def test_the_report_says_which_rrhs_carry_a_layer():
    result, records = recorded("walk", 2, SMALL, allocator=strongest_four)
    shares = (np.abs(records[1].allocation.precoder[5, 2]) ** 2).reshape(4, 2).sum(axis=1)
    carriers = explorer_data(result)["carriers"][1][5][2]
    assert [rrh for rrh, _ in carriers] == [0, 1, 2, 3]
    assert [percent for _, percent in carriers] == pytest.approx(100 * shares, abs=1)


@pytest.mark.parametrize("antennas", [1, 2])
def test_a_process_sends_the_precoders_that_the_function_gives(antennas):
    settings = SMALL | {"cell.antennas": antennas}
    outside = run("walk", ttis=6, settings=settings, scheduler_command=OUTSIDE).summary
    assert (
        outside["fingerprint"]
        == run("walk", ttis=6, settings=settings, allocator=strongest_four).summary["fingerprint"]
    )


def test_an_outside_scheduler_precodes_on_the_ray_traced_arrays(data, tmp_path):
    settings = NR | {"cell.antennas": 4, "cell.layers": 4, "channel.sample_period_s": 5e-3, "channel.fill": "hold"}
    settings["channel.axes"] = "tti,user,subcarrier,rrh,tx_antenna"
    channel = data / "precoding" / "munich_array.npz"
    result = run("walk", settings=settings, channel=channel, scheduler_command=OUTSIDE, record=tmp_path / "t")
    assert result.summary["delivered_share"] > 0.5
    assert replay(tmp_path / "t", verify=True).summary["verified"]
    assert replay(tmp_path / "t", allocator=strongest_four).summary["fingerprint"] == result.summary["fingerprint"]


def test_receive_takes_complex_amplitudes():
    record = recorded("walk", 1, SMALL | {"cell.layers": 6}, allocator=partial(mrt, power_w=0.01))[1][0]
    reception = receive(record.amplitudes.reshape(6, 8, 4, 2), record.on_air)
    np.testing.assert_array_equal(reception.sinr, record.reception.sinr)
    with pytest.raises(InputError, match="give the complex amplitudes"):
        receive(np.abs(record.amplitudes) ** 2, record.on_air)


@pytest.mark.parametrize(
    "link", [SMALL, SMALL_NR | {"csi.report": "amplitudes", "link.target_error_rate": 0.3, "link.step_db": 5}]
)
def test_with_perfect_csi_expect_gives_what_precoded_layers_bring(link):
    expected = {}

    def schedule(request):
        allocation = strongest_four(request)
        expected[request.tti] = expect(request, allocation)
        return allocation

    _, records = recorded("ideal", 30, link | {"cell.max_power_w": 0.01}, allocator=schedule)
    for record in records:
        is_new = record.on_air.user >= 0
        if record.blocks is None:
            np.testing.assert_allclose(expected[record.tti].sinr, record.reception.sinr, rtol=1e-4)
        elif (is_new := is_new & (record.blocks.attempt == 0)).any():
            sent_bps = record.on_air.rate_bps[is_new].sum()
            assert expected[record.tti].rate_bps.sum() == pytest.approx(sent_bps)
    assert link is SMALL or any(record.blocks.attempt.max() > 0 for record in records)


def test_on_the_nr_link_the_labels_of_precoded_layers_change_nothing():
    def fingerprint(labels):
        def relabel(allocation):
            allocation.rrh[:] = np.where(allocation.user >= 0, labels(allocation.rrh.shape), -1)

        outage = {"fronthaul.outages": [{"rrh": 1, "start_s": 0, "end_s": 1}], "link.target_error_rate": 0.3}
        return run("walk", ttis=30, settings=SMALL_NR | outage, allocator=changed(relabel)).summary["fingerprint"]

    assert (
        fingerprint(np.zeros) == fingerprint(np.ones) == fingerprint(partial(np.random.default_rng(0).integers, 0, 4))
    )


def test_the_stated_error_of_fresh_pilots_is_that_of_the_present_drop():
    pilots = {"csi.report": "pilots", "csi.pilot_power_w": 1e-3, "mobility.model": "drop"}
    _, records = recorded("ideal", 30, SMALL | pilots | {"cell.layers": 6}, allocator=mrt)
    cell = records[0].request.cell
    most_error = cell.noise_w / (1e-3 / cell.subcarriers * cell.users)
    assert np.percentile([record.request.gain_error for record in records], 95) < 1.5 * most_error


@pytest.mark.parametrize("kind", [float, complex])
def test_precoders_on_a_file_with_no_phase_draw_a_warning(kind, tmp_path):
    np.savez(tmp_path / "log.npz", h=np.full((2, 2, 4, 2), 1e-6 * np.exp(1j) if kind is complex else 1e-12))
    settings = {"channel.file": tmp_path / "log.npz", "channel.axes": "tti,user,subcarrier,rrh"}
    if kind is float:
        settings["channel.unit"] = "gain"
    notes = run("ideal", ttis=2, settings=settings, allocator=mrt).summary["notes"]
    assert any("has no phase, so all its links" in note for note in notes) == (kind is float)
