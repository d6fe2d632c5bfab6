"""Give an allocation the shape of a cell with another number of layers."""

from protocols.allocation import Allocation, arrays_of


def with_layers(allocation: Allocation, layers: int) -> Allocation:
    """The allocation itself if it has that many. Layers that are added are empty, and those left out must be."""
    subcarriers, own_layers = allocation.user.shape
    if own_layers == layers:
        return allocation
    shaped = Allocation.empty(subcarriers, layers)
    kept = min(layers, own_layers)
    for target, source in zip(arrays_of(shaped), arrays_of(allocation), strict=True):
        target[:, :kept] = source[:, :kept]
    return shaped
