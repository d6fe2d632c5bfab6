"""The allocation while it is being written. A precoder is kept only for the RRHs that send it."""

from typing import NamedTuple

import numpy as np

from nodes.allocators.mu_mimo.beams import UserBeams, copy_into
from nodes.allocators.mu_mimo.clusters import Clusters, rrhs_of
from nodes.runtime.compiled import compiled_step
from protocols.allocation import Layers
from protocols.arrays import Floats, Ints, Precoders


class Answer(NamedTuple):
    """Where a layer is empty, only `layers` counts.

    Attributes:
        cluster: [subcarrier, layer] The one that sends it.
        weights: [subcarrier, layer, member * antenna] Its precoder on that cluster's antennas.
        full_power_w: [rrh] What each RRH may spend on a subcarrier.
    """

    layers: Layers
    cluster: Ints
    weights: Precoders
    full_power_w: Floats


@compiled_step
def write_beam(clusters: Clusters, beams: UserBeams, user: int, n: int, layer: int, answer: Answer) -> None:
    """All but the rate and the label. The beam is in each RRH's own unit of power, and the answer is in watts."""
    cluster = clusters.of_user[user]
    rrhs = rrhs_of(clusters, cluster)
    antennas = beams.weights.shape[1] // beams.shares.shape[1]
    unit_w = 0.0
    for member, rrh in enumerate(rrhs):
        unit_w += beams.shares[user, member] * answer.full_power_w[rrh]
    for member, rrh in enumerate(rrhs):
        factor = np.sqrt(answer.full_power_w[rrh] / unit_w) if unit_w > 0 else 0.0
        for index in range(member * antennas, (member + 1) * antennas):
            answer.weights[n, layer, index] = factor * beams.weights[user, index]
    if unit_w == 0:  # the user has no path on this PRB, but a precoder must have unit norm
        answer.weights[n, layer, 0] = 1
    answer.cluster[n, layer] = cluster
    answer.layers.user[n, layer] = user
    answer.layers.power_w[n, layer] = beams.power[user] * unit_w


@compiled_step
def copy_beam(answer: Answer, n: int, source_layer: int, target_layer: int) -> None:
    """Give a second layer the same RRHs and the same precoder."""
    answer.layers.rrh[n, target_layer] = answer.layers.rrh[n, source_layer]
    answer.cluster[n, target_layer] = answer.cluster[n, source_layer]
    copy_into(answer.weights[n, target_layer], answer.weights[n, source_layer])
