"""Channel arrays, written by NumPy, SciPy and h5py."""

import itertools
import os
from pathlib import Path

import h5py
import numpy as np
import pytest
from scipy.io import savemat

from emulator.readers.channels import lazy_array, open_channel, survey
from scenarios.errors import InputError
from scenarios.file_sections import ChannelSettings

AXES = ("tti", "user", "subcarrier", "rrh")
OWN = ",".join(AXES)
H = (np.random.default_rng(0).normal(size=(7, 3, 5, 2, 2)) @ [1e-5, 1e-5j]).astype(np.complex64)
GAINS = np.abs(H).astype(float) ** 2


def save_hdf5(file, arrays):
    with h5py.File(file, "w") as out:
        out.update(arrays)


def save_mat73(file, arrays):
    with h5py.File(file, "w", userblock_size=512) as out:
        for name, value in arrays.items():
            if isinstance(value, str):
                out[name] = np.array([[ord(letter)] for letter in value], np.uint16)
                out[name].attrs["MATLAB_class"] = np.bytes_("char")
            else:
                parts = np.rec.fromarrays([value.real.T, value.imag.T], names="real,imag")
                out.create_dataset(name, data=parts if np.iscomplexobj(value) else value.T, compression="gzip")
    file.seek(0)
    file.write(b"MATLAB 7.3 MAT-file".ljust(124) + b"\0\2IM")


WRITERS = {
    "npy": lambda file, arrays: np.save(file, np.ascontiguousarray(*arrays.values())),
    "npy, Fortran order": lambda file, arrays: np.save(file, np.asfortranarray(*arrays.values())),
    "npz": lambda file, arrays: np.savez(file, **arrays),
    "npz, packed": lambda file, arrays: np.savez_compressed(file, **arrays),
    "mat v6": savemat,
    "mat v7": lambda file, arrays: savemat(file, arrays, do_compression=True),
    "mat v7.3": save_mat73,
    "hdf5": save_hdf5,
}
CONTAINERS = list(WRITERS)[2:]


@pytest.fixture
def opened(tmp_path):
    def opened(container, arrays, **settings):
        with (tmp_path / "log").open("w+b") as file:
            WRITERS[container](file, arrays)
        return open_channel(ChannelSettings(file=str(tmp_path / "log"), **settings))

    return opened


@pytest.fixture
def small_slabs(monkeypatch):
    """Makes a small file stream as a large one does."""
    monkeypatch.setattr(lazy_array, "SLAB_BYTES", 2 * H[0].nbytes)
    monkeypatch.setattr(lazy_array, "WIDE_SLAB_BYTES", 3 * H[0].nbytes)
    monkeypatch.setattr(survey, "_SURVEYED_VALUES", 1)


def everything(log):
    samples = list(log.amplitudes())
    assert all(sample.flags.c_contiguous and sample.dtype == np.complex64 for sample in samples)
    assert np.shape(samples) == (log.samples, log.users, log.subcarriers, log.rrhs)
    return np.array(samples)


def test_the_three_munich_files_agree(data):
    def read(name, **settings):
        return open_channel(ChannelSettings(file=str(data / "channels" / name), **settings))

    log = read("munich.npz")
    h = everything(log)
    np.testing.assert_array_equal(h, np.load(data / "channels/munich.npz")["h"])
    assert (log.sample_period_s, log.has_phase, (~h.any(axis=(0, 2))).sum()) == (1e-3, True, 16)
    assert "nomaran's convention" in log.description
    for name in ("munich_v7.mat", "munich_v73.mat"):
        with pytest.raises(InputError, match=r"\(15, 4, 64, 10\).*list its 4 axes in order.* channel\.axes"):
            read(name)
        np.testing.assert_array_equal(everything(read(name, axes="user,rrh,subcarrier,tti")), h[:10])
    assert everything(read("munich_blocked.npz")).any(axis=(0, 2, 3)).tolist() == [True] * 13 + [False] * 2
    gains = np.load(data / "channels/drops.npz")["gains"]
    np.testing.assert_allclose(everything(read("drops.npz")) ** 2, gains, rtol=1e-6)


