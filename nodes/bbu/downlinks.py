"""The BBU's end of the downlinks: it sends each RRH its share of a TTI."""

from collections.abc import Sequence

from nodes.fronthaul.grants import Transmission, shares_for
from nodes.fronthaul.link import Connection
from nodes.fronthaul.payload import payload_for
from nodes.fronthaul.precoded_grants import PrecodedShares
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
        self._shares = shares_for(cell)
        self._precoded_shares = PrecodedShares(cell)
        self._payload_bytes = payload_for(settings, cell)

    def send(self, now_ns: int, tti: int, transmission: Transmission, counters: Counters) -> None:
        """A share whose payload could not arrive in time is left out, so that it does not delay the next ones."""
        has_precoders = transmission.allocation.precoder is not None
        head = HEAD.pack(tti, has_precoders)
        writer = self._precoded_shares if has_precoders else self._shares
        shares: Sequence[bytes | memoryview] = writer.split(transmission)
        for link, share, payload_bytes in zip(self._links, shares, self._payload_bytes(transmission), strict=True):
            message = head + share
            size_bytes = len(message) + payload_bytes
            if payload_bytes and link.earliest_arrival_ns(now_ns, size_bytes) > tti * self._tti_ns:
                counters.allocations_late += 1
            elif not link.send(now_ns, message, payload_bytes):
                counters.messages_lost += 1
            counters.downlink_bytes += size_bytes
            counters.payload_bytes += payload_bytes
        counters.messages += len(self._links)
