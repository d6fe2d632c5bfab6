"""The BBU's end of the downlinks: it sends each RRH its share of a TTI."""

from collections.abc import Sequence

from nodes.fronthaul.grants import Transmission
from nodes.fronthaul.link import Connection
from nodes.fronthaul.payload import payload_for
from nodes.fronthaul.shares import Shares
from nodes.runtime.clock import to_ns
from nodes.runtime.counters import Counters
from protocols.fronthaul import HEAD
from protocols.request import Cell
from scenarios.schema import FronthaulSettings


class Downlinks:
    """Writes to the downlinks of all RRHs."""

    def __init__(self, connections: Sequence[Connection], cell: Cell, settings: FronthaulSettings) -> None:
        self._links = [connection.downlink for connection in connections]
        self._tti_ns = to_ns(cell.tti_s)
        self._shares = Shares(cell)
        self._payload_bytes = payload_for(settings, cell)

    def send(self, now_ns: int, tti: int, transmission: Transmission, counters: Counters) -> None:
        """A share whose payload could not arrive in time is left out, so that it does not delay the next ones."""
        split = self._shares.split(transmission)
        head = HEAD.pack(tti, split.is_precoded)
        by_rrh = zip(self._links, split.shares, split.line_bytes, self._payload_bytes(transmission), strict=True)
        for link, share, grant_bytes, payload_bytes in by_rrh:
            size_bytes = HEAD.size + grant_bytes + payload_bytes
            if payload_bytes and link.earliest_arrival_ns(now_ns, size_bytes) > tti * self._tti_ns:
                counters.allocations_late += 1
            elif not link.send(now_ns, head + share, size_bytes):
                counters.messages_lost += 1
            counters.downlink_bytes += size_bytes
            counters.payload_bytes += payload_bytes
        counters.messages += len(self._links)
