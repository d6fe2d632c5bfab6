"""HDF5 files, MATLAB's -v7.3 and Octave's -hdf5 among them. Nothing outside the file itself is ever opened."""

import math
from functools import partial
from pathlib import Path
from typing import Any

import h5py
import numpy as np

from emulator.readers.channels.hdf5_text import read_strings
from emulator.readers.channels.lazy_array import (
    LONGEST_TEXT,
    SLAB_BYTES,
    WIDE_SLAB_BYTES,
    Contents,
    Slabs,
    StoredArray,
    complex_from,
    text_of,
)
from emulator.readers.text.limits import (
    FREE_ARRAY_BYTES,
    MAX_CHUNK_BYTES,
    MAX_NESTING,
    MAX_VARIABLES,
    check_count,
    expansion_problem,
)

_ELSEWHERE = "points into another file, which is never followed; name the file that holds the data"
_EMPTY_MARKS = ("MATLAB_empty", "OCTAVE_EMPTY_MATRIX")  # such a dataset holds the dimensions
_COMPLEX_FIELDS = (("real", "imag"), ("re", "im"), ("r", "i"))


def list_hdf5(path: Path, from_matlab: bool) -> Contents:
    """The datasets, by their paths. MATLAB and Octave store axes in reverse; they are given as those show them."""
    contents = Contents("MAT" if from_matlab else "HDF5")
    strings: dict[str, str] = {}
    with _open(path) as file:
        groups = [(file, "", 0)]
        seen = {file["/"].id}
        links = 0
        while groups:
            group, prefix, depth = groups.pop()
            # Octave makes each variable a group of its type and its value.
            from_octave = "OCTAVE_NEW_FORMAT" in group.attrs
            contents.format = "Octave HDF5" if from_octave else contents.format
            for key in ["value"] if from_octave else group:
                links += 1
                check_count(path, links, MAX_VARIABLES, "variables")
                link = group.get(key, getlink=True)
                name = prefix[:-1] if from_octave and prefix else prefix + key
                if isinstance(link, h5py.ExternalLink):
                    contents.refused[name] = _ELSEWHERE
                if not isinstance(link, h5py.HardLink) or key.startswith("#"):  # "#refs#" is MATLAB's own
                    continue
                item = group[key]
                if isinstance(item, h5py.Dataset):
                    _add(contents, strings, path, name, item, from_matlab or from_octave)
                elif isinstance(item, h5py.Group) and depth < MAX_NESTING and item.id not in seen:
                    seen.add(item.id)
                    groups.append((item, name + ("." if from_matlab or from_octave else "/"), depth + 1))
    if strings:
        contents.texts.update(zip(strings, read_strings(path, list(strings.values())), strict=True))
    return contents


def _open(path: Path) -> Any:
    return h5py.File(path, "r", locking=False)


def _add(contents: Contents, strings: dict[str, str], path: Path, name: str, dataset: Any, is_reversed: bool) -> None:
    """Note a dataset. One that holds variable-length text is left in `strings`, to be read safely."""
    if dataset.is_virtual or dataset.external:
        contents.refused[name] = _ELSEWHERE
        return
    shape = (0,) if dataset.shape is None else dataset.shape
    dtype = dataset.dtype
    declared_bytes = math.prod(shape) * dtype.itemsize
    stored_bytes = min(dataset.id.get_storage_size(), path.stat().st_size)
    string = h5py.check_string_dtype(dtype)
    is_char_matrix = (
        is_reversed and dtype.kind in "iu" and (name.endswith("_axes") or _matlab_class(dataset) == b"char")
    )
    if problem := expansion_problem(stored_bytes, declared_bytes, FREE_ARRAY_BYTES):
        contents.refused[name] = problem
    elif math.prod(dataset.chunks or ()) * dtype.itemsize > MAX_CHUNK_BYTES:
        contents.refused[name] = f"has chunks of over {MAX_CHUNK_BYTES:,} bytes; save it with smaller ones"
    elif (is_char_matrix or string) and not name.endswith("_axes"):
        pass
    elif any(mark in dataset.attrs for mark in _EMPTY_MARKS):
        contents.refused[name] = "is empty; save it once it holds the channel"
    elif is_char_matrix and declared_bytes <= 4 * LONGEST_TEXT:
        contents.texts[name] = text_of(np.transpose(dataset[()]))
    elif string and string.length is None and 0 < declared_bytes <= LONGEST_TEXT:
        strings[name] = dataset.name
    elif string and 0 < declared_bytes <= LONGEST_TEXT:
        contents.texts[name] = ",".join(np.ravel(dataset.asstr(errors="replace")[()]))
    elif dtype.kind in "iufc" or _complex_fields(dtype):
        slabs = partial(_slabs, path, dataset.name, is_reversed)
        contents.arrays[name] = StoredArray(shape[::-1] if is_reversed else shape, dtype.kind in "cV", slabs)
    else:
        contents.refused[name] = "is not a numeric array; save one of real or complex numbers"


def _matlab_class(dataset: Any) -> Any:
    """None unless it has a fixed length, as MATLAB writes it."""
    is_safe = "MATLAB_class" in dataset.attrs and dataset.attrs.get_id("MATLAB_class").dtype.kind == "S"
    return np.asarray(dataset.attrs["MATLAB_class"]).tobytes().rstrip(b"\0") if is_safe else None


def _complex_fields(dtype: np.dtype[Any]) -> tuple[str, ...]:
    """The names of the real and the imaginary field, if that is what a compound type holds."""
    names = {name.lower(): name for name in dtype.names or () if dtype[name].kind in "iuf"}
    pairs = (pair for pair in _COMPLEX_FIELDS if set(pair) == set(names) and len(dtype.names or ()) == 2)
    return next((tuple(names[part] for part in pair) for pair in pairs), ())


def _slabs(path: Path, name: str, is_reversed: bool, axis: int, first: int) -> Slabs:
    with _open(path) as file:
        dataset = file[name]
        if not dataset.shape:
            yield np.asarray(dataset[()])
            return
        axis = dataset.ndim - 1 - axis if is_reversed else axis
        length = dataset.shape[axis]
        fields = _complex_fields(dataset.dtype)
        sample_bytes = dataset.size // length * dataset.dtype.itemsize
        # Whole chunks where they fit, so that each is unpacked once.
        depth = dataset.chunks[axis] if dataset.chunks else 1
        step = max(depth, SLAB_BYTES // sample_bytes // depth * depth)
        step = max(1, min(step, WIDE_SLAB_BYTES // sample_bytes))
        for start in range(first, length, step):
            slab = dataset[(slice(None),) * axis + (slice(start, start + step),)]
            slab = complex_from(slab[fields[0]], slab[fields[1]]) if fields else slab
            yield slab.T if is_reversed else slab
