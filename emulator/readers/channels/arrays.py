"""From the variables of an NPY, NPZ, MAT or HDF5 file to a channel log."""

import math
import re
from collections.abc import Collection
from contextlib import closing
from pathlib import Path

import numpy as np

from emulator.readers.channels.axes import (
    ARRANGED,
    PARTS,
    PATH,
    TX_ANTENNA,
    Picks,
    arranged_slabs,
    has_parts_first,
    how_to_name,
    layout_called,
    parse_axes,
    picks_for,
)
from emulator.readers.channels.lazy_array import (
    SLAB_BYTES,
    Contents,
    Slabs,
    complex_from,
    joined_array,
    reporting_damage,
)
from emulator.readers.channels.log import (
    AXES,
    Blocks,
    ChannelLog,
    Conversion,
    antennas_to_read,
    check_antennas,
    check_sizes,
    state_the_unit,
    survey,
)
from emulator.readers.channels.names import UNIT_NAMES
from emulator.readers.channels.paths import Delays, PathForm, path_forms, quadriga_layout
from emulator.readers.channels.reports import REPORT_WORDS
from emulator.readers.text.words import key_of, listed, warning
from scenarios.errors import InputError, set_flag, shown
from scenarios.file_sections import ChannelSettings
from scenarios.schema import Scenario
from scenarios.values import occupied_bandwidth_hz

_OWN_VARIABLES = {"h": True, "gains": False}  # nomaran's convention for NPZ, and whether each is complex
_PERIOD_VARIABLES = ("sample_period_s", "tti_s")


def log_from_arrays(path: Path, contents: Contents, settings: ChannelSettings, scenario: Scenario) -> ChannelLog:
    """Settle the variable, its axes and its unit, or say which of them the user must state."""
    if settings.variable not in contents.arrays:
        _join_parts(contents)
    forms = path_forms(contents)
    name = _variable(path, contents, settings.variable, forms)
    array = contents.arrays[name]
    where = f"{path}: {shown(name)}"
    if not array.shape or 0 in array.shape:
        raise InputError(f"{where} has the shape {array.shape}; a channel needs values along its axes")
    with reporting_damage(path):
        axes, axes_source, doubts = _axes(where, contents, name, settings, forms.get(name))
    size_of = dict.fromkeys(axes, 1) | dict(zip(axes, array.shape, strict=False))
    picks = picks_for(where, size_of, settings.pick)
    has_phase = array.is_complex or PARTS in axes
    if array.is_complex and PARTS in axes:
        raise InputError(f"{where} is complex already; take {PARTS} out of channel.axes")
    antennas = antennas_to_read(settings, scenario)
    naming = f"name their axis {TX_ANTENNA} in channel.axes"
    check_antennas(where, antennas, size_of.get(TX_ANTENNA, 1), has_phase, naming)
    kept: Picks = picks
    if antennas > 1:
        if index := picks.pop(TX_ANTENNA):
            raise InputError(
                f"{where}: channel.pick.{TX_ANTENNA} is {index}, but cell.antennas takes the first {antennas}; "
                "take one of the two away"
            )
        kept = {**picks, TX_ANTENNA: slice(antennas)}
    delays = None
    if PATH in axes or settings.delays:
        if not has_phase or PATH not in axes:
            raise InputError(f"{where}: only complex amplitudes with a path axis have delays; check channel.axes")
        delays = Delays(where, contents, settings.delays or (forms[name].delays if name in forms else None), size_of)
    if layout_called(settings.axes or "") == "deepmimo" and not (delays or settings.fft_size or settings.offset_db):
        raise _no_fft_size(where, size_of["subcarrier"])
    unit = _unit(where, name, has_phase, settings.unit)
    conversion = Conversion(unit, settings, scenario)
    cell = scenario.cell
    band_hz = occupied_bandwidth_hz(scenario)
    sizes = tuple(size_of.get(axis, cell.subcarriers if delays and axis == "subcarrier" else 1) for axis in AXES)
    samples, users, subcarriers, rrhs = sizes
    if antennas > 1:
        sizes += (antennas,)
    check_sizes(f"{where}, read as [{', '.join(axes)}],", sizes, "check channel.axes, or save a part of it")

    def blocks(first_sample: int) -> Blocks:
        slabs = arranged_slabs(array, axes, kept, first_sample)
        if delays:
            slabs = delays.responses(slabs, kept, first_sample, cell.subcarriers, band_hz)
        return _blocks(path, name, slabs, first_sample, conversion)

    strength, warnings = survey(where, blocks(0), sizes, unit, has_phase, settings)
    if settings.where:
        warnings.append(warning(f"{where} is an array, so channel.where, which keeps a table's rows, is not used"))
    period_s = _sample_period_s(path, contents)
    details = [conversion.words(has_phase)]
    details += [
        f"{axis} {at} of {size_of[axis]} (channel.pick.{axis})" for axis, at in picks.items() if size_of[axis] > 1
    ]
    if 1 < antennas < size_of[TX_ANTENNA]:
        details.append(f"the first {antennas} of {size_of[TX_ANTENNA]} transmit antennas (cell.antennas)")
    if delays:
        details.append(f"its paths summed with the delays in {shown(delays.name)} over {band_hz / 1e6:g} MHz")
    if period_s:
        details.append(f"a sample every {period_s:g} s")
    elif sizes[0] > 1 and (delays or picks) and not settings.sample_period_s:
        details.append("one sample per TTI (channel.sample_period_s)")
    description = (
        f"{path.name}: {contents.format} variable {shown(name)}, read as [{', '.join(axes)}] "
        f"by {axes_source}, {', '.join(details)}; {strength}."
    )
    ids = [str(user) for user in range(users)]
    return ChannelLog(
        samples=samples,
        users=users,
        subcarriers=subcarriers,
        rrhs=rrhs,
        sample_period_s=period_s,
        user_ids=ids,
        has_phase=has_phase,
        description=description,
        blocks=blocks,
        warnings=doubts + warnings,
        is_reported=unit in REPORT_WORDS,
        is_from_paths=delays is not None,
    )


