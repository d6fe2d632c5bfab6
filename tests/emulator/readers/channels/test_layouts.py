"""Arrays as Sionna, QuaDRiGa and DeepMIMO write them, against a plain sum over paths."""

import numpy as np
import pytest
from scipy.io import savemat

from emulator.readers.channels import open_channel
from scenarios.cell_section import CellSettings
from scenarios.errors import InputError
from scenarios.file_sections import ChannelSettings
from scenarios.schema import Scenario

RANDOM = np.random.default_rng(0)
# [batch, rx, rx antenna, tx, tx antenna, path, time], and [batch, rx, tx, path]
A = RANDOM.normal(size=(2, 3, 2, 3, 4, 5, 5, 2)) @ [1e-5, 1e-5j]
TAU = RANDOM.uniform(0, 2e-6, (2, 3, 3, 5))
A[..., -1, :], TAU[..., -1] = 0, -1  # Sionna's padding
EACH_TAU = np.broadcast_to(TAU[:, :, None, :, None, :, None], A.shape)
H = np.zeros((*A.shape[:5], 5, 6), complex)  # [..., time, subcarrier]
for path in range(5):
    for subcarrier, offset_hz in enumerate([-2.5e6, -1.5e6, -0.5e6, 0.5e6, 1.5e6, 2.5e6]):
        H[..., subcarrier] += A[..., path, :] * np.exp(-2j * np.pi * offset_hz * EACH_TAU[..., path, :])
FIRST = H[0, :, 0, :, 0].transpose(2, 0, 3, 1)  # [time, rx, subcarrier, tx]
PICK = {"batch": 1, "rx_antenna": 1, "tx_ant": 3}
PICKED = H[1, :, 1, :, 3].transpose(2, 0, 3, 1)
with np.errstate(divide="ignore"):
    RAYS = {"power": 20 * np.log10(abs(A[0, :, 0, 0, 0, :, 0])), "phase": np.angle(A[0, :, 0, 0, 0, :, 0], deg=True)}
RAYS = {name: np.where(TAU[0, :, 0] < 0, np.nan, values) for name, values in (RAYS | {"delay": TAU[0, :, 0]}).items()}
SNAPSHOTS = {name: np.moveaxis(each[0, :, 0, :, 0], -1, 0) for name, each in (("coeff", A), ("delay", EACH_TAU))}
ONE_LINK = np.repeat(TAU[0, 0, 0, :, None], 5, axis=1)  # [path, snapshot]


def opened(tmp_path, kind, arrays, **settings):
    with (tmp_path / "log").open("wb") as file:
        savemat(file, arrays) if kind == "mat" else np.savez(file, **arrays)
    settings = ChannelSettings(file=str(tmp_path / "log"), **settings)
    return open_channel(settings, Scenario(cell=CellSettings(subcarriers=6, bandwidth_hz=6e6)))


