"""The scheduler's end of the protocol."""

import os
import socket
import sys
import threading
import traceback
from collections.abc import Callable, Collection
from contextlib import ExitStack, suppress
from pathlib import Path

import numpy as np
import zmq
from numpy.typing import ArrayLike
from zmq.utils import z85

from protocols.allocation import Allocation
from protocols.errors import EndpointError, LayersWantedError, LinkError, ProtocolError, brief
from protocols.form import in_standard_form
from protocols.log import log
from protocols.request import Cell, Request
from protocols.scheduler import messages
from protocols.scheduler.endpoints import ENDPOINT_VARIABLE, Keys, checked_endpoint, read_keys
from protocols.scheduler.messages import Message, RequestReader
from protocols.sockets import MORE, Socket, receive_frames, send, spin_for_message
from protocols.weights import checked_weights

_MAX_REQUEST_BYTES = 2**28
_WAKE_MS = 200  # Ctrl-C ends no wait inside ZeroMQ on Windows, nor anywhere if another thread gets the signal
_MAX_RUNS = 256  # a run that is killed says no goodbye, so those that have been silent longest are forgotten

Answerer = Callable[[Request], Allocation | ArrayLike]
SchedulerMaker = Callable[[Cell, Message], Answerer | None]
"""Makes the scheduler of one run from its hello; None while it is not ready yet."""


def serve(
    schedule: Answerer,
    endpoint: str | None = None,
    *,
    name: str | None = None,
    keys: str | os.PathLike[str] | None = None,
    insecure: bool = False,
    wants: Collection[str] | None = None,
) -> None:
    """Run a function as an external scheduler. It serves one run after another, until Ctrl-C.

    Args:
        schedule: A function that takes a `Request`. It returns an `Allocation`, or a NumPy array with one weight per
            user, as for `weighted`. If it raises an exception, the run shows the message.
        endpoint: Where to listen, such as "tcp://127.0.0.1:5555". Leave it out if the run starts this program with
            `--scheduler-command`.
        name: The name in the run's summary. By default, the function's name.
        keys: The file `scheduler.key` that `nomaran keys` writes. It is needed to accept runs from other machines.
        insecure: Accept runs from other machines without keys, and so without encryption.
        wants: The names of the arrays of `Request` that the function needs. The others are not sent, and are None.
            `achievable_bps` and `mean_sent_bps` are sent only if they are named here.

    Raises:
        ValueError: The endpoint, the key file or `wants` is not valid.
        OSError: The endpoint is in use.
    """
    name = name or getattr(schedule, "__name__", "external")
    try:
        wanted = messages.read_wants(messages.PLUG_INS_ARRAYS if wants is None else wants)
    except ProtocolError as error:
        raise ValueError(str(error)) from None
    with suppress(KeyboardInterrupt):
        serve_runs(lambda _cell, _hello: schedule, endpoint, str(name), keys, insecure, wanted)


def serve_runs(
    make: SchedulerMaker,
    endpoint: str | None,
    name: str,
    keys: str | os.PathLike[str] | None,
    insecure: bool,
    wants: frozenset[str] | None = None,
) -> None:
    """Serve any number of runs, also at once, each with a scheduler of its own."""
    endpoint = endpoint or os.environ.get(ENDPOINT_VARIABLE)
    if not endpoint:
        raise EndpointError("no endpoint to listen on; give one, such as tcp://127.0.0.1:5555")
    endpoint = checked_endpoint(endpoint, keys is not None or insecure)
    runs = _Runs(make, name, wants)
    with ExitStack() as stack:
        listener = _listen(endpoint, None if keys is None else read_keys(keys), stack)
        log().info(f"Serving {name} at {endpoint}; stop with Ctrl-C.")
        while True:
            *envelope, request = _next_request(listener)
            answer = runs.answer(envelope[0], request)
            for frame in envelope:
                send(listener, frame, MORE)
            send(listener, answer)


def _next_request(listener: Socket) -> list[bytes]:
    spin_for_message(listener)
    while True:
        with suppress(zmq.Again):
            if frames := receive_frames(listener, _MAX_REQUEST_BYTES):
                return frames