@pytest.mark.parametrize("container", WRITERS)
def test_every_axis_order(opened, small_slabs, container):
    for order in itertools.permutations(range(4)):
        log = opened(container, {"H": H.transpose(order)}, axes=",".join(AXES[at] for at in order))
        np.testing.assert_array_equal(everything(log), H)


@pytest.mark.parametrize("container", WRITERS)
def test_reading_can_start_at_any_sample(opened, small_slabs, container):
    log = opened(container, {"H": H}, axes=OWN)
    for first in range(len(H) + 1):
        np.testing.assert_array_equal(np.reshape(list(log.amplitudes(first)), (-1, *H.shape[1:])), H[first:])


@pytest.mark.parametrize("container", CONTAINERS)
def test_a_label_in_the_file_picks_the_array_and_its_axes(opened, container):
    log = opened(container, {"power_w": np.ones((7, 5, 2)), "h": H, "h_axes": OWN, "tti_s": np.float32([5e-4])})
    np.testing.assert_array_equal(everything(log), H)
    assert log.sample_period_s == 5e-4


@pytest.mark.parametrize("container", ["npy", "mat v7", "hdf5"])
@pytest.mark.parametrize(
    ("unit", "values"),
    [
        ("gain", GAINS.astype(">f8")),
        ("amplitude", np.sqrt(GAINS)),
        ("db", 10 * np.log10(GAINS)),
        ("loss-db", -10 * np.log10(GAINS)),
    ],
)
def test_units(opened, container, unit, values):
    log = opened(container, {"a": values}, axes=OWN, unit=unit)
    np.testing.assert_allclose(everything(log), np.abs(H), rtol=1e-6)
    assert not log.has_phase
    assert f"strongest {10 * np.log10(GAINS.max()):.1f} dB" in log.description


@pytest.mark.parametrize(
    ("container", "arrays", "settings", "expected"),
    [
        ("npy", {"a": H[:, :, 0]}, {"axes": "Time, UE, RRHs"}, H[:, :, :1]),
        ("npy", {"a": H[0]}, {"axes": "user,subcarrier,rrh"}, H[:1]),
        ("npy", {"a": H[None, :, :, None]}, {"axes": OWN}, H),
        ("npy", {"a": np.stack([H.real, H.imag], -1)}, {"axes": OWN + ",complex"}, H),
        ("mat v7", {"a": H[0]}, {"axes": "user,subcarrier,rrh,tti"}, H[:1]),
        ("mat v7", {"s": {"a": H[:2], "note": "x", "t": {"b": H}}}, {"axes": OWN, "variable": "s.t.b"}, H),
        ("mat v6", {"path_loss_db": np.uint8([[100, 120]])}, {"axes": "user,rrh"}, [[[[1e-5, 1e-6]]]]),
        ("hdf5", {"run/h": H, "run/g": GAINS}, {"axes": OWN, "variable": "/run/h"}, H),
        ("npz", {"gain_db": [[-100, -np.inf]]}, {"axes": "user,rrh"}, [[[[1e-5, 0]]]]),
    ],
)
def test_shapes_and_names(opened, container, arrays, settings, expected):
    np.testing.assert_allclose(everything(opened(container, arrays, **settings)), expected, rtol=1e-6)


@pytest.mark.parametrize(
    ("arrays", "settings", "message"),
    [
        ({"a": H, "b": H[:2]}, {}, r"several arrays.*channel\.variable=a"),
        ({"a": H}, {"variable": "b"}, r"no numeric array 'b'.*a \(7, 3, 5, 2\)"),
        ({"a": GAINS}, {}, r"channel\.unit.*channel\.axes"),
        ({"h": GAINS}, {"axes": OWN}, "does not give its unit"),
        ({"h": H}, {"unit": "db"}, "is complex"),
        ({"h": H}, {"axes": "tti,user,rrh"}, "names 3 axes"),
        ({"h": H}, {"axes": "tti,user,user,rrh"}, "user twice"),
        ({"h": H}, {"axes": "tti,usr,subcarrier,rrh"}, "did you mean user"),
        ({"h": H[:0]}, {}, r"shape \(0, 3, 5, 2\)"),
        ({"h": np.ones((1, 1, 1, 300), complex)}, {}, "300 RRHs"),
        ({"gains": 10 * np.log10(GAINS)}, {}, r"tti 0, user 0.*channel\.unit"),
        ({"gains": -10 * np.log10(GAINS)}, {}, "unit in doubt"),
        ({"h": H, "tti_s": 0}, {}, "tti_s is 0"),
    ],
)
def test_doubt_is_refused_with_the_key_to_give(opened, arrays, settings, message):
    with pytest.raises(InputError, match=message):
        opened("npz", arrays, **settings)


