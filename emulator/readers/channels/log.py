"""A logged channel, whatever file it came from."""

import math
from collections.abc import Callable, Generator
from contextlib import closing
from dataclasses import dataclass, field
from typing import Any, NamedTuple

import numpy as np
from numpy.typing import NDArray

from emulator.readers.channels.reports import REPORT_WORDS, assumption, reported_gains_db
from emulator.readers.text.words import counted, warning
from protocols.arrays import Amplitudes, Floats
from scenarios.cell_section import MAX_RRHS, MAX_SUBCARRIERS
from scenarios.errors import InputError, set_flag
from scenarios.file_sections import ChannelSettings
from scenarios.schema import MAX_LINKS, MAX_TTIS, MAX_USERS, Scenario

AXES = ("tti", "user", "subcarrier", "rrh")
UNIT_WORDS = {
    "amplitude": "amplitude",
    "gain": "linear power gain",
    "db": "gain in dB",
    "loss-db": "loss in dB",
    **REPORT_WORDS,
}
_UNIT_FLAGS = {
    "gain": "--set channel.unit=gain (linear power)",
    "amplitude": "--set channel.unit=amplitude",
    "db": "--set channel.unit=db (a gain, below 0)",
    "loss-db": "--set channel.unit=loss-db (a loss, above 0)",
}
Blocks = Generator[Amplitudes, None, None]  # each [sample, user, subcarrier, rrh * antenna]
_USUAL_GAIN_DB = -100  # for a message only
_FAINT_DB = -250  # no receiver hears it
_SURVEYED_VALUES = 2_000_000
_MAX_AMPLITUDE = 1e15  # its square must fit a 32-bit float


class UnevenTimes(NamedTuple):
    """The clock of a log whose samples differ in length."""

    ends_s: Floats  # [sample] from the start of the first
    example: str  # a step that is unlike the rest


class TableClock(NamedTuple):
    """What is needed to read places from a table, in step with its channel."""

    start_s: float  # of the first sample
    columns: dict[str, str]  # of the time and the ids, by their roles in a mobility table
    has_places: bool  # in columns with known titles


@dataclass(frozen=True)
class ChannelLog:
    """The sizes of a log, a sentence on what was read, and its samples."""

    samples: int
    users: int
    subcarriers: int  # 1 for a wideband log
    rrhs: int
    sample_period_s: float | None  # where the file has its own times
    user_ids: list[str]
    has_phase: bool
    description: str
    blocks: Callable[[int], Blocks]  # from the given sample on
    id_title: str | None = None  # of the users' column; None where the users are merely counted
    uneven: UnevenTimes | None = None  # in place of a period
    warnings: list[str] = field(default_factory=list)
    is_from_paths: bool = False  # then its subcarriers are the cell's
    is_reported: bool = False  # it holds what UEs report: SINR, CQI or RSRP
    table_clock: TableClock | None = None

    def amplitudes(self, first_sample: int = 0) -> Generator[Amplitudes, None, None]:
        """Each sample from `first_sample` on, as [user, subcarrier, rrh * antenna]. The file is open meanwhile."""
        with closing(self.blocks(first_sample)) as blocks:
            for block in blocks:
                yield from block


def check_sizes(where: str, sizes: tuple[int, ...], remedy: str) -> None:
    """Refuse (samples, users, subcarriers, RRHs), with or without antennas after them, that no scenario could have."""
    limits = {
        "samples": MAX_TTIS,
        "users": MAX_USERS,
        "subcarriers": MAX_SUBCARRIERS,
        "RRHs": MAX_RRHS,
        "values per sample": MAX_LINKS,
    }
    for size, (things, limit) in zip((*sizes[: len(AXES)], math.prod(sizes[1:])), limits.items(), strict=True):
        if not 1 <= size <= limit:
            raise InputError(f"{where} has {size:,} {things}, but there must be 1 to {limit:,}; {remedy}")


def antennas_to_read(settings: ChannelSettings, scenario: Scenario) -> int:
    """Of each RRH. Fading that is put on top of a log brings its own antennas."""
    return 1 if settings.fill == "fade" else scenario.cell.antennas


def check_antennas(where: str, wanted: int, found: int, has_phase: bool, how_to_name: str) -> None:
    """Refuse a log that cannot give each RRH so many antennas."""
    generate = "give --set channel.fill=fade to generate the antennas' fading on top of its gains"
    if wanted > 1 and not has_phase:
        raise InputError(f"{where} has no phase, but cell.antennas is {wanted}; save complex amplitudes, or {generate}")
    if found < wanted:
        naming = f"{how_to_name}, " if found == 1 else ""
        raise InputError(
            f"{where} has {counted(found, 'transmit antenna')} for each RRH, but cell.antennas is {wanted}; "
            f"{naming}give {set_flag('cell.antennas', found)}, or {generate}"
        )


def state_the_unit(has_negatives: bool = False, other_than: str | None = None) -> str:
    """The remedy for values whose unit is not known, with those units that they could have."""
    units = [unit for unit in _UNIT_FLAGS if unit != other_than and (unit.endswith("db") or not has_negatives)]
    return f"state it with {' or '.join(_UNIT_FLAGS[unit] for unit in units)}"


