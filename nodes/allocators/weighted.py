"""A whole scheduler, for either link, from a user's own weights."""

from collections.abc import Callable
from functools import partial

from nodes.allocators.baselines.by_weight import ByWeight
from nodes.allocators.baselines.links import Links
from nodes.allocators.baselines.schedulers import single_antenna
from nodes.allocators.default_layers import DefaultLayers, LayerNeeds
from nodes.allocators.on_nr import at_full_power
from protocols.allocation import Allocation
from protocols.arrays import Floats
from protocols.request import Cell, Request
from protocols.weights import checked_weights


class Weighted:
    """It has one layer for each RRH, as the baselines do. Its mean rates start afresh with each run or window.

    A call raises ProtocolError if the function's weights will not do.
    """

    def __init__(self, function: Callable[[Request], object], is_alone: bool = False) -> None:
        """`is_alone` is as for `BuiltIn`."""
        self._function = function
        self._layers = DefaultLayers(LayerNeeds(per_rrh=1), is_alone)
        self._last_cell: Cell | None = None
        self._last_tti = 0
        self._by_weight: ByWeight[Links]

    def __call__(self, request: Request) -> Allocation:
        if self._begins_a_run(request):
            self._by_weight = single_antenna(self._checked_weights, request.cell.average_ttis)
        self._last_cell = request.cell
        self._last_tti = request.tti
        if request.cell.layers_are_default:
            request = self._layers.claim(request)
        if request.cell.nr is None:
            return self._by_weight(request)
        return at_full_power(partial(self._by_weight, by_prb=request), request)

    def _begins_a_run(self, request: Request) -> bool:
        """Each run and each window has a cell of its own. Within one, TTIs may be skipped."""
        if request.cell is self._last_cell:
            return request.tti < self._last_tti
        return self._last_cell is None or request.tti != self._last_tti + 1

    def _checked_weights(self, request: Request) -> Floats:
        return checked_weights(self._function(request), request.cell.users)
