"""MRT, ZF and MMSE beams, built up one user at a time, and the powers that keep each RRH's cap.

With h[i] the row of user i's channel from the antennas of user k's cluster, user k's beam lies along

    w[k] = P h[k]^H          P = (I + sum over i of h[i]^H h[i] / a[i])^-1

The sum is over the users who share an RRH with k. The regularisation a[i] is infinite for MRT, tends to 0 for ZF, and
is user i's noise over a layer's power for MMSE. As user j joins, the Sherman-Morrison formula gives

    t = P h[j]^H          s = 1 / (a[j] + h[j] t)          P -= s t t^H          w[k] -= s t (h[j] w[k])

So P is never formed: each cluster keeps its vectors t. That is quick also where there are far more antennas than users.
"""

from typing import NamedTuple

import numpy as np

from nodes.allocators.mu_mimo.clusters import Clusters, rrhs_of, share_an_rrh
from nodes.runtime.compiled import compiled_inline, compiled_step
from protocols.allocation import NOBODY
from protocols.arrays import Floats, Ints, Precoders

REGULARISATION_FACTORS = {"mrt": np.inf, "zf": 0.0, "mmse": 1.0}  # each precoder's a, over MMSE's
_LEAST_REGULARISATION = 1e-9  # of a user's gain. It keeps ZF finite where users cannot be told apart.


class Steering(NamedTuple):
    """What the beams of one subcarrier are made from. A *slot* is a user's place in the order of joining its group.

    Attributes:
        channel: [user, rrh, antenna]
        regularisation: [user] a.
        vectors: [cluster, slot, member * antenna] t.
        scales: [cluster, slot] s; 0 where the user need not be avoided.
        made_for: [cluster, slot] The user whose t and s those are, or -1.
        row: [member * antenna] Scratch for one h.
    """

    clusters: Clusters
    channel: Precoders
    regularisation: Floats
    vectors: Precoders
    scales: Floats
    made_for: Ints
    row: Precoders


class UserBeams(NamedTuple):
    """One beam for each user, over the RRHs of its cluster.

    Attributes:
        weights: [user, member * antenna]
        shares: [user, member] Each RRH's share of the beam's power.
        power: [user] In units of what an RRH may spend on a subcarrier.
    """

    weights: Precoders
    shares: Floats
    power: Floats


@compiled_inline
def new_steering(clusters: Clusters, antennas: int, slots: int) -> Steering:
    """For groups of up to `slots` users. The caller fills in the channel and the regularisation."""
    users = len(clusters.of_user)
    count, members = clusters.rrhs.shape
    return Steering(
        clusters,
        np.zeros((users, len(clusters.group_of_rrh), antennas), np.complex128),
        np.zeros(users),
        np.empty((count, slots, members * antennas), np.complex128),
        np.empty((count, slots)),
        np.full((count, slots), NOBODY),
        np.empty(members * antennas, np.complex128),
    )


@compiled_inline
def new_beams(clusters: Clusters, antennas: int) -> UserBeams:
    """With nothing in them yet."""
    users = len(clusters.of_user)
    members = clusters.rrhs.shape[1]
    return UserBeams(np.zeros((users, members * antennas), np.complex128), np.zeros((users, members)), np.zeros(users))


@compiled_step
def start_afresh(steering: Steering) -> None:
    """Call it when the channel has changed."""
    steering.made_for[:] = NOBODY


@compiled_step
def steer(steering: Steering, users: Ints, beams: UserBeams) -> None:
    """Make the weights and the shares of these users."""
    for slot in range(len(users)):
        add_beam(steering, users[: slot + 1], beams)
    for user in users:
        normalise(steering.clusters, user, beams)


@compiled_step
def add_beam(steering: Steering, users: Ints, beams: UserBeams) -> None:
    """The last of `users` joins the others, who have their beams. The weights that change lose their unit norm."""
    clusters = steering.clusters
    newest_slot = len(users) - 1
    newcomer = users[newest_slot]
    for user in users:
        if not share_an_rrh(clusters, user, newcomer):
            continue
        cluster = clusters.of_user[user]
        for slot in range(len(users)):
            if steering.made_for[cluster, slot] != users[slot]:
                _make_vector(steering, cluster, slot, users[slot])
        vector = steering.vectors[cluster, newest_slot]
        weights = beams.weights[user]
        if user == newcomer:
            copy_into(weights, vector)
        else:
            _fill_row(steering, cluster, newcomer)
            _subtract(weights, steering.scales[cluster, newest_slot] * dot(steering.row, weights), vector)


