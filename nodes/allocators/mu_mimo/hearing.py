"""What the users hear of the beams that are really sent, those of other groups included, on average over an RBG."""

from typing import NamedTuple

import numpy as np

from nodes.allocators.mu_mimo.beams import Steering, UserBeams
from nodes.allocators.mu_mimo.clusters import Clusters, rrhs_of
from nodes.allocators.mu_mimo.csi import ScaledCsi, beam_gain, error_gain
from nodes.allocators.mu_mimo.lists import Lists, append, clear, items_of, new_lists
from nodes.runtime.compiled import compiled_inline, compiled_step
from protocols.arrays import Floats, Ints


class Hearing(NamedTuple):
    """Each layer is the beam of one user, its *owner*. The *listeners* are the users whose SINRs are wanted.

    Attributes:
        heard: [listener, layer] By the estimate of the channel.
        sent: [layer, member] The power of each RRH of the owner's cluster.
        in_reach: For each layer, the listeners who have a known link to that cluster.
    """

    heard: Floats
    sent: Floats
    in_reach: Lists


@compiled_inline
def new_hearing(clusters: Clusters, layers: int) -> Hearing:
    """With room for so many layers."""
    users = len(clusters.of_user)
    return Hearing(np.empty((users, layers)), np.empty((layers, clusters.rrhs.shape[1])), new_lists(layers, users))


@compiled_step
def start_listening(csi: ScaledCsi, clusters: Clusters, owners: Ints, listeners: Ints, hearing: Hearing) -> None:
    """Begin an RBG."""
    clear(hearing.in_reach)
    hearing.sent[: len(owners)] = 0.0
    for listener in listeners:
        hearing.heard[listener, : len(owners)] = 0.0
    for layer, owner in enumerate(owners):
        rrhs = rrhs_of(clusters, clusters.of_user[owner])
        for listener in listeners:
            for rrh in rrhs:
                if csi.is_known[listener, rrh]:
                    append(hearing.in_reach, layer, listener)
                    break


@compiled_step
def listen(steering: Steering, beams: UserBeams, owners: Ints, coherence: float, prbs: int, hearing: Hearing) -> None:
    """Count in one of the RBG's `prbs` PRBs."""
    for layer, owner in enumerate(owners):
        power = beams.power[owner] / prbs
        for member in range(hearing.sent.shape[1]):
            hearing.sent[layer, member] += power * beams.shares[owner, member]
        for listener in items_of(hearing.in_reach, layer):
            hearing.heard[listener, layer] += power * beam_gain(steering, beams, owner, listener, coherence)


@compiled_step
def sinr_on(csi: ScaledCsi, clusters: Clusters, owners: Ints, hearing: Hearing, listener: int, wanted: int) -> float:
    """If the listener had this layer to itself. As in the BBU, the margin lowers the signal alone."""
    noise_and_interference = 1.0
    for layer in range(len(owners)):
        if layer != wanted:
            noise_and_interference += interference_of(csi, clusters, owners, hearing, listener, layer)
    return float(hearing.heard[listener, wanted] / (csi.margins[listener] * noise_and_interference))


@compiled_step
def interference_of(
    csi: ScaledCsi, clusters: Clusters, owners: Ints, hearing: Hearing, listener: int, layer: int
) -> float:
    """A layer that interferes counts for its estimate plus the CSI's error."""
    rrhs = rrhs_of(clusters, clusters.of_user[owners[layer]])
    return float(hearing.heard[listener, layer] + error_gain(csi, listener, rrhs, hearing.sent[layer]))
