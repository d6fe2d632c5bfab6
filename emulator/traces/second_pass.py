"""Put recorded TTIs through the receiver again, and say where they disagree with it or with themselves."""

from collections.abc import Iterator
from dataclasses import replace
from typing import Any, NamedTuple

import numpy as np
from numpy.typing import NDArray

from emulator.results.record import TtiRecord, beams_in
from emulator.traces.digests import CHANNEL_ROUNDING
from emulator.world.world import Window, World
from nodes.fronthaul.grants import Transmission
from nodes.runtime.gains import power_gains
from nodes.ue.decoders import Decoder, decoder_for
from nodes.ue.reception import Reception
from protocols.allocation import ARRAY_NAMES, NOBODY, Allocation, arrays_of, precoder_of
from protocols.arrays import Flags, Precoders
from protocols.nr import Blocks
from protocols.request import Cell

_ROUNDING = 1e-9  # another processor may round the last digit otherwise
_ROUNDED_SINR = 1e-2  # in a deep fade, a small change of the amplitude is a large share of the SINR
_NUDGES = 32
_OUTCOMES = ("decoded", "cancelled", "verdict")


class _Check(NamedTuple):
    """A recorded array beside what it should be. `source` words where the second comes from."""

    name: str
    recorded: NDArray[Any]
    expected: NDArray[Any]
    source: str
    differs: Flags


class SecondPass:
    """Takes a trace's records in order. `difference` describes the first disagreement that it found."""

    def __init__(self, world: World) -> None:
        self._world = world
        self._window: Window | None = None
        self._next_tti = -1
        self._decoder: Decoder
        self.difference: str | None = None

    def check(self, record: TtiRecord, is_rounded: bool = False) -> Reception:
        """Decode the record again, compare that with what was recorded, and return it.

        While no TTI of the window has been missed, the users' HARQ soft buffers are kept, and so are checked too.
        `is_rounded` says that the record's channel equals the run's only up to rounding. An outcome that rounding
        could change is then taken as recorded.
        """
        self._enter_window(record)
        if record.tti == self._next_tti:
            self._next_tti += 1
            sent = Transmission(record.on_air, record.blocks.tags() if record.blocks else None)
            again, blocks = self._decoder.decode(record.tti, beams_in(record), sent)
        else:
            again = self.decode(record)
            blocks = record.blocks
        if is_rounded:
            again = self._allow_for_rounding(record, again)
        for check in _checks(record, again, blocks, _ROUNDED_SINR if is_rounded else _ROUNDING):
            if self.difference is None and np.count_nonzero(check.differs):
                place = tuple(np.argwhere(check.differs)[0].tolist())
                self.difference = (
                    f"at TTI {record.tti}, {check.name}{list(place)} is {check.recorded[place]}, "
                    f"but {check.source} {check.expected[place]}"
                )
        return again

    def decode(self, record: TtiRecord) -> Reception:
        """Decode a record on its own, with no checks."""
        self._enter_window(record)
        return self._decoder.decode_again(record.tti, beams_in(record), record.on_air, record.blocks)

    def _allow_for_rounding(self, record: TtiRecord, again: Reception) -> Reception:
        """The recorded reception, except for outcomes that differ from it under every small change of the channel."""
        is_firm = _outcomes_differ(record.reception, again)
        if not is_firm.any():
            return record.reception
        chance = np.random.default_rng(0)
        for _ in range(_NUDGES):
            is_firm &= ~_outcomes_differ(self.decode(_nudged(record, chance)), again)
            if not is_firm.any():
                self._next_tti = -1  # a tipped cancellation changes what the user keeps of this attempt
                return record.reception
        outcomes = {
            name: np.where(is_firm, getattr(again, name), getattr(record.reception, name)) for name in _OUTCOMES
        }
        return replace(record.reception, **outcomes)

    def _enter_window(self, record: TtiRecord) -> None:
        window = self._world.window_of(record.tti) or self._window or self._world.windows[0]
        if window is not self._window:
            own = self._world.within(window)
            self._window = window
            self._next_tti = window.all_ttis.start
            self._decoder = decoder_for(record.request.cell, own.scenario.run.seed, own.user_streams)


def _nudged(record: TtiRecord, chance: np.random.Generator) -> TtiRecord:
    """With a channel that is off by as much as rounding may make it."""
    amplitudes = record.amplitudes
    nudge = CHANNEL_ROUNDING * np.sqrt((abs(amplitudes) ** 2).mean(axis=1, keepdims=True))
    in_phase, quadrature = chance.standard_normal((2, *amplitudes.shape))
    quadrature[amplitudes.imag == 0] = 0  # a link that does not fade stays real
    amplitudes = (amplitudes + nudge * (in_phase + 1j * quadrature)).astype(np.complex64)
    gains, _ = power_gains(amplitudes, record.request.cell.antennas)
    return replace(record, amplitudes=amplitudes, gains=gains)


def _outcomes_differ(one: Reception, other: Reception) -> Flags:
    return np.asarray(np.any([getattr(one, name) != getattr(other, name) for name in _OUTCOMES], axis=0))


def _differs(old: NDArray[Any], new: NDArray[Any], rounding: float = _ROUNDING) -> Flags:
    differs: Flags = old != new
    return ~np.isclose(old, new, rtol=rounding, atol=0) if new.dtype == np.float64 and differs.any() else differs


def _antenna_amplitudes(allocation: Allocation, cell: Cell) -> Precoders:
    return np.asarray(np.sqrt(allocation.power_w)[..., None] * precoder_of(allocation, cell.rrhs, cell.antennas))


def _checks(record: TtiRecord, again: Reception, blocks: Blocks | None, kept_rounding: float) -> Iterator[_Check]:
    is_sent = record.on_air.user != NOBODY
    cell = record.request.cell
    if record.blocks and blocks:
        kept = record.blocks.kept_sinr
        differs = _differs(kept, blocks.kept_sinr, kept_rounding)
        yield _Check("blocks.kept_sinr", kept, blocks.kept_sinr, "earlier attempts give", differs)
    for name, sent, given in zip(ARRAY_NAMES, arrays_of(record.on_air), arrays_of(record.allocation), strict=True):
        if name != "power_w" or not (record.tally.rrhs_clipped or record.on_air.precoder is not None):
            yield _Check(f"on_air.{name}", sent, given, "the allocation has", is_sent & (sent != given))
    if record.on_air.precoder is not None and not record.tally.rrhs_clipped:
        sent, given = (_antenna_amplitudes(allocation, cell) for allocation in (record.on_air, record.allocation))
        differs = (sent != 0) & ~np.isclose(sent, given, rtol=_ROUNDING, atol=0)  # an RRH may have missed its grant
        yield _Check("on_air.precoder times the root of its power", sent, given, "the allocation has", differs)
    if record.blocks and (mcs := record.allocation.mcs) is not None:
        yield _Check("blocks.mcs", record.blocks.mcs, mcs, "the allocation has", is_sent & (record.blocks.mcs != mcs))
    for name in (*_OUTCOMES, "sinr", "user_rates_bps"):
        old = getattr(record.reception, name)
        new = getattr(again, name)
        yield _Check(f"reception.{name}", old, new, "the receiver gives", _differs(old, new))
    most_bits = np.ceil(again.user_rates_bps * cell.tti_s) + cell.subcarriers
    bits = record.delivered_bits
    yield _Check("delivered_bits", bits, most_bits, "what decoded holds at most", bits > most_bits)
