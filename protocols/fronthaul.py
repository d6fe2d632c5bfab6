"""The messages between the BBU and its RRHs, and the ZeroMQ sockets that carry them.

Both ends are in one process, so this format is internal.
"""

import struct
import sys
import tempfile
import threading
from collections.abc import Iterator
from contextlib import ExitStack, contextmanager
from typing import NamedTuple

import numpy as np
import zmq

from protocols.descriptors import make_room
from protocols.errors import LinkError
from protocols.nr import TAGS
from protocols.request import Cell
from protocols.sockets import Socket

_PATIENCE_MS = 30_000
# Descriptors for each RRH: what wakes its two sockets, and beyond inproc a listener and a connection's two ends.
_WAKERS = 2 if sys.platform == "linux" else 4
_DESCRIPTORS = {"inproc": _WAKERS, "ipc": _WAKERS + 3, "tcp": _WAKERS + 3}
_opening = threading.Lock()  # so that two runs do not count on the same room

HEAD = struct.Struct("<qI")
"""The head of every message: its TTI, and a number.

On the uplink, the number is the size of the CSI reports that follow. After them comes the users' feedback on an
earlier TTI. An empty message still shows that the RRH is alive. On the downlink, it is 1 if the grants have precoders.
"""

GRANT = np.dtype(
    [
        ("power_w", "<f8"),
        ("rate_bps", "<f8"),
        ("subcarrier", "<u2"),
        ("user", "<u2"),
        ("layer", "u1"),
        ("cancels", "u1"),
    ]
)
"""Downlink: one layer to send. An RRH's message holds its own grants alone."""

NR_GRANT = np.dtype([*GRANT.descr, ("tags", "<i2", (TAGS,))])


def grant_type(cell: Cell) -> np.dtype[np.void]:
    """On the NR link, a grant also says which transport block its layer belongs to."""
    return NR_GRANT if cell.nr else GRANT


def precoded_grant_type(cell: Cell) -> np.dtype[np.void]:
    """A grant with the layer's label, and the number of RRHs that take part in it.

    In a message, all grants are followed by this RRH's weights in their precoders: [grant, antenna], as complex128.
    """
    return np.dtype([*grant_type(cell).descr, ("rrh", "u1"), ("parts", "<u2")])


class SocketPair(NamedTuple):
    """The two ends of one RRH's connection."""

    bbu: Socket
    rrh: Socket


@contextmanager
def open_socket_pairs(transport: str, rrhs: int) -> Iterator[list[SocketPair]]:
    """Connect each RRH to the BBU, on addresses that no other run can have.

    Raises:
        LinkError: A socket could not be opened.
    """
    with ExitStack() as stack:
        with _opening:
            _claim_descriptors(transport, rrhs)
            try:
                socket_pairs = _connect_all(transport, rrhs, stack)
            except (zmq.ZMQError, OSError) as error:
                remedy = "close other programs" if transport == "inproc" else "try --set fronthaul.transport=inproc"
                raise LinkError(f"the {transport} fronthaul did not open ({error}); {remedy}") from error
        yield socket_pairs


def _claim_descriptors(transport: str, rrhs: int) -> None:
    needed = rrhs * _DESCRIPTORS[transport]
    if (room := make_room(needed)) < needed:
        remedy = "try --set fronthaul.transport=inproc" if rrhs * _DESCRIPTORS["inproc"] <= room else "use fewer RRHs"
        raise LinkError(
            f"{rrhs} RRHs on the {transport} fronthaul need {needed:,} open files, but the hard limit on those "
            f"(`ulimit -Hn`) leaves room for {room:,}; have it raised, or {remedy}"
        )


def _connect_all(transport: str, rrhs: int, stack: ExitStack) -> list[SocketPair]:
    context: zmq.Context[Socket] = zmq.Context()
    stack.callback(context.term)
    folder = stack.enter_context(tempfile.TemporaryDirectory()) if transport == "ipc" else ""
    address = {"inproc": "inproc://{}", "ipc": f"ipc://{folder}/{{}}", "tcp": "tcp://127.0.0.1:*"}
    return [_connect(context, address[transport].replace("{}", str(n)), stack) for n in range(rrhs)]


def _connect(context: "zmq.Context[Socket]", address: str, stack: ExitStack) -> SocketPair:
    pair = SocketPair(*(stack.enter_context(context.socket(zmq.PAIR)) for _ in SocketPair._fields))
    for end in pair:
        # What is in flight in simulated time waits in the sockets, so they must never block or drop.
        end.sndhwm = end.rcvhwm = end.linger = 0
        end.rcvtimeo = end.sndtimeo = _PATIENCE_MS
    pair.bbu.bind(address)
    pair.rrh.connect(pair.bbu.getsockopt_string(zmq.LAST_ENDPOINT))
    pair.rrh.send(b"")
    pair.bbu.recv()
    return pair
