"""The layers that an allocator has where `cell.layers` is unset."""

from dataclasses import replace

from protocols.allocation import LAYERS, MAX_LAYERS
from protocols.errors import LayersWantedError
from protocols.request import Request


def default_layers(layers_per_rrh: int, rrhs: int) -> int:
    """Two, or more for an allocator that sends from every RRH at once."""
    return min(max(layers_per_rrh * rrhs, LAYERS), MAX_LAYERS)


class DefaultLayers:
    """Gets an allocator its default layers in a run that did not know which allocator it would meet."""

    def __init__(self, layers_per_rrh: int, is_alone: bool = False) -> None:
        self._layers_per_rrh = layers_per_rrh
        self._is_alone = is_alone
        self._has_asked = False

    def claim(self, request: Request) -> Request:
        """The request with no more than those layers.

        Raises:
            LayersWantedError: The cell has too few; or too many, if the allocator is alone. It is raised only once.
        """
        cell = request.cell
        layers = default_layers(self._layers_per_rrh, cell.rrhs)
        wants_others = cell.layers != layers if self._is_alone else cell.layers < layers
        is_first_time = not self._has_asked
        self._has_asked = wants_others
        if wants_others and is_first_time:
            raise LayersWantedError(layers)
        return request if cell.layers <= layers else replace(request, cell=replace(cell, layers=layers))
