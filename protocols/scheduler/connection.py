"""The emulator's socket to a scheduler, which knows whether anyone is at the other end."""

import time

import zmq
from zmq.utils.monitor import parse_monitor_message

from protocols.errors import EndpointError, ProtocolError
from protocols.scheduler.endpoints import Keys

# ZeroMQ hangs up on a larger message without holding it in memory.
HARD_LIMIT_BYTES = 64 * 2**20
_REFUSALS = (
    zmq.Event.HANDSHAKE_FAILED_NO_DETAIL
    | zmq.Event.HANDSHAKE_FAILED_PROTOCOL
    | zmq.Event.HANDSHAKE_FAILED_AUTH
)
_LONGEST_POLL_S = 0.1
_NAP_S = 2e-5
_MORE, _NO_WAIT = int(zmq.SNDMORE | zmq.NOBLOCK), int(zmq.NOBLOCK)


class Connection:
    """One connection's life. Once it is lost, a new one takes its place, so no message reaches a stranger.

    Attributes:
        is_up: A ZeroMQ peer has shaken hands.
        is_lost: It hung up, or the handshake failed.
        was_refused: Something listens there, but the handshake failed.
    """

    def __init__(self, context: "zmq.Context[zmq.Socket[bytes]]", endpoint: str, keys: Keys | None) -> None:
        self.is_up = self.is_lost = self.was_refused = False
        self._socket = socket = context.socket(zmq.DEALER)
        socket.linger, socket.rcvhwm, socket.maxmsgsize = 0, 4, HARD_LIMIT_BYTES
        socket.ipv6 = "[" in endpoint
        if keys is not None:
            socket.curve_secretkey, socket.curve_publickey, socket.curve_serverkey = keys
        self._monitor = socket.get_monitor_socket(
            zmq.Event.HANDSHAKE_SUCCEEDED | zmq.Event.DISCONNECTED | _REFUSALS,
            f"inproc://monitor-{time.monotonic_ns()}",
        )
        self._watched = [(socket, int(zmq.POLLIN)), (self._monitor, int(zmq.POLLIN))]
        try:
            socket.connect(endpoint)
        except zmq.ZMQError as error:
            self.close()
            raise EndpointError(
                f"cannot connect to {endpoint}: {error}; write it as tcp://127.0.0.1:5555"
            ) from None

    def send(self, message: bytes) -> None:
        """Send one request, framed as a REQ socket would."""
        try:
            self._socket.send(b"", _MORE)
            self._socket.send(message, _NO_WAIT)
        except zmq.Again:
            self.is_lost = True

    def receive(self, deadline_s: float) -> bytes | None:
        """The next answer; None at the deadline, after a tenth of a second, or when the state changes."""
        wait_s = min(deadline_s - time.perf_counter(), _LONGEST_POLL_S)
        ready = zmq.zmq_poll(self._watched, max(int(wait_s * 1000), 0))
        if not ready:
            if 0 < wait_s < 1e-3:  # ZeroMQ waits in whole milliseconds
                time.sleep(_NAP_S)
            return None
        if ready[0][0] is self._socket:
            frames = self._socket.recv_multipart()
            if len(frames) != 2 or frames[0]:
                raise ProtocolError("the answer must be one frame, sent as a REP socket sends it")
            return frames[1]
        if parse_monitor_message(self._monitor.recv_multipart())["event"] == zmq.Event.HANDSHAKE_SUCCEEDED:
            self.is_up = True
        else:
            self.is_lost, self.was_refused = True, not self.is_up
        return None

    def close(self) -> None:
        """Close the sockets."""
        self._socket.disable_monitor()
        self._monitor.close(0)
        self._socket.close()
