"""The lean form of a `tti` message, which leaves out what the scenario and the seed give again.

That is the users' places, the channel, what the receivers measure of it, and the BBU's belief about it. A CRC-32 tells
whether each comes out exactly as it was, and a digest whether it is only rounded otherwise. The rest is deflated.
"""

import zlib
from collections.abc import Callable, Iterator
from dataclasses import replace
from enum import Enum, auto
from itertools import islice
from typing import NamedTuple

import msgpack
import numpy as np

from emulator.results.record import TtiRecord
from emulator.traces import digests
from emulator.traces.beliefs import with_requests_again
from emulator.traces.evidence import first_misfit
from emulator.traces.messages import Message
from emulator.traces.second_pass import SecondPass
from emulator.traces.tti_message import TtiReader
from emulator.world.build import rebuild_world
from emulator.world.world import Frame, Window, World
from protocols.allocation import NOBODY, sum_by
from protocols.errors import ProtocolError
from protocols.request import Cell, Request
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
_REMEMBERED_TTIS = 10_000  # far beyond any lead
_MAX_SKIPPED_TTIS = 256  # for a longer jump, it is quicker to start the channel anew
_ROUNDED = "The lean trace's {} is not bit for bit the recorded one: this processor or library rounds differently"
_NO_ESTIMATE = "the BBU's channel estimate cannot be computed again"
_BY_DIGEST = "It agrees with the trace's digests."
_BY_CONTENTS = "The trace has no digests; what it holds shows no other difference, but a small one could pass."


def lean_message(record: TtiRecord, full: Message) -> Message:
    """From the record's full message."""
    request = record.request
    kept = {name: value for name, value in full.items() if name not in _LEFT_OUT}
    kept["tally"] = {name: count for name, count in full["tally"].items() if count}
    if request.channel is not None:
        kept["request.channel"] = True  # only that it was there
    if request.harq_power_w is not None:
        kept["closed_prbs"] = np.flatnonzero(np.einsum("unr->n", request.gains) == 0).tolist()
    return {
        "tti": record.tti,
        "channel_crc": _channel_crc(full),
        "channel_digest": digests.channel_digest(record.amplitudes, record.gains, record.positions_m),
        "belief_crc": _belief_crc(request),
        "belief_digest": digests.belief_digest(request),
        "deflated": zlib.compress(msgpack.packb(kept), 4),
    }


class Match(Enum):
    """How a TTI's channel that was made again compares with the recorded one."""

    EXACT = auto()
    ROUNDED = auto()
    LOST = auto()


class _Seen(NamedTuple):
    """What is remembered of a TTI that has been read, until its belief is worked out."""

    channel: Match
    belief_crc: object
    belief_digest: bytes | None
    closed_prbs: list[int]


