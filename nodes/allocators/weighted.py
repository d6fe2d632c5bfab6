"""A whole scheduler, for either link, from a user's own weights."""

from collections.abc import Callable
from functools import partial
from typing import Any

from nodes.allocators.baselines.by_weight import ByWeight
from nodes.allocators.baselines.schedulers import single_antenna
from nodes.allocators.catalogue import MU_MIMO, layer_needs
from nodes.allocators.default_layers import DefaultLayers
from nodes.allocators.mu_mimo import mu_mimo
from nodes.allocators.on_nr import at_full_power
from protocols.allocation import Allocation
from protocols.arrays import Floats
from protocols.request import Cell, Request
from protocols.weights import checked_weights
from scenarios.schema import AllocatorSettings

SERVE_BY_WEIGHT = ("proportional-fair", "proportional-fair-noma", *MU_MIMO)
_ONE_ANTENNA = AllocatorSettings(name="proportional-fair")


class Weighted:
    """A built-in allocator of `SERVE_BY_WEIGHT`, with other weights. Its mean rates start afresh in each window.

    A call raises ProtocolError if the function's weights will not do.
    """

    def __init__(
        self, function: Callable[[Request], object], is_alone: bool = False, settings: AllocatorSettings = _ONE_ANTENNA
    ) -> None:
        """`is_alone` is as for `BuiltIn`."""
        self._function = function
        self._settings = settings
        self._layers = DefaultLayers(layer_needs(settings.name), is_alone)
        self._last_cell: Cell | None = None
        self._last_tti = 0
        self._by_weight: ByWeight[Any]

    def __call__(self, request: Request) -> Allocation:
        if self._begins_a_run(request):
            self._by_weight = self._new_scheduler(request.cell.average_ttis)
        self._last_cell = request.cell
        self._last_tti = request.tti
        if request.cell.layers_are_default:
            request = self._layers.claim(request)
        if request.cell.nr is None or self._settings.name in MU_MIMO:
            return self._by_weight(request)
        return at_full_power(partial(self._by_weight, by_prb=request), request)

    def _new_scheduler(self, average_ttis: int) -> ByWeight[Any]:
        if self._settings.name in MU_MIMO:
            settings = self._settings_for_run().model_copy(update={"average_ttis": average_ttis})
            return mu_mimo(self._checked_weights, settings)
        return single_antenna(self._checked_weights, average_ttis, noma=self._settings.name == "proportional-fair-noma")

    def _settings_for_run(self) -> AllocatorSettings:
        """Asked as each run begins. A subclass may change all but the name."""
        return self._settings

    def _begins_a_run(self, request: Request) -> bool:
        """Each run and each window has a cell of its own. Within one, TTIs may be skipped."""
        if request.cell is self._last_cell:
            return request.tti < self._last_tti
        return self._last_cell is None or request.tti != self._last_tti + 1

    def _checked_weights(self, request: Request) -> Floats:
        return checked_weights(self._function(request), request.cell.users)
