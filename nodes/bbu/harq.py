"""Sending on the NR link: transport blocks, their MCS, and HARQ.

A process holds all the blocks that a user is sent in one slot. A failed block is sent again as it was, on the same PRBs
and at the same powers, before any new data. With fewer layers than RRHs it has those PRBs to itself; otherwise it takes
only its own RRH's.
"""

from typing import NamedTuple

import numpy as np

from nodes.bbu.queues import Held, Queues
from nodes.bbu.transport_blocks import (
    FAILED_COLUMNS,
    add_retransmission,
    copy_of_block,
    count_free,
    make_room,
    settle_blocks,
    tag_new_blocks,
    take_prbs,
)
from nodes.nr.blocks import belief_of, cut_into_blocks, highest_mcs, table_of
from nodes.runtime.timeline import Timeline
from protocols.allocation import NOBODY, Allocation, arrays_of
from protocols.arrays import Bytes, Flags, Floats, Ints
from protocols.nr import MCS, TAGS, Tags
from protocols.request import Cell, Request


class Sent(NamedTuple):
    """One TTI as it is sent. `new_bps[prb, layer]` has each new block's whole rate on its first layer."""

    allocation: Allocation
    tags: Tags
    new_bps: Floats


class _Failed(NamedTuple):
    held: Held
    rrh: int
    prbs: Ints
    powers_w: Floats
    total_w: float
    rate_bps: float
    mcs: int
    attempts: int
    process: int
    first_tti: int


class Harq:
    """Each TTI: `acknowledge` whatever has come, `reserve`, ask the scheduler, `transmit`, and `send_again`."""

    def __init__(self, cell: Cell, timeline: Timeline, has_delay_budget: bool, queues: Queues) -> None:
        assert cell.nr is not None
        self._cell = cell
        self._queues = queues
        self._max_attempts = cell.nr.max_attempts
        self._table = table_of(cell)
        self._is_exclusive = cell.layers < cell.rrhs
        self._max_age_ttis = timeline.harq_ttis
        self._max_wait_ttis = timeline.max_wait_ttis if has_delay_budget else np.inf
        self._awaited = np.zeros((cell.users, cell.nr.harq_processes), np.int64)  # blocks in each process
        self._unnamed = np.full((cell.subcarriers, cell.layers), -1)
        self._no_tags = np.full((TAGS, cell.subcarriers, cell.layers), -1, np.int16)
        self._in_flight: dict[int, tuple[Sent, Ints]] = {}
        self._due: list[_Failed] = []
        self._going: list[_Failed] = []
        self._reserved_user = np.full((cell.subcarriers, cell.rrhs), NOBODY)

    def acknowledge(self, tti: int, feedback: Bytes, is_last: bool = False) -> Ints:
        """Take in feedback before the queues do. Returns [row, (user, first attempts heard, those that failed)]."""
        if tti not in self._in_flight:
            return np.zeros((0, 3), np.int64)
        (allocation, tags, _), book = self._in_flight.pop(tti) if is_last else self._in_flight[tti]
        counts = np.empty((len(feedback), 3), np.int64)
        failed = np.empty((len(book), FAILED_COLUMNS), np.int64)
        failures = settle_blocks(book, allocation.user, tags, feedback, self._awaited, counts, failed)
        for n, layer, user, mcs, attempt, process, age in failed[:failures].tolist():
            if attempt + 1 < self._max_attempts and (held := self._queues.hold(tti, user, n)):
                block = copy_of_block(arrays_of(allocation), tags, n, layer)
                self._due.append(_Failed(held, *block, mcs, attempt + 1, process, tti - age))
            else:
                self._awaited[user, process] -= 1
        return counts

    def reserve(self, tti: int, present: Flags, rrh_up: list[bool], dropped_bits: Ints) -> tuple[Floats, Ints, Ints]:
        """Choose this TTI's retransmissions, oldest first. Returns a request's `harq_power_w`, `_free` and `_bits`."""
        cell = self._cell
        reserved = self._reserved_user
        waiting = []
        self._going = []
        power_w = np.zeros(reserved.shape)
        left_w = list(cell.max_power_w)
        bits = np.zeros(cell.users, np.int64)
        reserved.fill(NOBODY)
        for block in self._due:
            user = block.held.user
            rrh = block.rrh
            is_late = tti - block.first_tti > self._max_age_ttis or tti - block.held.oldest_tti > self._max_wait_ttis
            if is_late or not (present[user] and rrh_up[rrh]):
                self._queues.give_up(block.held, dropped_bits)
                self._awaited[user, block.process] -= 1
                continue
            bits[user] += block.held.bits
            is_within_cap = block.total_w <= left_w[rrh] * (1 + 1e-9) or left_w[rrh] >= cell.max_power_w[rrh]
            if is_within_cap and take_prbs(
                user, rrh, block.prbs, block.powers_w, self._is_exclusive, reserved, power_w
            ):
                left_w[rrh] -= block.total_w
                self._going.append(block)
            else:
                waiting.append(block)
        self._due = waiting
        count_free(self._awaited, free := np.empty(cell.users, np.int64))
        return power_w, free, bits

    def closed_prbs(self) -> Flags | None:
        """[prb] Those on which this TTI's retransmissions leave no room at all."""
        return np.asarray(self._reserved_user.max(axis=1) != NOBODY) if self._is_exclusive and self._going else None

    def transmit(self, request: Request, answer: Allocation) -> Sent:
        """From a scheduler's answer to what is sent. Its powers stay as they are."""
        assert request.harq_free is not None
        user, rrh, power_w, rate_bps, cancels = arrays_of(answer)
        allocation = Allocation(user.copy(), rrh.copy(), power_w.copy(), rate_bps.copy(), cancels.copy())
        tags = self._no_tags.copy()
        is_new = np.empty(user.shape, np.bool_)
        layers = arrays_of(allocation)
        belief = belief_of(request)
        make_room(layers, self._reserved_user, request.harq_free, self._is_exclusive, is_new)
        for block in self._going:
            fields = block.mcs, block.attempts, block.process, request.tti - block.first_tti
            add_retransmission(
                layers, tags, block.prbs, block.powers_w, (block.held.user, block.rrh, block.rate_bps), fields
            )
        cut = cut_into_blocks(layers, is_new, belief)
        mcs = highest_mcs(layers, cut, belief, self._table)
        named = self._unnamed if answer.mcs is None else answer.mcs
        new_bps = np.zeros(is_new.shape)
        book = tag_new_blocks(
            layers, cut[:2], mcs, named, self._table[0], self._cell.tti_s, self._awaited, tags, new_bps
        )
        allocation.mcs = tags[MCS].astype(np.int64)
        sent = Sent(allocation, tags, new_bps)
        self._in_flight[request.tti] = sent, book
        return sent

    def send_again(self, tti: int) -> None:
        """Once the queues have filled the new blocks, put the retransmitted bits in flight beside them."""
        for block in self._going:
            self._queues.send_again(tti, block.held)
