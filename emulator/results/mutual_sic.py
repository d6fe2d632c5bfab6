"""Both receiver models' verdicts on mutual SIC, the one thing in which they differ."""

from dataclasses import replace
from typing import Any

import numpy as np

from emulator.results.record import TtiRecord
from emulator.results.statistics import ratio
from nodes.ue.receiver import Receiver
from protocols.request import Cell


class MutualSic:
    """The run's own model gives the totals, and the other's second opinion what differs from them."""

    def __init__(self, cell: Cell) -> None:
        self._model = cell.receiver
        self._other_model = "paper" if cell.receiver == "shannon" else "shannon"
        self._other = None if cell.nr else Receiver(replace(cell, receiver=self._other_model))
        self._attempts = self._cancelled = self._more_cancelled = 0
        self._sent_bps = self._decoded_bps = self._more_decoded_bps = 0.0

    def add(self, record: TtiRecord) -> None:
        """Ask the other model, if two users who share a subcarrier may both cancel."""
        cancels = record.on_air.cancels
        if self._other and (b"\1\1" in cancels.tobytes() if cancels.shape[1] <= 2 else np.count_nonzero(cancels) > 1):
            own = record.reception
            other = self._other.decode(record.gains, record.on_air)
            self._more_cancelled += other.cancelled.tobytes().count(1) - own.cancelled.tobytes().count(1)
            self._more_decoded_bps += sum(other.user_rates_bps.tolist()) - sum(own.user_rates_bps.tolist())

    def add_totals(self, attempts: int, cancelled: int, sent_bps: float, decoded_bps: float) -> None:
        """Of some TTIs: the mutual cancellations that were tried and that worked, and all the rates."""
        self._attempts = self._attempts + attempts
        self._cancelled = self._cancelled + cancelled
        self._sent_bps = self._sent_bps + sent_bps
        self._decoded_bps = self._decoded_bps + decoded_bps

    def summary(self) -> dict[str, Any] | None:
        """The summary's `mutual_sic`."""
        more = {self._model: (0, 0.0), self._other_model: (self._more_cancelled, self._more_decoded_bps)}
        verdicts = {
            model: {
                "cancelled": self._cancelled + more[model][0],
                "decoded_share": ratio(self._decoded_bps + more[model][1], self._sent_bps),
            }
            for model in ("shannon", "paper")
        }
        return {"attempts": self._attempts, **verdicts} if self._attempts else None
