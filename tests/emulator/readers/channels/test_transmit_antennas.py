"""Logs that keep their transmit antennas."""

import numpy as np
import pytest
from scipy.io import savemat

from emulator import InputError, load_scenario
from emulator.world.build import build_world

AXES = "tti,user,subcarrier,rrh,tx_antenna"
H = (np.random.default_rng(0).normal(size=(3, 2, 5, 2, 4, 2)) @ [1e-5, 1e-5j]).astype(np.complex64)


def read(file, antennas, settings=None, scenario="ideal"):
    """[tti, user, subcarrier, rrh, antenna]"""
    world = build_world(load_scenario(scenario, {"channel.file": file, "cell.antennas": antennas} | (settings or {})))
    each = [frame.amplitudes for frame in world.frames()]
    assert all(h.dtype == np.complex64 and h.flags.c_contiguous for h in each)
    return np.array(each).reshape(len(each), *each[0].shape[:2], world.scenario.cell.rrhs, antennas)


def write_table(file, titles="tti,user,subcarrier,rrh,antenna,real,imag"):
    rows = [",".join(map(str, (*at, float(value.real), float(value.imag)))) for at, value in np.ndenumerate(H)]
    file.write_text("\n".join([titles, *rows[::-1]]))
    return file


@pytest.mark.parametrize("antennas", [1, 3, 4])
def test_an_array_keeps_its_first_antennas(tmp_path, antennas):
    np.savez(tmp_path / "labelled.npz", h=H, h_axes=AXES)
    np.savez(tmp_path / "bare.npz", h=H, positions=np.ones((2, 3)))
    savemat(tmp_path / "labelled.mat", {"h": H, "h_axes": AXES})
    np.save(tmp_path / "sionna.npy", H.transpose(1, 3, 4, 0, 2)[:, None])
    np.save(tmp_path / "named.npy", H)
    stated = {"sionna.npy": "sionna", "named.npy": "step,user,subcarrier,rrh,antenna"}
    for file in tmp_path.iterdir():
        np.testing.assert_array_equal(read(file, antennas, {"channel.axes": stated.get(file.name)}), H[..., :antennas])


@pytest.mark.parametrize("delay_shape", [(2, 2, 5), (2, 1, 2, 4, 5)])
def test_paths_keep_their_antennas(tmp_path, delay_shape):
    tau = np.random.default_rng(1).uniform(0, 1e-6, delay_shape)
    np.savez(tmp_path / "cir.npz", a=H.transpose(1, 3, 4, 2, 0)[:, None], tau=tau)
    delays_s = np.broadcast_to(tau.reshape(2, 2, -1, 5), (2, 2, 4, 5))
    turns = np.exp(-2j * np.pi * delays_s[..., None] * (np.arange(64) - 31.5) * 10e6 / 64)
    expected = np.einsum("tupra,urapn->tunra", H, turns)
    np.testing.assert_allclose(read(tmp_path / "cir.npz", 3), expected[..., :3], atol=1e-10)


def test_antennas_are_laid_onto_prbs(tmp_path):
    np.savez(tmp_path / "log.npz", h=H[:, :, :4])
    h = read(tmp_path / "log.npz", 2, {"run.warmup_ttis": 0}, "nr")
    np.testing.assert_allclose(h, np.repeat(H[:, :, :4, :, :2], 13, axis=2), rtol=1e-5)


@pytest.mark.parametrize("antennas", [2, 4])
def test_a_table_keeps_its_first_antennas(tmp_path, antennas):
    np.testing.assert_array_equal(read(write_table(tmp_path / "log.csv"), antennas), H[..., :antennas])


@pytest.mark.parametrize("antennas", [1, 2])
def test_a_tables_antennas_may_have_any_title(tmp_path, antennas):
    file = write_table(tmp_path / "log.csv", "tti,user,subcarrier,rrh,port,real,imag")
    np.testing.assert_array_equal(read(file, antennas, {"channel.columns.antenna": "port"}), H[..., :antennas])


def test_a_table_with_antennas_is_not_silently_read_as_one_without(tmp_path):
    with pytest.raises(InputError, match=r"two rows for .* keep one value of .antenna. with channel.where"):
        read(write_table(tmp_path / "log.csv"), 1)


@pytest.mark.parametrize(
    ("arrays", "settings", "message"),
    [
        ({"h": H[..., :2]}, {}, "has 2 transmit antennas for each RRH, but cell.antennas is 3; give --set cell.ant"),
        ({"h": H[..., 0]}, {}, "has 1 transmit antenna for each RRH, .* name their axis tx_antenna"),
        ({"gains": np.abs(H) ** 2, "gains_axes": AXES}, {}, "has no phase, but cell.antennas is 3.*channel.fill=fade"),
        ({"h": H}, {"channel.pick.tx_antenna": 1}, "channel.pick.tx_antenna is 1, but cell.antennas takes the first 3"),
        ({"h": np.where(np.arange(4) == 2, np.nan, H)}, {}, "tti 0, user 0, subcarrier 0, rrh 0, tx_antenna 2"),
    ],
)
def test_an_array_that_cannot_give_the_antennas_says_why(tmp_path, arrays, settings, message):
    np.savez(tmp_path / "log.npz", **arrays)
    with pytest.raises(InputError, match=message):
        read(tmp_path / "log.npz", 3, settings)


def test_a_table_that_cannot_give_the_antennas_says_why(tmp_path):
    with pytest.raises(InputError, match=r"has 4 transmit antennas for each RRH, but cell.antennas is 8"):
        read(write_table(tmp_path / "log.csv"), 8)
    (tmp_path / "gains.csv").write_text("user,rrh,antenna,gain_db\n0,0,0,-90\n0,0,1,-91\n")
    with pytest.raises(InputError, match=r"has no phase, but cell.antennas is 2"):
        read(tmp_path / "gains.csv", 2)


def test_fading_on_top_of_a_log_brings_its_own_antennas(tmp_path):
    gains = np.tile([1e-10, 1e-12], (1, 200, 1, 1))
    np.savez(tmp_path / "log.npz", gains=gains)
    settings = {"channel.fill": "fade", "channel.faded_rrhs": 1, "run.ttis": 2}
    unit = read(tmp_path / "log.npz", 4, settings) / np.sqrt(gains)[..., None]
    np.testing.assert_allclose(np.mean(np.abs(unit) ** 2, axis=(0, 1, 2)), 1, rtol=0.08)
    np.testing.assert_allclose(np.std(np.abs(unit) ** 2, axis=(0, 1, 2)), 1, rtol=0.12)
    neighbours = np.mean(unit[..., 0] * unit[..., 1].conj(), axis=(0, 2))
    assert np.abs(neighbours).mean() > 0.7  # each link has a bearing
    assert abs(neighbours.mean()) < 0.4  # but not the same


def test_munich_keeps_its_rows_of_antennas(data):
    file = data / "precoding" / "munich_array.npz"
    np.testing.assert_array_equal(read(file, 4), np.load(file)["h"])
