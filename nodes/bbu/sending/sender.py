"""What the BBU asks of a link."""

from typing import NamedTuple, Protocol

from nodes.bbu.csi.belief import Belief
from nodes.fronthaul.grants import Transmission
from protocols.allocation import Allocation
from protocols.arrays import Bytes, Flags, Floats, Ints
from protocols.request import Request


class Prepared(NamedTuple):
    """A TTI that is ready to send. `new_bps[subcarrier, layer]` is the room that it has for bits from the queues."""

    transmission: Transmission
    new_bps: Floats


class Sender(Protocol):
    """In each TTI the BBU calls these in the order in which they stand here.

    Those that may give bits up add them to `dropped_bits[user, cause]`.
    """

    def acknowledge(self, tti: int, feedback: Bytes, dropped_bits: Ints) -> None:
        """Take in rows of feedback on an earlier TTI."""

    def time_out(self, tti: int, dropped_bits: Ints) -> None:
        """Take whatever is still unconfirmed of an earlier TTI as failed."""

    def reserve(self, tti: int, present: Flags, rrh_up: list[bool], belief: Belief, dropped_bits: Ints) -> int:
        """Set aside what must be sent again. Returns how many subcarriers that leaves untouched."""

    def add_to(self, request: Request) -> None:
        """Tell the scheduler what has been set aside."""

    def prepare(self, request: Request, answer: Allocation) -> Prepared:
        """From the scheduler's answer to what is sent."""

    def transmit(self, tti: int, prepared: Prepared) -> None:
        """Fill it with bits, which are then in flight."""
