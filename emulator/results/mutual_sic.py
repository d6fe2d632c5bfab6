"""Both receiver models' verdicts on mutual SIC, the one thing in which they differ."""

from dataclasses import dataclass, replace
from typing import Any

from numpy.typing import NDArray

from emulator.results.counting import MUTUAL_SIC, way_of_sharing
from emulator.results.record import TtiRecord, beams_in
from emulator.results.statistics import ratio
from nodes.runtime.compiled import compiled_phase
from nodes.ue.receiver import Receiver
from nodes.ue.reception import Reception
from protocols.allocation import Allocation
from protocols.arrays import Ints
from protocols.request import Cell

_TWO_IN_A_ROW = bytes([True, True])


@dataclass(slots=True)
class _Successes:
    """What worked under one receiver model: cancellations, and the decoded rate summed over users and TTIs."""

    cancelled: int = 0
    decoded_bps: float = 0.0


class MutualSic:
    """The run's own model gives the totals. The other model is asked only in TTIs in which it may differ."""

    def __init__(self, cell: Cell) -> None:
        self._own_model = cell.receiver
        other_model = "paper" if cell.receiver == "shannon" else "shannon"
        self._other_receiver = None if cell.nr else Receiver(replace(cell, receiver=other_model))
        self._attempts = 0
        self._sent_bps = 0.0
        self._own = _Successes()
        self._other_minus_own = _Successes()

    def add(self, record: TtiRecord) -> None:
        """Ask the other model, if two users who share a subcarrier may both cancel."""
        if self._other_receiver is None or not _may_be_mutual(record.on_air):
            return
        own = record.reception
        other = self._other_receiver.decode(beams_in(record), record.on_air)
        self._other_minus_own.cancelled += _cancelled(other) - _cancelled(own)
        self._other_minus_own.decoded_bps += _decoded_bps(other) - _decoded_bps(own)

    def add_totals(self, attempts: int, cancelled: int, sent_bps: float, decoded_bps: float) -> None:
        """Of some TTIs: the mutual cancellations that were tried and that worked, and all the rates."""
        self._attempts += attempts
        self._sent_bps += sent_bps
        self._own.cancelled += cancelled
        self._own.decoded_bps += decoded_bps

    def summary(self) -> dict[str, Any] | None:
        """The summary's `mutual_sic`."""
        if not self._attempts:
            return None
        return {"attempts": self._attempts, "shannon": self._verdict("shannon"), "paper": self._verdict("paper")}

    def _verdict(self, model: str) -> dict[str, Any]:
        cancelled = self._own.cancelled
        decoded_bps = self._own.decoded_bps
        if model != self._own_model:
            cancelled += self._other_minus_own.cancelled
            decoded_bps += self._other_minus_own.decoded_bps
        return {"cancelled": cancelled, "decoded_share": ratio(decoded_bps, self._sent_bps)}


@compiled_phase
def _has_mutual_sic(user: Ints, rrh: Ints, cancels: NDArray[Any]) -> bool:
    is_found = False
    for n in range(len(user)):
        is_found |= way_of_sharing(user, rrh, cancels, n) == MUTUAL_SIC
    return is_found


# These three run every TTI on small arrays, where bytes and lists are several times quicker than NumPy's reductions.


def _may_be_mutual(on_air: Allocation) -> bool:
    """False only if no subcarrier has mutual SIC."""
    if on_air.user.shape[1] <= 2:
        return _TWO_IN_A_ROW in on_air.cancels.tobytes()
    return _has_mutual_sic(on_air.user, on_air.rrh, on_air.cancels)


def _cancelled(reception: Reception) -> int:
    return reception.cancelled.tobytes().count(True)


def _decoded_bps(reception: Reception) -> float:
    return float(sum(reception.user_rates_bps.tolist()))
