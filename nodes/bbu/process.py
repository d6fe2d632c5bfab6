"""The baseband unit: it hears the RRHs, asks the scheduler, and sends each RRH its share.

It knows only what messages told it, and never holds the true channel.
"""

from collections.abc import Callable, Mapping, Sequence
from typing import NamedTuple

import numpy as np

from nodes.bbu.csi.belief import Belief, rule_out_rrhs
from nodes.bbu.csi.readers import ReportReader
from nodes.bbu.delivered_rates import DeliveredRates
from nodes.bbu.demand import Demand
from nodes.bbu.downlinks import Downlinks
from nodes.bbu.olla import Olla
from nodes.bbu.queue_segments import QueueCounts
from nodes.bbu.queues import Packets, Queues
from nodes.bbu.sending.harq import BlockSender
from nodes.bbu.sending.sender import Sender
from nodes.bbu.sending.shannon import LayerSender
from nodes.bbu.uplinks import Uplinks
from nodes.fronthaul.link import Connection
from nodes.runtime.clock import DECIDE, Clock, Process
from nodes.runtime.counters import DROP_CAUSES, Counters
from nodes.runtime.timeline import Timeline
from protocols.allocation import Allocation
from protocols.arrays import Flags, Ints
from protocols.request import Cell, Request, Scheduler
from scenarios.schema import Scenario


class Arrivals(NamedTuple):
    """What the core network hands the BBU for one TTI: each user's packet sizes, and who is in the cell."""

    packets_bits: Packets
    present: Flags


class Decision(NamedTuple):
    """What the BBU asked and sent for one TTI, what it gave up on, and the packets it took in."""

    request: Request
    allocation: Allocation
    dropped_bits: Ints  # [user, cause]
    packets_lost: Ints  # [user]
    packets_bits: Packets


class Bbu:
    """The BBU. `decisions` holds each TTI's until someone takes it."""

    def __init__(
        self,
        cell: Cell,
        scenario: Scenario,
        timeline: Timeline,
        reports: ReportReader,
        demand: Demand,
        scheduler: Scheduler,
        connections: Sequence[Connection],
        counters_by_tti: Mapping[int, Counters],
    ) -> None:
        self._cell = cell
        self._timeline = timeline
        self._reports = reports
        self._demand = demand
        self._scheduler = scheduler
        self._counters_by_tti = counters_by_tti
        self._uplinks = Uplinks(connections, cell, scenario.fronthaul.silence_ttis, reports.report_bytes)
        self._downlinks = Downlinks(connections, cell, scenario.fronthaul)
        self._was_present = [False] * cell.users
        self._delay_budget_s = np.maximum(demand.budgets.budget_s, cell.tti_s)
        self._delivered_rates = DeliveredRates(cell)
        self.olla = Olla(scenario.link, cell.users, timeline.feedback_ttis)
        self.queues = Queues(cell, demand.budgets.max_wait_ttis, scenario.traffic.max_retransmissions)
        self._sender = self._sender_for_link()
        self.decisions: dict[int, Decision] = {}

    def run(self, clock: Clock, arrivals: Callable[[int], Arrivals]) -> Process:
        """The BBU's life."""
        self._uplinks.expect_from(clock.live_ttis.start * clock.tti_ns, self._timeline.links)
        for tti in clock.ttis:
            yield clock.at(tti, DECIDE)
            self.decisions[tti] = self._decide(tti, clock.now_ns, arrivals(tti))

    def _decide(self, tti: int, now_ns: int, arrivals: Arrivals) -> Decision:
        present = arrivals.present
        dropped_bits = np.zeros((self._cell.users, len(DROP_CAUSES)), np.int64)
        self._hear_rrhs(now_ns, dropped_bits)
        rrh_up = self._uplinks.rrh_up(now_ns)
        self._sender.time_out(tti - self._timeline.feedback_ttis, dropped_bits)
        self._note_departures(present)
        belief = self._reports.tracker.believe(tti, self.olla.margins_db.copy())
        free_subcarriers = self._sender.reserve(tti, present, rrh_up, belief, dropped_bits)
        packets_bits = self._demand.without_full_buffers(arrivals.packets_bits)
        counts = self.queues.admit(tti, packets_bits, present, dropped_bits)

        request = self._request(tti, belief, counts, present, rrh_up, free_subcarriers)
        prepared = self._sender.prepare(request, self._scheduler(request))

        allocation = prepared.transmission.allocation
        packets_bits = self._demand.draw_from_full_buffers(
            request, allocation.user, prepared.new_bps, self.queues, packets_bits
        )
        self._sender.transmit(tti, prepared)
        self._downlinks.send(now_ns, tti, prepared.transmission, self._counters_by_tti[tti])
        return Decision(request, allocation, dropped_bits, counts.packets_lost, packets_bits)

    def _sender_for_link(self) -> Sender:
        if self._cell.nr:
            return BlockSender(self._cell, self._timeline, self._demand.budgets, self.queues, self.olla)
        return LayerSender(self._cell, self.queues, self.olla)

    def _hear_rrhs(self, now_ns: int, dropped_bits: Ints) -> None:
        for heard in self._uplinks.receive(now_ns):
            if heard.reports:
                self._reports.read(heard.tti, heard.reports, heard.report_counts)
            if len(heard.feedback) > 0:
                self._sender.acknowledge(heard.tti - self._timeline.ack_ttis, heard.feedback, dropped_bits)

    def _note_departures(self, present: Flags) -> None:
        is_present = present.tolist()
        if is_present != self._was_present:
            for user in np.flatnonzero(~present & self._was_present).tolist():
                self._reports.forget(user)
            self._was_present = is_present

    def _request(
        self, tti: int, belief: Belief, counts: QueueCounts, present: Flags, is_up: list[bool], free_subcarriers: int
    ) -> Request:
        rrh_up = np.array(is_up)
        if not all(is_up):
            rule_out_rrhs(belief, ~rrh_up)
        queued_bits = self._demand.queued_bits(counts.waiting_bits, present)
        self._counters_by_tti[tti].packets_lost = self._demand.count_of_targets(counts.packets_lost)
        request = Request(
            cell=self._cell,
            tti=tti,
            gains=belief.gains,
            channel=belief.channel if len(belief.channel) else None,
            rates_bps=self._demand.rates_bps(tti, self.queues, queued_bits, counts.failed_bits, free_subcarriers),
            margin_db=belief.margin_db,
            gain_error=belief.gain_error,
            csi_age_s=belief.age_s,
            queued_bits=queued_bits,
            acked_bits=counts.acked_bits,
            failed_bits=counts.failed_bits,
            rrh_up=rrh_up,
            serving_rrh=self._reports.tracker.serving_rrh.copy(),
            head_of_line_s=np.multiply(counts.head_of_line_ttis, self._cell.tti_s),
            delay_budget_s=self._delay_budget_s,
            mean_delivered_bps=self._delivered_rates.update(counts.acked_bits),
        )
        self._reports.add_to(request)
        self._sender.add_to(request)
        return request
