"""Link adaptation when the SNR falls at once, after a long time with SNR to spare."""

import numpy as np
import pytest

from emulator import run
from tests.support import recorded

DROP_TTI = 400
FULL = {"users.traffic": "full-buffer", "run.warmup_ttis": 0, "channel.fill": "hold", "cell.subcarriers": 52}


def falling_channel(folder, before_db, after_db):
    """A flat link with these SNRs at `nr`'s full power."""
    noise_db = 10 * np.log10(4e-21 * 10**0.9 * 52 * 180e3 / 20)
    gains_db = noise_db + np.where(np.arange(DROP_TTI + 100) < DROP_TTI, before_db, after_db)
    np.savez(folder / "drop.npz", gains=np.tile(10 ** (gains_db / 10)[:, None, None, None], (1, 1, 52, 1)))
    return {"channel.file": str(folder / "drop.npz"), "channel.axes": "tti,user,subcarrier,rrh"}


def longest_silence_ttis(result):
    return np.diff(np.flatnonzero(np.append(result.per_tti["delivered_bits"], 1))).max() - 1


@pytest.mark.parametrize("report", ["cqi", "amplitudes"])
@pytest.mark.parametrize("target", [0.1, None])
@pytest.mark.parametrize("after_db", [20, 12, 8, 0])
def test_bits_arrive_again_within_20_ms(after_db, target, report, tmp_path):
    changes = {"link.target_error_rate": target, "csi.report": report}
    result = run("nr", allocator="proportional-fair", settings=FULL | falling_channel(tmp_path, 40, after_db) | changes)
    assert result.per_tti["margin_db"][DROP_TTI - 1] == 0
    assert longest_silence_ttis(result) < 20


@pytest.mark.parametrize(("name", "changes"), [("drop_20db", {}), ("drop_32db", {"link.target_error_rate": None})])
def test_so_they_do_in_the_reference_files(name, changes, data):
    file = data / "field2" / f"{name}.csv"
    result = run("nr", channel=file, ttis=900, allocator="proportional-fair", settings=FULL | changes)
    assert longest_silence_ttis(result) < 20


@pytest.mark.parametrize("limit", [{"receiver.max_efficiency_bps_hz": 4}, {"users.traffic": "constant"}])
def test_the_shannon_links_margin_does_not_wind_down_either(limit, tmp_path):
    shannon = {"link.model": "shannon", "csi.report": "amplitudes", "link.step_db": 5}
    result = run("nr", allocator="max-rate", settings=FULL | falling_channel(tmp_path, 40, 8) | shannon | limit)
    assert result.per_tti["margin_db"].min() > -2
    assert longest_silence_ttis(result) < 20


def test_blocks_that_had_to_fail_do_not_wind_the_margin_up(tmp_path):
    result = run("nr", allocator="max-rate", settings=FULL | falling_channel(tmp_path, -10, 20))
    assert result.per_tti["blocks_failed"][:DROP_TTI].sum() > 20
    assert result.per_tti["margin_db"].max() < 1


def test_a_user_whom_no_block_can_reach_gets_no_prbs(tmp_path):
    _, records = recorded("nr", 450, FULL | falling_channel(tmp_path, -38, 10), allocator="proportional-fair")
    assert not any(record.on_air.total_power_w for record in records[:DROP_TTI])
    assert records[-1].delivered_bits.sum() + records[-2].delivered_bits.sum() > 0
