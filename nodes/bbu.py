"""The baseband unit: it hears the RRHs, asks the scheduler, and sends each RRH its share.

It knows only what messages told it, and never holds the true channel.
"""

from collections.abc import Callable, Mapping, Sequence
from typing import NamedTuple

import numpy as np

from nodes.clock import DECIDE, Clock, Process, to_ns
from nodes.csi_tracker import CsiTracker
from nodes.grants import bit_boundaries, bitmaps, split_by_rrh
from nodes.line import Line
from nodes.outer_loop import OuterLoop
from nodes.queue import UserQueue
from nodes.tally import Tally
from nodes.timeline import Timeline
from protocols.allocation import Allocation
from protocols.arrays import Flags, Floats
from protocols.csi import CsiFormat
from protocols.request import Cell, Request, Scheduler
from scenarios.schema import Scenario


class Arrivals(NamedTuple):
    """What the core network hands the BBU for one TTI: each user's packet sizes, and who is in the cell."""

    packets_bits: Sequence[tuple[int, ...]]
    present: Flags


class Bbu:
    """The BBU. `decisions` holds the request and the answer of each TTI until someone takes them."""

    def __init__(
        self,
        cell: Cell,
        scenario: Scenario,
        timeline: Timeline,
        csi_format: CsiFormat,
        peak_rates_bps: Floats,
        scheduler: Scheduler,
        lines: Sequence[tuple[Line, Line]],
        tallies: Mapping[int, Tally],
    ) -> None:
        self._cell, self._timeline, self._format = cell, timeline, csi_format
        self._scheduler, self._lines, self._tallies = scheduler, lines, tallies
        self._peak_bits = np.ceil(peak_rates_bps * cell.tti_s)
        self._silence_ns = scenario.fronthaul.silence_ttis * to_ns(cell.tti_s)
        self._last_heard_ns: list[int] = []
        self._was_present = [False] * cell.users
        self.outer_loop = OuterLoop(scenario.link, cell.users)
        self.tracker = CsiTracker(cell, scenario.csi.predict, timeline.csi_is_always_fresh)
        self.queues = [
            UserQueue(user, timeline.max_wait_ttis, scenario.traffic.max_retransmissions)
            for user in range(cell.users)
        ]
        self.decisions: dict[int, tuple[Request, Allocation]] = {}

    def run(self, clock: Clock, arrivals: Callable[[int], Arrivals]) -> Process:
        """The BBU's life."""
        start_ns = clock.ttis.start * clock.tti_ns
        self._last_heard_ns = [start_ns + line.longest_ns(0) for line in self._timeline.lines]
        for tti in clock.ttis:
            yield clock.at(tti, DECIDE)
            now_ns, tally = clock.now_ns, self._tallies[tti]
            self._hear_rrhs(now_ns, tally)
            self._admit(tti, arrivals(tti), tally)
            request = self._request(tti, now_ns)
            allocation = self._scheduler(request)
            self._fill_layers(tti, allocation)
            self._send_shares(now_ns, tti, allocation, tally)
            self.decisions[tti] = (request, allocation)

    def _hear_rrhs(self, now_ns: int, tally: Tally) -> None:
        subcarriers = self._cell.subcarriers
        users, ttis, reports = [], [], []
        for rrh, (uplink, _) in enumerate(self._lines):
            for tti, gathered in uplink.collect(now_ns):
                self._last_heard_ns[rrh] = now_ns
                for user, csi, feedback in gathered:
                    if csi:
                        users.append(user)
                        ttis.append(tti)
                        reports.append(csi)
                    if feedback:
                        decoded, heard = divmod(int.from_bytes(feedback, "little"), 1 << subcarriers)
                        self.queues[user].acknowledge(tti - 1, decoded, tally)
                        self.outer_loop.learn(user, heard, decoded)
        if reports:
            self.tracker.store(users, ttis, self._format.decode(b"".join(reports)))

    def _admit(self, tti: int, arrivals: Arrivals, tally: Tally) -> None:
        present, overdue_tti = arrivals.present.tolist(), tti - self._timeline.feedback_ttis
        for queue, packets_bits, is_present in zip(self.queues, arrivals.packets_bits, present, strict=True):
            queue.prepare(tti, packets_bits, is_present, overdue_tti, tally)
        if present != self._was_present:
            for user in np.flatnonzero(~arrivals.present & self._was_present):
                self.tracker.forget(int(user))
            self._was_present = present

    def _request(self, tti: int, now_ns: int) -> Request:
        gains, gain_error, age_s = self.tracker.believe(tti)
        margin_db = np.array(self.outer_loop.margins_db)
        if any(self.outer_loop.margins_db):
            gains *= (10 ** (margin_db / -10))[:, None, None]
        is_up = [now_ns - heard_ns < self._silence_ns for heard_ns in self._last_heard_ns]
        rrh_up = np.array(is_up)
        if not all(is_up):
            gains[:, :, ~rrh_up] = gain_error[:, ~rrh_up] = 0
        counts = zip(*[queue.take_counts() for queue in self.queues], strict=True)
        queued_bits, acked_bits, failed_bits = np.array(list(counts), np.int64)
        return Request(
            cell=self._cell,
            tti=tti,
            gains=gains,
            rates_bps=np.minimum(queued_bits, self._peak_bits) / self._cell.tti_s,
            margin_db=margin_db,
            gain_error=gain_error,
            csi_age_s=age_s,
            queued_bits=queued_bits,
            acked_bits=acked_bits,
            failed_bits=failed_bits,
            rrh_up=rrh_up,
        )

    def _fill_layers(self, tti: int, allocation: Allocation) -> None:
        boundaries = bit_boundaries(allocation, self._cell)
        grants, _ = bitmaps(allocation.user, allocation.cancels, self._cell)
        for queue, room_bits, granted in zip(self.queues, boundaries[:, -1].tolist(), grants, strict=True):
            if room_bits:
                queue.send(tti, room_bits, granted, boundaries)

    def _send_shares(self, now_ns: int, tti: int, allocation: Allocation, tally: Tally) -> None:
        for (_, downlink), share in zip(self._lines, split_by_rrh(allocation, self._cell.rrhs), strict=True):
            tally.downlink_bytes += downlink.send(now_ns, tti, share, tally)
