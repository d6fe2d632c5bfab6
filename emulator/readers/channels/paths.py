"""Channels given as paths, each with a complex amplitude a and a delay tau.

The response at an offset f from the carrier is the sum over the paths of a exp(-j 2 pi f tau). It is taken at the
centre of each subcarrier, as for a generated channel.
"""

import math
from collections.abc import Iterator, Mapping, Sequence
from contextlib import closing
from itertools import chain, repeat
from typing import Any, NamedTuple

import numpy as np
from numpy.typing import NDArray

from emulator.readers.channels.axes import (
    ANTENNAS,
    PARTS,
    PATH,
    SINGLE,
    Picks,
    arranged_slabs,
    has_parts_first,
    parse_axes,
)
from emulator.readers.channels.lazy_array import Contents, Slabs, StoredArray, complex_from, joined_array
from emulator.readers.text.words import listed
from scenarios.errors import InputError, shown

# How the names of a tool's amplitudes and delays end, and the ranks that its amplitudes may have.
_PAIRS = (
    ("coeff", "delay", "quadriga", (2, 3, 4)),
    ("Coeffs", "Delays", "quadriga", (2, 3, 4)),
    ("a", "tau", "sionna", (6, 7)),
)
_DELAY_NAMES = ("delay", "delays", "tau", "toa")
# These are enough for satellites. More means that the delays are not in seconds.
_LONGEST_DELAY_S = 1.0
_LONGEST_SPREAD_S = 0.01
_TERMS_AT_ONCE = 1_000_000
_PATH_STEP_S = 5e-9  # 1.5 m


class PathForm(NamedTuple):
    """What the names in a file say of an array of path amplitudes."""

    axes: str | None
    delays: str


def path_forms(contents: Contents) -> dict[str, PathForm]:
    """The arrays that have their delays beside them, as QuaDRiGa, Sionna or DeepMIMO names both.

    DeepMIMO's `power`, in dBW for 1 W sent, is replaced in `contents` by the amplitude that it makes with `phase`.
    """
    arrays = contents.arrays
    forms = {}
    for name, array in arrays.items():
        for own, other, layout, ranks in _PAIRS:
            delays = name.removesuffix(own) + other
            if not name.endswith(own) or delays not in arrays:
                continue
            if array.is_complex and len(array.shape) in ranks:
                forms[name] = PathForm(layout, delays)
            elif layout == "sionna" and has_parts_first(array):
                forms[name] = PathForm("sionna-rt", delays)
    for delays in ("delay", "toa"):
        parts = [arrays[name] for name in ("power", "phase", delays) if name in arrays]
        if len(parts) == 3 and all(part.shape == parts[0].shape and not part.is_complex for part in parts):
            arrays["power"] = joined_array(parts[:2], _from_power_and_phase)
            forms["power"] = PathForm({2: "user,path", 3: "rrh,user,path"}.get(len(parts[0].shape)), delays)
    return forms


def _from_power_and_phase(power_db: NDArray[Any], phase_deg: NDArray[Any]) -> NDArray[Any]:
    amplitudes: NDArray[Any] = 10 ** (power_db / 20.0) * np.exp(1j * np.radians(phase_deg))
    return amplitudes


def quadriga_layout(amplitudes: StoredArray, delays: StoredArray) -> tuple[str, bool]:
    """Which layout QuaDRiGa's names stand for outside MATLAB, and whether that is certain.

    QuaDRiGa has the paths on the third axis, and a list of quadriga-lib's snapshots has them on the fourth. Delays
    change far more from path to path than from one antenna or snapshot to the next.
    """
    if len(amplitudes.shape) == 3:  # one snapshot, to which both give the same axes
        return "quadriga-lib", True
    if len(delays.shape) != 4 or 0 in delays.shape:
        return "quadriga", True
    with closing(delays.slabs(0, 0)) as slabs:
        delays_s = np.nan_to_num(next(slabs)[0], posinf=0, neginf=0)
    third, fourth = (
        delays_s.shape[axis] > 1 and np.abs(np.diff(delays_s, axis=axis)).mean() > _PATH_STEP_S for axis in (1, 2)
    )
    return "quadriga-lib" if fourth and not third else "quadriga", bool(third != fourth)


