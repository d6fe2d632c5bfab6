"""The baseband unit: it hears the RRHs, asks the scheduler, and sends each RRH its share.

It knows only what messages told it, and never holds the true channel.
"""

from collections.abc import Callable, Mapping, Sequence
from typing import NamedTuple

import numpy as np

from nodes.bbu.cqi_reports import CqiReports
from nodes.bbu.csi_tracker import CsiTracker
from nodes.bbu.demand import Demand
from nodes.bbu.harq import Harq
from nodes.bbu.olla import Olla
from nodes.bbu.queues import Packets, Queues
from nodes.fronthaul.csi_codec import CsiCodec
from nodes.fronthaul.grants import Shares
from nodes.fronthaul.link import Link
from nodes.nr.cqi import CqiCodec
from nodes.runtime.clock import DECIDE, Clock, Process, to_ns
from nodes.runtime.counters import DROP_CAUSES, Counters
from nodes.runtime.timeline import Timeline
from protocols.allocation import Allocation
from protocols.arrays import Bytes, Flags, Floats, Ints
from protocols.feedback import blank_feedback
from protocols.fronthaul import HEAD
from protocols.nr import Tags
from protocols.request import Cell, Request, Scheduler
from scenarios.schema import Scenario

Arrivals = tuple[Packets, Flags]
"""What the core network hands the BBU for one TTI: each user's packet sizes, and who is in the cell."""


class Decision(NamedTuple):
    """What the BBU asked and sent for one TTI, what it gave up on [user, cause], and the packets it took in."""

    request: Request
    allocation: Allocation
    dropped_bits: Ints
    packets_bits: Packets


