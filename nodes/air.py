"""The radio medium of the present TTI. It holds the true channel, and only UEs and RRHs touch it."""

from nodes.fronthaul.grants import Transmission, shares_for
from nodes.runtime.beams import Beams, beams_of
from nodes.runtime.counters import Counters
from nodes.runtime.gains import power_gains
from protocols.arrays import Amplitudes, Floats
from protocols.request import Cell


class Air:
    """The true channel, and what the RRHs send over it.

    Attributes:
        amplitudes: [user, subcarrier, rrh] What the RRHs' pilots meet.
        gains: The same as power gains.
        mean_gains: [user, rrh] Their mean over the band.
        rrh_online: [rrh] False for an RRH that is cut off, and so bars access.
        shares: [rrh] The grants that each RRH puts on the air.
    """

    def __init__(self, cell: Cell) -> None:
        self._joiner = shares_for(cell)
        self.amplitudes: Amplitudes
        self.gains: Floats
        self.mean_gains: Floats
        self.rrh_online: list[bool] = []
        self.shares: list[bytes] = []

    def begin(self, amplitudes: Amplitudes, rrh_online: list[bool]) -> None:
        """Start a TTI, with nothing but pilots on the air."""
        self.amplitudes = amplitudes
        self.rrh_online = rrh_online
        self.shares = [b""] * len(rrh_online)
        self.gains, self.mean_gains = power_gains(amplitudes)

    def transmission(self, counters: Counters) -> tuple[Transmission, Beams]:
        """What all RRHs send together, and how it arrives at the users."""
        sent, counters.rrhs_clipped = self._joiner.join(self.shares)
        return sent, beams_of(self.gains, sent.allocation)
