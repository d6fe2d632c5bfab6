"""Channel logs: one reader per file format, chosen by the file's content."""

from pathlib import Path

from emulator.readers.channels.arrays import log_from_arrays
from emulator.readers.channels.lazy_array import Contents, reporting_damage
from emulator.readers.channels.log import ChannelLog
from emulator.readers.channels.long_table import is_table, log_from_table
from emulator.readers.channels.mat import HEADER_BYTES, list_mat
from emulator.readers.channels.matrix import list_matrix
from emulator.readers.channels.npy import list_npy, list_npz
from emulator.readers.text.excel import is_workbook
from emulator.readers.text.limits import within_memory
from emulator.readers.text.opening import TABLE_FORMATS, open_input
from emulator.readers.text.source import TextFile
from scenarios.errors import InputError
from scenarios.file_sections import ChannelSettings
from scenarios.schema import Scenario
from scenarios.text import open_file

__all__ = ["ChannelLog", "open_channel"]

_MCAP = b"\x89MCAP"
_HDF5 = b"\x89HDF\r\n\x1a\n"
_HDF5_OFFSETS = (0, 512, 1024, 2048, 4096)  # a user block may come first
_MAT_LEVEL_5 = (b"\x00\x01IM", b"\x01\x00MI")


def open_channel(settings: ChannelSettings, scenario: Scenario | None = None) -> ChannelLog:
    """Read the header and the first values of `settings.file`.

    Paths become the subcarriers of `scenario`, and a UE's reports hold for its power and noise.
    Raises InputError, naming the key to give, where the variable, the axes or the unit are not certain.
    """
    if settings.file is None:
        raise InputError("channel.file is not set; name a file with --channel")
    path = Path(settings.file)
    scenario = scenario or Scenario()
    with reporting_damage(path):
        contents = _list_arrays(path)
    if contents is not None:
        return log_from_arrays(path, contents, settings, scenario)
    with within_memory(path):
        file = open_input(path, "channel", settings, f"NPZ, NPY, MAT, HDF5, {TABLE_FORMATS}")
        if settings.axes and not settings.columns and isinstance(file, TextFile) and not is_table(file, settings):
            return log_from_arrays(path, list_matrix(file, settings.skip_rows or 0), settings, scenario)
        return log_from_table(file, settings, scenario)


def _list_arrays(path: Path) -> Contents | None:
    """The variables of a binary container; None for anything that may be a table."""
    with open_file(path) as file:
        if file.read(len(_MCAP)) == _MCAP:
            raise InputError(f"{path} is a trace; use `nomaran replay`, or `nomaran export` it to NPZ first")
        file.seek(0)
        head = file.read(_HDF5_OFFSETS[-1] + len(_HDF5))
    if head.startswith(b"\x93NUMPY"):
        return list_npy(path)
    if head.startswith((b"PK\x03\x04", b"PK\x05\x06")):
        return None if is_workbook(path) else list_npz(path)
    if head[:HEADER_BYTES].endswith(_MAT_LEVEL_5):
        return list_mat(path)
    if any(head.startswith(_HDF5, offset) for offset in _HDF5_OFFSETS):
        from emulator.readers.channels.hdf5 import list_hdf5

        return list_hdf5(path, from_matlab=head.startswith(b"MATLAB"))
    if head.startswith((b"\x80\x02", b"\x80\x03", b"\x80\x04", b"\x80\x05")):
        raise InputError(f"{path}: is a pickle, which is never loaded; save the array with numpy.save")
    if path.suffix.lower() == ".mat":
        raise InputError(f"{path}: is not a MAT file of version 5 or later; save it with -v7 or -v7.3")
    return None
