"""The emulator's socket to a scheduler, which knows whether anyone is at the other end."""

import time

import zmq
from zmq.utils.monitor import parse_monitor_message

from protocols.errors import EndpointError, ProtocolError
from protocols.scheduler.endpoints import Keys
from protocols.sockets import MORE, NO_WAIT, receive_frames, send, spin_for_message

# ZeroMQ hangs up on a larger frame without holding it in memory; we do if several frames add up to more.
HARD_LIMIT_BYTES = 64 * 2**20
_REFUSALS = (
    zmq.Event.HANDSHAKE_FAILED_NO_DETAIL
    | zmq.Event.HANDSHAKE_FAILED_PROTOCOL
    | zmq.Event.HANDSHAKE_FAILED_AUTH
    | zmq.Event.DISCONNECTED
)
_LONGEST_WAIT_S = 0.1
_NAP_S = 2e-5


class Connection:
    """One connection's life. Once it is lost, a new one takes its place, so no message reaches a stranger.

    Attributes:
        is_up: A ZeroMQ peer has shaken hands.
        is_lost: Nobody listens, it hung up, or the handshake failed.
        was_refused: Something listens there, but the handshake failed.
    """

    def __init__(self, context: "zmq.Context[zmq.Socket[bytes]]", endpoint: str, keys: Keys | None) -> None:
        self.is_up = self.is_lost = self.was_refused = False
        self._socket = socket = context.socket(zmq.DEALER)
        socket.linger = 0
        socket.rcvhwm = 4
        socket.maxmsgsize = HARD_LIMIT_BYTES
        socket.reconnect_ivl = -1
        socket.rcvtimeo = round(1000 * _LONGEST_WAIT_S)
        socket.ipv6 = "[" in endpoint
        if keys is not None:
            socket.curve_secretkey, socket.curve_publickey, socket.curve_serverkey = keys
        self._monitor = socket.get_monitor_socket(
            zmq.Event.HANDSHAKE_SUCCEEDED | zmq.Event.CLOSED | _REFUSALS, f"inproc://monitor-{time.monotonic_ns()}"
        )
        self._watched = [(socket, int(zmq.POLLIN)), (self._monitor, int(zmq.POLLIN))]
        try:
            socket.connect(endpoint)
        except zmq.ZMQError as error:
            self.close()
            raise EndpointError(f"cannot connect to {endpoint}: {error}; write it as tcp://127.0.0.1:5555") from None

    def send(self, message: bytes) -> None:
        """Send one request, framed as a REQ socket would."""
        try:
            send(self._socket, b"", MORE | NO_WAIT)
            send(self._socket, message, NO_WAIT)
        except zmq.Again:
            self.is_lost = True

    def receive(self, deadline_s: float) -> bytes | None:
        """The next answer; None at the deadline, after a tenth of a second, or when the state changes."""
        wait_s = deadline_s - time.perf_counter()
        if self.is_up and not self.is_lost and wait_s >= _LONGEST_WAIT_S:
            try:
                spin_for_message(self._socket)
                return self._read()
            except zmq.Again:
                wait_s = 0
        ready = zmq.zmq_poll(self._watched, max(int(1000 * min(wait_s, _LONGEST_WAIT_S)), 0))
        if ready and ready[0][0] is self._socket:
            return self._read()
        if ready:
            self._note(parse_monitor_message(self._monitor.recv_multipart())["event"])
        elif 0 < wait_s < 1e-3:  # ZeroMQ waits in whole milliseconds
            time.sleep(_NAP_S)
        return None

    def _read(self) -> bytes | None:
        frames = receive_frames(self._socket, HARD_LIMIT_BYTES)
        if frames is None:
            self.is_lost = True
            return None
        if len(frames) != 2 or frames[0]:
            raise ProtocolError("the answer must be one frame, sent as a REP socket sends it")
        return frames[1]

    def _note(self, event: int) -> None:
        if event == zmq.Event.HANDSHAKE_SUCCEEDED:
            self.is_up = True
        else:
            self.is_lost = True
            self.was_refused |= not self.is_up and event != zmq.Event.CLOSED

    def close(self) -> None:
        """Close the sockets."""
        self._socket.disable_monitor()
        self._monitor.close(0)
        self._socket.close()
