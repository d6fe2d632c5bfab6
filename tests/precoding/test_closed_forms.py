"""Whole runs against the closed forms of precoding and of what spoils it."""

from functools import partial

import numpy as np
import pytest

from tests.precoding.schedulers import mrt, serve_all, zero_forcing
from tests.support import recorded

GAIN = 1e-12


def within_a_fifth_db(expected):
    return pytest.approx(expected, rel=10**0.02 - 1)


def rayleigh(ttis, users, subcarriers, rrhs, antennas):
    parts = np.random.default_rng(0).normal(size=(2, ttis, users, subcarriers, rrhs, antennas))
    return (parts[0] + 1j * parts[1]) / np.sqrt(2)


def run_on(h, allocator, folder, settings=None):
    """The records of a run on `h[tti, user, subcarrier, rrh, antenna]`, times the root of GAIN."""
    np.savez(folder / "h.npz", h=(np.sqrt(GAIN) * h).astype(np.complex64), h_axes="tti,user,subcarrier,rrh,tx_antenna")
    sizes = {"cell.antennas": h.shape[4], "cell.layers": max(h.shape[1], 2)}
    return recorded("ideal", len(h), sizes | (settings or {}), allocator=allocator, channel=folder / "h.npz")[1]


def gains_of(records):
    """[tti, subcarrier, user] The SINR, in units of the SNR that one antenna gives."""
    cell = records[0].request.cell
    return np.array([record.reception.sinr[:, : cell.users] for record in records]) * cell.noise_w / GAIN


def test_mrt_gains_the_number_of_antennas(tmp_path):
    gains = gains_of(run_on(rayleigh(60, 1, 64, 2, 4), mrt, tmp_path))
    assert gains.mean() == within_a_fifth_db(8)
    assert gains.var() == pytest.approx(8, rel=0.1)


def test_zero_forcing_loses_one_for_each_other_user(tmp_path):
    assert gains_of(run_on(rayleigh(30, 4, 64, 2, 4), zero_forcing, tmp_path)).mean() == within_a_fifth_db(8 - 4 + 1)


@pytest.mark.parametrize("error_deg", [0, 10, 30, 60])
def test_the_coherent_gain_under_phase_error(error_deg, tmp_path):
    errors = {"sync.phase_error_deg": error_deg, "sync.period_s": 1e-3}
    records = run_on(np.ones((600 if error_deg else 2, 1, 2, 4, 1), complex), partial(mrt, power_w=4), tmp_path, errors)
    coherence = np.exp(-(np.radians(error_deg) ** 2))
    assert gains_of(records).mean() == within_a_fifth_db(4 + 4 * 3 * coherence)


@pytest.mark.parametrize(("antennas", "error_deg", "ceiling_db"), [(1, 10, 11.4), (4, 5, 28.8)])
def test_the_ceiling_of_joint_zero_forcing(antennas, error_deg, ceiling_db, tmp_path):
    """The ceiling is a ratio of means. The run's SINRs are checked against the powers that it is made of."""
    errors = {"sync.phase_error_deg": error_deg, "sync.period_s": 1e-3}
    records = run_on(rayleigh(1500, 4, 2, 4, antennas), partial(zero_forcing, power_w=1e9), tmp_path, errors)
    signal = []
    for record in records:
        turns = np.exp(1j * record.sync_errors.phase_rad).repeat(antennas)
        signal.append(np.abs(np.einsum("kna,nka->nk", record.amplitudes * turns, record.on_air.precoder)) ** 2)
    interference = signal / np.array([record.reception.sinr for record in records])
    assert 10 * np.log10(np.mean(signal) / interference.mean()) == pytest.approx(ceiling_db, abs=0.2)


def test_the_loss_from_a_time_error(tmp_path):
    """Two RRHs with Gaussian delays have the mean gain 2 + 2 exp(-(2 pi f deviation)^2) at the offset f."""
    errors = {"sync.time_error_s": 65e-9, "sync.period_s": 1e-3}
    gains = gains_of(run_on(np.ones((1000, 1, 16, 2, 1), complex), partial(mrt, power_w=2), tmp_path, errors))
    offsets_hz = (np.arange(16) - 7.5) * 10e6 / 16
    assert gains.mean() == within_a_fifth_db(np.mean(2 + 2 * np.exp(-((2 * np.pi * offsets_hz * 65e-9) ** 2))))
    assert gains[:, 7].mean() > 1.8 * gains[:, 0].mean()


