"""Which variable of a file is the channel, and what the file says of its axes, its unit and its sample period."""

import math
import re
from collections.abc import Collection
from pathlib import Path

import numpy as np

from emulator.readers.channels.axes import (
    ARRANGED,
    has_parts_first,
    how_to_name,
    parse_axes,
)
from emulator.readers.channels.lazy_array import (
    Contents,
    complex_from,
    joined_array,
    reporting_damage,
)
from emulator.readers.channels.log import AXES
from emulator.readers.channels.names import UNIT_NAMES
from emulator.readers.channels.paths import PathForm, quadriga_layout
from emulator.readers.channels.units import state_the_unit
from emulator.readers.text.words import key_of, listed, warning
from scenarios.errors import InputError, set_flag, shown
from scenarios.file_sections import ChannelSettings

_OWN_VARIABLES = {"h": True, "gains": False}  # nomaran's convention for NPZ, and whether each is complex
_PERIOD_VARIABLES = ("sample_period_s", "tti_s")


def join_parts(contents: Contents) -> None:
    """Put the complex array NAME in place of each pair such as NAME_re and NAME_im."""
    arrays = contents.arrays
    for name in list(arrays):
        for real, imaginary in (("_re", "_im"), ("_real", "_imag")):
            stem = name.removesuffix(real)
            parts = [arrays[each] for each in (stem + real, stem + imaginary) if each in arrays]
            if stem not in arrays and len(parts) == 2 and parts[0].shape == parts[1].shape:
                arrays[stem] = joined_array(parts, complex_from)
                del arrays[stem + real], arrays[stem + imaginary]


def channel_variable(path: Path, contents: Contents, stated: str | None, with_delays: Collection[str]) -> str:
    """The name of the array that holds the channel: the one that is `stated`, or else the only likely one."""
    arrays = contents.arrays
    refused = contents.refused
    if stated is not None:
        wanted = stated.lstrip("/").removesuffix("/value" if contents.format == "Octave HDF5" else "")
        names = [name for name in (*arrays, *refused) if name == wanted]
    else:
        labelled = [name for name in (*arrays, *refused) if f"{name}_axes" in contents.texts]
        labelled = [name for name in labelled if name in refused or arrays[name].is_complex] or labelled
        own = [name for name in _OWN_VARIABLES if name in refused or _follows_convention(contents, name)]
        own_with_antennas = [name for name in arrays if _has_own_antennas(contents, name)]
        # Vectors and scalars beside a channel are its parameters.
        tables = [name for name, array in arrays.items() if sum(size > 1 for size in array.shape) > 1]
        names = labelled or own or list(with_delays) or own_with_antennas or tables or list(refused)[:1] or list(arrays)
    if len(names) == 1 and names[0] in refused:
        raise InputError(f"{path}: {shown(names[0])} {refused[names[0]]}")
    if len(names) == 1:
        return names[0]
    if not arrays:
        raise InputError(f"{path}: holds no numeric array that can be read; save the channel as one")
    largest_first = sorted(arrays, key=lambda name: (name not in with_delays, -math.prod(arrays[name].shape)))
    problem = "holds several arrays" if stated is None else f"has no numeric array {shown(stated)}"
    options = listed([f"{name} {arrays[name].shape}" for name in largest_first])
    raise InputError(
        f"{path}: {problem}; choose from {options}, such as {set_flag('channel.variable', largest_first[0][:200])}"
    )


def _follows_convention(contents: Contents, name: str) -> bool:
    array = contents.arrays.get(name)
    if array is None or contents.format != "NPZ":
        return False
    return len(array.shape) == len(AXES) and array.is_complex == _OWN_VARIABLES.get(name)


def _has_own_antennas(contents: Contents, name: str) -> bool:
    """The convention's `h` may have the transmit antennas as a further, last axis."""
    array = contents.arrays[name]
    return contents.format == "NPZ" and name == "h" and array.is_complex and len(array.shape) == len(ARRANGED)


def axes_of(
    where: str, contents: Contents, name: str, settings: ChannelSettings, form: PathForm | None
) -> tuple[list[str], str, list[str]]:
    """The names of the array's axes, where those names come from, and any warning."""
    array = contents.arrays[name]
    has_delays = bool(form or settings.delays)
    convention = None
    if _follows_convention(contents, name) or _has_own_antennas(contents, name):
        convention = ",".join(ARRANGED[: len(array.shape)])
    words = {
        "channel.axes": settings.axes,
        "the file's own label": contents.texts.get(f"{name}_axes"),
        "nomaran's convention": convention,
    }
    for source, text in words.items():
        if text is not None:
            return parse_axes(where, source, text, array, contents.drops_ones, has_delays), source, []
    if form and form.axes:
        source = "the names of its amplitudes and delays"
        layout, is_certain = form.axes, True
        if layout == "quadriga" and not contents.drops_ones:
            layout, is_certain = quadriga_layout(array, contents.arrays[form.delays])
        doubt = (
            f"{where} is taken to have QuaDRiGa's axes, with the snapshots last. If it is a list of snapshots, give "
            "--set channel.axes=quadriga-lib instead"
        )
        axes = parse_axes(where, source, layout, array, contents.drops_ones, has_delays)
        return axes, source, [] if is_certain else [warning(doubt)]
    unit_is_known = array.is_complex or has_parts_first(array) or settings.unit or _unit_by_name(name)
    raise InputError(
        f"{where} has the shape {array.shape}, and the file does not say which axis is which"
        f"{'' if unit_is_known else ' (nor its unit, channel.unit)'}; {how_to_name(array)}"
    )


def _unit_by_name(name: str) -> str | None:
    key = key_of(re.split(r"[./]", name)[-1])
    return next((unit for unit, names in UNIT_NAMES.items() if key in names), None)


def unit_of(where: str, name: str, has_phase: bool, stated: str | None) -> str:
    """The array's unit: as `stated`, or else as its type or its name shows."""
    if has_phase and stated not in (None, "amplitude"):
        raise InputError(f"{where} is complex, so it is an amplitude; take away channel.unit={stated}")
    unit = "amplitude" if has_phase else stated or _unit_by_name(name)
    if unit is None:
        raise InputError(f"{where} is real, and the file does not give its unit; {state_the_unit()}")
    return unit


def sample_period_of(path: Path, contents: Contents) -> float | None:
    """The time between samples, if a variable of the file gives it."""
    for name in _PERIOD_VARIABLES:
        array = contents.arrays.get(name)
        if array and math.prod(array.shape) == 1 and not array.is_complex:
            with reporting_damage(path):
                (value,) = array.slabs(0, 0)
            period_s = float(str(np.ravel(value)[0]))  # through text, so that a 32-bit 0.001 stays 0.001
            if not 0 < period_s < math.inf:
                raise InputError(f"{path}: {name} is {period_s:g}; it must be a time above 0, in seconds")
            return period_s
    return None