def _join_parts(contents: Contents) -> None:
    """Put the complex array NAME in place of each pair such as NAME_re and NAME_im."""
    arrays = contents.arrays
    for name in list(arrays):
        for real, imaginary in (("_re", "_im"), ("_real", "_imag")):
            stem = name.removesuffix(real)
            parts = [arrays[each] for each in (stem + real, stem + imaginary) if each in arrays]
            if stem not in arrays and len(parts) == 2 and parts[0].shape == parts[1].shape:
                arrays[stem] = joined_array(parts, complex_from)
                del arrays[stem + real], arrays[stem + imaginary]


def _no_fft_size(where: str, subcarriers: int) -> InputError:
    remedy = "its default is --set channel.fft_size=512"
    if subcarriers not in (1, 512):
        remedy = f"if the file has all subcarriers, that is {set_flag('channel.fft_size', subcarriers)} and {remedy}"
    return InputError(
        f"{where}: DeepMIMO divides its response by the root of ofdm.subcarriers, which the file does not hold; "
        f"state that number: {remedy}"
    )


def _variable(path: Path, contents: Contents, stated: str | None, with_delays: Collection[str]) -> str:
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


def _axes(
    where: str, contents: Contents, name: str, settings: ChannelSettings, form: PathForm | None
) -> tuple[list[str], str, list[str]]:
    """The axes, on whose word, and any warning."""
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


def _unit(where: str, name: str, has_phase: bool, stated: str | None) -> str:
    if has_phase and stated not in (None, "amplitude"):
        raise InputError(f"{where} is complex, so it is an amplitude; take away channel.unit={stated}")
    unit = "amplitude" if has_phase else stated or _unit_by_name(name)
    if unit is None:
        raise InputError(f"{where} is real, and the file does not give its unit; {state_the_unit()}")
    return unit


def _sample_period_s(path: Path, contents: Contents) -> float | None:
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


def _blocks(path: Path, name: str, slabs: Slabs, first_sample: int, conversion: Conversion) -> Blocks:
    done = first_sample

    def place(index: tuple[int, ...]) -> str:
        axes = ARRANGED if values.shape[-1] > 1 else AXES
        at = ", ".join(f"{axis} {i}" for axis, i in zip(axes, (done + index[0], *index[1:]), strict=False))
        return f"{path}: {shown(name)} at {at} (counted from 0)"

    with reporting_damage(path), closing(slabs):
        for values in slabs:
            step = max(1, SLAB_BYTES // values[0].nbytes)
            for start in range(0, len(values), step):
                block = conversion.amplitudes(values[start : start + step], place)
                done += len(block)
                yield block.reshape(*block.shape[:3], -1)
