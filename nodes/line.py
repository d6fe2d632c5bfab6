"""One direction of one fronthaul link: a real socket carries the bytes, and this says when they arrive."""

from collections import deque
from collections.abc import Iterator
from dataclasses import dataclass
from typing import Any

import numpy as np
import zmq

from nodes.streams import uniforms
from nodes.tally import Tally
from protocols.errors import LinkError
from protocols.fronthaul import Codec, Reports
from protocols.sockets import Socket, send


@dataclass(frozen=True, slots=True)
class LineQuality:
    """A first-in, first-out line: a queue, a transmitter, then a delay with uniform jitter, and loss."""

    latency_ns: int
    jitter_ns: int
    loss: float
    capacity_bps: float  # infinite for no limit
    queue_ns: int

    def sending_ns(self, size_bytes: int) -> int:
        """The time that a message holds the transmitter."""
        return round(8e9 * size_bytes / self.capacity_bps)

    def longest_ns(self, size_bytes: int) -> int:
        """The longest that a message takes if it finds the queue empty."""
        return self.sending_ns(size_bytes) + self.latency_ns + self.jitter_ns


class Line:
    """Carries messages from one socket to another in simulated time."""

    def __init__(self, sender: Socket, receiver: Socket, quality: LineQuality, chance: np.random.Generator) -> None:
        self._sender, self._receiver, self._quality = sender, receiver, quality
        self._is_random = quality.loss > 0 or quality.jitter_ns > 0
        self._chance = uniforms(chance)
        self._codec = Codec()
        self._free_at_ns = -(2**63)
        self._arrivals_ns: deque[int] = deque()

    def send(self, now_ns: int, tti: int, body: Reports | bytes, tally: Tally) -> int:
        """Send a message, and return its size in bytes."""
        quality, message = self._quality, self._codec.pack(tti, body)
        is_lost, jitter_ns = False, 0
        if self._is_random:
            is_lost = next(self._chance) < quality.loss
            jitter_ns = round(next(self._chance) * quality.jitter_ns)
        if self._free_at_ns - now_ns > quality.queue_ns:
            is_lost = True
        else:
            self._free_at_ns = max(self._free_at_ns, now_ns) + quality.sending_ns(len(message))
        tally.messages += 1
        if is_lost:
            tally.messages_lost += 1
        else:
            send(self._sender, message)
            self._arrivals_ns.append(self._free_at_ns + quality.latency_ns + jitter_ns)
        return len(message)

    def collect(self, now_ns: int) -> Iterator[tuple[int, Any]]:
        """The TTI and body of each message that has arrived. None overtakes another."""
        while self._arrivals_ns and self._arrivals_ns[0] <= now_ns:
            self._arrivals_ns.popleft()
            try:
                message = self._receiver.recv()
            except zmq.Again:
                raise LinkError("a fronthaul socket lost a message; try --set fronthaul.transport=inproc") from None
            yield self._codec.unpack(message)
