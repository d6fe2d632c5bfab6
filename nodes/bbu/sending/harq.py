"""Sending on the NR link: transport blocks, their MCS, and HARQ.

A HARQ process holds all the blocks that a user is sent in one slot. It is free again when each of them has decoded or
has been given up. A failed block is sent again as it was, on the same PRBs and at the same powers, before any new data.
But if the channel has fallen so far that all its attempts together would fail, its bits go back to the queue.
"""

import math
from typing import NamedTuple

import numpy as np

from nodes.bbu.csi.belief import Belief
from nodes.bbu.olla import Olla
from nodes.bbu.queues import Queues
from nodes.bbu.sending.book import BLOCK, SentBlock, count_free_processes, list_blocks, settle_blocks
from nodes.bbu.sending.new_blocks import tag_new_blocks
from nodes.bbu.sending.prospects import expected_signal_w, least_snr_of
from nodes.bbu.sending.reservation import Reservation
from nodes.bbu.sending.retransmissions import Retransmission, retransmission_of
from nodes.bbu.sending.sender import Prepared
from nodes.fronthaul.grants import Transmission
from nodes.nr.belief import belief_of, mcs_table_of
from nodes.runtime.budgets import DelayBudgets
from nodes.runtime.scratch import Scratch
from nodes.runtime.timeline import Timeline
from protocols.allocation import Allocation, arrays_of
from protocols.arrays import Bytes, Flags, Ints, Records
from protocols.feedback import blank_feedback
from protocols.nr import MCS, Tags, no_tags
from protocols.request import Cell, Request


class _InFlight(NamedTuple):
    allocation: Allocation
    tags: Tags
    book: Records


class BlockSender:
    """The `Sender` of the NR link."""

    def __init__(self, cell: Cell, timeline: Timeline, budgets: DelayBudgets, queues: Queues, olla: Olla) -> None:
        assert cell.nr is not None
        self._cell = cell
        self._queues = queues
        self._olla = olla
        self._table = tuple(mcs_table_of(cell))
        self._max_attempts = cell.nr.max_attempts
        self._least_snr = least_snr_of(cell)
        self._has_delay_budget = (budgets.budget_s > 0).tolist()
        self._max_age_ttis = timeline.harq_ttis
        self._max_wait_ttis = np.where(self._has_delay_budget, budgets.max_wait_ttis, math.inf).tolist()
        self._no_named_mcs = np.full((cell.subcarriers, cell.layers), -1)
        self._no_feedback = blank_feedback(cell)
        self._scratch_blocks = np.empty(cell.subcarriers * cell.layers, BLOCK)
        self._scratch = Scratch()
        self._open_blocks = np.zeros((cell.users, cell.nr.harq_processes), np.int64)
        self._in_flight: dict[int, _InFlight] = {}
        self._due: list[Retransmission] = []
        self._due_bits = np.zeros(cell.users, np.int64)
        self._reservation = Reservation(cell)

    def acknowledge(self, tti: int, feedback: Bytes, dropped_bits: Ints) -> None:
        if tti in self._in_flight:
            heard, failed = self._settle(tti, feedback)
            self._olla.learn(heard, failed)
        self._queues.acknowledge(tti, feedback, dropped_bits)

    def time_out(self, tti: int, dropped_bits: Ints) -> None:
        if tti in self._in_flight:
            self._settle(tti, self._no_feedback)
            del self._in_flight[tti]
        self._queues.time_out(tti, dropped_bits)

    def reserve(self, tti: int, present: Flags, rrh_up: list[bool], belief: Belief, dropped_bits: Ints) -> int:
        """The oldest blocks go first. One that finds no room waits for the next TTI."""
        self._reservation = Reservation(self._cell)
        self._due_bits = np.zeros(self._cell.users, np.int64)
        waiting = []
        for block in self._due:
            if self._is_too_late(block, tti) or not present[block.user] or not rrh_up[block.rrh]:
                self._queues.give_up(block.held, dropped_bits)
                self._open_blocks[block.user, block.process] -= 1
                continue
            if self._has_delay_budget[block.user] and self._is_hopeless(block, belief):
                self._queues.put_back(block.held, dropped_bits)
                self._open_blocks[block.user, block.process] -= 1
                continue
            self._due_bits[block.user] += block.held.bits
            if not self._reservation.take(block):
                waiting.append(block)
        self._due = waiting
        return self._reservation.count_untouched_prbs()

    def add_to(self, request: Request) -> None:
        request.harq_power_w = self._reservation.power_w
        request.harq_prbs = self._reservation.prbs_of_user
        request.harq_bits = self._due_bits
        request.harq_free = np.empty(self._cell.users, np.int64)
        count_free_processes(self._open_blocks, request.harq_free)
        request.rates_bps *= request.harq_free > 0
        if self._reservation.closed_prbs:
            request.gains[:, self._reservation.closed_prbs] = 0

    def prepare(self, request: Request, answer: Allocation) -> Prepared:
        """The scheduler's powers stay as they are. Each new block has its whole rate on its first layer."""
        assert request.harq_free is not None
        cell = self._cell
        tags = no_tags(cell.subcarriers, cell.layers)
        allocation, is_new = self._reservation.put_into(answer, tags, request.tti, request.harq_free)
        new_bps = np.zeros(is_new.shape)
        spare = np.ones(is_new.shape)
        belief = tuple(belief_of(request, allocation, self._scratch))
        named_mcs = self._no_named_mcs if answer.mcs is None else answer.mcs
        arrays = arrays_of(allocation)
        open_blocks = self._open_blocks
        tag_new_blocks(arrays, is_new, belief, self._table, named_mcs, cell.tti_s, open_blocks, tags, new_bps, spare)
        allocation.mcs = tags[MCS].astype(np.int64)
        self._in_flight[request.tti] = _InFlight(allocation, tags, list_blocks(allocation.user, tags, spare))
        return Prepared(Transmission(allocation, tags), new_bps)

    def transmit(self, tti: int, prepared: Prepared) -> None:
        self._queues.send(tti, prepared.transmission.allocation.user, prepared.new_bps)
        for block in self._reservation.blocks:
            self._queues.send_again(tti, block.held)

    def _settle(self, tti: int, feedback: Bytes) -> tuple[Ints, Ints]:
        """Hold the bits of failed blocks back from the queues. Returns [user] first attempts heard, and failed."""
        sent = self._in_flight[tti]
        heard = np.zeros(self._cell.users, np.int64)
        failed = np.zeros(self._cell.users, np.int64)
        failures = settle_blocks(sent.book, feedback, self._open_blocks, heard, failed, self._scratch_blocks)
        for block in map(SentBlock._make, self._scratch_blocks[:failures].tolist()):
            may_retry = block.attempt + 1 < self._max_attempts
            if may_retry and (held := self._queues.hold(tti, block.user, block.first_prb)):
                self._due.append(retransmission_of(block, held, sent.allocation, sent.tags, tti, self._cell.antennas))
            else:
                self._open_blocks[block.user, block.process] -= 1
        return heard, failed

    def _is_too_late(self, block: Retransmission, tti: int) -> bool:
        is_past_budget: bool = tti - block.held.oldest_tti > self._max_wait_ttis[block.user]
        return is_past_budget or tti - block.first_tti > self._max_age_ttis

    def _is_hopeless(self, block: Retransmission, belief: Belief) -> bool:
        snr = expected_signal_w(block, belief, self._cell) / self._cell.noise_w
        return bool(snr < self._least_snr[block.mcs, len(block.prbs)])
