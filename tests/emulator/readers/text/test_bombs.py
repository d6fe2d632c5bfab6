"""Files that would exhaust a naive reader, read in a child process with capped memory and processor time."""

import gzip
import io
import json
import os
import pickle
import struct
import subprocess
import sys
import zipfile
import zlib

import h5py
import numpy as np
import openpyxl
import pytest
from scipy.io import savemat

from tests.support import ROOT

CHILD = """
import json, resource, sys, time
import h5py, openpyxl
from emulator.readers.mobility import load_mobility
from emulator.readers.channels import open_channel
from emulator.readers.traffic import load_traffic
from scenarios.errors import InputError
from scenarios.file_sections import ChannelSettings, TrafficSettings

with open("/proc/self/statm") as statm:
    cap = int(statm.read().split()[0]) * resource.getpagesize() + 300_000_000
resource.setrlimit(resource.RLIMIT_AS, (cap, cap))
resource.setrlimit(resource.RLIMIT_CPU, (30, 30))
readers = {
    "mobility": load_mobility,
    "traffic": lambda path: load_traffic(TrafficSettings(file=path)),
    "channel": lambda path: open_channel(ChannelSettings(file=path, axes="tti,user,subcarrier,rrh")),
}
outcomes = {}
for name in sys.argv[1:]:
    try:
        readers[name.partition("-")[0]](name)
        outcomes[name] = "accepted"
    except InputError as error:
        outcomes[name] = str(error)
print(json.dumps(outcomes))
"""
MEGABYTE = 1 << 20
HUGE = (10**6, 1000, 64, 4)
ENTITIES = "".join(f'<!ENTITY e{level + 1} "{f"&e{level};" * 10}">' for level in range(9))


def written(content):
    return lambda path: path.write_bytes(content() if callable(content) else content.encode())


