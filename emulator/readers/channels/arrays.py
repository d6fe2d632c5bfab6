"""From the variables of an NPY, NPZ, MAT or HDF5 file to a channel log."""

from collections.abc import Iterator, Mapping
from contextlib import closing
from pathlib import Path

from emulator.readers.channels.axes import (
    ARRANGED,
    PARTS,
    PATH,
    TX_ANTENNA,
    Picks,
    arranged_slabs,
    layout_called,
    picks_for,
)
from emulator.readers.channels.lazy_array import (
    SLAB_BYTES,
    Contents,
    Slabs,
    reporting_damage,
)
from emulator.readers.channels.log import AXES, Blocks, ChannelLog, antennas_to_read, check_antennas, check_sizes
from emulator.readers.channels.paths import Delays, path_forms
from emulator.readers.channels.reports import REPORT_WORDS
from emulator.readers.channels.survey import survey
from emulator.readers.channels.units import Conversion
from emulator.readers.channels.variables import (
    axes_of,
    channel_variable,
    join_parts,
    sample_period_of,
    unit_of,
)
from emulator.readers.text.words import warning
from scenarios.errors import InputError, set_flag, shown
from scenarios.file_sections import ChannelSettings
from scenarios.schema import Scenario
from scenarios.values import occupied_bandwidth_hz


def log_from_arrays(path: Path, contents: Contents, settings: ChannelSettings, scenario: Scenario) -> ChannelLog:
    """Settle the variable, its axes and its unit, or say which of them the user must state."""
    if settings.variable not in contents.arrays:
        join_parts(contents)
    forms = path_forms(contents)
    name = channel_variable(path, contents, settings.variable, forms)
    array = contents.arrays[name]
    where = f"{path}: {shown(name)}"
    if not array.shape or 0 in array.shape:
        raise InputError(f"{where} has the shape {array.shape}; a channel needs values along its axes")
    with reporting_damage(path):
        axes, axes_source, doubts = axes_of(where, contents, name, settings, forms.get(name))
    size_of = dict.fromkeys(axes, 1) | dict(zip(axes, array.shape, strict=False))
    picks = picks_for(where, size_of, settings.pick)
    has_phase = array.is_complex or PARTS in axes
    if array.is_complex and PARTS in axes:
        raise InputError(f"{where} is complex already; take {PARTS} out of channel.axes")
    antennas = antennas_to_read(settings, scenario)
    naming = f"name their axis {TX_ANTENNA} in channel.axes"
    check_antennas(where, antennas, size_of.get(TX_ANTENNA, 1), has_phase, naming)
    kept = _with_antennas(where, picks, antennas)
    delays = None
    if PATH in axes or settings.delays:
        if not has_phase or PATH not in axes:
            raise InputError(f"{where}: only complex amplitudes with a path axis have delays; check channel.axes")
        delays = Delays(where, contents, settings.delays or (forms[name].delays if name in forms else None), size_of)
    if layout_called(settings.axes or "") == "deepmimo" and not (delays or settings.fft_size or settings.offset_db):
        raise _no_fft_size(where, size_of["subcarrier"])
    unit = unit_of(where, name, has_phase, settings.unit)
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
    period_s = sample_period_of(path, contents)
    details = [conversion.words(has_phase), *_parts_read(kept, size_of)]
    has_picks = any(isinstance(pick, int) for pick in kept.values())
    if delays:
        details.append(f"its paths summed with the delays in {shown(delays.name)} over {band_hz / 1e6:g} MHz")
    if period_s:
        details.append(f"a sample every {period_s:g} s")
    elif sizes[0] > 1 and (delays or has_picks) and not settings.sample_period_s:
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


def _with_antennas(where: str, picks: Mapping[str, int], antennas: int) -> Picks:
    """With several antennas per RRH, that many are read in place of one."""
    if antennas == 1:
        return picks
    if index := picks[TX_ANTENNA]:
        raise InputError(
            f"{where}: channel.pick.{TX_ANTENNA} is {index}, but cell.antennas takes the first {antennas}; "
            "take one of the two away"
        )
    return {**picks, TX_ANTENNA: slice(antennas)}


def _parts_read(picks: Picks, size_of: Mapping[str, int]) -> Iterator[str]:
    """Words for each axis of which only a part is read."""
    for axis, pick in picks.items():
        if isinstance(pick, int) and size_of[axis] > 1:
            yield f"{axis} {pick} of {size_of[axis]} (channel.pick.{axis})"
    if isinstance(antennas := picks.get(TX_ANTENNA), slice) and antennas.stop < size_of[TX_ANTENNA]:
        yield f"the first {antennas.stop} of {size_of[TX_ANTENNA]} transmit antennas (cell.antennas)"


def _no_fft_size(where: str, subcarriers: int) -> InputError:
    remedy = "its default is --set channel.fft_size=512"
    if subcarriers not in (1, 512):
        remedy = f"if the file has all subcarriers, that is {set_flag('channel.fft_size', subcarriers)} and {remedy}"
    return InputError(
        f"{where}: DeepMIMO divides its response by the root of ofdm.subcarriers, which the file does not hold; "
        f"state that number: {remedy}"
    )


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
