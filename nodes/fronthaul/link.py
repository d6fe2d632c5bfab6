"""One direction of one fronthaul link: a real socket carries the bytes, and this says when they arrive."""

import math
from collections import deque
from typing import NamedTuple

import numpy as np
import zmq

from nodes.runtime.random_streams import uniforms
from nodes.runtime.timeline import LinkQuality
from protocols.errors import LinkError
from protocols.sockets import Socket, send


class Link:
    """Carries messages from one socket to another in simulated time."""

    def __init__(self, sender: Socket, receiver: Socket, quality: LinkQuality, chance: np.random.Generator) -> None:
        self._sender = sender
        self._receiver = receiver
        self._quality = quality
        self._is_a_plain_delay = not (quality.loss or quality.jitter_ns) and quality.capacity_bps == math.inf
        self._chance = uniforms(chance)
        self._free_at_ns = -(2**63)
        self._arrivals_ns: deque[int] = deque()

    def send(self, now_ns: int, message: bytes, line_bytes: int | None = None) -> bool:
        """Send a message. It holds the line for `line_bytes`, or else for its own size. False if it is lost."""
        arrival_ns: int | None = now_ns + self._quality.latency_ns
        if not self._is_a_plain_delay:
            arrival_ns = self._arrival_ns(now_ns, len(message) if line_bytes is None else line_bytes)
        if arrival_ns is None:
            return False
        send(self._sender, message)
        self._arrivals_ns.append(arrival_ns)
        return True

    def receive(self, now_ns: int) -> bytes | None:
        """The next message, if it has arrived. No message overtakes another."""
        if not self._arrivals_ns or self._arrivals_ns[0] > now_ns:
            return None
        self._arrivals_ns.popleft()
        try:
            return self._receiver.recv()
        except zmq.Again:
            raise LinkError(
                "a fronthaul socket lost a message; the machine may be out of memory, so run it again"
            ) from None

    def earliest_arrival_ns(self, now_ns: int, size_bytes: int) -> int:
        """When a message of this size would arrive if it met no jitter."""
        return max(self._free_at_ns, now_ns) + self._quality.sending_ns(size_bytes) + self._quality.latency_ns

    def _arrival_ns(self, now_ns: int, size_bytes: int) -> int | None:
        """None if the message is lost on the line, or dropped from a full queue."""
        quality = self._quality
        is_lost = next(self._chance) < quality.loss
        jitter_ns = round(next(self._chance) * quality.jitter_ns)
        if self._free_at_ns - now_ns > quality.queue_ns:
            return None
        self._free_at_ns = max(self._free_at_ns, now_ns) + quality.sending_ns(size_bytes)
        return None if is_lost else self._free_at_ns + quality.latency_ns + jitter_ns


class Connection(NamedTuple):
    """Both directions between one RRH and the BBU."""

    uplink: Link
    downlink: Link
