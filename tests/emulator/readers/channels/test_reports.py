"""RAN logs and drive tests."""

import numpy as np
import pytest

from emulator import InputError, load_scenario
from emulator.world.build import build_world

NOISE_OVER_POWER_DB = 10 * np.log10(4e-21 * 10**0.9 * 52 * 180e3 / 20)
DRIVE = """Timestamp,Longitude,Latitude,Operatorname,CellID,RSRP,SNR,CQI
2021.06.01_08.00.00,0,0,A,,-,-,-
2021.06.01_08.00.01,10.0000,50,A,7,-90,12,11
2021.06.01_08.00.01,10.0000,50,A,7,-91,10,10
2021.06.01_08.00.02,10.0004,50,A,7,-95,-,9
2021.06.01_08.00.03,10.0004,50,A,9,-99,0,6
"""


def world_of(tmp_path, text, settings=None):
    (tmp_path / "log.csv").write_text(text)
    given = {"channel.file": tmp_path / "log.csv", "run.warmup_ttis": 0}
    return build_world(load_scenario("nr", given | (settings or {})))


def sinr_db(world):
    """[tti, user, rrh]"""
    with np.errstate(divide="ignore"):
        return 20 * np.log10(np.abs([frame.amplitudes[:, 0] for frame in world.frames()])) - NOISE_OVER_POWER_DB


@pytest.mark.parametrize(
    ("text", "expected_db"),
    [
        ("SINR (dB)\n0\n5\n0\n-3\n", [[0], [5], [0], [-3]]),
        ("snr\n0\n0\n5\n0\n", [[5], [5], [5], [0]]),
        ("snr\n0\n0\n", [[0], [0]]),
        ("n,ss_sinr\n1,4\n2,2147483647\n3,6\n", [[4], [4], [6]]),
        ("ue,sinr\nb,1\na,2\nb,3\na,\n", [[2, 1], [2, 3]]),
        ("tti,rnti,snr\n0,0,0\n1,0,0\n2,70,8\n", [[8], [8], [8]]),
    ],
)
def test_an_sinr_is_that_at_full_power(tmp_path, text, expected_db):
    world = world_of(tmp_path, text, {"channel.missing": "hold"})
    np.testing.assert_allclose(sinr_db(world)[:, :, 0], expected_db, atol=1e-4)


def test_an_rsrp_is_that_of_one_resource_element(tmp_path):
    noise_dbm = 10 * np.log10(4e-21 * 15e3) + 9 + 30
    np.testing.assert_allclose(sinr_db(world_of(tmp_path, "RSRP\n-100\n-110\n")).ravel() + noise_dbm, [-100, -110])


def test_a_drive_test_gives_the_path_and_the_channel(tmp_path):
    world = world_of(tmp_path, DRIVE, {"channel.columns.rrh": "none"})
    np.testing.assert_allclose(sinr_db(world)[::1000].ravel(), [12, 10, 10, 0], atol=1e-4)
    east_m = np.array([frame.positions_m[0, 0] for frame in world.frames()])
    np.testing.assert_allclose(east_m[[0, 1000, 1500, 2000, 3999]], np.array([-1, -1, 0, 1, 1]) * 14.34, atol=0.01)


def test_each_serving_cell_is_an_rrh(tmp_path):
    read_db = sinr_db(world_of(tmp_path, DRIVE, {"channel.missing": "no-path"}))[1000::1000, 0]
    np.testing.assert_allclose(read_db, [[10, -np.inf], [10, -np.inf], [-np.inf, 0]], atol=1e-4)


def test_fading_follows_the_path_only_if_the_log_is_the_trace_too(tmp_path):
    text = "time,x,y,loss_db\n5,0,0,100\n5.1,3,0,100\n5.2,3,0,100\n"
    straight, along = (
        sinr_db(world_of(tmp_path, text, {"channel.fill": "fade", "mobility.file": file})).ravel()
        for file in (None, tmp_path / "log.csv")
    )
    assert np.ptp(along[101:]) < 1e-3 < np.ptp(straight[101:])
    assert np.ptp(along[:100]) > 10


def test_an_array_of_reports_and_keys_that_it_does_not_use(tmp_path):
    np.savez(tmp_path / "log.npz", sinr_db=[[3.0, 4.0], [5.0, 6.0]])
    keys = {"file": tmp_path / "log.npz", "axes": "tti,user", "where.ue": 1, "subcarrier_spacing_hz": 15e3}
    world = world_of(tmp_path, "", {f"channel.{key}": value for key, value in keys.items()})
    np.testing.assert_allclose(sinr_db(world)[:, :, 0], [[3, 4], [5, 6]], atol=1e-4)
    assert sum("is not used" in note for note in world.notes) == 2


@pytest.mark.parametrize(
    ("text", "settings", "message"),
    [
        ("cqi\n7\n255\n", {}, "sample 1 is 255; a CQI must be from 0 to 15"),
        ("cqi\n7\n8\n", {"cell.max_power_w": None}, "--set cell.max_power_w=20"),
        ("sinr\n4000\n9000\n", {}, "does not give its unit"),
        ("time,wer,snr\n0,a,1\n0,b,2\n1,a,1\n1,b,2\n", {}, "--set channel.columns.user=wer"),
        ("time,cell,snr\n0,1,1\n1,,2\n", {}, "line 3: column 'cell' holds ''"),
    ],
)
def test_refusals(tmp_path, text, settings, message):
    with pytest.raises(InputError, match=message):
        world_of(tmp_path, text, settings)