def gzipped(head, filler):
    """A gigabyte, as a thousand gzip members."""
    return written(lambda: gzip.compress(head) + gzip.compress(filler * (MEGABYTE // len(filler))) * 1000)


def npy_header(shape):
    header = io.BytesIO()
    np.lib.format.write_array_header_1_0(header, {"descr": "<c8", "fortran_order": False, "shape": shape})
    return header.getvalue()


def zip_bomb(path):
    with zipfile.ZipFile(path, "w", zipfile.ZIP_DEFLATED) as archive, archive.open("h.npy", "w") as member:
        member.write(npy_header((128, 32, 1024, 4)))
        for _ in range(128):
            member.write(bytes(MEGABYTE))


class Trap:
    def __reduce__(self):
        return os.mkdir, ("unpickled",)


def pickled(save):
    def write(path):
        with path.open("wb") as file:
            save(file, np.array([Trap()], dtype=object))

    return write


def mat_with(shape, matrix_bytes=None, compressed=False):
    file = io.BytesIO()
    savemat(file, {"h": np.ones((2, 2, 2, 2))})
    data = bytearray(file.getvalue())
    struct.pack_into("<4i", data, 160, *shape)
    if matrix_bytes:
        struct.pack_into("<I", data, 132, matrix_bytes)
    if compressed:
        packed = zlib.compress(data[128:])
        data[128:] = struct.pack("<II", 15, len(packed)) + packed
    return bytes(data)


def hdf5(fill):
    def write(path):
        with h5py.File(path, "w") as file:
            fill(file)

    return write


def hdf5_bomb(file):
    dataset = file.create_dataset("h", (1000, 64, 1024, 4), "f4", chunks=(1, 64, 1024, 4), compression="gzip")
    chunk = zlib.compress(bytes(MEGABYTE))
    for tti in range(1000):
        dataset.id.write_direct_chunk((tti, 0, 0, 0), chunk)


def hdf5_virtual(file):
    layout = h5py.VirtualLayout((1, 2, 2, 1), "f4")
    layout[:] = h5py.VirtualSource("other.h5", "h", (1, 2, 2, 1))
    file.create_virtual_dataset("h", layout)


def hdf5_loop(file):
    group = file.create_group("a")
    group["again"] = group
    file["soft"] = h5py.SoftLink("/soft")


def workbook(rows, doctype=""):
    """With these rows as the XML of its sheet."""

    def write(path):
        plain = io.BytesIO()
        openpyxl.Workbook().save(plain)
        space = "http://schemas.openxmlformats.org/spreadsheetml/2006/main"
        sheet = f'{doctype}<worksheet xmlns="{space}"><sheetData>{rows()}</sheetData></worksheet>'
        with zipfile.ZipFile(plain) as source, zipfile.ZipFile(path, "w", zipfile.ZIP_DEFLATED) as archive:
            for name in source.namelist():
                archive.writestr(name, sheet if name.endswith("sheet1.xml") else source.read(name))

    return write


BOMBS = {
    "mobility-spaces.xlsx": (workbook(lambda: " " * 30 * MEGABYTE), "300 to 1"),
    "mobility-entities.xlsx": (workbook(lambda: "&e9;", f'<!DOCTYPE a [<!ENTITY e0 "ha">{ENTITIES}]>'), "entities"),
    "mobility-far.xlsx": (workbook(lambda: '<row r="4000000000"><c><v>1</v></c></row>'), "1,048,576 rows"),
    "mobility-wide.xlsx": (workbook(lambda: '<row><c r="XFD1"><v>1</v></c></row>' * 5000), "10,000 columns"),
    "mobility-deep.xlsx": (workbook(lambda: "<a>" * 100_000), "damaged"),
    "mobility-deep.json": (written('{"features":' + "[" * 100_000), "nests over 64"),
    "mobility-spaces.json.gz": (gzipped(b'{"features":', b" "), "300 to 1"),
    "mobility-entities": (written(f'<!DOCTYPE gpx [<!ENTITY e0 "ha">{ENTITIES}]><gpx>&e9;</gpx>'), "DOCTYPE"),
    "mobility-outside": (written('<!DOCTYPE gpx [<!ENTITY e SYSTEM "other.txt">]><gpx>&e;</gpx>'), "DOCTYPE"),
    "mobility-deep": (written("<fcd-export>" + "<a>" * 100_000), "nest over 64"),
    "mobility-token": (written(lambda: b'<gpx a="' + b"x" * 3 * MEGABYTE), "tag or comment is over"),
    "mobility-line": (written(lambda: b"1 2 3 " * 3 * MEGABYTE), "characters on one line"),
    "mobility-xml.gz": (gzipped(b"<fcd-export>", b" "), "300 to 1"),
    "mobility-ns2.gz": (gzipped(b"$node_(0) set X_ 1\n", b"#" * 63 + b"\n"), "300 to 1"),
    "traffic-blank.gz": (gzipped(b"time,user,bits\n", b"\n"), "300 to 1"),
    "channel-rows.gz": (gzipped(b"user,gain\n", b"1,0.000001\n"), "300 to 1"),
    "channel-sparse.csv": (
        written("tti,user,sc,gain\n" + "".join(f"{at},{at},{at},1\n" for at in range(4000))),
        "there is no row for",
    ),
    "channel-declared.npy": (written(lambda: npy_header(HUGE)), "declares the shape"),
    "channel-zeros.npz": (zip_bomb, "300 to 1"),
    "channel-objects.npy": (pickled(np.save), "pickled objects"),
    "channel-objects.npz": (pickled(np.savez), "pickled objects"),
    "channel-pickle.npy": (written(lambda: pickle.dumps(Trap())), "is a pickle"),
    "channel-declared.mat": (written(lambda: mat_with(HUGE)), "declares the shape"),
    "channel-long.mat": (written(lambda: mat_with(HUGE, 2**32 - 8)), "cut short"),
    "channel-packed.mat": (written(lambda: mat_with(HUGE, 2**32 - 8, compressed=True)), "300 to 1"),
    "channel-declared.h5": (hdf5(lambda file: file.create_dataset("h", HUGE, "c8", chunks=True)), "300 to 1"),
    "channel-zeros.h5": (hdf5(hdf5_bomb), "300 to 1"),
    "channel-chunk.h5": (
        hdf5(
            lambda file: file.create_dataset("h", (1, 2, 2, 1), "c8", chunks=(10**8, 2, 2, 1), maxshape=(None, 2, 2, 1))
        ),
        "chunks of over",
    ),
    "channel-link.h5": (hdf5(lambda file: file.update(h=h5py.ExternalLink("other.h5", "h"))), "another file"),
    "channel-raw.h5": (
        hdf5(lambda file: file.create_dataset("h", (1, 2, 2, 1), "f4", external=[("other.txt", 0, 16)])),
        "another file",
    ),
    "channel-virtual.h5": (hdf5(hdf5_virtual), "another file"),
    "channel-loop.h5": (hdf5(hdf5_loop), "no numeric array"),
}


@pytest.mark.skipif(sys.platform != "linux", reason="the memory cap needs Linux")
def test_each_bomb_is_refused_for_its_own_reason(tmp_path):
    for name, (write, _) in BOMBS.items():
        write(tmp_path / name)
    child = subprocess.run(
        [sys.executable, "-c", CHILD, *BOMBS],
        cwd=tmp_path,
        env=os.environ | {"PYTHONPATH": str(ROOT)},
        capture_output=True,
        text=True,
        timeout=120,
        check=False,
    )
    assert (child.returncode, child.stderr) == (0, "")
    outcomes = json.loads(child.stdout)
    assert {name: outcomes[name] for name, (_, reason) in BOMBS.items() if reason not in outcomes[name]} == {}
    assert not (tmp_path / "unpickled").exists()