class _Runs:
    """The runs that are being served, each with its own scheduler."""

    def __init__(self, make: SchedulerMaker, name: str, wants: frozenset[str] | None = None) -> None:
        self._make = make
        self._wants = wants
        self._name = name
        self._pack = messages.packer()
        self._by_peer: dict[bytes, tuple[RequestReader, Answerer]] = {}
        self._last_failure = ""

    def answer(self, peer: bytes, encoded: bytes) -> bytes:
        try:
            return self._pack(self._answer(peer, messages.unpack(encoded)))
        except LayersWantedError as wanted:
            return self._pack({"type": "error", "message": str(wanted), "layers": wanted.layers})
        except Exception as error:
            text = str(error) if isinstance(error, ProtocolError) else f"{type(error).__name__}: {error}"
            if text != self._last_failure and not isinstance(error, ProtocolError):
                traceback.print_exc(file=sys.stderr)  # for the author of the function
            self._last_failure = text
            return self._pack({"type": "error", "message": text.encode(errors="replace").decode()})

    def _answer(self, peer: bytes, message: Message) -> Message:
        kind = message["type"]
        run = self._by_peer.pop(peer, None)
        if kind == "tti" and run is not None:
            reader, schedule = self._by_peer[peer] = run
            request = reader.read(message)
            answer = schedule(request)
            if isinstance(answer, np.ndarray):
                return messages.weights_fields(checked_weights(answer, request.cell.users), request.tti)
            return messages.allocation_fields(in_standard_form(answer, request.cell), request.tti)
        if kind == "hello":
            return self._greet(peer, message)
        if kind == "goodbye":
            return {"type": "goodbye"}
        raise ProtocolError(f"type is {brief(kind)}; a run is a hello, then tti messages, then a goodbye")

    def _greet(self, peer: bytes, hello: Message) -> Message:
        messages.check_version(hello)
        cell = messages.read_cell(hello)
        schedule = self._make(cell, hello)
        if schedule is not None:
            if len(self._by_peer) >= _MAX_RUNS:
                del self._by_peer[next(iter(self._by_peer))]
            self._by_peer[peer] = (RequestReader(cell, self._wants), schedule)
        answer = {"type": "hello", "version": messages.VERSION, "name": self._name, "ready": schedule is not None}
        return answer if self._wants is None else answer | {"wants": sorted(self._wants)}


def _listen(endpoint: str, keys: Keys | None, stack: ExitStack) -> Socket:
    context: zmq.Context[Socket] = zmq.Context()
    stack.callback(context.term)
    if keys is not None:
        _admit_only(keys.peer_public_key, context)
    listener = stack.enter_context(context.socket(zmq.ROUTER))
    listener.linger = 0
    listener.maxmsgsize = _MAX_REQUEST_BYTES
    listener.ipv6 = "[" in endpoint
    listener.rcvtimeo = _WAKE_MS
    if keys is not None:
        listener.curve_server = True
        listener.curve_secretkey = keys.secret_key
    if endpoint.startswith("ipc://") and _is_taken(Path(endpoint.removeprefix("ipc://"))):
        raise LinkError(f"cannot listen at {endpoint}: that path is taken; choose another")
    try:
        listener.bind(endpoint)
    except zmq.ZMQError as error:
        cause = zmq.strerror(error.errno or 0).lower()
        remedy = "stop what listens there, or choose another" if error.errno == zmq.EADDRINUSE else "choose another"
        raise LinkError(f"cannot listen at {endpoint}: {cause}; {remedy}") from None
    return listener


def _is_taken(path: Path) -> bool:
    """ZeroMQ would delete whatever is at the path. Only a socket that nobody listens on may go."""
    if not path.is_socket():
        return path.exists()
    with socket.socket(socket.AF_UNIX) as probe:
        return probe.connect_ex(str(path)) == 0


def _admit_only(public_key: bytes, context: "zmq.Context[Socket]") -> None:
    """Answer ZeroMQ's questions about each peer (ZAP, https://rfc.zeromq.org/spec/27) until the context ends.

    pyzmq's authenticator runs on asyncio, for which it needs tornado on Windows.
    """
    admitted = [b"CURVE", z85.decode(public_key)]
    handler = context.socket(zmq.REP)
    handler.linger = 0
    handler.bind("inproc://zeromq.zap.01")

    def answer() -> None:
        try:
            while True:
                version, number, _domain, _address, _identity, *credentials = handler.recv_multipart()
                status = b"200" if credentials == admitted else b"400"
                handler.send_multipart([version, number, status, b"", b"", b""])
        except zmq.ContextTerminated:
            handler.close()  # only now: without a handler, ZeroMQ admits every key

    threading.Thread(target=answer, daemon=True).start()
