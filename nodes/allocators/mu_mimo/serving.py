"""From weights to an allocation, RBG by RBG. Users are chosen once for an RBG, and beams are made for each PRB."""

from typing import NamedTuple

import numpy as np

from nodes.allocators.baselines.demands import limit_to_queues
from nodes.allocators.baselines.receiver import BaselineReceiver, rate_bps_at
from nodes.allocators.mu_mimo.answer import Answer, write_beam
from nodes.allocators.mu_mimo.beams import Steering, UserBeams, new_beams, new_steering, set_powers, start_afresh, steer
from nodes.allocators.mu_mimo.choice import Choice, choose_users, new_choice
from nodes.allocators.mu_mimo.clusters import Clusters, group_of
from nodes.allocators.mu_mimo.csi import ScaledCsi, load_prb, prbs_of
from nodes.allocators.mu_mimo.hearing import Hearing, listen, new_hearing, sinr_on, start_listening
from nodes.allocators.mu_mimo.lists import contains, items_of
from nodes.allocators.mu_mimo.pairs import add_partners
from nodes.allocators.mu_mimo.task import Outlook, Task
from nodes.runtime.compiled import compiled_inline, compiled_part, compiled_simd, compiled_step
from protocols.allocation import NOBODY, Arrays, Layers
from protocols.arrays import Fields, Floats, Ints, Precoders

_LISTENING_STEP_PRBS = 2  # the next PRB tells little more of the RBG's mean SINR


class _Workspace(NamedTuple):
    steering: Steering
    choice: Choice
    beams: UserBeams
    hearing: Hearing
    listeners: Ints
    all_rrhs: Ints


@compiled_simd
def serve_in_beams(
    csi_fields: Fields,
    cluster_fields: Fields,
    outlook_fields: Fields,
    receiver_fields: Fields,
    serving_rrh: Ints,
    wanted_bps: Floats,
    full_power_w: Floats,
    weights: Floats,
    noma: bool,
    arrays: Arrays,
) -> tuple[Ints, Precoders]:
    """Fill an allocation's arrays, and return its precoders. The first seven arguments are those of a `Survey`."""
    layers = Layers(*arrays)
    csi = ScaledCsi(*csi_fields)
    clusters = Clusters(*cluster_fields)
    subcarriers, depth = layers.user.shape
    antennas = csi.channel.shape[3]
    task = Task(csi, Outlook(*outlook_fields), BaselineReceiver(*receiver_fields), serving_rrh, weights, depth)
    slots = min(depth, _users_of_largest_group(clusters))
    workspace = _Workspace(
        new_steering(clusters, antennas, slots),
        new_choice(clusters, antennas, slots),
        new_beams(clusters, antennas),
        new_hearing(clusters, depth),
        np.empty(len(weights), np.int64),
        np.arange(len(full_power_w)),
    )
    beam_weights = np.empty((subcarriers, depth, clusters.rrhs.shape[1] * antennas), np.complex128)
    answer = Answer(layers, np.empty((subcarriers, depth), np.int64), beam_weights, full_power_w)

    lacking_bps = wanted_bps.copy()
    for rbg in range(csi.link_gains.shape[1]):
        _serve_rbg(task, rbg, noma, lacking_bps, workspace, answer)
    limit_to_queues(layers, wanted_bps)
    return answer.cluster, answer.weights


@compiled_part
def _serve_rbg(task: Task, rbg: int, noma: bool, lacking_bps: Floats, workspace: _Workspace, answer: Answer) -> None:
    """Each chosen user *owns* one layer of the RBG. What is sent is taken off `lacking_bps[user]`."""
    steering, choice, beams, hearing, listeners, all_rrhs = workspace
    clusters = steering.clusters
    csi = task.csi
    layers = answer.layers
    count = choose_users(task, steering, rbg, lacking_bps, choice)
    if count == 0:
        return
    listeners = listeners[: _list_listeners(choice, noma, listeners)]
    owners = listeners[:count]
    start_listening(csi, clusters, owners, listeners, hearing)

    first, stop = prbs_of(csi, rbg)
    heard_prbs = len(range(first, stop, _LISTENING_STEP_PRBS))
    for n in range(first, stop):
        _make_beams(csi, n, steering, choice, beams)
        for layer, owner in enumerate(owners):
            write_beam(clusters, beams, owner, n, layer, answer)
        if (n - first) % _LISTENING_STEP_PRBS == 0:
            for user in listeners:
                load_prb(csi, user, n, all_rrhs, steering.channel[user])
            listen(steering, beams, owners, listeners, csi.coherence[n], heard_prbs, hearing)

    for layer, owner in enumerate(owners):
        rate_bps = 0.0  # a retransmission carries no new bits
        if not task.outlook.is_resent[owner, rbg]:
            rate_bps = rate_bps_at(sinr_on(csi, clusters, owners, hearing, owner, layer), task.receiver)
        for n in range(first, stop):
            layers.rrh[n, layer] = task.serving_rrh[owner]
            layers.rate_bps[n, layer] = rate_bps
    if noma:
        add_partners(task, clusters, rbg, owners, listeners[count:], hearing, answer)
    for layer, user in enumerate(layers.user[first]):
        if user != NOBODY:
            lacking_bps[user] -= (stop - first) * layers.rate_bps[first, layer]


@compiled_inline
def _users_of_largest_group(clusters: Clusters) -> int:
    users_of = np.zeros(len(clusters.group_of_rrh), np.int64)
    most = 0
    for user, cluster in enumerate(clusters.of_user):
        if cluster != NOBODY:
            group = group_of(clusters, user)
            users_of[group] += 1
            most = max(most, users_of[group])
    return most


@compiled_step
def _list_listeners(choice: Choice, noma: bool, listeners: Ints) -> int:
    """List the chosen users; and with NOMA, after them, the other candidates. Returns how many that is."""
    groups = len(choice.proposed)
    count = 0
    for group in range(groups):
        for user in items_of(choice.chosen, group):
            listeners[count] = user
            count += 1
    if noma:
        for group in range(groups):
            for user in items_of(choice.candidates, group):
                if not contains(choice.chosen, group, user):
                    listeners[count] = user
                    count += 1
    return count


@compiled_part
def _make_beams(csi: ScaledCsi, n: int, steering: Steering, choice: Choice, beams: UserBeams) -> None:
    """For the chosen users, on one PRB."""
    start_afresh(steering)
    for group in range(len(choice.proposed)):
        users = items_of(choice.chosen, group)
        for user in users:
            load_prb(csi, user, n, items_of(choice.rrhs, group), steering.channel[user])
        steer(steering, users, beams)
        set_powers(steering.clusters, users, beams, choice.loads)
