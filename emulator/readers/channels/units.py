"""The units of a logged channel, and the conversion of its values to amplitudes."""

import math
from collections.abc import Callable
from typing import Any, NamedTuple

import numpy as np
from numpy.typing import NDArray

from emulator.readers.channels.reports import REPORT_WORDS, assumption, reported_gains_db
from protocols.arrays import Amplitudes
from scenarios.errors import InputError
from scenarios.file_sections import ChannelSettings
from scenarios.schema import Scenario

UNIT_WORDS = {
    "amplitude": "amplitude",
    "gain": "linear power gain",
    "db": "gain in dB",
    "loss-db": "loss in dB",
    **REPORT_WORDS,
}
UNIT_FLAGS = {
    "gain": "--set channel.unit=gain (linear power)",
    "amplitude": "--set channel.unit=amplitude",
    "db": "--set channel.unit=db (a gain, below 0)",
    "loss-db": "--set channel.unit=loss-db (a loss, above 0)",
}
_MAX_AMPLITUDE = 1e15  # its square must fit a 32-bit float


def state_the_unit(has_negatives: bool = False, other_than: str | None = None) -> str:
    """The remedy for values whose unit is not known, with those units that they could have."""
    units = [unit for unit in UNIT_FLAGS if unit != other_than and (unit.endswith("db") or not has_negatives)]
    return f"state it with {' or '.join(UNIT_FLAGS[unit] for unit in units)}"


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
