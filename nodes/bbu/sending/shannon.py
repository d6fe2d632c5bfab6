"""Sending on the Shannon link: each layer goes out as the scheduler chose it, and failed bits go back to the queue."""

import numpy as np

from nodes.bbu.csi.belief import Belief
from nodes.bbu.olla import SURE_SPARE, Olla
from nodes.bbu.queues import Queues
from nodes.bbu.sending.expected_layers import expected_sinr
from nodes.bbu.sending.sender import Prepared
from nodes.fronthaul.feedback import count_layers
from nodes.fronthaul.grants import Transmission
from protocols.allocation import Allocation, sum_by
from protocols.arrays import Bytes, Flags, Ints
from protocols.request import Cell, Request


class LayerSender:
    """A `Sender` that sets nothing aside."""

    def __init__(self, cell: Cell, queues: Queues, olla: Olla) -> None:
        self._cell = cell
        self._queues = queues
        self._olla = olla
        self._has_spare: dict[int, Flags] = {}  # by TTI

    def acknowledge(self, tti: int, feedback: Bytes, dropped_bits: Ints) -> None:
        if self._olla.is_on:
            heard = np.zeros(self._cell.users, np.int64)
            failed = np.zeros(self._cell.users, np.int64)
            count_layers(feedback, heard, failed)
            if tti in self._has_spare:
                heard[self._has_spare[tti] & (failed == 0)] = 0
            self._olla.learn(heard, failed)
        self._queues.acknowledge(tti, feedback, dropped_bits)

    def time_out(self, tti: int, dropped_bits: Ints) -> None:
        self._has_spare.pop(tti, None)
        self._queues.time_out(tti, dropped_bits)

    def reserve(self, tti: int, present: Flags, rrh_up: list[bool], belief: Belief, dropped_bits: Ints) -> int:
        return self._cell.subcarriers

    def add_to(self, request: Request) -> None:
        pass

    def prepare(self, request: Request, answer: Allocation) -> Prepared:
        if self._olla.has_fallen():  # until then, the check is not worth its time
            self._has_spare[request.tti] = _users_with_spare(request, answer)
        return Prepared(Transmission(answer), answer.rate_bps)

    def transmit(self, tti: int, prepared: Prepared) -> None:
        self._queues.send(tti, prepared.transmission.allocation.user, prepared.new_bps)


def _users_with_spare(request: Request, allocation: Allocation) -> Flags:
    """[user] Whether all its layers are sent well below capacity, as at the efficiency cap or with a short queue."""
    cell = request.cell
    sinr = expected_sinr(request, allocation) / SURE_SPARE / 10 ** (cell.snr_gap_db / 10)
    is_near_capacity = allocation.rate_bps > cell.subcarrier_hz * np.log2(1 + sinr)
    return np.asarray(sum_by(allocation.user, is_near_capacity.astype(np.float64), cell.users) == 0)
