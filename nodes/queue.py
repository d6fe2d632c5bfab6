"""One user's bits at the BBU: waiting, in flight, sent again, or given up.

The BBU acts on acknowledgements alone. The truth about what decoded enters through `deliver`, and only
for the books, so that a bit that is sent twice because its acknowledgement was lost counts once.
"""

from bisect import insort
from collections import deque
from dataclasses import dataclass
from operator import attrgetter

from nodes.tally import TOO_LATE, TOO_MANY_TRIES, USER_LEFT, Tally
from protocols.arrays import Ints

_arrival_of = attrgetter("packet.arrival_tti")


@dataclass(slots=True)
class _Packet:
    arrival_tti: int
    undelivered_bits: int


@dataclass(slots=True)
class _Piece:
    """Bits of one packet that have shared their fate so far."""

    packet: _Packet
    bits: int
    tries: int = 0
    is_duplicate: bool = False


@dataclass(slots=True)
class _Block:
    """What one TTI carries to the user. The pieces fill the granted subcarriers in order."""

    pieces: list[_Piece]
    granted: int
    boundaries: Ints
    missed: int  # the granted subcarriers that have not truly decoded

    _asked: tuple[int, list[int]] | None = None  # the books and the BBU mostly ask the same

    def bits_on(self, subcarriers: int, user: int) -> list[int]:
        """How many bits of each piece lie on a bitmap of subcarriers."""
        if self._asked is not None and self._asked[0] == subcarriers:
            return self._asked[1]
        bits, boundary = [0] * len(self.pieces), self.boundaries[user].item
        self._asked = (subcarriers, bits)
        while subcarriers:
            n = subcarriers.bit_length() - 1
            subcarriers ^= 1 << n
            first, end = boundary(n), boundary(n + 1)
            for index, piece in enumerate(self.pieces):
                size = piece.bits
                if first < size:
                    if end <= size:
                        bits[index] += end - first
                        break
                    bits[index] += size - first
                    first = size
                first, end = first - size, end - size
        return bits


class UserQueue:
    """First in, first out, with failed bits back in their old place."""

    def __init__(self, user: int, max_wait_ttis: int, max_retransmissions: int) -> None:
        self._user, self._max_wait_ttis, self._max_retransmissions = user, max_wait_ttis, max_retransmissions
        self._waiting: deque[_Piece] = deque()
        self._in_flight: dict[int, _Block] = {}
        self._waiting_bits = self._acked_bits = self._failed_bits = 0

    def prepare(
        self, tti: int, packets_bits: tuple[int, ...], is_present: bool, overdue_tti: int, tally: Tally
    ) -> None:
        """Before a TTI is decided: give up on feedback that is overdue, drop what is stale, admit what is new."""
        if overdue_tti in self._in_flight:
            self._time_out(self._in_flight.pop(overdue_tti), tally)
        waiting = self._waiting
        while waiting and (not is_present or tti - waiting[0].packet.arrival_tti > self._max_wait_ttis):
            piece = waiting.popleft()
            self._waiting_bits -= piece.bits
            self._drop(piece, TOO_LATE if is_present else USER_LEFT, tally)
        for bits in packets_bits:
            waiting.append(_Piece(_Packet(tti, bits), bits))
            self._waiting_bits += bits

    def take_counts(self) -> tuple[int, int, int]:
        """The bits that wait now, and those acknowledged and those failed since the last call."""
        counts = (self._waiting_bits, self._acked_bits, self._failed_bits)
        self._acked_bits = self._failed_bits = 0
        return counts

    def send(self, tti: int, room_bits: int, granted: int, boundaries: Ints) -> None:
        """Fill the granted subcarriers from the head of the queue."""
        pieces, waiting = [], self._waiting
        if room_bits >= self._waiting_bits:
            pieces, room_bits = list(waiting), 0
            waiting.clear()
            self._waiting_bits = 0
        self._waiting_bits -= room_bits
        while room_bits:
            head = waiting[0]
            if head.bits > room_bits:
                head.bits -= room_bits
                pieces.append(_Piece(head.packet, room_bits, head.tries, head.is_duplicate))
                break
            room_bits -= head.bits
            pieces.append(waiting.popleft())
        self._in_flight[tti] = _Block(pieces, granted, boundaries, granted)

    def acknowledge(self, tti: int, decoded: int, tally: Tally) -> None:
        """The user says on which subcarriers of a TTI it decoded."""
        block = self._in_flight.pop(tti, None)
        if block is None:
            return
        for piece in block.pieces:
            self._acked_bits += piece.bits
        if failed := block.granted & ~decoded:
            for piece, bits in zip(block.pieces, block.bits_on(failed, self._user), strict=True):
                if bits:
                    self._acked_bits -= bits
                    self._retry(piece, bits, piece.is_duplicate, tally)

    def deliver(self, tti: int, decoded: int, tally: Tally) -> int:
        """For the books: the user truly decoded these subcarriers. Returns the bits that are new to it."""
        block = self._in_flight.get(tti)
        if block is None:
            return 0
        block.missed &= ~decoded
        missed_bits = block.bits_on(block.missed, self._user) if block.missed else None
        new_bits = 0
        for index, piece in enumerate(block.pieces):
            bits = piece.bits - missed_bits[index] if missed_bits else piece.bits
            if bits and not piece.is_duplicate:
                new_bits += bits
                packet = piece.packet
                packet.undelivered_bits -= bits
                if not packet.undelivered_bits:
                    tally.packets_done.append((self._user, tti - packet.arrival_tti + 1))
        return new_bits

    def pending_bits(self) -> int:
        """For the books: count the bits that are neither delivered nor dropped."""
        bits = sum(piece.bits for piece in self._waiting if not piece.is_duplicate)
        for block in self._in_flight.values():
            missed = zip(block.pieces, block.bits_on(block.missed, self._user), strict=True)
            bits += sum(missed_bits for piece, missed_bits in missed if not piece.is_duplicate)
        return bits

    def _time_out(self, block: _Block, tally: Tally) -> None:
        for piece, missed_bits in zip(block.pieces, block.bits_on(block.missed, self._user), strict=True):
            self._retry(piece, missed_bits, piece.is_duplicate, tally)
            self._retry(piece, piece.bits - missed_bits, True, tally)

    def _retry(self, piece: _Piece, bits: int, is_duplicate: bool, tally: Tally) -> None:
        if not bits:
            return
        self._failed_bits += bits
        again = _Piece(piece.packet, bits, piece.tries + 1, is_duplicate)
        if again.tries > self._max_retransmissions:
            self._drop(again, TOO_MANY_TRIES, tally)
        else:
            insort(self._waiting, again, key=_arrival_of)
            self._waiting_bits += bits

    def _drop(self, piece: _Piece, cause: int, tally: Tally) -> None:
        if not piece.is_duplicate:
            tally.drops.append((self._user, cause, piece.bits))
