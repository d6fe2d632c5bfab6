"""Sending and receiving without pyzmq's conveniences, which cost several microseconds a frame."""

from collections.abc import Callable
from typing import Any

import zmq
import zmq.backend

Socket = zmq.Socket[bytes]

MORE, NO_WAIT = int(zmq.SNDMORE), int(zmq.NOBLOCK)

send: Callable[..., Any] = zmq.backend.Socket.send
"""send(socket, frame, flags=0)"""


def receive_frames(socket: Socket) -> list[bytes]:
    """The frames of the next message."""
    frames = [socket.recv(copy=False)]
    while frames[-1].more:
        frames.append(socket.recv(copy=False))
    return [frame.bytes for frame in frames]
