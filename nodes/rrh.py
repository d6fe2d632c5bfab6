"""A remote radio head: it forwards its users' reports, and transmits the share that reached it in time."""

import math
from collections.abc import Mapping

from nodes.air import Air
from nodes.fronthaul.link import Link
from nodes.runtime.clock import FORWARD, TRANSMIT, Clock, Process
from nodes.runtime.counters import Counters
from protocols.fronthaul import HEAD
from scenarios.schema import Scenario


class Rrh:
    """One RRH. UEs put their reports in its `csi` and `feedback`."""

    def __init__(
        self,
        index: int,
        scenario: Scenario,
        air: Air,
        links: tuple[Link, Link],
        counters_by_tti: Mapping[int, Counters],
    ) -> None:
        self._index = index
        self._air = air
        self._links = links
        self._counters_by_tti = counters_by_tti
        tti_s = scenario.run.tti_s
        self._outages_ttis = [
            (outage.start_s / tti_s - 1e-6, math.inf if outage.end_s is None else outage.end_s / tti_s - 1e-6)
            for outage in scenario.fronthaul.outages
            if outage.rrh == index
        ]
        self.csi: list[memoryview] = []
        self.feedback: list[memoryview] = []

    def is_online(self, tti: int) -> bool:
        """False during an outage, when the RRH still sends pilots but carries nothing."""
        return not any(start <= tti < end for start, end in self._outages_ttis)

    def run(self, clock: Clock) -> Process:
        """The RRH's life."""
        (uplink, downlink) = self._links
        air = self._air
        csi = self.csi
        feedback = self.feedback
        shares_by_tti: dict[int, bytes] = {}
        for tti in clock.live_ttis:
            yield clock.at(tti, FORWARD)
            now_ns = tti * clock.tti_ns
            counters = self._counters_by_tti[tti]
            is_online = air.rrh_online[self._index]
            if is_online:
                message = b"".join([HEAD.pack(tti, len(csi) and len(csi) * len(csi[0])), *csi, *feedback])
                counters.messages_lost += not uplink.send(now_ns, message)
                counters.messages += 1
                counters.uplink_bytes += len(message)
                counters.csi_reports += len(csi)
            del csi[:], feedback[:]

            yield clock.at(tti, TRANSMIT)
            while share := downlink.receive(now_ns):
                if (its_tti := HEAD.unpack_from(share)[0]) < tti:
                    counters.allocations_late += 1
                else:
                    shares_by_tti[its_tti] = share
            if (share := shares_by_tti.pop(tti, None)) and is_online:
                air.shares[self._index] = share[HEAD.size :]
