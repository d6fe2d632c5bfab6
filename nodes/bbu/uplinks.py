"""The BBU's end of the uplinks: it sorts what the RRHs sent by TTI, and notices an RRH that falls silent."""

from collections import defaultdict
from collections.abc import Sequence
from typing import NamedTuple

import numpy as np

from nodes.fronthaul.link import Connection
from nodes.runtime.clock import to_ns
from nodes.runtime.timeline import LinkQuality
from protocols.arrays import Bytes, Ints
from protocols.feedback import row_bytes
from protocols.fronthaul import HEAD
from protocols.request import Cell


class Heard(NamedTuple):
    """What has just arrived of all that the RRHs gathered in one TTI.

    Attributes:
        reports: The CSI reports, end to end, RRH after RRH.
        report_counts: [rrh]
        feedback: [row, byte]
    """

    tti: int
    reports: bytearray
    report_counts: Ints
    feedback: Bytes


class Uplinks:
    """Reads the uplinks of all RRHs."""

    def __init__(self, connections: Sequence[Connection], cell: Cell, silence_ttis: int, report_bytes: int) -> None:
        self._links = [connection.uplink for connection in connections]
        self._silence_ns = silence_ttis * to_ns(cell.tti_s)
        self._report_bytes = report_bytes
        self._row_bytes = row_bytes(cell)
        self._last_heard_ns: list[int] = []

    def expect_from(self, start_ns: int, qualities: Sequence[LinkQuality]) -> None:
        """The RRHs begin to send at `start_ns`. None is silent before its first message could have come."""
        self._last_heard_ns = [start_ns + quality.longest_ns(0) for quality in qualities]

    def receive(self, now_ns: int) -> list[Heard]:
        """All that has arrived, oldest TTI first."""
        by_tti: defaultdict[int, list[tuple[int, int, bytes]]] = defaultdict(list)
        for rrh, link in enumerate(self._links):
            while message := link.receive(now_ns):
                self._last_heard_ns[rrh] = now_ns
                tti, csi_bytes = HEAD.unpack_from(message)
                by_tti[tti].append((rrh, csi_bytes, message))
        return [self._join(tti, by_tti[tti]) for tti in sorted(by_tti)]

    def rrh_up(self, now_ns: int) -> list[bool]:
        """Whether each RRH has been heard of late."""
        return [now_ns - heard_ns < self._silence_ns for heard_ns in self._last_heard_ns]

    def _join(self, tti: int, messages: list[tuple[int, int, bytes]]) -> Heard:
        reports = []
        counts = [0] * len(self._links)
        feedback = bytearray()
        for rrh, csi_bytes, message in messages:
            reports.append(memoryview(message)[HEAD.size : HEAD.size + csi_bytes])
            counts[rrh] = csi_bytes // self._report_bytes
            feedback += message[HEAD.size + csi_bytes :]
        rows = np.ndarray((len(feedback) // self._row_bytes, self._row_bytes), np.uint8, feedback)
        return Heard(tti, bytearray().join(reports), np.array(counts), rows)
