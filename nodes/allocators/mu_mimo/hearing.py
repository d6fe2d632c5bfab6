"""What the users hear of the beams that are really sent, those of other groups included, on average over an RBG."""

from typing import NamedTuple

import numpy as np

from nodes.allocators.mu_mimo.beams import Steering, UserBeams
from nodes.allocators.mu_mimo.clusters import Clusters, rrhs_of
from nodes.allocators.mu_mimo.csi import ScaledCsi, beam_gain, error_gain
from nodes.allocators.mu_mimo.lists import Lists, append, clear, items_of, new_lists
from nodes.runtime.compiled import compiled_inline, compiled_step
from protocols.allocation import NOBODY
from protocols.arrays import Floats, Ints


class Hearing(NamedTuple):
    """Each layer is the beam of one user, its *owner*. The *listeners* are the users whose SINRs are wanted.

    Attributes:
        heard: [listener, layer] By the estimate of the channel.
        sent: [layer, member] The power of each RRH of the owner's cluster.
        sent_in_all: [rrh]
        layers_of_rrh: Those that each RRH takes part in.
        in_reach: For each listener, the layers of the RRHs that it has a known link to. It hears 0 of the others.
        last_reached: [layer] The listener to whose list it was last added.
    """

    heard: Floats
    sent: Floats
    sent_in_all: Floats
    layers_of_rrh: Lists
    in_reach: Lists
    last_reached: Ints


@compiled_inline
def new_hearing(clusters: Clusters, layers: int) -> Hearing:
    """With room for so many layers."""
    users = len(clusters.of_user)
    rrhs = len(clusters.group_of_rrh)
    return Hearing(
        np.empty((users, layers)),
        np.empty((layers, clusters.rrhs.shape[1])),
        np.empty(rrhs),
        new_lists(rrhs, layers),
        new_lists(users, layers),
        np.empty(layers, np.int64),
    )


@compiled_step
def start_listening(csi: ScaledCsi, clusters: Clusters, owners: Ints, listeners: Ints, hearing: Hearing) -> None:
    """Begin an RBG."""
    clear(hearing.layers_of_rrh)
    clear(hearing.in_reach)
    hearing.sent_in_all[:] = 0.0
    for layer, owner in enumerate(owners):
        hearing.last_reached[layer] = NOBODY
        for member, rrh in enumerate(rrhs_of(clusters, clusters.of_user[owner])):
            hearing.sent[layer, member] = 0.0
            append(hearing.layers_of_rrh, rrh, layer)
    for listener in listeners:
        for rrh in range(len(hearing.sent_in_all)):
            if not csi.is_known[listener, rrh]:
                continue
            for layer in items_of(hearing.layers_of_rrh, rrh):
                if hearing.last_reached[layer] != listener:
                    hearing.last_reached[layer] = listener
                    hearing.heard[listener, layer] = 0.0
                    append(hearing.in_reach, listener, layer)


@compiled_step
def listen(
    steering: Steering, beams: UserBeams, owners: Ints, listeners: Ints, coherence: float, prbs: int, hearing: Hearing
) -> None:
    """Count in one of the `prbs` PRBs that the mean is taken over."""
    clusters = steering.clusters
    prb_share = 1 / prbs
    for layer, owner in enumerate(owners):
        for member, rrh in enumerate(rrhs_of(clusters, clusters.of_user[owner])):
            power = prb_share * beams.power[owner] * beams.shares[owner, member]
            hearing.sent[layer, member] += power
            hearing.sent_in_all[rrh] += power
    for listener in listeners:
        for layer in items_of(hearing.in_reach, listener):
            gain = beam_gain(steering, beams, owners[layer], listener, coherence)
            hearing.heard[listener, layer] += prb_share * beams.power[owners[layer]] * gain


@compiled_step
def sinr_on(csi: ScaledCsi, clusters: Clusters, owners: Ints, hearing: Hearing, listener: int, wanted: int) -> float:
    """If the listener had this layer, which is in its reach, to itself.

    As in the BBU, the margin lowers the signal alone, and each other layer counts for its estimate plus its error.
    """
    errors = -_error_of(csi, clusters, owners, hearing, listener, wanted)
    for rrh in range(len(hearing.sent_in_all)):
        errors += hearing.sent_in_all[rrh] * csi.errors[listener, rrh]
    noise_and_interference = 1 + max(errors, 0.0)
    for layer in items_of(hearing.in_reach, listener):
        if layer != wanted:
            noise_and_interference += hearing.heard[listener, layer]
    return float(hearing.heard[listener, wanted] / (csi.margins[listener] * noise_and_interference))


@compiled_step
def strongest_interferer(
    csi: ScaledCsi, clusters: Clusters, owners: Ints, hearing: Hearing, listener: int, wanted: int
) -> float:
    """The most that the listener hears of one other layer in its reach, with that layer's error."""
    strongest = 0.0
    for layer in items_of(hearing.in_reach, listener):
        if layer != wanted:
            error = _error_of(csi, clusters, owners, hearing, listener, layer)
            strongest = max(strongest, hearing.heard[listener, layer] + error)
    return strongest


@compiled_step
def _error_of(csi: ScaledCsi, clusters: Clusters, owners: Ints, hearing: Hearing, listener: int, layer: int) -> float:
    return error_gain(csi, listener, rrhs_of(clusters, clusters.of_user[owners[layer]]), hearing.sent[layer])
