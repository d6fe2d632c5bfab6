"""The UEs' physical layer. Measuring and decoding are the same sum for every UE, so all are done at once."""

from collections import deque
from collections.abc import Sequence
from typing import NamedTuple

import numpy as np

from nodes.air import Air
from nodes.fronthaul.feedback import write_feedback
from nodes.fronthaul.reports.measurement import ReportWriter
from nodes.runtime.counters import Counters
from nodes.ue.attachment import Attachment
from nodes.ue.decoders import decoder_for
from nodes.ue.measuring import meter_for
from nodes.ue.reception import Reception
from protocols.allocation import Allocation
from protocols.arrays import Bytes, Flags, Ints
from protocols.feedback import blank_feedback
from protocols.nr import Blocks
from protocols.request import Cell
from scenarios.schema import Scenario

_EVERYONE = slice(None)


class Received(NamedTuple):
    """What was on the air in one TTI, what the users made of it, and their `feedback[user, byte]` on that."""

    on_air: Allocation
    blocks: Blocks | None
    reception: Reception
    feedback: Bytes


class _Feedback(NamedTuple):
    rows: Bytes
    has_heard: Flags


class UePhy:
    """Attributes go by user, and a UE reads its own entry alone.

    Attributes:
        serving_rrh: The RRH that it is attached to, or -1.
        has_report: Whether a CSI report is due: in the user's turn, or as it attaches.
        reports: That report, written anew in the same place.
        has_feedback: Whether the user was sent any layer in the TTI whose acknowledgement is due.
        feedback: Its row of feedback on that (see `protocols.feedback`), likewise.
    """

    def __init__(
        self, cell: Cell, scenario: Scenario, writer: ReportWriter, ack_ttis: int, user_streams: Sequence[int]
    ) -> None:
        self.attachment = Attachment(cell, scenario)
        self._meter = meter_for(cell, scenario, writer.links, user_streams)
        self._writer = writer
        self._decoder = decoder_for(cell, scenario.run.seed, user_streams)
        self._period_ttis = scenario.csi.period_ttis
        self._turns = -np.array(user_streams) % self._period_ttis  # taking turns spreads the fronthaul's load
        self._report_rows = np.zeros((cell.users, writer.report_bytes), np.uint8)
        self._feedback_rows = blank_feedback(cell)
        self._unsent = deque(_Feedback(blank_feedback(cell), np.zeros(cell.users, np.bool_)) for _ in range(ack_ttis))
        self.serving_rrh: list[int] = []
        self.has_report = [True] * cell.users
        self.reports = [row.data for row in self._report_rows]
        self.has_feedback = [False] * cell.users
        self.feedback = [row.data for row in self._feedback_rows]

    def measure(self, tti: int, air: Air, present: Flags, counters: Counters) -> None:
        """Choose an RRH by the pilots, and write the CSI reports that are due."""
        is_online = np.array(air.rrh_online)
        has_newcomers = self.attachment.update(tti, air.mean_gains, present, is_online, counters)
        self.serving_rrh = self.attachment.serving_rrh.tolist()
        due: Ints | slice = _EVERYONE
        if self._period_ttis > 1:
            is_due = self._turns == tti % self._period_ttis
            if has_newcomers:
                is_due |= self.attachment.is_new
            self.has_report = is_due.tolist()
            (due,) = is_due.nonzero()
        if any(self.has_report):
            self._writer.encode(self._meter.measure(air, due, self.attachment, is_online), self._report_rows)

    def receive(self, tti: int, air: Air, counters: Counters) -> Received:
        """Decode what is on the air, and queue the feedback on it."""
        sent, beams = air.transmission(counters)
        reception, blocks = self._decoder.decode(tti, beams, sent)
        newest = self._unsent.popleft()  # what it held has just been sent
        write_feedback(sent.allocation.user, reception.decoded, newest.rows, newest.has_heard)
        self._unsent.append(newest)
        oldest = self._unsent[0]
        self._feedback_rows[...] = oldest.rows
        self.has_feedback = oldest.has_heard.tolist()
        return Received(sent.allocation, blocks, reception, newest.rows)