def test_an_empty_matlab_array_is_not_read_as_its_dimensions(tmp_path):
    with (tmp_path / "log").open("w+b") as file:
        save_mat73(file, {"gain": np.uint64([4, 0])})
    with h5py.File(tmp_path / "log", "r+") as file:
        file["gain"].attrs["MATLAB_empty"] = np.uint8(1)
    with pytest.raises(InputError, match="'gain' is empty"):
        open_channel(ChannelSettings(file=str(tmp_path / "log"), axes="user", unit="gain"))


def test_a_damaged_string_is_refused_rather_than_read_for_ever(opened, tmp_path):
    opened("hdf5", {"h": H, "h_axes": OWN})
    data = bytearray((tmp_path / "log").read_bytes())
    first_object = data.index(b"GCOL") + 16
    data[first_object : first_object + 16] = bytes(16)  # free space of no size, which libhdf5 never gets past
    (tmp_path / "log").write_bytes(data)
    with pytest.raises(InputError, match="'/h_axes' is damaged"):
        open_channel(ChannelSettings(file=str(tmp_path / "log")))


def test_labels_in_a_char_matrix_and_octave_structures(tmp_path):
    def variable(group, name, value):
        made = group.create_group(name)
        made.attrs["OCTAVE_NEW_FORMAT"] = np.uint8(1)
        made["type"] = np.bytes_("any")
        return made.create_group("value") if value is None else made.create_dataset("value", data=value.T)

    with h5py.File(tmp_path / "log", "w") as file:
        fields = variable(file, "s", None)
        variable(fields, "gain", GAINS)
        variable(fields, "gain_axes", np.int8([list(axis.ljust(10).encode()) for axis in AXES]))
    log = open_channel(ChannelSettings(file=str(tmp_path / "log")))
    np.testing.assert_allclose(everything(log), np.abs(H), rtol=1e-6)
    assert "'s.gain'" in log.description


@pytest.mark.parametrize("value", [np.nan, np.inf, -1e-9, 1e300])
def test_a_bad_value_far_into_a_stream_is_named(opened, small_slabs, value):
    gains = GAINS.copy()
    gains[5, 2, 4, 1] = value
    log = opened("npz", {"gains": gains})
    with pytest.raises(InputError, match="tti 5, user 2, subcarrier 4, rrh 1"):
        everything(log)


@pytest.mark.skipif(not Path("/proc/self/fd").is_dir(), reason="needs /proc")
@pytest.mark.parametrize("container", WRITERS)
def test_the_file_is_open_only_while_it_is_read(opened, tmp_path, container):
    def is_open():
        return any(os.path.realpath(link) == str(tmp_path / "log") for link in Path("/proc/self/fd").iterdir())

    log = opened(container, {"h": H}, axes=OWN)
    assert not is_open()
    one = log.amplitudes()
    other = log.amplitudes()
    np.testing.assert_array_equal(next(one), next(other))
    assert is_open()
    one.close()
    del other
    assert not is_open()


@pytest.mark.parametrize("container", ["npz", "npz, packed", "mat v7"])
def test_a_cut_or_flipped_file_gives_the_right_values_or_a_message(opened, tmp_path, container):
    opened(container, {"h": H}, axes=OWN)
    whole = (tmp_path / "log").read_bytes()
    refused = 0
    for at in range(0, len(whole), 23):
        for damaged in (whole[:at], whole[:at] + bytes([whole[at] ^ 0x10]) + whole[at + 1 :]):
            (tmp_path / "log").write_bytes(damaged)
            try:
                log = open_channel(ChannelSettings(file=str(tmp_path / "log"), axes=OWN))
                np.testing.assert_array_equal(everything(log), H)
            except InputError:
                refused += 1
    assert refused > len(whole) / 23
