"""Sending and receiving without pyzmq's conveniences, which cost several microseconds a frame."""

import os
import time
from collections.abc import Callable
from typing import Any

import zmq
import zmq.backend

Socket = zmq.Socket[bytes]

MORE = int(zmq.SNDMORE)
NO_WAIT = int(zmq.NOBLOCK)
_READABLE = int(zmq.POLLIN)
_SPIN_S = 1e-3
_give_way = getattr(os, "sched_yield", lambda: time.sleep(0))

send: Callable[..., Any] = zmq.backend.Socket.send
"""send(socket, frame, flags=0)"""


def spin_for_message(socket: Socket) -> None:
    """Stay awake for a moment if a message may be near: waking a sleeping core costs more than a round trip."""
    until_s = time.perf_counter() + _SPIN_S
    watched = [(socket, _READABLE)]
    while not zmq.zmq_poll(watched, 0) and time.perf_counter() < until_s:
        _give_way()


def receive_frames(socket: Socket, limit_bytes: int) -> list[bytes] | None:
    """The frames of the next message; None, with nothing copied, if together they pass the limit.

    ZeroMQ's own limit is for each frame alone.
    """
    frames = []
    size_bytes = 0
    has_more = True
    while has_more:
        frame = socket.recv(copy=False)
        size_bytes = size_bytes + len(frame)
        has_more = frame.more
        if size_bytes <= limit_bytes:
            frames.append(frame)
    return [frame.bytes for frame in frames] if size_bytes <= limit_bytes else None
