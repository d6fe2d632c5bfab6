"""The lean form of a `tti` message, which leaves out what the scenario and the seed give again.

That is the users' places, the channel, what the receivers measure of it, and the BBU's belief about it. Each is checked
against a CRC-32 when it is worked out anew. The rest is deflated.
"""

import zlib
from collections.abc import Iterator
from dataclasses import replace
from itertools import islice
from pathlib import Path

import msgpack
import numpy as np

from emulator.engine.emulation import open_emulation
from emulator.engine.scheduling.supervisor import silence
from emulator.results.record import TtiRecord
from emulator.traces.messages import Message, TtiReader
from emulator.traces.second_pass import SecondPass
from emulator.world.build import rebuild_world
from emulator.world.world import Frame, Window, World
from protocols.allocation import Allocation
from protocols.errors import ProtocolError
from protocols.request import Request
from scenarios.errors import InputError
from scenarios.values import has_fresh_drops

_LEFT_OUT = (
    "amplitudes",
    "positions_m",
    "request.gains",
    "request.gain_error",
    "reception.sinr",
    "reception.user_rates_bps",
)
_MAX_UNPACKED_BYTES = 2**28


def lean_message(record: TtiRecord, full: Message) -> Message:
    """From the record's full message."""
    kept = msgpack.packb({name: value for name, value in full.items() if name not in _LEFT_OUT})
    checksums = {"channel_crc": _channel_crc(full), "belief_crc": _belief_crc(record.request)}
    return {"tti": record.tti, **checksums, "deflated": zlib.compress(kept, 4)}


def _channel_crc(full: Message) -> int:
    return zlib.crc32(full["positions_m"], zlib.crc32(full["amplitudes"]))


def _belief_crc(request: Request) -> int:
    return zlib.crc32(request.gain_error.data, zlib.crc32(request.gains.data))


class Regenerator:
    """Works out again what a lean trace leaves out. It reads the mobility and traffic files that the run read."""

    def __init__(self, path: Path, recorded: World) -> None:
        self._path = path
        try:
            self._world = rebuild_world(recorded.scenario)
        except InputError as error:
            raise InputError(f"{path} is a lean trace, which needs its scenario's files: {error}") from None
        if (self._world.windows, self._world.user_streams) != (recorded.windows, recorded.user_streams):
            raise self._mismatch("its users")
        self._second_pass = SecondPass(recorded)
        self._frames: Iterator[Frame] = iter(())
        self._ahead = range(0)  # the TTIs that `_frames` will yield
        self._belief_crcs: dict[int, object] = {}

    def read(self, message: Message, reader: TtiReader) -> tuple[TtiRecord, list[int]]:
        """As `reader.read`. The request's `gains` and `gain_error` are NaN until `with_beliefs` has seen it."""
        inflater = zlib.decompressobj()
        tti = message["tti"]
        cell = reader.cell
        try:
            full = msgpack.unpackb(inflater.decompress(message["deflated"], _MAX_UNPACKED_BYTES))
        except (zlib.error, msgpack.UnpackException) as error:
            raise ProtocolError(str(error)) from None
        frame = self._frame(tti)
        full["amplitudes"] = frame.amplitudes.tobytes()
        full["positions_m"] = frame.positions_m.tobytes()
        if _channel_crc(full) != message["channel_crc"]:
            raise self._mismatch(f"its channel at TTI {tti}")
        full["request.gain_error"] = np.full((cell.users, cell.rrhs), np.nan).tobytes()
        full["reception.sinr"] = np.zeros((cell.subcarriers, cell.layers)).tobytes()
        full["reception.user_rates_bps"] = np.zeros(cell.users).tobytes()
        record, backlog_bits = reader.read(full | {"tti": tti})
        record.request.gains = np.broadcast_to(np.nan, record.gains.shape)
        again = self._second_pass.decode(record)
        record.reception.sinr = again.sinr
        record.reception.user_rates_bps = again.user_rates_bps
        self._belief_crcs[tti] = message["belief_crc"]
        self._belief_crcs.pop(tti - 10_000, None)  # far beyond any lead
        return record, backlog_bits

    def with_beliefs(self, records: Iterator[TtiRecord], window: Window, problems: list[str]) -> Iterator[TtiRecord]:
        """A window's records from its start, with what the BBU believed. The cell runs again on their allocations."""
        held: dict[int, TtiRecord] = {}
        newest = -1

        def recorded(tti: int) -> TtiRecord | None:
            nonlocal newest
            while newest < tti and (record := next(records, None)):
                held[newest := record.tti] = record
            return held.get(tti)

        def as_recorded(request: Request) -> Allocation:
            return record.allocation if (record := recorded(request.tti)) else silence(request)

        with open_emulation(self._world.within(window), as_recorded) as emulation:
            for tti in window.all_ttis:
                again = emulation.step().request
                if (record := held.pop(tti, None)) is None:
                    if newest < tti:
                        return
                    continue
                if _belief_crc(again) == self._belief_crcs.pop(tti, None):
                    record.request = replace(record.request, gains=again.gains, gain_error=again.gain_error)
                elif not any("belief" in problem for problem in problems):
                    problems.append(
                        f"the BBU's belief cannot be worked out again from TTI {tti} on, and is given as NaN"
                    )
                yield record

    def _frame(self, tti: int) -> Frame:
        if (window := self._world.window_of(tti)) is None:
            raise ProtocolError("the TTI is in no window")
        if tti not in self._ahead[:256]:
            # Fresh drops follow from one another; every other channel is a function of time.
            first_tti = window.all_ttis.start if has_fresh_drops(self._world.scenario) else tti
            self._ahead = range(first_tti, window.ttis.stop)
            self._frames = self._world.frames_of(Window(self._ahead, 0, window.users))
        frame = next(islice(self._frames, tti - self._ahead.start, None))
        self._ahead = range(tti + 1, window.ttis.stop)
        return frame

    def _mismatch(self, what: str) -> InputError:
        return InputError(
            f"{self._path} is a lean trace, and its scenario and seed no longer give {what}. Its mobility file has "
            "changed, or this processor or these libraries round otherwise; open it where it was recorded, or record "
            "without --lean"
        )