@compiled_step
def normalise(clusters: Clusters, user: int, beams: UserBeams) -> None:
    """Give a beam's weights unit norm, and fill in its shares. Where the user has no path, all stay 0."""
    weights = beams.weights[user]
    shares = beams.shares[user]
    antennas = len(weights) // len(shares)
    total = 0.0
    for member in range(clusters.size[clusters.of_user[user]]):
        shares[member] = squared_norm(weights[member * antennas : (member + 1) * antennas])
        total += shares[member]
    if total > 0:
        for member in range(len(shares)):
            shares[member] /= total
        factor = 1 / np.sqrt(total)
        for index in range(len(weights)):
            weights[index] *= factor


@compiled_step
def set_powers(clusters: Clusters, users: Ints, beams: UserBeams, loads: Floats) -> None:
    """An RRH's load is the sum of its shares of all beams. A beam's power is 1 over the highest load in its cluster.

    So no RRH spends more than 1, and an RRH that serves its users alone splits that evenly. `loads[rrh]` is filled in
    for the RRHs of these users.
    """
    for user in users:
        for rrh in rrhs_of(clusters, clusters.of_user[user]):
            loads[rrh] = 0.0
    for user in users:
        for member, rrh in enumerate(rrhs_of(clusters, clusters.of_user[user])):
            loads[rrh] += beams.shares[user, member]
    for user in users:
        highest_load = 0.0
        for member, rrh in enumerate(rrhs_of(clusters, clusters.of_user[user])):
            if beams.shares[user, member] > 0:
                highest_load = max(highest_load, loads[rrh])
        beams.power[user] = 1 / highest_load if highest_load > 0 else 0.0


@compiled_step
def _make_vector(steering: Steering, cluster: int, slot: int, user: int) -> None:
    """t and s of a user who joins in this slot, from those of the earlier slots."""
    clusters = steering.clusters
    steering.made_for[cluster, slot] = user
    steering.scales[cluster, slot] = 0.0
    if not clusters.overlap[cluster, clusters.of_user[user]]:
        return
    _fill_row(steering, cluster, user)
    row = steering.row
    vector = steering.vectors[cluster, slot]
    for index in range(len(row)):
        vector[index] = np.conj(row[index])
    gain = squared_norm(row)
    if gain == 0:
        return
    for earlier in range(slot):
        if steering.scales[cluster, earlier] > 0:
            other = steering.vectors[cluster, earlier]
            _subtract(vector, steering.scales[cluster, earlier] * np.conj(dot(row, other)), other)
    regularisation = max(steering.regularisation[user], _LEAST_REGULARISATION * gain)
    steering.scales[cluster, slot] = 1 / (regularisation + max(dot(row, vector).real, 0.0))


@compiled_step
def _fill_row(steering: Steering, cluster: int, user: int) -> None:
    """With the user's channel from the cluster's antennas. If the cluster is smaller than others, the rest is 0."""
    antennas = steering.channel.shape[2]
    for member, rrh in enumerate(steering.clusters.rrhs[cluster]):
        part = steering.row[member * antennas :]
        for antenna in range(antennas):
            part[antenna] = 0 if rrh == NOBODY else steering.channel[user, rrh, antenna]


@compiled_step
def dot(channel: Precoders, weights: Precoders) -> complex:
    """Over the antennas of `channel`, with no conjugate."""
    total = 0j
    for antenna in range(len(channel)):
        total += channel[antenna] * weights[antenna]
    return total


@compiled_step
def squared_norm(vector: Precoders) -> float:
    """The sum of the squared magnitudes."""
    total = 0.0
    for index in range(len(vector)):
        total += vector[index].real ** 2 + vector[index].imag ** 2
    return total


@compiled_step
def copy_into(target: Precoders | Floats, source: Precoders | Floats) -> None:
    """Unlike the assignment of a slice, it allocates nothing."""
    for index in range(len(source)):
        target[index] = source[index]


@compiled_step
def _subtract(target: Precoders, factor: complex, source: Precoders) -> None:
    for index in range(len(target)):
        target[index] -= factor * source[index]
