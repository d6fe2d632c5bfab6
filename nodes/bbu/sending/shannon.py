"""Sending on the Shannon link: each layer goes out as the scheduler chose it, and failed bits go back to the queue."""

import numpy as np

from nodes.bbu.olla import Olla
from nodes.bbu.queues import Queues
from nodes.bbu.sending.sender import Prepared
from nodes.fronthaul.feedback import count_layers
from nodes.fronthaul.grants import Transmission
from protocols.allocation import Allocation
from protocols.arrays import Bytes, Flags, Ints
from protocols.request import Cell, Request


class LayerSender:
    """A `Sender` that sets nothing aside."""

    def __init__(self, cell: Cell, queues: Queues, olla: Olla) -> None:
        self._cell = cell
        self._queues = queues
        self._olla = olla

    def acknowledge(self, tti: int, feedback: Bytes, dropped_bits: Ints) -> None:
        if self._olla.is_on:
            heard = np.zeros(self._cell.users, np.int64)
            failed = np.zeros(self._cell.users, np.int64)
            count_layers(feedback, heard, failed)
            self._olla.learn(heard, failed)
        self._queues.acknowledge(tti, feedback, dropped_bits)

    def time_out(self, tti: int, dropped_bits: Ints) -> None:
        self._queues.time_out(tti, dropped_bits)

    def reserve(self, tti: int, present: Flags, rrh_up: list[bool], dropped_bits: Ints) -> int:
        return self._cell.subcarriers

    def add_to(self, request: Request) -> None:
        pass

    def prepare(self, request: Request, answer: Allocation) -> Prepared:
        return Prepared(Transmission(answer), answer.rate_bps)

    def transmit(self, tti: int, prepared: Prepared) -> None:
        self._queues.send(tti, prepared.transmission.allocation.user, prepared.new_bps)