class Delays:
    """The delays that belong to an array with a path axis."""

    def __init__(self, where: str, contents: Contents, name: str | None, sizes: Mapping[str, int]) -> None:
        """`sizes` are those of the amplitudes' axes, in their order."""
        real = [name for name, array in contents.arrays.items() if not array.is_complex and array.shape]
        names = [each for each in real if (each == name.lstrip("/") if name else each.lower() in _DELAY_NAMES)]
        if len(names) != 1:
            problem = f"there is no real array {shown(name)}" if name else "its delays are not known"
            choices = f"name one of {listed(real)}" if real else "save them in the same file, and name them"
            raise InputError(f"{where} has a path axis, but {problem}; {choices} as channel.delays")
        (self.name,) = names
        self._where = f"{where}: {shown(self.name)}"
        self._array = contents.arrays[self.name]
        self._axes = self._find_axes(contents, sizes)

    def responses(self, slabs: Slabs, picks: Picks, first_sample: int, subcarriers: int, band_hz: float) -> Slabs:
        """Each sample as [1, user, subcarrier, rrh, antenna], from slabs with paths in place of subcarriers."""
        offsets_hz = (np.arange(subcarriers) - (subcarriers - 1) / 2) * band_hz / subcarriers
        varies = "tti" in self._axes
        first_delays = first_sample if varies else 0
        with closing(slabs), closing(arranged_slabs(self._array, self._axes, picks, first_delays)) as own:
            delays: Iterator[NDArray[Any]] = chain.from_iterable(own) if varies else repeat(next(own)[0])
            for amplitudes, delays_s in zip(chain.from_iterable(slabs), delays, strict=False):
                yield self._response(amplitudes, np.broadcast_to(delays_s, amplitudes.shape), offsets_hz)[None]

    def _response(self, amplitudes: NDArray[Any], delays_s: NDArray[Any], offsets_hz: NDArray[Any]) -> NDArray[Any]:
        # Links with fewer paths are padded: by DeepMIMO with NaN, by Sionna with no amplitude at a delay of -1.
        is_path = ~np.isnan(delays_s) & (amplitudes != 0)
        used_s = delays_s[is_path]
        if len(used_s) and not (np.abs(used_s).max() <= _LONGEST_DELAY_S and np.ptp(used_s) <= _LONGEST_SPREAD_S):
            raise InputError(f"{self._where} runs from {used_s.min():g} to {used_s.max():g}; save delays in seconds")
        # As [link, path]
        gains, times_s = (
            np.moveaxis(np.where(is_path, each, 0), 1, -1).reshape(-1, is_path.shape[1])
            for each in (amplitudes, delays_s)
        )
        response = np.empty((len(gains), len(offsets_hz)), np.complex64)
        step = max(1, _TERMS_AT_ONCE // (gains.shape[1] * len(offsets_hz)))
        for links in (slice(start, start + step) for start in range(0, len(gains), step)):
            turns = times_s[links, :, None] * offsets_hz
            angles = ((np.rint(turns) - turns) * math.tau).astype(np.float32)
            with np.errstate(all="ignore"):
                response[links] = (gains[links, None] @ complex_from(np.cos(angles), np.sin(angles)))[:, 0]
        return np.moveaxis(response.reshape(len(amplitudes), *amplitudes.shape[2:], len(offsets_hz)), -1, 1)

    def _find_axes(self, contents: Contents, sizes: Mapping[str, int]) -> list[str]:
        """Tools leave out of the delays the axes along which they do not change."""
        shape = self._array.shape
        every = [axis for axis in sizes if axis not in (PARTS, SINGLE)]
        left_out: list[Sequence[str]] = [(), ("user", "rrh", "batch", *ANTENNAS), ANTENNAS]
        options = [
            [axis for axis in every if axis not in (*some, *time)] for some in left_out for time in ((), ("tti",))
        ]
        if label := contents.texts.get(f"{self.name}_axes"):
            options = [parse_axes(self._where, "the file's own label", label, self._array, contents.drops_ones, True)]
        exact = [axes for axes in options if tuple(sizes.get(axis, 1) for axis in axes) == shape]
        long = [[axis for axis in axes if sizes.get(axis, 1) > 1] for axes in options]
        loose = [axes for axes in long if [sizes[axis] for axis in axes] == [size for size in shape if size > 1]]
        if len({tuple(axis for axis in axes if sizes.get(axis, 1) > 1) for axes in exact or loose}) != 1:
            raise InputError(
                f"{self._where} has the shape {shape}, which does not say how it fits the axes {dict(sizes)}; check "
                f"channel.axes, or save its own axes as the text {shown(self.name + '_axes')}, such as '{PATH},tti'"
            )
        names = iter([axis for axis in (exact or loose)[0] if sizes.get(axis, 1) > 1])
        return [SINGLE if size == 1 else next(names) for size in shape]