class Bbu:
    """The BBU. `decisions` holds each TTI's until someone takes it."""

    def __init__(
        self,
        cell: Cell,
        scenario: Scenario,
        timeline: Timeline,
        codec: CsiCodec | CqiCodec,
        demand: Demand,
        first_tti: int,
        scheduler: Scheduler,
        links: Sequence[tuple[Link, Link]],
        counters_by_tti: Mapping[int, Counters],
    ) -> None:
        self._cell = cell
        self._timeline = timeline
        self._codec = codec
        self._demand = demand
        self._scheduler = scheduler
        self._links = links
        self._counters_by_tti = counters_by_tti
        self._silence_ns = scenario.fronthaul.silence_ttis * to_ns(cell.tti_s)
        self._last_heard_ns: list[int] = []
        self._was_present = [False] * cell.users
        self._shares = Shares(cell)
        self._silence = blank_feedback(cell)
        self.olla = Olla(scenario.link, cell.users, timeline.feedback_ttis)
        self._tracker = CsiTracker(cell, scenario.csi, codec.links, timeline.csi_is_always_fresh, first_tti)
        self._cqi = CqiReports(cell) if cell.cqi_subbands else None
        self.queues = Queues(cell, timeline.max_wait_ttis, scenario.traffic.max_retransmissions)
        self._harq = Harq(cell, timeline, scenario.traffic.delay_budget_s > 0, self.queues) if cell.nr else None
        self.decisions: dict[int, Decision] = {}

    def run(self, clock: Clock, arrivals: Callable[[int], Arrivals]) -> Process:
        """The BBU's life."""
        start_ns = clock.live_ttis.start * clock.tti_ns
        self._last_heard_ns = [start_ns + link.longest_ns(0) for link in self._timeline.links]
        for tti in clock.ttis:
            yield clock.at(tti, DECIDE)
            now_ns = clock.now_ns
            dropped_bits = np.zeros((self._cell.users, len(DROP_CAUSES)), np.int64)
            packets_bits, present = arrivals(tti)
            rrh_up = self._hear_rrhs(now_ns, dropped_bits)
            self._time_out(tti - self._timeline.feedback_ttis, dropped_bits)
            harq_state = self._harq.reserve(tti, present, rrh_up, dropped_bits) if self._harq else None
            self._note_departures(present)
            packets_bits = self._demand.without_full_buffers(packets_bits)
            counts = self.queues.admit(tti, packets_bits, present, dropped_bits)
            request = self._request(tti, counts, present, rrh_up, harq_state)
            allocation = self._scheduler(request)
            tags = None
            new_bps = allocation.rate_bps
            if self._harq:
                allocation, tags, new_bps = self._harq.transmit(request, allocation)
            if self._demand.has_full_buffers:
                packets_bits = self._demand.draw_from_full_buffers(
                    request, allocation.user, new_bps, self.queues, packets_bits
                )
            self.queues.send(tti, allocation.user, new_bps)
            if self._harq:
                self._harq.send_again(tti)
            self._send_shares(now_ns, tti, allocation, tags)
            self.decisions[tti] = Decision(request, allocation, dropped_bits, packets_bits)

    def _hear_rrhs(self, now_ns: int, dropped_bits: Ints) -> list[bool]:
        """Take in all that has arrived. Returns whether each RRH has been heard of late."""
        by_tti: dict[int, tuple[list[memoryview], list[bytes], list[int]]] = {}
        for rrh, (uplink, _) in enumerate(self._links):
            while message := uplink.receive(now_ns):
                self._last_heard_ns[rrh] = now_ns
                tti, size = HEAD.unpack_from(message)
                reports, feedback, counts = by_tti.get(tti) or by_tti.setdefault(tti, ([], [], [0] * self._cell.rrhs))
                reports.append(memoryview(message)[HEAD.size : HEAD.size + size])
                feedback.append(message[HEAD.size + size :])
                counts[rrh] = size // self._codec.report_bytes
        for tti, (reports, feedback, counts) in sorted(by_tti.items()):
            if any(counts):
                csi = self._codec.decode(bytearray().join(reports))
                is_kept = self._tracker.store(tti, csi, np.array(counts))
                if self._cqi:
                    self._cqi.store(csi, is_kept)
            if rows := bytearray().join(feedback):
                width = self._silence.shape[1]
                self._acknowledge(
                    tti - self._timeline.ack_ttis, np.ndarray((len(rows) // width, width), np.uint8, rows), dropped_bits
                )
        return [now_ns - heard_ns < self._silence_ns for heard_ns in self._last_heard_ns]

    def _acknowledge(self, tti: int, feedback: Bytes, dropped_bits: Ints) -> None:
        if self._harq:
            self.olla.learn_counts(self._harq.acknowledge(tti, feedback))
        else:
            self.olla.learn(feedback)
        self.queues.acknowledge(tti, feedback, dropped_bits)

    def _time_out(self, tti: int, dropped_bits: Ints) -> None:
        """Take whatever is still unconfirmed of a TTI as failed."""
        if self._harq:
            self._harq.acknowledge(tti, self._silence, is_last=True)
        self.queues.time_out(tti, dropped_bits)

    def _note_departures(self, present: Flags) -> None:
        if (is_present := present.tolist()) != self._was_present:
            for user in np.flatnonzero(~present & self._was_present).tolist():
                self._tracker.forget(user)
                if self._cqi:
                    self._cqi.forget(user)
            self._was_present = is_present

    def _request(
        self, tti: int, counts: Ints, present: Flags, is_up: list[bool], harq_state: tuple[Floats, Ints, Ints] | None
    ) -> Request:
        margin_db = self.olla.margins_db.copy()
        rrh_up = np.array(is_up)
        gains, gain_error, age_s = self._tracker.believe(tti, margin_db)
        if not all(is_up):
            gains[:, :, ~rrh_up] = gain_error[:, ~rrh_up] = 0
        free_subcarriers = self._cell.subcarriers
        if self._harq and (is_closed := self._harq.closed_prbs()) is not None:
            gains[:, is_closed] = 0
            free_subcarriers -= int(np.count_nonzero(is_closed))
        waiting_bits = counts[0]
        acked_bits = counts[1]
        failed_bits = counts[2]
        packets_lost = counts[3]
        queued_bits = self._demand.queued_bits(waiting_bits, present)
        self._counters_by_tti[tti].packets_lost = self._demand.count_of_targets(packets_lost)
        request = Request(
            cell=self._cell,
            tti=tti,
            gains=gains,
            rates_bps=self._demand.rates_bps(tti, self.queues, queued_bits, failed_bits, free_subcarriers),
            margin_db=margin_db,
            gain_error=gain_error,
            csi_age_s=age_s,
            queued_bits=queued_bits,
            acked_bits=acked_bits,
            failed_bits=failed_bits,
            rrh_up=rrh_up,
            serving_rrh=self._tracker.serving_rrh.copy(),
            **(self._cqi.request_fields() if self._cqi else {}),
        )
        if harq_state:
            request.harq_power_w, request.harq_free, request.harq_bits = harq_state
            request.rates_bps *= harq_state[1] > 0
        return request

    def _send_shares(self, now_ns: int, tti: int, allocation: Allocation, tags: Tags | None) -> None:
        counters = self._counters_by_tti[tti]
        head = HEAD.pack(tti, 0)
        for (_, downlink), share in zip(self._links, self._shares.split(allocation, tags), strict=True):
            counters.messages_lost += not downlink.send(now_ns, head + share)
            counters.downlink_bytes += len(head) + len(share)
        counters.messages += len(self._links)
