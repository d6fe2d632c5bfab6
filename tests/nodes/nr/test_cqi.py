"""CQI reports: their size, and what the BBU rebuilds from them."""

import numpy as np
import pytest

from emulator import run
from nodes.nr.curves import cqi_levels
from tests.support import NR, recorded

CQI = NR | {"csi.report": "cqi", "users.rate_bps": 1e5, "link.margin_db": 6}


@pytest.mark.parametrize(
    ("changes", "bits"),
    [
        ({}, 4 * (8 + 4 + 2 * 13)),
        ({"csi.subband_subcarriers": 52}, 4 * (8 + 4 + 2)),
        ({"csi.strongest_rrhs": 2, "csi.report_rest": True}, 2 * (2 + 8 + 4 + 2 * 13) + 8),
    ],
)
def test_the_feedback_is_counted_in_bits(changes, bits):
    summary = run("ideal", ttis=50, settings=CQI | changes | {"csi.period_ttis": 5, "run.warmup_ttis": 5}).summary
    assert summary["csi_report_bits"] == bits
    assert summary["feedback_per_user_bps"] == pytest.approx(
        bits / 5e-3 + sum(summary["blocks"]["sent_by_attempt"]) / 15 / 0.05
    )


def test_a_cqi_is_the_highest_that_the_reference_power_carries():
    record = recorded(ttis=1, settings=CQI)[1][0]
    request = record.request
    (thresholds_db, beta) = cqi_levels(1)

    def plain_cqi(snr):
        return max(
            q
            for q in range(16)
            if q == 0 or -beta[q] * np.log(np.mean(np.exp(-snr / beta[q]))) >= 10 ** (thresholds_db[q] / 10)
        )

    snr = record.gains * request.cqi_power_w[:, None] / request.cell.noise_w
    assert np.abs(10 * np.log10(snr.mean(axis=1)) - 9).max() <= 0.5
    wideband = np.apply_along_axis(plain_cqi, 1, snr)
    subband = np.apply_along_axis(plain_cqi, 2, snr.reshape(15, 13, 4, 4))
    assert np.array_equal(request.wideband_cqi, wideband)
    assert np.array_equal(request.subband_cqi, subband.clip(wideband[:, None] - 1, wideband[:, None] + 2))


def test_the_rebuilt_gain_is_within_a_step_wherever_the_offset_is_not_open_ended():
    record = recorded(ttis=1, settings=CQI | {"channel.delay_spread_s": 30e-9, "users.count": 40})[1][0]
    request = record.request
    true, rebuilt = (gains.reshape(40, 13, 4, 4).mean(axis=2) for gains in (record.gains, request.gains * 10**0.6))
    offsets = request.subband_cqi.astype(int) - request.wideband_cqi[:, None]
    error_db = 10 * np.log10(rebuilt / true)
    assert np.abs(error_db[(offsets == 0) | (offsets == 1)]).max() < 1.5
    assert abs(np.median(error_db)) < 0.3
    assert (np.ptp(request.gains.reshape(40, 13, 4, 4), axis=2) == 0).all()
