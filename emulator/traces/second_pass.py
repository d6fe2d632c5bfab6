"""Put recorded TTIs through the receiver again, and say where they disagree with it or with themselves."""

from collections.abc import Iterator
from typing import Any, NamedTuple

import numpy as np
from numpy.typing import NDArray

from emulator.results.record import TtiRecord
from emulator.world.world import Window, World
from nodes.fronthaul.grants import Transmission
from nodes.runtime.beams import Beams, beams_of
from nodes.ue.decoders import Decoder, decoder_for
from nodes.ue.reception import Reception
from protocols.allocation import ARRAY_NAMES, NOBODY, arrays_of
from protocols.arrays import Flags
from protocols.nr import Blocks

_ROUNDING = 1e-9  # another processor may round the last digit otherwise


class _Check(NamedTuple):
    """A recorded array beside what it should be. `source` words where the second comes from."""

    name: str
    recorded: NDArray[Any]
    expected: NDArray[Any]
    source: str
    differs: Flags


class SecondPass:
    """Takes a trace's records in order. `difference` is the first that it found, in words."""

    def __init__(self, world: World) -> None:
        self._world = world
        self._window: Window | None = None
        self._next_tti = -1
        self._decoder: Decoder
        self.difference: str | None = None

    def check(self, record: TtiRecord) -> Reception:
        """What the receiver makes of the record.

        While no TTI of the window has been missed, the users keep their own earlier attempts, so that is checked too.
        """
        self._enter_window(record)
        if record.tti == self._next_tti:
            self._next_tti += 1
            sent = Transmission(record.on_air, record.blocks.tags() if record.blocks else None)
            again, blocks = self._decoder.decode(record.tti, _beams(record), sent)
        else:
            again = self.decode(record)
            blocks = record.blocks
        for check in _checks(record, again, blocks):
            if self.difference is None and np.count_nonzero(check.differs):
                place = tuple(np.argwhere(check.differs)[0].tolist())
                self.difference = (
                    f"at TTI {record.tti}, {check.name}{list(place)} is {check.recorded[place]}, "
                    f"but {check.source} {check.expected[place]}"
                )
        return again

    def decode(self, record: TtiRecord) -> Reception:
        """The same for a record on its own, with no checks."""
        self._enter_window(record)
        return self._decoder.decode_again(record.tti, _beams(record), record.on_air, record.blocks)

    def _enter_window(self, record: TtiRecord) -> None:
        window = self._world.window_of(record.tti) or self._window or self._world.windows[0]
        if window is not self._window:
            own = self._world.within(window)
            self._window = window
            self._next_tti = window.all_ttis.start
            self._decoder = decoder_for(record.request.cell, own.scenario.run.seed, own.user_streams)


def _beams(record: TtiRecord) -> Beams:
    return beams_of(record.gains, record.on_air)


def _differs(old: NDArray[Any], new: NDArray[Any]) -> Flags:
    differs: Flags = old != new
    return ~np.isclose(old, new, rtol=_ROUNDING, atol=0) if new.dtype == np.float64 and differs.any() else differs


def _checks(record: TtiRecord, again: Reception, blocks: Blocks | None) -> Iterator[_Check]:
    is_sent = record.on_air.user != NOBODY
    cell = record.request.cell
    if record.blocks and blocks:
        kept = record.blocks.kept_sinr
        yield _Check(
            "blocks.kept_sinr", kept, blocks.kept_sinr, "earlier attempts give", _differs(kept, blocks.kept_sinr)
        )
    for name, sent, given in zip(ARRAY_NAMES, arrays_of(record.on_air), arrays_of(record.allocation), strict=True):
        if name != "power_w" or not record.tally.rrhs_clipped:
            yield _Check(f"on_air.{name}", sent, given, "the allocation has", is_sent & (sent != given))
    if record.blocks and (mcs := record.allocation.mcs) is not None:
        yield _Check("blocks.mcs", record.blocks.mcs, mcs, "the allocation has", is_sent & (record.blocks.mcs != mcs))
    for name in ("decoded", "cancelled", "verdict", "sinr", "user_rates_bps"):
        old = getattr(record.reception, name)
        new = getattr(again, name)
        yield _Check(f"reception.{name}", old, new, "the receiver gives", _differs(old, new))
    most_bits = np.ceil(again.user_rates_bps * cell.tti_s) + cell.subcarriers
    bits = record.delivered_bits
    yield _Check("delivered_bits", bits, most_bits, "what decoded holds at most", bits > most_bits)
