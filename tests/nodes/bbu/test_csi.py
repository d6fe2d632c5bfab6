"""Each effect on CSI, against a figure that is worked out without the emulator."""

import numpy as np
import pytest
from scipy import integrate, special, stats

from emulator import run
from nodes.bbu.csi.prediction import j0
from nodes.bbu.csi.tracker import CsiTracker
from nodes.fronthaul.reports.amplitudes import AmplitudeCodec
from nodes.fronthaul.reports.measurement import Measurement
from nodes.runtime.random_streams import stream
from nodes.ue.estimation import EstimationNoise
from protocols.csi import NO_ERRORS, Csi, CsiLayout
from scenarios.schema import CsiSettings
from tests.support import SMALL, cell_for, recorded
from tools.benchmarks.prediction import measure

NO_LOSS = {"channel.loss_at_1km_db": 100, "channel.loss_exponent": 0, "channel.shadowing_db": 0}
MEAN_GAIN = 1e-10
AGED = NO_LOSS | {"fronthaul.latency_s": 1e-3, "users.speed_kmh": 30, "users.rate_bps": 1e5}
TURN_RAD = 2 * np.pi * (30 / 3.6 * 2e9 / 299_792_458) * 1e-3  # in one TTI


def gaussian(shape):
    chance = np.random.default_rng(0)
    return ((chance.normal(size=shape) + 1j * chance.normal(size=shape)) / np.sqrt(2)).astype(np.complex64)


def through_the_codec(layout, amplitudes, rrhs):
    users = np.arange(len(amplitudes))
    reports = np.zeros((len(amplitudes), layout.report_bytes), np.uint8)
    none = np.zeros(len(users))
    measured = Measurement(
        users, amplitudes, np.array(rrhs), rsrp=None, rest_gain=none, noise=none, link_errors=NO_ERRORS
    )
    AmplitudeCodec(layout).encode(measured, reports)
    return AmplitudeCodec(layout).decode(bytearray(reports))


def true_and_believed(records):
    true = np.array([np.abs(record.amplitudes) ** 2 for record in records])
    return true / MEAN_GAIN, np.array([record.request.gains for record in records]) / MEAN_GAIN


@pytest.mark.parametrize(("latency_s", "age_ttis"), [(0, 0), (1e-9, 1), (5e-4, 1), (6e-4, 2), (1e-3, 2), (2.5e-3, 5)])
def test_the_age_follows_from_the_timeline(latency_s, age_ttis):
    result, records = recorded(ttis=20, settings=SMALL | {"fronthaul.latency_s": latency_s})
    assert result.summary["mean_csi_age_s"] == pytest.approx(age_ttis * 1e-3)
    np.testing.assert_allclose(records[15].request.gains, np.abs(records[15 - age_ttis].amplitudes) ** 2, rtol=1e-5)
    assert all(record.request.gains.all() for record in records)  # users attach before the run


@pytest.mark.parametrize(("settings", "age_ttis"), [({"csi.period_ttis": 5}, 2), ({"csi.loss": 0.6}, 0.6 / 0.4)])
def test_rare_or_lost_reports_age_the_csi(settings, age_ttis):
    summary = run("ideal", ttis=500, settings=settings).summary
    assert summary["mean_csi_age_s"] == pytest.approx(age_ttis * 1e-3, rel=0.06)


@pytest.mark.parametrize("margin_db", [0, 3, 6])
def test_outage_under_aged_csi_is_that_of_correlated_rayleigh_fading(margin_db):
    def fixed_places(request):
        """User k gets subcarrier 4k, at the capacity that it believes in."""
        from protocols import Allocation

        allocation = Allocation.empty(64)
        users = np.arange(15)
        allocation.user[4 * users, 0] = users
        allocation.rrh[4 * users, 0] = 0
        allocation.power_w[4 * users, 0] = 1
        snr = request.gains[users, 4 * users, 0] / request.cell.noise_w
        allocation.rate_bps[4 * users, 0] = request.cell.subcarrier_hz * np.log2(1 + snr)
        return allocation

    settings = AGED | {"link.margin_db": margin_db, "cell.rrhs": 1}
    measured = run("ideal", ttis=1500, allocator=fixed_places, settings=settings).summary["error_rate"]
    kept = special.j0(2 * TURN_RAD) ** 2
    margin = 10 ** (margin_db / 10)

    def outage_at(old):
        return np.exp(-old) * stats.ncx2.cdf(2 * old / margin / (1 - kept), 2, 2 * kept * old / (1 - kept))

    assert measured == pytest.approx(integrate.quad(outage_at, 0, 30)[0], rel=0.08)


