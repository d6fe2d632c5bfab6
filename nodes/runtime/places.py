"""Lists of places in an allocation, such as the layers of each block or of each user."""

from typing import NamedTuple

import numpy as np

from nodes.runtime.compiled import compiled, compiled_step
from protocols.allocation import NOBODY, Layers
from protocols.arrays import Ints


class Places(NamedTuple):
    """The places with label k are the entries from `starts[k]` up to `starts[k + 1]`, by rising subcarrier.

    Attributes:
        starts: [label + 1]
        subcarrier, layer: [entry]
    """

    starts: Ints
    subcarrier: Ints
    layer: Ints


@compiled
def places_by(label: Ints, labels: int) -> Places:
    """Sort the places by `label[subcarrier, layer]`, which is 0 to `labels - 1`, or -1 for those to leave out."""
    subcarriers, layers = label.shape
    starts = np.zeros(labels + 1, np.int64)
    for n in range(subcarriers):
        for layer in range(layers):
            if label[n, layer] != NOBODY:
                starts[label[n, layer] + 1] += 1
    filled = np.empty(labels, np.int64)
    for k in range(labels):
        filled[k] = starts[k]
        starts[k + 1] += starts[k]
    places = Places(starts, np.empty(starts[labels], np.int64), np.empty(starts[labels], np.int64))
    for n in range(subcarriers):
        for layer in range(layers):
            if label[n, layer] != NOBODY:
                entry = filled[label[n, layer]]
                places.subcarrier[entry] = n
                places.layer[entry] = layer
                filled[label[n, layer]] += 1
    return places


@compiled_step
def size_of(places: Places, label: int) -> int:
    """How many places have this label."""
    return int(places.starts[label + 1] - places.starts[label])


@compiled_step
def place_of(places: Places, label: int, index: int) -> tuple[int, int]:
    """The subcarrier and the layer of one of a label's places. Index 0 has the lowest subcarrier."""
    entry = places.starts[label] + index
    return places.subcarrier[entry], places.layer[entry]


@compiled_step
def clear_layer(layers: Layers, n: int, layer: int) -> None:
    """Send nothing on one place."""
    layers.user[n, layer] = NOBODY
    layers.rrh[n, layer] = NOBODY
    layers.power_w[n, layer] = 0.0
    layers.rate_bps[n, layer] = 0.0
    layers.cancels[n, layer] = 0
