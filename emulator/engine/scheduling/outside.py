"""A scheduler in another process, which may answer with layers or with weights."""

from dataclasses import replace
from typing import TYPE_CHECKING

from protocols.allocation import Allocation
from protocols.arrays import Floats
from protocols.errors import ProtocolError
from protocols.request import Cell, Request
from protocols.scheduler.client import RemoteScheduler
from protocols.weights import FOR_WEIGHTS_ONLY, WEIGHTS

if TYPE_CHECKING:
    from nodes.allocators.weighted import Weighted


class Outside:
    """Weights are turned into an allocation here, on the emulator's side. `wait_s` and `max_waits` are for `ask`."""

    def __init__(self, remote: RemoteScheduler, cell: Cell, wait_s: float, max_waits: int) -> None:
        self._remote = remote
        self._cell = cell
        self._wait_s = wait_s
        self._max_waits = max_waits
        self._weighted: Weighted | None = None
        self._weights: Floats | None = None  # of this TTI, once they have come

    def __call__(self, request: Request) -> Allocation:
        """What is told to weight functions alone must be worked out before asking. Otherwise the answer decides."""
        self._weights = None
        if self._remote.wants is None or self._remote.wants.isdisjoint(FOR_WEIGHTS_ONLY):
            answer = self._remote.ask(request, self._wait_s, self._max_waits)
            if isinstance(answer, Allocation):
                return answer
            self._weights = answer
        if self._weighted is None:
            from nodes.allocators.weighted import Weighted

            self._weighted = Weighted(self._weigh, is_alone=True)
        return self._weighted(replace(request, cell=self._cell))

    def _weigh(self, request: Request) -> Floats:
        answer = self._remote.ask(request, self._wait_s, self._max_waits) if self._weights is None else self._weights
        if isinstance(answer, Allocation):
            raise ProtocolError(
                f"{WEIGHTS} is missing; a scheduler that wants {' or '.join(FOR_WEIGHTS_ONLY)} must answer with it"
            )
        return answer