@pytest.mark.parametrize(
    ("kind", "arrays", "settings", "expected"),
    [
        ("npz", {"h": H}, {"axes": "sionna", "pick": PICK}, PICKED),
        ("npz", {"h": H[0]}, {"axes": "Sionna"}, FIRST),
        ("npz", {"h": H}, {"axes": "batch_size,num_rx,num_rx_ant,num_tx,num_tx_ant,num_ofdm_symbols,fft_size"}, FIRST),
        ("npz", {"h": H[:1]}, {"axes": "tti,rx,rx_ant,tx,tx_ant,symbol,sc", "pick": {"symbol": 2}}, FIRST[2:3]),
        ("npz", {"a": A, "tau": TAU}, {"pick": PICK}, PICKED),
        ("npz", {"a": A[0], "tau": TAU[0]}, {"axes": "sionna"}, FIRST),
        ("npz", {"cir_a": A[0], "cir_tau": EACH_TAU[0, ..., 0]}, {}, FIRST),
        ("npz", {"x": A, "y": TAU}, {"variable": "x", "axes": "sionna", "delays": "y"}, FIRST),
        ("mat", {"c": {"coeff": A[0, :, 0, :, 0], "delay": EACH_TAU[0, :, 0, :, 0]}}, {}, FIRST),
        ("mat", {"coeff": A[0, :1, 0, :1, 0], "delay": ONE_LINK}, {}, FIRST[:, :1, :, :1]),
        ("mat", {"coeff": A[0, :1, 0, :1, 0, :, 0], "delay": ONE_LINK[:, :1]}, {}, FIRST[:1, :1, :, :1]),
        ("mat", {"H": FIRST.transpose(1, 3, 2, 0)}, {"axes": "quadriga"}, FIRST),
        ("npz", {"h": H[0, :, :, 0, :, 0] / 8}, {"axes": "deepmimo", "fft_size": 64}, FIRST[:1, :, :, :1]),
        ("npz", {"h": np.moveaxis(H[0, ..., 0, :], 2, 0) / 10}, {"axes": "deepmimo", "offset_db": 20}, FIRST[:1]),
        ("npz", {"a": np.array([A[0].real, A[0].imag]), "tau": TAU[0]}, {}, FIRST),
        ("npz", {"a_real": A[0].real, "a_imag": A[0].imag, "tau": TAU[0]}, {}, FIRST),
        ("npz", {"h": np.array([H[0].real, H[0].imag])}, {"axes": "sionna-rt"}, FIRST),
        ("npz", {"coeff": A[0, :, 0, :1, 0], "delay": EACH_TAU[0, :, 0, :1, 0]}, {}, FIRST[..., :1]),
        ("npz", {name: each[:, :, :1] for name, each in SNAPSHOTS.items()}, {}, FIRST[..., :1]),
        ("npz", SNAPSHOTS, {"axes": "quadriga-lib"}, FIRST),
        ("npz", {name: each[0] for name, each in SNAPSHOTS.items()}, {}, FIRST[:1]),
        ("npz", RAYS, {}, FIRST[:1, :, :, :1]),
        (
            "npz",
            {"h": A[0, :, :, 0, :, :, 0], "toa": RAYS["delay"]},
            {"variable": "h", "axes": "deepmimo", "delays": "toa"},
            FIRST[:1, :, :, :1],
        ),
    ],
)
def test_each_layout_gives_the_same_channel(tmp_path, kind, arrays, settings, expected):
    log = opened(tmp_path, kind, arrays, **settings)
    assert (log.samples, log.users, log.subcarriers, log.rrhs) == expected.shape
    for first in {0, len(expected) - 1}:
        np.testing.assert_allclose(list(log.amplitudes(first)), expected[first:], atol=1e-10)


@pytest.mark.parametrize(
    ("arrays", "settings", "message"),
    [
        ({"a": A, "tau": TAU * 1e9}, {}, "save delays in seconds"),
        ({"a": A, "tau": TAU[..., :4]}, {}, "does not say how it fits"),
        ({"a": A[0, :, 0, :, 0]}, {"axes": "rx,tx,path,time"}, r"delays are not known.*channel\.delays"),
        ({"h": H}, {"axes": "sionna", "pick": {"rx_antenna": 2}}, "from 0 to 1"),
        ({"h": H}, {"axes": "sionna", "pick": {"txantena": 0}}, "did you mean tx_antenna"),
        ({"h": H}, {"axes": "deepmimo"}, "names 5 axes"),
        ({"h": H[0, :, :, 0, :, 0]}, {"axes": "deepmimo"}, "channel.fft_size=6 .*channel.fft_size=512"),
        ({"h": np.array([H[0].real, H[0].imag])}, {}, "channel.axes=sionna-rt$"),
    ],
)
def test_refusals(tmp_path, arrays, settings, message):
    with pytest.raises(InputError, match=message):
        opened(tmp_path, "npz", arrays, **settings)
