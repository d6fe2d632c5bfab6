"""What stays fixed while the RBGs of one TTI are given out."""

from typing import NamedTuple

from nodes.allocators.baselines.receiver import BaselineReceiver
from nodes.allocators.mu_mimo.csi import ScaledCsi
from protocols.arrays import Flags, Floats, Ints


class Outlook(NamedTuple):
    """[user, rbg] At full load: every RRH that has data is taken to send at full power, in no particular direction.

    Attributes:
        background: The noise, and the interference from outside the user's group.
        regularisation: Its a, as in `beams`.
        rates_bps: The most that the whole RBG can carry to it, if it has its cluster to itself.
        is_resent: Whether it is sent a retransmission there.
    """

    background: Floats
    regularisation: Floats
    rates_bps: Floats
    is_resent: Flags


class Task(NamedTuple):
    """`serving_rrh` and `weights` are [user], and `layers` is the most users on an RBG."""

    csi: ScaledCsi
    outlook: Outlook
    receiver: BaselineReceiver
    serving_rrh: Ints
    weights: Floats
    layers: int
