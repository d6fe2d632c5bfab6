"""A remote radio head: it forwards its users' reports, and transmits the share that reached it in time."""

import math
from collections.abc import Mapping

from nodes.air import Air
from nodes.fronthaul.link import Connection
from nodes.runtime.clock import FORWARD, TRANSMIT, Clock, Process
from nodes.runtime.counters import Counters
from protocols.fronthaul import HEAD
from scenarios.schema import Scenario

_ROUNDING_TTIS = 1e-6


class Rrh:
    """One RRH. UEs put their reports in its `csi` and `feedback`."""

    def __init__(
        self, index: int, scenario: Scenario, air: Air, connection: Connection, counters_by_tti: Mapping[int, Counters]
    ) -> None:
        self._index = index
        self._air = air
        self._connection = connection
        self._counters_by_tti = counters_by_tti
        self._outages_ttis: list[tuple[float, float]] = []
        for outage in scenario.fronthaul.outages:
            if outage.rrh == index:
                start = outage.start_s / scenario.run.tti_s
                end = math.inf if outage.end_s is None else outage.end_s / scenario.run.tti_s
                self._outages_ttis.append((start - _ROUNDING_TTIS, end - _ROUNDING_TTIS))
        self._shares_by_tti: dict[int, bytes] = {}
        self.csi: list[memoryview] = []
        self.feedback: list[memoryview] = []

    def is_online(self, tti: int) -> bool:
        """False during an outage, when the RRH still sends pilots but carries nothing."""
        return not any(start <= tti < end for start, end in self._outages_ttis)

    def run(self, clock: Clock) -> Process:
        """The RRH's life."""
        for tti in clock.live_ttis:
            yield clock.at(tti, FORWARD)
            now_ns = tti * clock.tti_ns
            counters = self._counters_by_tti[tti]
            is_online = self._air.rrh_online[self._index]
            if is_online:
                self._forward_reports(tti, now_ns, counters)
            self.csi.clear()
            self.feedback.clear()

            yield clock.at(tti, TRANSMIT)
            share = self._share_for(tti, now_ns, counters)
            if share and is_online:
                _, is_precoded = HEAD.unpack_from(share)
                self._air.transmit(self._index, share[HEAD.size :], bool(is_precoded))

    def _forward_reports(self, tti: int, now_ns: int, counters: Counters) -> None:
        csi_bytes = sum(map(len, self.csi))
        message = b"".join([HEAD.pack(tti, csi_bytes), *self.csi, *self.feedback])
        if not self._connection.uplink.send(now_ns, message):
            counters.messages_lost += 1
        counters.messages += 1
        counters.uplink_bytes += len(message)
        counters.csi_reports += len(self.csi)

    def _share_for(self, tti: int, now_ns: int, counters: Counters) -> bytes | None:
        """Take in all that has arrived, and return this TTI's share if it is there."""
        while share := self._connection.downlink.receive(now_ns):
            its_tti, _ = HEAD.unpack_from(share)
            if its_tti < tti:
                counters.allocations_late += 1
            else:
                self._shares_by_tti[its_tti] = share
        return self._shares_by_tti.pop(tti, None)
