"""A remote radio head: it forwards its users' reports, and transmits the share that reached it in time."""

import math
from collections.abc import Mapping

import numpy as np

from nodes.air import Air
from nodes.clock import FORWARD, TRANSMIT, Clock, Process
from nodes.line import Line
from nodes.tally import Tally
from protocols.fronthaul import GRANT
from scenarios.schema import Scenario

_ROUNDING = 1 + 1e-9


class Rrh:
    """One RRH. UEs put their reports in its `csi` and `feedback`."""

    def __init__(
        self,
        index: int,
        scenario: Scenario,
        max_power_w: float,
        air: Air,
        lines: tuple[Line, Line],
        tallies: Mapping[int, Tally],
    ) -> None:
        self._index, self._max_power_w, self._air, self._tallies = index, max_power_w, air, tallies
        self._uplink, self._downlink = lines
        tti_s = scenario.run.tti_s
        self._outages_ttis = [
            (outage.start_s / tti_s - 1e-6, math.inf if outage.end_s is None else outage.end_s / tti_s - 1e-6)
            for outage in scenario.fronthaul.outages
            if outage.rrh == index
        ]
        self._shares_by_tti: dict[int, bytes] = {}
        self.csi: list[bytes] = []
        self.feedback: list[bytes] = []

    def is_online(self, tti: int) -> bool:
        """False during an outage, when the RRH still sends pilots but carries nothing."""
        return not (self._outages_ttis and any(start <= tti < end for start, end in self._outages_ttis))

    def run(self, clock: Clock) -> Process:
        """The RRH's life."""
        for tti in clock.ttis:
            yield clock.at(tti, FORWARD)
            now_ns, tally, is_online = tti * clock.tti_ns, self._tallies[tti], self.is_online(tti)
            if is_online:
                reports = (b"".join(self.csi), b"".join(self.feedback))
                tally.uplink_bytes += self._uplink.send(now_ns, tti, reports, tally)
            self.csi, self.feedback = [], []
            yield clock.at(tti, TRANSMIT)
            grants = self._receive_share(now_ns, tti, tally)
            if grants and is_online:
                self._air.transmit(self._index, self._within_cap(grants, tally))

    def _receive_share(self, now_ns: int, tti: int, tally: Tally) -> bytes:
        for its_tti, grants in self._downlink.collect(now_ns):
            if its_tti < tti:
                tally.allocations_late += 1
            else:
                self._shares_by_tti[its_tti] = grants
        return self._shares_by_tti.pop(tti, b"")

    def _within_cap(self, encoded: bytes, tally: Tally) -> bytes:
        """The amplifier obeys its cap even if the scheduler does not."""
        if self._max_power_w == math.inf:
            return encoded
        grants = np.frombuffer(encoded, GRANT)
        power_w = sum(grants["power_w"].tolist())
        if power_w <= self._max_power_w * _ROUNDING:
            return encoded
        tally.rrhs_clipped += 1
        grants = grants.copy()
        grants["power_w"] *= self._max_power_w / power_w
        return grants.tobytes()
