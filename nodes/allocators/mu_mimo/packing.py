"""From the precoders of an `Answer` to the form in which an allocation holds them."""

import numpy as np

from nodes.runtime.compiled import compiled, compiled_step
from protocols.allocation import NOBODY
from protocols.arrays import Ints, Precoders


@compiled
def pack_precoders(user: Ints, cluster: Ints, weights: Precoders, cluster_rrhs: Ints) -> tuple[Ints, Ints, Precoders]:
    """The fields of `SparsePrecoders`, with a row for each [subcarrier, layer]. An RRH with no power has no part."""
    subcarriers, layers = user.shape
    members = cluster_rrhs.shape[1]
    antennas = weights.shape[2] // members
    by_member = weights.reshape(subcarriers, layers, members, antennas)
    most_parts = members * np.count_nonzero(user != NOBODY)
    starts = np.zeros(subcarriers * layers + 1, np.int64)
    part_rrh = np.empty(most_parts, np.int64)
    part_weights = np.empty((most_parts, antennas), np.complex128)
    parts = 0
    for n in range(subcarriers):
        for layer in range(layers):
            if user[n, layer] != NOBODY:
                rrhs = cluster_rrhs[cluster[n, layer]]
                parts = _add_parts(rrhs, by_member[n, layer], parts, part_rrh, part_weights)
            starts[n * layers + layer + 1] = parts
    return starts, part_rrh[:parts], part_weights[:parts]


@compiled_step
def _add_parts(rrhs: Ints, weights: Precoders, parts: int, part_rrh: Ints, part_weights: Precoders) -> int:
    """Of one layer, whose `weights` are [member, antenna]. Returns the new number of parts."""
    for member, rrh in enumerate(rrhs):
        if rrh == NOBODY:
            break
        is_sent = False
        for antenna in range(weights.shape[1]):
            part_weights[parts, antenna] = weights[member, antenna]
            is_sent |= weights[member, antenna] != 0
        if is_sent:
            part_rrh[parts] = rrh
            parts += 1
    return parts
