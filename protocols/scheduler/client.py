"""The emulator's end of the scheduler protocol.

One request is open at a time, so a slow scheduler never falls behind a queue of them, and an answer is
applied only to the TTI that it names.
"""

import time
from collections.abc import Callable, Mapping
from contextlib import suppress
from typing import Any

import zmq

from protocols.allocation import MAX_LAYERS, Allocation
from protocols.arrays import Floats
from protocols.errors import LayersWantedError, LinkError, ProtocolError, brief
from protocols.log import log
from protocols.request import Cell, Request
from protocols.scheduler import messages
from protocols.scheduler.connection import HARD_LIMIT_BYTES, Connection
from protocols.scheduler.endpoints import Keys
from protocols.scheduler.messages import Message

MAX_WARM_UP_S = 300.0
_RETRY_S = 0.1
_MAX_REFUSALS = 3  # failed handshakes, after which waiting longer is pointless
_GOODBYE_S = 0.5
_MAX_ERROR_LETTERS = 2000


class NoAnswerError(Exception):
    """The scheduler did not answer in time."""


class ReportedError(Exception):
    """The scheduler answered with an error of its own."""


class RemoteScheduler:
    """A scheduler in another process.

    Attributes:
        endpoint: Where it listens.
        name: The name that it gave in its hello.
        wants: The arrays that its hello asked for; None for all.
        late_answers: Answers that came after their TTI had been decided.
        stray_answers: Answers that nobody was waiting for, such as a second one.
        restarts: Times that it was greeted again after the connection had been lost.
    """

    def __init__(
        self,
        endpoint: str,
        keys: Keys | None,
        cell: Cell,
        introduction: Mapping[str, Any],
        patience_s: float,
        why_gone: Callable[[], str | None] = lambda: None,
    ) -> None:
        """A request may stay open for `patience_s`. `why_gone` gives a reason once the scheduler's process is gone."""
        self.endpoint = endpoint
        self._keys = keys
        self._cell = cell
        self._patience_s = patience_s
        self._why_gone = why_gone
        hello = {"type": "hello", "version": messages.VERSION, "cell": messages.cell_fields(cell), **introduction}
        self._pack = messages.packer()
        self._hello = self._pack(hello)
        all_layers = cell.subcarriers * cell.layers
        self._limit_bytes = 128 * all_layers + max(2**20, 24 * cell.all_antennas * all_layers)
        self.name = "external"
        self.wants: frozenset[str] | None = None
        self.late_answers = self.stray_answers = self.restarts = self._refusals = self._misses = 0
        self._context: zmq.Context[zmq.Socket[bytes]] = zmq.Context()
        self._open: int | str | None = None  # the TTI that was asked for, or "hello"
        self._is_away = self._has_hung_up = False
        self._trouble = ""
        self._next_hello_s = 0.0
        try:
            self._connect()
        except BaseException:
            self._context.destroy(0)
            raise

    def greet(self, connect_timeout_s: float) -> None:
        """Wait for the scheduler to appear and to accept the run. Raises LinkError."""
        started_s = time.perf_counter()
        while not self._is_greeted:
            allowed_s = MAX_WARM_UP_S if self._is_warming_up else connect_timeout_s
            is_over = time.perf_counter() > started_s + allowed_s or self._refusals >= _MAX_REFUSALS
            if is_over or self._why_gone():
                raise LinkError(self._why_gone() or self._why_not_greeted(allowed_s))
            try:
                self._advance(time.perf_counter() + _RETRY_S, None)
            except (ProtocolError, ReportedError) as error:
                raise LinkError(f"the scheduler at {self.endpoint} did not accept the hello: {error}") from None

    def ask(self, request: Request, wait_s: float, max_waits: int) -> Allocation | Floats:
        """The answer to a request: an allocation that is yet to be validated, or checked weights.

        After `max_waits` misses in a row it stops waiting until the scheduler is back, so a dead one costs no more.

        Raises:
            NoAnswerError, ReportedError, ProtocolError, LayersWantedError
        """
        deadline_s = time.perf_counter() + wait_s
        strays = self.stray_answers
        while True:
            answer = self._advance(0 if self._is_away else deadline_s, request)
            if answer is not None:
                self._misses = 0
                return answer
            gone = self._why_gone()
            if gone or self._is_away or time.perf_counter() >= deadline_s:
                if self._open == request.tti and self.stray_answers > strays:
                    self._open = None  # that may have been its answer, under a wrong number
                self._misses += 1
                self._is_away |= self._misses >= max_waits
                raise NoAnswerError(gone or f"no answer within {wait_s:g} s{self._trouble}")

    def close(self) -> None:
        """Say goodbye, if anyone would hear it, and close the sockets."""
        try:
            if self._is_greeted and not self._connection.is_lost:
                self._connection.send(self._pack({"type": "goodbye"}))
                with suppress(ProtocolError):
                    deadline_s = time.perf_counter() + _GOODBYE_S
                    while not (self._connection.receive(deadline_s) or self._connection.is_lost):
                        if time.perf_counter() > deadline_s:
                            break
        finally:
            self._context.destroy(0)

    def _connect(self) -> None:
        self._connection = Connection(self._context, self.endpoint, self._keys)
        self._is_greeted = self._is_warming_up = False
        self._open = None
        self._asked_at_s = time.perf_counter()

    def _advance(self, deadline_s: float, request: Request | None) -> Allocation | Floats | None:
        """Take the next step: reconnect, send what is due, and handle one answer."""
        self._reconnect_if_due(deadline_s)
        if self._open is None and self._connection.is_up:
            self._send(request)
        was_open = self._open
        try:
            encoded = self._connection.receive(deadline_s)
            return None if encoded is None else self._handle(encoded, request)
        except (ProtocolError, ReportedError) as error:
            self._open = None
            if request is None or was_open == request.tti:
                raise
            self._trouble = f"; its last answer was refused: {error}"
            self._is_away = was_open == "hello"
            self.late_answers += isinstance(was_open, int)
            return None

    def _reconnect_if_due(self, deadline_s: float) -> None:
        connection = self._connection
        idle_s = time.perf_counter() - self._asked_at_s
        is_stuck = self._is_away and self._open is not None and idle_s > 2 * self._patience_s
        if connection.is_lost and idle_s < _RETRY_S:
            time.sleep(max(min(deadline_s - time.perf_counter(), _RETRY_S), 0))
        elif connection.is_lost or is_stuck:
            self._refusals += connection.was_refused
            if self._is_greeted and connection.is_lost:
                if not self._trouble:
                    log().warning("The connection to the scheduler is lost; waiting.", endpoint=self.endpoint)
                self._has_hung_up = True
                self._trouble = f"; it hung up, or was cut off for an answer of more than {HARD_LIMIT_BYTES >> 20} MiB"
            connection.close()
            self._connect()

    def _send(self, request: Request | None) -> None:
        now_s = time.perf_counter()
        if self._is_greeted and request is not None:
            self._connection.send(self._pack(messages.request_fields(request, self.wants)))
            self._open = request.tti
            self._asked_at_s = now_s
        elif not self._is_greeted and now_s >= self._next_hello_s:
            self._connection.send(self._hello)
            self._open = "hello"
            self._asked_at_s = now_s
            self._next_hello_s = now_s + _RETRY_S

    def _handle(self, encoded: bytes, request: Request | None) -> Allocation | Floats | None:
        if len(encoded) > self._limit_bytes:
            raise ProtocolError(f"the answer has {len(encoded):,} bytes; the limit is {self._limit_bytes:,}")
        message = messages.unpack(encoded)
        kind = message["type"]
        named = message.get("tti")
        is_stale = isinstance(named, int | float) and isinstance(self._open, int) and named < self._open
        if kind == "error" and not is_stale:
            layers = message.get("layers")
            if self._cell.layers_are_default and request and type(layers) is int and 1 <= layers <= MAX_LAYERS:
                self._open = None
                raise LayersWantedError(layers)
            text = message.get("message")
            raise ReportedError(text[:_MAX_ERROR_LETTERS] if isinstance(text, str) else brief(text))
        if is_stale:
            self._note_stray(f"its last answer had tti {named}")
        elif kind == "hello" and self._open == "hello":
            self._accept(message)
        elif kind not in ("hello", "allocation") or self._open == "hello":
            expected = "hello" if self._open == "hello" else "allocation"
            raise ProtocolError(f"type is {brief(kind)}; it must be '{expected}' or 'error'")
        elif kind == "hello" or not isinstance(self._open, int):
            self._note_stray("it answered a request twice")
        elif (tti := messages.whole_number(message, "tti")) != self._open:
            raise ProtocolError(f"tti is {tti}; it must be the request's, {self._open}")
        else:
            self._open = None
            self._is_away = False
            self._trouble = ""
            if request is not None and tti == request.tti:
                return messages.read_answer(message, self._cell)
            self.late_answers += 1
        return None

    def _note_stray(self, what: str) -> None:
        self.stray_answers += 1
        self._trouble = f"; {what}"

    def _accept(self, hello: Message) -> None:
        messages.check_version(hello)
        self._open = None
        was_warming_up = self._is_warming_up
        self._is_warming_up = hello.get("ready") is False
        if self._is_warming_up:
            if not was_warming_up:
                log().info("The scheduler is getting ready.")
            return
        self.wants = messages.read_wants(hello.get("wants"))
        self._is_greeted = True
        self._is_away = False
        self.restarts += self._has_hung_up
        if isinstance(hello.get("name"), str):
            self.name = hello["name"][:200]
        if self._has_hung_up and self.restarts == 1:
            log().warning("The scheduler is back, and has been greeted again.", endpoint=self.endpoint)
        self._has_hung_up = False

    def _why_not_greeted(self, waited_s: float) -> str:
        if self._refusals:
            return (
                f"the handshake with {self.endpoint} failed: the keys do not match, only one side has keys, or it "
                "is no scheduler; give each side its own file from one run of `nomaran keys`"
            )
        if self._connection.is_up:
            return f"the scheduler at {self.endpoint} did not accept the hello within {waited_s:g} s"
        return (
            f"no scheduler answered at {self.endpoint} within {waited_s:g} s; start one with "
            f"`nomaran scheduler --bind {self.endpoint}`, or raise scheduler.connect_timeout_s"
        )