def test_estimation_noise_is_gaussian_with_the_stated_variance():
    amplitudes = gaussian((50, 400, 2))
    noise = (
        EstimationNoise(0, range(50)).add(np.arange(50), amplitudes, np.tile([1.0, 0.01], (50, 1)), 1.0) - amplitudes
    )
    for rrh, variance in enumerate([1, 0.01]):
        for part in (noise.real, noise.imag):
            assert stats.kstest(part[..., rrh].ravel(), stats.norm(0, np.sqrt(variance / 2)).cdf).pvalue > 0.001


def test_estimation_noise_is_box_and_mullers_on_the_users_own_stream():
    noise = EstimationNoise(5, [3, 8]).add(np.array([1]), np.zeros((1, 500, 2), np.complex64), np.ones((1, 2)), 1.0)
    size, turn = (
        stream(5, "estimation noise", 8).bit_generator.random_raw(1000).view(np.uint32).reshape(2, -1) + 1.0
    ) / 2**32
    np.testing.assert_allclose(noise.ravel(), np.sqrt(-np.log(size)) * np.exp(2j * np.pi * turn), atol=5e-5)


def test_noise_reaches_the_bbu():
    """The gain |h + e|^2 differs from |h|^2 by a variance of 2 v + 2 v^2 about 0."""
    true, believed = true_and_believed(
        recorded(ttis=60, settings=AGED | {"fronthaul.latency_s": 0, "csi.snr_db": 20})[1]
    )
    scale = true.mean(axis=2, keepdims=True)
    assert np.mean(((believed - true) / scale) ** 2) == pytest.approx(2 * 0.01 + 2 * 0.01**2, rel=0.03)


@pytest.mark.parametrize("bits", [2, 5, 8, 11, 16])
def test_quantisation_noise_is_a_twelfth_of_the_squared_step(bits):
    amplitudes = 1e-6 * gaussian((20, 63, 3))
    amplitudes[0, :, 1] = 0
    csi = through_the_codec(CsiLayout(63, 3, 1, None, bits), amplitudes, [[0, 1, 2]] * 20)
    step = np.maximum(np.abs(amplitudes.real), np.abs(amplitudes.imag)).max(axis=1) / 2 ** (bits - 1)
    error = np.mean(np.abs(csi.amplitudes - amplitudes) ** 2)
    assert error == pytest.approx(np.mean(step**2) / 6, rel=0.08)
    assert csi.noise.mean() == pytest.approx(error / 1e-12, rel=0.1)
    assert not csi.amplitudes[0, :, 1].any()


def test_sub_bands_and_strongest_rrhs_keep_what_they_should():
    amplitudes = gaussian((2, 7, 2))
    csi = through_the_codec(CsiLayout(7, 4, 3, 2, None), amplitudes, [[0, 1], [1, 3]])
    errors = (np.abs(csi.amplitudes - amplitudes) ** 2).sum(axis=1) / (np.abs(amplitudes) ** 2).sum(axis=1)
    assert csi.ripple == pytest.approx(errors.mean(axis=1))
    assert csi.rrhs.tolist() == [[0, 1], [1, 3]]
    assert np.array_equal(csi.amplitudes, amplitudes[:, [1, 1, 1, 4, 4, 4, 6]])


@pytest.mark.parametrize(
    ("settings", "share"),
    [
        ({"csi.bits": 8}, 1 / 4),
        ({"csi.subband_subcarriers": 4}, 1 / 4),
        ({"csi.strongest_rrhs": 2}, 1 / 2),
        ({"csi.period_ttis": 2}, 1 / 2),
    ],
)
def test_the_bytes_on_the_wire_shrink_accordingly(settings, share):
    uplink_bytes = run("ideal", ttis=100, settings=settings).summary["fronthaul"]["uplink_bytes"]
    assert 0 < uplink_bytes / (100 * 15) - share * 64 * 4 * 8 < 60  # the rest is feedback and framing


def test_an_rrh_that_is_left_out_is_not_taken_for_silent():
    record = recorded(ttis=1, settings={"csi.strongest_rrhs": 2})[1][0]
    request = record.request
    left_out = ~record.request.gains.any(axis=1)
    assert np.array_equal(left_out, record.gains.mean(axis=1).argsort(axis=1).argsort(axis=1) < 2)
    assert (request.gain_error[left_out] > 0).all()


