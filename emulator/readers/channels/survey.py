"""A first look at a logged channel: how strong it is, and whether that is plausible."""

import math
from contextlib import closing

import numpy as np
from numpy.typing import NDArray

from emulator.readers.channels.log import Blocks
from emulator.readers.channels.units import (
    UNIT_FLAGS,
    UNIT_WORDS,
    state_the_unit,
)
from emulator.readers.text.words import counted, warning
from scenarios.errors import InputError, set_flag
from scenarios.file_sections import ChannelSettings

_USUAL_GAIN_DB = -100  # for a message only
_FAINT_DB = -250  # no receiver hears it
_SURVEYED_VALUES = 2_000_000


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
        cause = f"For the other sign, give {UNIT_FLAGS['db' if unit == 'loss-db' else 'loss-db']}"
    offset = set_flag("channel.offset_db", max(-300, min(300, round(offset_db + _USUAL_GAIN_DB - median_db))))
    return f"{problem}. {cause}. An offset is added to every gain: {offset} brings the median to {_USUAL_GAIN_DB} dB"