class Regenerator:
    """Works out again what a lean trace leaves out. It reads the mobility file that the run read.

    What cannot be had again is NaN, and is named in `problems`. What is only rounded otherwise is named in `notes`.

    Attributes:
        why_lost: Why a channel that was asked for could not be made again, if so.
    """

    def __init__(
        self,
        recorded: World,
        version: int,
        find_misfit: Callable[[Window], str | None] | None,
        problems: list[str],
        notes: list[str],
    ) -> None:
        """`find_misfit` judges a window that has no digests. Without it, such a window's channel is taken on trust."""
        self._recorded = recorded
        self._is_before_version_3 = version < 3
        self._find_misfit = find_misfit
        self._problems = problems
        self._notes = notes
        self.why_lost: str | None = None
        self._world = self._rebuilt()
        self._second_pass = SecondPass(recorded)
        self._frames: Iterator[Frame] = iter(())
        self._ahead = range(0)  # the TTIs that `_frames` will yield
        self._seen: dict[int, _Seen] = {}
        self._misfits: dict[int, str | None] = {}  # by a window's first TTI

    def read(self, message: Message, reader: TtiReader) -> tuple[TtiRecord, list[int]]:
        """As `reader.read`. The request's belief about the channel is NaN until `with_beliefs` has seen it."""
        tti = message["tti"]
        cell = reader.cell
        if (window := self._recorded.window_of(tti)) is None:
            raise ProtocolError("the TTI is in no window")
        full = _inflated(message["deflated"]) | {"tti": tti}
        frame = self._frame(tti, window) or _no_frame(cell)
        full["amplitudes"] = frame.amplitudes.tobytes()
        full["positions_m"] = frame.positions_m.tobytes()
        full["request.gain_error"] = np.full((cell.users, cell.rrhs), np.nan).tobytes()
        full["reception.sinr"] = np.full((cell.subcarriers, cell.layers), np.nan).tobytes()
        full["reception.user_rates_bps"] = np.zeros(cell.users).tobytes()
        record, backlog_bits = reader.read(full)
        record.request.gains = np.broadcast_to(np.nan, record.gains.shape)
        if record.request.channel is not None:
            record.request.channel = np.broadcast_to(np.complex64(np.nan), record.amplitudes.shape)

        match = Match.EXACT
        if self._world is None:
            match = Match.LOST
        elif _channel_crc(full) != message["channel_crc"]:
            match = self._judge(record, frame, window, message.get("channel_digest"))
        self._complete(record, match)
        digest = message.get("belief_digest")
        closed_prbs = self._closed_prbs(record, full)
        self._seen[tti] = _Seen(match, message["belief_crc"], digest if type(digest) is bytes else None, closed_prbs)
        self._seen.pop(tti - _REMEMBERED_TTIS, None)
        return record, backlog_bits

    def match_at(self, tti: int) -> Match:
        """Of a TTI that has just been read."""
        return self._seen[tti].channel

    def with_beliefs(self, records: Iterator[TtiRecord], window: Window) -> Iterator[TtiRecord]:
        """A window's records from its start, with what the BBU believed."""
        if self._world is None:
            yield from records
            return
        next_tti = window.all_ttis.start  # it stays behind once a TTI is missing
        for record, again in self._with_requests_again(records, window):
            if self.match_at(record.tti) != Match.LOST:
                if record.tti == next_tti:
                    next_tti += 1
                if self._is_the_belief(record.request, again, is_unbroken=next_tti > record.tti):
                    record.request = replace(
                        record.request, gains=again.gains, gain_error=again.gain_error, channel=again.channel
                    )
                elif not any(_NO_ESTIMATE in problem for problem in self._problems):
                    self._problems.append(f"{_NO_ESTIMATE} in TTI {record.tti}; it is NaN wherever that fails")
            yield record

    def misfit(self, records: Iterator[TtiRecord], window: Window, built_in: str | None) -> str | None:
        """Where a window's records, from its start, show that their channel was another."""
        misfit = first_misfit(self._recorded, built_in, self._with_requests_again(records, window))
        return "other users are present" if self.why_lost else misfit

    def _rebuilt(self) -> World | None:
        """The recorded world with its frames. Their packets are not used, so the traffic log is not needed."""
        recorded = self._recorded
        no_traffic_log = recorded.scenario.traffic.model_copy(update={"file": None})
        try:
            world = rebuild_world(recorded.scenario.model_copy(update={"traffic": no_traffic_log}))
        except InputError as error:
            self._lose(f"it is a lean trace, which needs its scenario's files: {error}")
            return None
        if (world.windows, world.user_streams) != (recorded.windows, recorded.user_streams):
            self._lose_to_a_change("its users")
            return None
        return replace(recorded, frames_of=world.frames_of)

    def _frame(self, tti: int, window: Window) -> Frame | None:
        if self._world is None:
            return None
        if tti not in self._ahead[:_MAX_SKIPPED_TTIS]:
            # Fresh drops follow from one another; every other channel is a function of time.
            first_tti = window.all_ttis.start if has_fresh_drops(self._world.scenario) else tti
            self._ahead = range(first_tti, window.ttis.stop)
            self._frames = self._world.frames_of(Window(self._ahead, 0, window.users))
        frame = next(islice(self._frames, tti - self._ahead.start, None))
        self._ahead = range(tti + 1, window.ttis.stop)
        return frame

    def _judge(self, record: TtiRecord, frame: Frame, window: Window, digest: bytes | None) -> Match:
        """A channel whose checksum fails."""
        cause = ""
        is_rounded = np.array_equal(frame.present, record.present)
        if is_rounded and digest is not None:
            made = digests.channel_digest(record.amplitudes, record.gains, record.positions_m)
            is_rounded = digests.are_close(made, digest, digests.CHANNEL_ROUNDING)
        elif is_rounded and self._find_misfit:
            if window.ttis.start not in self._misfits:
                self._misfits[window.ttis.start] = self._find_misfit(window)
            if misfit := self._misfits[window.ttis.start]:
                is_rounded = False
                cause = f" ({misfit})"
        if not is_rounded:
            self._lose_to_a_change(f"its channel at TTI {record.tti}{cause}")
            return Match.LOST
        self._note_rounding("channel", digest)
        return Match.ROUNDED

    def _complete(self, record: TtiRecord, match: Match) -> None:
        """Fill in the SINRs and the decoded rates. The verdicts stay the recorded ones."""
        reception = record.reception
        if match == Match.LOST:
            record.amplitudes, record.positions_m, _, _ = _no_frame(record.request.cell)
            record.gains = np.full(record.gains.shape, np.nan)
        else:
            again = self._second_pass.decode(record)
            reception.sinr = again.sinr
            if np.array_equal(again.decoded, reception.decoded):
                reception.user_rates_bps = again.user_rates_bps
                return
        decoded_bps = np.where(reception.decoded, record.on_air.rate_bps, 0.0)
        reception.user_rates_bps = sum_by(record.on_air.user, decoded_bps, record.request.cell.users)

    def _closed_prbs(self, record: TtiRecord, full: Message) -> list[int]:
        """Before version 3, a retransmission closed its PRBs if the cell had fewer layers than RRHs."""
        request = record.request
        if not self._is_before_version_3:
            return sorted(set(full.get("closed_prbs", ())).intersection(range(request.cell.subcarriers)))
        if request.harq_power_w is None or record.blocks is None or request.cell.layers >= request.cell.rrhs:
            return []
        is_sent_again = (record.on_air.user != NOBODY) & (record.blocks.attempt > 0)  # also with no power
        return np.flatnonzero(request.harq_power_w.any(axis=1) | is_sent_again.any(axis=1)).tolist()

    def _with_requests_again(self, records: Iterator[TtiRecord], window: Window) -> Iterator[tuple[TtiRecord, Request]]:
        assert self._world is not None
        for record, again in with_requests_again(self._world.within(window), records, self._is_before_version_3):
            again.gains[:, self._seen[record.tti].closed_prbs] = 0
            yield record, again

    def _is_the_belief(self, recorded: Request, again: Request, is_unbroken: bool) -> bool:
        seen = self._seen[recorded.tti]
        if _belief_crc(again) == seen.belief_crc:
            return True
        if seen.belief_digest is not None:
            is_rounded = digests.are_close(digests.belief_digest(again), seen.belief_digest, digests.BELIEF_ROUNDING)
        else:
            has_same_rrhs = bool(np.all(again.serving_rrh == recorded.serving_rrh))
            is_rounded = is_unbroken and has_same_rrhs and np.allclose(again.csi_age_s, recorded.csi_age_s)
        if is_rounded:
            self._note_rounding("CSI", seen.belief_digest)
        return is_rounded

    def _note_rounding(self, what: str, digest: bytes | None) -> None:
        note = f"{_ROUNDED.format(what)}. {_BY_CONTENTS if digest is None else _BY_DIGEST}"
        if note not in self._notes:
            self._notes.append(note)

    def _lose_to_a_change(self, what: str) -> None:
        self._lose(
            f"it is a lean trace, and its scenario and seed no longer give {what}. Put back the mobility file, or the "
            "versions of nomaran and NumPy, that it was recorded with"
        )

    def _lose(self, why: str) -> None:
        if self.why_lost is None:
            self.why_lost = why
            self._problems.append(f"{why}; the positions, channel, SINRs and CSI are NaN where they are lost")


def _inflated(deflated: bytes) -> Message:
    try:
        return dict(msgpack.unpackb(zlib.decompressobj().decompress(deflated, _MAX_UNPACKED_BYTES)))
    except (zlib.error, msgpack.UnpackException) as error:
        raise ProtocolError(str(error)) from None


def _no_frame(cell: Cell) -> Frame:
    amplitudes = np.full((cell.users, cell.subcarriers, cell.all_antennas), complex(np.nan, np.nan), np.complex64)
    return Frame(amplitudes, np.full((cell.users, 2), np.nan), np.zeros(cell.users, np.bool_), ())


def _channel_crc(full: Message) -> int:
    return zlib.crc32(full["positions_m"], zlib.crc32(full["amplitudes"]))


def _belief_crc(request: Request) -> int:
    return zlib.crc32(request.gain_error.data, zlib.crc32(request.gains.data))
