"""MU-MIMO's beams for users who are given, outside any allocator."""

import numpy as np

from nodes.allocators.mu_mimo.beams import copy_into, new_beams, new_steering, start_afresh, steer
from nodes.allocators.mu_mimo.clusters import Clusters, find_clusters, rrhs_of
from nodes.runtime.compiled import compiled_simd
from protocols.allocation import NOBODY
from protocols.arrays import Fields, Flags, Floats, Ints, Precoders


def precoders_for(channel: Precoders, regularisation: Floats, serves: Flags) -> Precoders:
    """[subcarrier, user, rrh, antenna] The unit-norm beams that `beams` describes, or 0 where a user has no path.

    Args:
        channel: [subcarrier, user, rrh, antenna]
        regularisation: [subcarrier, user]
        serves: [user, rrh] Each user's cluster.
    """
    cluster_fields = find_clusters(serves, max(int(serves.sum(axis=1).max()), 1))
    served = np.flatnonzero(Clusters(*cluster_fields).of_user != NOBODY)
    precoders = np.zeros(channel.shape, np.complex128)
    _fill_precoders(channel, regularisation, cluster_fields, served, precoders)
    return precoders


@compiled_simd  # as in `serving`, with which it shares its steps
def _fill_precoders(
    channel: Precoders, regularisation: Floats, cluster_fields: Fields, served: Ints, precoders: Precoders
) -> None:
    clusters = Clusters(*cluster_fields)
    subcarriers, _, rrhs, antennas = channel.shape
    steering = new_steering(clusters, antennas, len(served))
    beams = new_beams(clusters, antennas)
    for n in range(subcarriers):
        for user in served:
            steering.regularisation[user] = regularisation[n, user]
            for rrh in range(rrhs):
                copy_into(steering.channel[user, rrh], channel[n, user, rrh])
        start_afresh(steering)
        steer(steering, served, beams)
        for user in served:
            for member, rrh in enumerate(rrhs_of(clusters, clusters.of_user[user])):
                copy_into(precoders[n, user, rrh], beams.weights[user, member * antennas : (member + 1) * antennas])
