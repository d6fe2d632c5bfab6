"""The radio medium of the present TTI. It holds the true channel, and only UEs and RRHs touch it.

What is the same sum for every UE (measuring, decoding) is done here for all of them at once.
"""

from collections.abc import Sequence

import numpy as np

from nodes.estimation import EstimationNoise
from nodes.feedback import blank_feedback, write_feedback
from nodes.gains import power_gains
from nodes.grants import join_shares
from nodes.receiver import Reception, decode
from protocols.allocation import Allocation
from protocols.arrays import Amplitudes, Flags, Floats
from protocols.csi import CsiFormat
from protocols.request import Cell
from scenarios.schema import Scenario

_STRENGTH_MEMORY_S = 0.1  # UEs rank RRHs by a running mean, so that fast fading causes no handover


class Air:
    """Attributes go by user, and a UE reads its own entry alone.

    Attributes:
        present: Whether the user is in the cell.
        strength: For each RRH, the running mean of its gain; 0 if it is cut off and so bars access.
        has_heard: Whether the user was sent any layer.
        feedback: Each user's row of feedback on that (see `nodes.feedback`).
        gains: The true power gains, [user, subcarrier, rrh].
    """

    def __init__(self, cell: Cell, scenario: Scenario, csi_format: CsiFormat, user_streams: Sequence[int]) -> None:
        self._cell, self._format = cell, csi_format
        snr_db = scenario.csi.snr_db
        self._noise = 0.0 if snr_db is None else 10 ** (-snr_db / 10)
        self._estimation = EstimationNoise(scenario.run.seed, user_streams, cell.subcarriers, cell.rrhs)
        is_memoryless = scenario.mobility.model == "drop" and scenario.mobility.file is None
        self._forgetting = 1.0 if is_memoryless else min(1.0, cell.tti_s / _STRENGTH_MEMORY_S)
        self._strength = np.zeros((cell.users, cell.rrhs))
        self._reports = b""
        self._shares: list[bytes] = []
        self.gains: Floats
        self.present: list[bool] = []
        self.strength: list[list[float]] = []
        self.has_heard: list[bool] = []
        self.feedback = self._blank_feedback = blank_feedback(cell)

    def begin(self, amplitudes: Amplitudes, present: Flags, rrh_online: list[bool]) -> None:
        """Start a TTI: the RRHs' pilots cross the true channel, and nothing else is on the air yet."""
        self.gains, mean_gains = power_gains(amplitudes)
        was_present, self.present = self.present, present.tolist()
        if self.present != was_present:
            changed = present != np.array(was_present or False)
            self._strength[changed] = mean_gains[changed]
        self._strength += self._forgetting * (mean_gains - self._strength)
        strength = self._strength if all(rrh_online) else self._strength * rrh_online
        self.strength = strength.tolist()
        if self._noise:
            amplitudes = self._estimation.add(amplitudes, self._noise * mean_gains)
        self._reports = self._format.encode(amplitudes, strength, self._noise)
        self._shares = [b""] * self._cell.rrhs

    def measure(self, user: int) -> bytes:
        """A user's CSI report on the pilots."""
        size = self._format.report_bytes
        return self._reports[user * size : (user + 1) * size]

    def transmit(self, rrh: int, grants: bytes) -> None:
        """Put an RRH's layers on the air."""
        self._shares[rrh] = grants

    def propagate(self) -> tuple[Allocation, Reception]:
        """What is on the air, and what the users' receivers make of it."""
        on_air = join_shares(self._shares, self._cell)
        reception = decode(self.gains, on_air, self._cell)
        self.feedback, has_heard = self._blank_feedback.copy(), np.zeros(self._cell.users, np.bool_)
        write_feedback(on_air.user, reception.decoded, self.feedback, has_heard)
        self.has_heard = has_heard.tolist()
        return on_air, reception
