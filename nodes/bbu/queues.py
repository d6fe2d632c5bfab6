"""The users' bits at the BBU: waiting, in flight, sent again, or given up.

The BBU acts on feedback alone. The truth about what decoded enters through `book_deliveries`, and only
for the books, so that a bit that is sent twice because its feedback was lost counts once.
"""

from collections.abc import Sequence
from itertools import chain
from typing import NamedTuple

import numpy as np

from nodes.bbu import queue_segments
from nodes.bbu.queue_segments import DONE_BITS, END, QueueCounts
from protocols.arrays import Bytes, Flags, Floats, Ints
from protocols.feedback import blank_feedback
from protocols.request import Cell
from scenarios.errors import InputError

Packets = Sequence[tuple[int, ...]]
"""For each user, the sizes in bits of its new packets."""

_FIRST_ROWS = 1024
_MOST_ROWS = 2**24
_ANY_NUMBER = 2**31


class Held(NamedTuple):
    """The bits of a failed block: whose they are, their first segment, how many, and when the oldest arrived."""

    user: int
    head: int
    bits: int
    oldest_tti: int


class Queues:
    """Each user's queue is first in, first out, with failed bits back in their old place.

    Methods that may give bits up add them to `dropped_bits[user, cause]`. `pool` and `heads` are for the compiled
    steps of `queue_segments`.
    """

    def __init__(self, cell: Cell, max_wait_ttis: Ints, max_retransmissions: int) -> None:
        self._cell = cell
        self._max_wait_ttis = max_wait_ttis
        self._max_retransmissions = max_retransmissions
        self.pool = np.zeros(1, queue_segments.ROW)
        self.heads = np.zeros(cell.users, queue_segments.QUEUE)
        self._granted_bits = np.zeros(cell.users)
        self._sent: dict[int, Ints] = {}  # by TTI: the first of each user's segments in flight
        self._held: set[int] = set()
        self._nothing_decoded = blank_feedback(cell)
        self._grow(_FIRST_ROWS)

    def acknowledge(self, tti: int, feedback: Bytes, dropped_bits: Ints) -> None:
        """Take in users' feedback on a TTI, unless it has been given up on."""
        if tti in self._sent:
            queue_segments.settle(
                self.pool, self.heads, self._sent[tti], feedback, self._max_retransmissions, dropped_bits
            )

    def time_out(self, tti: int, dropped_bits: Ints) -> None:
        """Take whatever is still unconfirmed of a TTI as failed."""
        self.acknowledge(tti, self._nothing_decoded, dropped_bits)
        self._sent.pop(tti, None)

    def admit(self, tti: int, packets_bits: Packets, present: Flags, dropped_bits: Ints) -> QueueCounts:
        """Before a TTI is decided: drop what is stale, and append what is new."""
        packets = self._as_array(packets_bits)
        counts = tuple([np.empty(self._cell.users, np.int64) for _ in QueueCounts._fields])
        queue_segments.renew(self.pool, self.heads, tti, self._max_wait_ttis, packets, present, dropped_bits, counts)
        return QueueCounts(*counts)

    def append(self, tti: int, packets_bits: Packets) -> None:
        """Queue further packets."""
        packets = self._as_array(packets_bits)
        queue_segments.admit(self.pool, self.heads, tti, packets)

    def send(self, tti: int, user: Ints, rate_bps: Floats) -> None:
        """Fill layers [subcarrier, layer] from the heads of the queues."""
        sent = np.zeros(self._cell.users, np.int64)
        self._sent[tti] = sent
        queue_segments.fill_layers(self.pool, self.heads, user, rate_bps, self._cell.tti_s, self._granted_bits, sent)

    def hold(self, tti: int, user: int, subcarrier: int) -> Held | None:
        """Keep what was sent on a subcarrier aside for HARQ, so that feedback does not settle it.

        None if it was padding.
        """
        held = Held(user, *queue_segments.detach(self.pool, self._sent[tti], user, subcarrier))
        if held.head == END:
            return None
        self._held.add(held.head)
        return held

    def send_again(self, tti: int, held: Held) -> None:
        """Add held bits to what `send` has sent."""
        self._held.remove(held.head)
        queue_segments.attach(self.pool, self._sent[tti], held.user, held.head)

    def give_up(self, held: Held, dropped_bits: Ints) -> None:
        """Take held bits as failed."""
        self._release(held, self._max_retransmissions, dropped_bits)

    def put_back(self, held: Held, dropped_bits: Ints) -> None:
        """Queue held bits again, however often they have been tried."""
        self._release(held, _ANY_NUMBER, dropped_bits)

    def book_deliveries(self, tti: int, truth: Bytes) -> tuple[Ints, Ints, Ints]:
        """From every user's feedback: the bits new to each; (user, TTIs taken) of each packet now whole; its size."""
        delivered_bits = np.zeros(self._cell.users, np.int64)
        count = queue_segments.book_deliveries(self.pool, self._sent[tti], truth, tti, delivered_bits, self._done)
        return delivered_bits, self._done[:count, :DONE_BITS].copy(), self._done[:count, DONE_BITS].copy()

    def pending_bits(self) -> int:
        """For the books: count the bits that are neither delivered nor dropped."""
        following = self.pool["next"]
        bits = np.where(self.pool["was_delivered"], 0, self.pool["bits"])
        total = 0
        for segment in chain(self.heads["head"], self._held, *self._sent.values()):
            while segment != END:
                total += int(bits[segment])
                segment = following[segment]
        return total

    def _release(self, held: Held, max_retransmissions: int, dropped_bits: Ints) -> None:
        self._held.remove(held.head)
        sent = np.zeros(self._cell.users, np.int64)
        sent[held.user] = held.head
        feedback = self._nothing_decoded[held.user : held.user + 1]
        queue_segments.settle(self.pool, self.heads, sent, feedback, max_retransmissions, dropped_bits)

    def _as_array(self, packets_bits: Packets) -> Ints:
        """Each user's number of packets, and then all their sizes. The pool grows to hold them."""
        packets = np.array([*map(len, packets_bits), *chain.from_iterable(packets_bits)], np.int64)
        # Two rows for a packet, and one for each segment that the end of a layer may cut off.
        rows = 2 * len(packets) + self._cell.subcarriers * self._cell.layers
        if self._free_rows.item() < rows:
            self._grow(rows)
        return packets

    def _grow(self, rows: int) -> None:
        """Add at least so many rows to the list of free ones."""
        old = self.pool
        size = 2 * (len(self.pool) + rows)
        if size > 2 * _MOST_ROWS:
            raise InputError(
                f"more than {_MOST_ROWS // 2:,} packets wait at the BBU; lower traffic.delay_budget_s or the load"
            )
        self.pool = np.concatenate([old, np.zeros(size - len(old), queue_segments.ROW)])
        following = self.pool["next"]
        following[len(old) :] = np.arange(len(old) + 1, size + 1)
        following[-1] = following[END]
        following[END] = len(old)
        self.pool["bits"][END] += size - len(old)
        self._free_rows = self.pool["bits"][END : END + 1]
        self._done = np.empty((size // 2, DONE_BITS + 1), np.int64)