@pytest.mark.parametrize("age_ttis", [0, 2])
def test_a_frequency_error_harms_as_far_as_csi_is_old(age_ttis, tmp_path):
    """An error lasts for 4 TTIs, so in one TTI of 4 the CSI's two TTIs of age span two independent ones."""
    errors = {"sync.frequency_error_hz": 60, "sync.period_s": 4e-3, "fronthaul.latency_s": age_ttis * 0.5e-3}
    ttis = 2400 if age_ttis else 10
    gains = gains_of(run_on(np.ones((ttis, 1, 2, 4, 1), complex), partial(mrt, power_w=4), tmp_path, errors))
    variance = (2 * np.pi * 60 * age_ttis * 1e-3) ** 2
    coherence = 0.75 * np.exp(-variance) + 0.25 * np.exp(-variance / 2)
    assert gains.mean() == within_a_fifth_db(4 + 4 * 3 * coherence)


def test_errors_cost_nothing_to_a_layer_from_one_rrh(tmp_path):
    errors = {"sync.phase_error_deg": 60, "sync.time_error_s": 1e-6, "sync.frequency_error_hz": 200}
    h = rayleigh(1, 1, 8, 2, 4).repeat(6, axis=0)

    def from_the_first_rrh(request):
        return serve_all(request, request.channel.conj().swapaxes(0, 1) * (np.arange(8) < 4))

    gains = gains_of(run_on(h, from_the_first_rrh, tmp_path, errors | {"fronthaul.latency_s": 1e-3}))
    np.testing.assert_allclose(gains[..., 0], (np.abs(h[:, 0, :, 0]) ** 2).sum(axis=2), rtol=1e-5)


@pytest.mark.parametrize("pilots", [1, 2])
def test_the_error_of_a_pilot(pilots, tmp_path):
    """With one pilot, the two users contaminate each other."""
    mean_gains = np.array([[1, 0.05], [0.25, 2]])  # [user, rrh]
    h = rayleigh(1, 2, 512, 2, 8).repeat(8, axis=0) * np.sqrt(mean_gains)[:, None, :, None]
    settings = {"csi.report": "pilots", "csi.pilots": pilots, "csi.pilot_power_w": 0.2}
    records = run_on(h, "oma-das", tmp_path, settings)
    noise = records[0].request.cell.noise_w / (pilots * 0.2 / 512) / GAIN
    heard = mean_gains if pilots == 2 else mean_gains.sum(axis=0)
    expected = mean_gains * (1 - mean_gains / (heard + noise))
    errors = np.array([np.abs(record.request.channel - record.amplitudes) ** 2 for record in records]) / GAIN
    assert errors.reshape(8, 2, 512, 2, 8).mean(axis=(0, 2, 4)) == within_a_fifth_db(expected)
    assert records[-1].request.gain_error / GAIN == pytest.approx(expected, rel=0.1)


def test_a_cqi_report_names_the_codebooks_beam_that_points_at_the_user(tmp_path):
    h = np.ones((2, 1, 8, 2, 1)) * np.exp(-2j * np.pi * np.array([[3], [13]]) * np.arange(4) / 16)
    record = run_on(h, "oma-das", tmp_path, {"csi.report": "cqi"})[-1]
    assert record.request.beam_index.tolist() == [[3, 13]]
    np.testing.assert_allclose(record.request.channel, record.amplitudes, rtol=0.15)


def test_split_7_2x_carries_163_mbit_s_for_each_antenna(tmp_path):
    settings = {"link.model": "nr", "fronthaul.split": "7.2x"}
    records = run_on(rayleigh(4, 1, 52, 3, 2), mrt, tmp_path, settings)
    assert [8e3 * record.tally.payload_bytes for record in records] == [3 * 2 * 163.072e6] * 4


def test_at_split_6_every_rrh_that_takes_part_is_sent_the_block(tmp_path):
    settings = {"link.model": "nr", "fronthaul.split": 6}
    for record in run_on(rayleigh(4, 1, 52, 3, 2), mrt, tmp_path, settings):
        assert 8e3 * record.tally.payload_bytes == pytest.approx(3 * record.on_air.rate_bps.sum())


def test_the_gain_that_lies_off_the_reported_beam_counts_as_the_csis_error(tmp_path):
    """RRH 0 has one path along a beam. RRH 1 has a second one, orthogonal to it, with a third of the gain."""
    beams = np.exp(-2j * np.pi * np.array([[0], [8]]) * np.arange(4) / 16)
    h = np.ones((20, 1, 8, 1, 1)) * np.array([beams[0], np.sqrt(2 / 3) * beams[0] + np.sqrt(1 / 3) * beams[1]])
    request = run_on(h, "oma-das", tmp_path, {"csi.report": "cqi"})[-1].request
    assert request.gain_error[0] / GAIN == pytest.approx([0, 1 / 3], abs=0.12)  # CQIs are 2 dB apart
