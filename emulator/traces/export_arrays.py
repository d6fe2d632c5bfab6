"""A trace as arrays with a first axis of TTIs, in an NPZ or a MAT file."""

import tempfile
import zipfile
from collections.abc import Iterable
from contextlib import ExitStack
from pathlib import Path

import numpy as np

from emulator.results.record import TtiRecord
from emulator.results.result import Columns
from emulator.results.writing import replacing
from emulator.traces.array_layout import arrays_of
from protocols.allocation import precoder_of


def write_arrays(
    path: Path, first: TtiRecord, records: Iterable[TtiRecord], constants: Columns, is_precoded: bool
) -> None:
    """Write `records`, of which `first` is the first, and the `constants`.

    Each array is spooled to a file of its own, since the formats want one array after another.
    """
    with replacing(path) as draft, ExitStack() as stack:
        last = _arrays_to_export(first, is_precoded)
        spools = {name: stack.enter_context(tempfile.TemporaryFile(dir=path.parent)) for name in last}
        ttis = 0
        for record in records:
            last = _arrays_to_export(record, is_precoded)
            ttis += 1
            for name, spool in spools.items():
                spool.write(last[name].tobytes())
        axes = "tti,user,subcarrier,rrh" + (",tx_antenna" if first.request.cell.antennas > 1 else "")
        arrays: Columns = {"h_axes": np.array(axes), **constants}
        for name, spool in spools.items():
            spool.flush()
            arrays[name] = np.memmap(spool, last[name].dtype, "r", shape=(ttis, *last[name].shape))
        (_save_mat if path.suffix.lower() == ".mat" else _save_npz)(draft, arrays)


def _arrays_to_export(record: TtiRecord, is_precoded: bool) -> Columns:
    """If the run `is_precoded`, every TTI gets precoders, also one that had none."""
    cell = record.request.cell
    arrays: Columns = {"tti": np.array(record.tti, np.int64), "offered_bits": record.offered_bits}
    arrays |= {name.replace(".", "_"): values for name, values in arrays_of(record).items()}
    amplitudes = arrays.pop("amplitudes")
    arrays["h"] = amplitudes.reshape(*record.gains.shape, cell.antennas) if cell.antennas > 1 else amplitudes
    if is_precoded:
        arrays["allocation_precoder"] = precoder_of(record.allocation, cell.rrhs, cell.antennas)
        arrays["on_air_precoder"] = precoder_of(record.on_air, cell.rrhs, cell.antennas)
    return arrays


def _save_npz(path: Path, arrays: Columns) -> None:
    with zipfile.ZipFile(path, "w") as archive:
        for name, array in arrays.items():
            with archive.open(f"{name}.npy", "w", force_zip64=True) as member:
                np.lib.format.write_array(member, array, allow_pickle=False)


def _save_mat(path: Path, arrays: Columns) -> None:
    from scipy.io import savemat

    with path.open("wb") as file:
        savemat(file, arrays | {"user_ids": arrays["user_ids"].astype(object)}, oned_as="column")