class Conversion(NamedTuple):
    """From a file's values to amplitudes."""

    unit: str
    settings: ChannelSettings
    scenario: Scenario

    def amplitudes(self, values: NDArray[Any], place: Callable[[tuple[int, ...]], str]) -> Amplitudes:
        """As `to_amplitudes`, for any unit."""
        offset_db = self.settings.offset_db + 10 * math.log10(self.settings.fft_size or 1)
        if self.unit in REPORT_WORDS:
            return to_amplitudes(reported_gains_db(values, self.unit, self.scenario, place), "db", offset_db, place)
        return to_amplitudes(values, self.unit, offset_db, place)

    def words(self, has_phase: bool) -> str:
        """For the description."""
        words = f"complex {UNIT_WORDS[self.unit]}" if has_phase else UNIT_WORDS[self.unit]
        if self.unit in REPORT_WORDS:
            words += f", {assumption(self.unit, self.scenario)}"
        if self.settings.fft_size:
            words += f", scaled up for an FFT of {self.settings.fft_size:,}"
        return words


def to_amplitudes(
    values: NDArray[Any], unit: str, offset_db: float, place: Callable[[tuple[int, ...]], str]
) -> Amplitudes:
    """Convert values of any shape. `place` names an index for the message about a bad value."""
    with np.errstate(all="ignore"):
        if unit == "amplitude":
            amplitudes = values
        elif unit == "gain":
            amplitudes = np.sqrt(values, dtype=np.float64)
        else:
            amplitudes = 10 ** (values.astype(np.float64) / (20 if unit == "db" else -20))
        if offset_db:
            amplitudes = amplitudes * np.float64(10 ** (offset_db / 20))
        valid = np.abs(amplitudes) <= _MAX_AMPLITUDE
    if unit == "amplitude" and not np.iscomplexobj(values):
        valid &= values >= 0
    if not valid.all():
        index = tuple(map(int, np.unravel_index(valid.argmin(), valid.shape)))
        value = values[index]
        no_path = {"db": "-inf", "loss-db": "inf"}.get(unit, "0")
        remedy = f"write {no_path} where there is no path"
        if np.isfinite(value) and np.iscomplexobj(value):
            remedy = "correct it, or see channel.offset_db"
        elif np.isfinite(value):
            remedy = f"if the unit is wrong, {state_the_unit(bool(value < 0), other_than=unit)}"
        raise InputError(f"{place(index)} is {value:g}, which cannot be a link's {UNIT_WORDS[unit]}; {remedy}")
    return np.ascontiguousarray(amplitudes, dtype=np.complex64)


def survey(
    where: str, blocks: Blocks, sizes: tuple[int, ...], unit: str, has_phase: bool, settings: ChannelSettings
) -> tuple[str, list[str]]:
    """Check the first values, which in most files are all of them. Gives their sizes and strength, and warnings."""
    parts: list[NDArray[np.float32]] = []
    samples = 0
    with closing(blocks):
        for block in blocks:
            parts.append(np.abs(block).ravel())
            samples += len(block)
            if samples < sizes[0] and samples * block[0].size >= _SURVEYED_VALUES:
                break
    magnitudes = np.concatenate(parts)
    paths = magnitudes[magnitudes > 0]
    strength = "no path at all"
    doubts = []
    if len(paths):
        median_db, strongest_db = (20 * math.log10(value) for value in (np.median(paths), paths.max()))
        finding = f"{where}, taken as {UNIT_WORDS[unit]}, has a median gain of {median_db:+.1f} dB"
        if median_db > 0 and not (has_phase or settings.unit or settings.offset_db):
            raise InputError(f"{finding}, which puts the unit in doubt; {state_the_unit(unit == 'loss-db')}")
        if median_db > 0 or strongest_db < _FAINT_DB:
            doubts.append(f"{finding}, {_why_implausible(median_db, unit, has_phase, settings.offset_db)}")
        strength = f"median gain {median_db:.1f} dB, strongest {strongest_db:.1f} dB"
        if settings.offset_db:
            strength += f", with an offset of {settings.offset_db:+g} dB"
        if len(paths) < len(magnitudes):
            strength += f", {100 - 100 * len(paths) / len(magnitudes):.3g} % of the values without a path"
    else:
        doubts.append(f"{where}, taken as {UNIT_WORDS[unit]}, has no path at all; check channel.unit")
    scope = f" in the first {counted(samples, 'sample')}" if samples < sizes[0] else ""
    things = ("sample", "user", "subcarrier", "RRH", "antenna")
    return f"{' x '.join(map(counted, sizes, things))}; {strength}{scope}", list(map(warning, doubts))


def _why_implausible(median_db: float, unit: str, has_phase: bool, offset_db: float) -> str:
    problem = "but a link loses power unless the channel is normalised" if median_db > 0 else "too faint to be heard"
    cause = "Its unit may be a receiver's counts" if has_phase else "Check channel.unit"
    if unit in ("db", "loss-db") and median_db > 0:
        cause = f"For the other sign, give {_UNIT_FLAGS['db' if unit == 'loss-db' else 'loss-db']}"
    offset = set_flag("channel.offset_db", max(-300, min(300, round(offset_db + _USUAL_GAIN_DB - median_db))))
    return f"{problem}. {cause}. An offset is added to every gain: {offset} brings the median to {_USUAL_GAIN_DB} dB"
