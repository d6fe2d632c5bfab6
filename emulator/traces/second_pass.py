"""Put recorded TTIs through the receiver again, and say where they disagree with it or with themselves."""

from collections.abc import Iterator
from typing import Any

import numpy as np
from numpy.typing import NDArray

from emulator.results.record import TtiRecord
from emulator.world.world import Window, World
from nodes.ue.block_receiver import BlockReceiver, SoftBuffers
from nodes.ue.receiver import Reception, decode
from protocols.allocation import ARRAY_NAMES, NOBODY, arrays_of
from protocols.arrays import Flags

_ROUNDING = 1e-9  # another processor may round the last digit otherwise

_Check = tuple[str, NDArray[Any], NDArray[Any], str, Flags]


class SecondPass:
    """Takes a trace's records in order. `difference` is the first that it found, in words."""

    def __init__(self, world: World) -> None:
        self._world = world
        self._due = -1
        self._window: Window | None = None
        self._soft_buffers: SoftBuffers | None = None
        self.difference: str | None = None

    def check(self, record: TtiRecord) -> Reception:
        """What the receiver makes of the record."""
        again = self.decode(record)
        for name, recorded, expected, source, differs in (*self._harq_checks(record, again), *_checks(record, again)):
            if self.difference is None and np.count_nonzero(differs):
                place = tuple(np.argwhere(differs)[0].tolist())
                self.difference = (
                    f"at TTI {record.tti}, {name}{list(place)} is {recorded[place]}, but {source} {expected[place]}"
                )
        return again

    def decode(self, record: TtiRecord) -> Reception:
        """The same, with no checks."""
        cell = record.request.cell
        blocks = record.blocks
        if blocks is None:
            return decode(record.gains, record.on_air, cell)
        if (window := self._world.window_of(record.tti)) is not self._window and window is not None:
            own = self._world.within(window)
            self._window = window
            self._due = window.all_ttis.start
            self._soft_buffers = SoftBuffers(cell)
            self._receiver = BlockReceiver(cell, own.scenario.run.seed, own.user_streams)
        return self._receiver.decode(record.tti, record.gains, record.on_air, blocks.tags(), blocks.kept_sinr)

    def _harq_checks(self, record: TtiRecord, again: Reception) -> Iterator[_Check]:
        """What the users kept can be checked only while no TTI of the window has been missed."""
        if record.blocks and self._soft_buffers and record.tti == self._due:
            tags = record.blocks.tags()
            recorded = record.blocks.kept_sinr
            kept = self._soft_buffers.kept_sinr(record.tti, record.on_air.user, tags)
            self._soft_buffers.keep(record.on_air.user, tags, again.sinr)
            self._due += 1
            yield "blocks.kept_sinr", recorded, kept, "earlier attempts give", _differs(recorded, kept)


def _differs(old: NDArray[Any], new: NDArray[Any]) -> Flags:
    differs: Flags = old != new
    return ~np.isclose(old, new, rtol=_ROUNDING, atol=0) if new.dtype == np.float64 and differs.any() else differs


def _checks(record: TtiRecord, again: Reception) -> Iterator[_Check]:
    is_sent = record.on_air.user != NOBODY
    cell = record.request.cell
    for name, sent, given in zip(ARRAY_NAMES, arrays_of(record.on_air), arrays_of(record.allocation), strict=True):
        if name != "power_w" or not record.tally.rrhs_clipped:
            yield f"on_air.{name}", sent, given, "the allocation has", is_sent & (sent != given)
    if record.blocks and (mcs := record.allocation.mcs) is not None:
        yield "blocks.mcs", record.blocks.mcs, mcs, "the allocation has", is_sent & (record.blocks.mcs != mcs)
    for name in ("decoded", "cancelled", "verdict", "sinr", "user_rates_bps"):
        old = getattr(record.reception, name)
        new = getattr(again, name)
        yield f"reception.{name}", old, new, "the receiver gives", _differs(old, new)
    most_bits = np.ceil(again.user_rates_bps * cell.tti_s) + cell.subcarriers
    bits = record.delivered_bits
    yield "delivered_bits", bits, most_bits, "what decoded holds at most", bits > most_bits
