"""The UEs' decoder: of layers on the Shannon link, and of transport blocks with HARQ on the NR link."""

from collections.abc import Sequence
from typing import Protocol

from nodes.fronthaul.grants import Transmission
from nodes.runtime.beams import Beams
from nodes.ue.block_receiver import BlockReceiver
from nodes.ue.receiver import Receiver
from nodes.ue.reception import Reception
from nodes.ue.soft_buffers import SoftBuffers
from protocols.allocation import Allocation
from protocols.nr import AGE, ATTEMPT, FIRST_PRB, MCS, PROCESS, Blocks
from protocols.request import Cell


class Decoder(Protocol):
    """Decodes for all users at once."""

    def decode(self, tti: int, beams: Beams, sent: Transmission) -> tuple[Reception, Blocks | None]:
        """Decode the next TTI of a run. Also returns its blocks, if the link has any."""

    def decode_again(self, tti: int, beams: Beams, on_air: Allocation, blocks: Blocks | None) -> Reception:
        """Decode any one TTI from its record, and remember nothing of it."""


def decoder_for(cell: Cell, seed: int, user_streams: Sequence[int]) -> Decoder:
    """For the cell's link."""
    return BlockDecoder(cell, seed, user_streams) if cell.nr else LayerDecoder(cell)


class LayerDecoder:
    """Each layer decodes on its own, and nothing is kept of one that fails."""

    def __init__(self, cell: Cell) -> None:
        self._receiver = Receiver(cell)

    def decode(self, tti: int, beams: Beams, sent: Transmission) -> tuple[Reception, None]:
        return self._receiver.decode(beams, sent.allocation), None

    def decode_again(self, tti: int, beams: Beams, on_air: Allocation, blocks: Blocks | None) -> Reception:
        return self._receiver.decode(beams, on_air)


class BlockDecoder:
    """Each attempt at a block is combined with the earlier ones."""

    def __init__(self, cell: Cell, seed: int, user_streams: Sequence[int]) -> None:
        self._receiver = BlockReceiver(cell, seed, user_streams)
        self._soft_buffers = SoftBuffers(cell)

    def decode(self, tti: int, beams: Beams, sent: Transmission) -> tuple[Reception, Blocks]:
        on_air, tags = sent
        assert tags is not None
        kept_sinr = self._soft_buffers.kept_sinr(tti, on_air.user, tags)
        reception = self._receiver.decode(tti, beams, on_air, tags, kept_sinr)
        self._soft_buffers.keep(on_air.user, tags, reception.sinr)
        return reception, Blocks(tags[FIRST_PRB], tags[MCS], tags[ATTEMPT], tags[PROCESS], tags[AGE], kept_sinr)

    def decode_again(self, tti: int, beams: Beams, on_air: Allocation, blocks: Blocks | None) -> Reception:
        assert blocks is not None
        return self._receiver.decode(tti, beams, on_air, blocks.tags(), blocks.kept_sinr)