def test_j0():
    x = np.linspace(0, 80, 801)
    np.testing.assert_allclose(list(map(j0, x)), special.j0(x), atol=1e-5)


def test_the_error_of_held_csi_is_known_to_the_bbu():
    _, records = recorded(ttis=300, settings=AGED | {"csi.snr_db": 25})
    stated = np.mean([record.request.gain_error for record in records[100:]]) / MEAN_GAIN
    assert stated == pytest.approx(2 * (1 - special.j0(2 * TURN_RAD)) + 10**-2.5, rel=0.12)


def test_with_noise_on_the_predictor_reaches_the_wiener_bound():
    _, records = recorded(ttis=300, settings=AGED | {"csi.snr_db": 25, "csi.predict": True})
    true, believed = true_and_believed(records[100:])
    ages = np.arange(2, 8)
    wanted = special.j0(TURN_RAD * ages)
    covariance = special.j0(TURN_RAD * (ages[:, None] - ages)) + 10**-2.5 * np.eye(6)
    bound = 1 - wanted @ np.linalg.solve(covariance, wanted)
    assert bound < 2 * (1 - special.j0(2 * TURN_RAD)) / 9  # the error of holding the newest report
    assert np.mean((true - believed) ** 2) / 2 == pytest.approx(bound, rel=0.2)
    assert np.mean([record.request.gain_error for record in records[100:]]) / MEAN_GAIN == pytest.approx(bound, rel=0.2)


def test_the_predictor_cannot_see_the_future():
    settings = AGED | {"mobility.model": "drop", "csi.snr_db": 25, "csi.predict": True}
    true, believed = true_and_believed(recorded(ttis=80, settings=settings)[1][20:])
    assert abs(np.corrcoef(true.ravel(), believed.ravel())[0, 1]) < 0.02


def test_the_rest_is_reported_as_one_level():
    record = recorded(ttis=3, settings={"csi.strongest_rrhs": 2, "csi.report_rest": True})[1][-1]
    left_out = ~record.request.gains.any(axis=1)
    true_rest = (record.gains.mean(axis=1) * left_out).sum(axis=1)
    np.testing.assert_allclose((record.request.gain_error * left_out).sum(axis=1), true_rest, rtol=1e-5)


def test_the_bbu_learns_which_rrh_a_user_is_attached_to():
    records = recorded("drive", ttis=300)[1]
    assert all(
        np.array_equal(new.request.serving_rrh, old.serving_rrh) for old, new in zip(records, records[2:], strict=False)
    )


@pytest.mark.parametrize(("speed_kmh", "period"), [(3, 20), (30, 5), (30, 20), (120, 5), (300, 1)])
def test_the_doppler_shift_is_found_beyond_the_first_slope_of_j0(speed_kmh, period):
    """Clarke's channel is made here, as a sum of sinusoids in time."""
    turn = TURN_RAD * speed_kmh / 30
    chance = np.random.default_rng(1)
    shifts = turn * np.cos(chance.uniform(0, 2 * np.pi, (64, 4, 200)))
    weights = gaussian((64, 4, 200)) / np.sqrt(200)
    tracker = CsiTracker(cell_for(np.ones((1, 64, 4))), CsiSettings(period_ttis=period), 4, False, 0)
    for tti in range(0, 50 * period, period):
        amplitudes = (weights * np.exp(1j * shifts * tti)).sum(axis=2).astype(np.complex64)[None]
        none = np.zeros(1)
        csi = Csi(
            np.arange(1),
            amplitudes,
            np.arange(4)[None].copy(),
            noise=none,
            ripple=none,
            rest_gain=none,
            link_errors=NO_ERRORS,
        )
        tracker.store(tti, csi, counts=np.array([1, 0, 0, 0]))
    assert tracker.history.users["turn_rad"][0] == pytest.approx(turn, rel=0.06)


@pytest.mark.parametrize(("speed_kmh", "period"), [(30, 20), (120, 5), (300, 1)])
def test_prediction_beats_holding_and_states_its_error_where_reports_are_far_apart(speed_kmh, period):
    power_w, share, error = measure(speed_kmh, period, predict=True, ttis=400)
    held_w, held_share, held_error = measure(speed_kmh, period, predict=False, ttis=400)
    assert power_w < held_w
    assert share > held_share - 0.002
    assert 1 / 1.5 < error < 1.5
    assert 1 / 1.5 < held_error < 1.5
