from pathlib import Path
from typing import NamedTuple

import numpy as np
import pytest

from emulator import InputError, run
from tests.support import recorded

MAT_AXES = {"channel.axes": "user,rrh,subcarrier,tti"}


@pytest.mark.parametrize(
    ("file", "settings", "ttis", "powers_w"),
    [
        ("munich.npz", {}, 100, (19.028, 14.078)),
        ("munich_v7.mat", MAT_AXES, 10, (17.657, 13.159)),
        ("munich_v73.mat", MAT_AXES, 10, (17.657, 13.159)),
    ],
)
def test_munich_gives_the_reference_powers(data, file, settings, ttis, powers_w):
    for allocator, power_w in zip(("oma-das", "srrh-lpo"), powers_w, strict=True):
        summary = run("ideal", channel=data / "channels" / file, allocator=allocator, settings=settings).summary
        assert summary["ttis"] == ttis
        assert summary["delivered_share"] == 1
        assert summary["mean_power_w"] == pytest.approx(power_w, abs=1e-3)


@pytest.mark.parametrize("allocator", ["srrh-lpo", "joint"])
def test_users_with_no_path_are_reported_as_unserved(data, allocator):
    result = run("ideal", channel=data / "channels" / "munich_blocked.npz", allocator=allocator)
    assert result.summary["users_served"] == 13
    assert result.summary["users_unserved"] == 2
    assert result.per_user["delivered_bits"].tolist() == [120_000] * 13 + [0, 0]


class Log(NamedTuple):
    path: Path
    gains: np.ndarray


@pytest.fixture
def wideband(tmp_path):
    gains = 1e-10 * np.arange(1, 13).reshape(3, 2, 1, 2)
    np.savez(tmp_path / "log.npz", gains=gains)
    return Log(tmp_path / "log.npz", gains)


def test_a_wideband_or_slow_log_needs_a_choice(wideband):
    with pytest.raises(InputError, match=r"one value for all 64 subcarriers.*channel.fill=hold"):
        run("ideal", channel=wideband.path)


def test_held_values_repeat_over_time_and_band(wideband):
    settings = {"channel.fill": "hold", "channel.sample_period_s": 0.0025, "users.count": 9}
    result, records = recorded(ttis=100, settings=settings, channel=wideband.path)
    expected = np.repeat(wideband.gains[[0, 0, 0, 1, 1, 2, 2, 2]], 64, axis=2)
    np.testing.assert_allclose([np.abs(record.amplitudes) ** 2 for record in records], expected, rtol=1e-6)
    assert "run.ttis is 8, not 100: the channel file sets it." in result.summary["notes"]
    assert "users.count is 2, not 9: the channel file sets it." in result.summary["notes"]


def test_a_fast_log_is_thinned(wideband):
    _, records = recorded(settings={"channel.fill": "hold", "channel.sample_period_s": 0.0005}, channel=wideband.path)
    np.testing.assert_allclose([abs(r.amplitudes[0, 0, 0]) ** 2 for r in records], [1e-10, 9e-10], rtol=1e-6)


def test_fading_on_top_keeps_the_logged_mean(wideband):
    settings = {"channel.fill": "fade", "channel.sample_period_s": 1, "users.speed_kmh": 100}
    _, records = recorded(ttis=500, settings=settings, channel=wideband.path)
    gains = np.array([np.abs(record.amplitudes) ** 2 for record in records])
    np.testing.assert_allclose(gains.mean(axis=(0, 2)), wideband.gains[0, :, 0], rtol=0.2)  # 3 deviations
    assert np.std(gains / wideband.gains[0]) == pytest.approx(1, abs=0.1)
