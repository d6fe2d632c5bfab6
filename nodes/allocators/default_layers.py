"""The layers that an allocator has where `cell.layers` is unset."""

from dataclasses import replace
from typing import NamedTuple

from protocols.allocation import LAYERS, MAX_LAYERS
from protocols.errors import LayersWantedError
from protocols.request import Cell, Request


class LayerNeeds(NamedTuple):
    """How many users an allocator may put on a subcarrier, for each RRH or for each antenna of the cell."""

    per_rrh: int = 0
    per_antenna: int = 0

    def layers(self, users: int, rrhs: int, antennas: int) -> int:
        """At least two. `antennas` is the number on each RRH."""
        layers = self.per_rrh * rrhs + min(self.per_antenna * rrhs * antennas, users)
        return min(max(layers, LAYERS), MAX_LAYERS)

    def layers_in(self, cell: Cell) -> int:
        return self.layers(cell.users, cell.rrhs, cell.antennas)


class DefaultLayers:
    """Gets an allocator its default layers in a run that did not know which allocator it would meet."""

    def __init__(self, needs: LayerNeeds, is_alone: bool = False) -> None:
        self._needs = needs
        self._is_alone = is_alone
        self._has_asked = False

    def claim(self, request: Request) -> Request:
        """The request with no more than those layers.

        Raises:
            LayersWantedError: The cell has too few; or too many, if the allocator is alone. It is raised only once.
        """
        cell = request.cell
        layers = self._needs.layers_in(cell)
        wants_others = cell.layers != layers if self._is_alone else cell.layers < layers
        is_first_time = not self._has_asked
        self._has_asked = wants_others
        if wants_others and is_first_time:
            raise LayersWantedError(layers)
        return request if cell.layers <= layers else replace(request, cell=replace(cell, layers=layers))
