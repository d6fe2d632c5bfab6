"""From weights to an allocation, RBG by RBG. Users are chosen once for an RBG, and beams are made for each PRB."""

import numpy as np

from nodes.allocators.baselines.demands import limit_to_queues
from nodes.allocators.baselines.receiver import BaselineReceiver, rate_bps_at
from nodes.allocators.mu_mimo.beams import Steering, UserBeams, new_beams, new_steering, set_powers, start_afresh, steer
from nodes.allocators.mu_mimo.choice import Choice, choose_users, new_choice
from nodes.allocators.mu_mimo.clusters import Clusters, group_of, rrhs_of
from nodes.allocators.mu_mimo.csi import ScaledCsi, load_prb, prbs_of
from nodes.allocators.mu_mimo.hearing import listen, new_hearing, sinr_on, start_listening
from nodes.allocators.mu_mimo.lists import contains, items_of
from nodes.allocators.mu_mimo.pairs import add_partners
from nodes.allocators.mu_mimo.task import Outlook, Task
from nodes.runtime.compiled import compiled, compiled_inline, compiled_step
from protocols.allocation import NOBODY, Arrays, Layers
from protocols.arrays import Fields, Floats, Ints, Precoders


@compiled
def serve_in_beams(
    csi_fields: Fields,
    cluster_fields: Fields,
    outlook_fields: Fields,
    receiver_fields: Fields,
    serving_rrh: Ints,
    wanted_bps: Floats,
    weights: Floats,
    noma: bool,
    noise_w: float,
    arrays: Arrays,
    precoder: Precoders,
) -> None:
    """Fill the allocation's arrays and its precoder. The first six arguments are those of a `Survey`."""
    layers = Layers(*arrays)
    csi = ScaledCsi(*csi_fields)
    clusters = Clusters(*cluster_fields)
    task = Task(csi, Outlook(*outlook_fields), BaselineReceiver(*receiver_fields), weights, layers.user.shape[1])
    antennas = csi.channel.shape[3]
    slots = min(task.layers, _users_of_largest_group(clusters))
    steering = new_steering(clusters, antennas, slots)
    choice = new_choice(clusters, antennas, slots)
    beams = new_beams(clusters, antennas)
    hearing = new_hearing(clusters, task.layers)
    all_listeners = np.empty(len(weights), np.int64)
    lacking_bps = wanted_bps.copy()

    for rbg in range(csi.link_gains.shape[1]):
        count = choose_users(task, steering, rbg, lacking_bps, choice)
        if count == 0:
            continue
        listeners = all_listeners[: _list_listeners(choice, noma, all_listeners)]
        owners = listeners[:count]
        start_listening(csi, clusters, owners, listeners, hearing)

        first, stop = prbs_of(csi, rbg)
        for n in range(first, stop):
            for user in listeners:
                load_prb(csi, user, n, steering.channel[user])
            _make_beams(steering, choice, beams)
            listen(steering, beams, owners, csi.coherence[n], stop - first, hearing)
            for layer, owner in enumerate(owners):
                layers.user[n, layer] = owner
                layers.rrh[n, layer] = serving_rrh[owner]
                layers.power_w[n, layer] = noise_w * _write_beam(csi, clusters, beams, owner, precoder[n, layer])

        for layer, owner in enumerate(owners):
            if not task.outlook.is_resent[owner, rbg]:  # a retransmission carries no new bits
                sinr = sinr_on(csi, clusters, owners, hearing, owner, layer)
                layers.rate_bps[first:stop, layer] = rate_bps_at(sinr, task.receiver)
        if noma:
            add_partners(task, clusters, rbg, owners, listeners[count:], hearing, layers, precoder)
        for layer, user in enumerate(layers.user[first]):
            if user != NOBODY:
                lacking_bps[user] -= (stop - first) * layers.rate_bps[first, layer]
    limit_to_queues(layers, wanted_bps)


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
    groups = len(choice.value)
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


@compiled_step
def _make_beams(steering: Steering, choice: Choice, beams: UserBeams) -> None:
    start_afresh(steering)
    for group in range(len(choice.value)):
        users = items_of(choice.chosen, group)
        if len(users) > 0:
            steer(steering, users, beams)
            set_powers(steering.clusters, users, beams, choice.loads)


@compiled_step
def _write_beam(csi: ScaledCsi, clusters: Clusters, beams: UserBeams, user: int, precoder: Precoders) -> float:
    """Fill in `precoder[antenna]`, and return its power over the noise. Each RRH has its own unit of power."""
    rrhs = rrhs_of(clusters, clusters.of_user[user])
    antennas = csi.channel.shape[3]
    mean_snr = 0.0
    for member, rrh in enumerate(rrhs):
        mean_snr += beams.shares[user, member] * csi.full_snr[rrh]
    if mean_snr > 0:
        for member, rrh in enumerate(rrhs):
            factor = np.sqrt(csi.full_snr[rrh] / mean_snr)
            weights = beams.weights[user, member * antennas :]
            part = precoder[rrh * antennas :]
            for antenna in range(antennas):
                part[antenna] = factor * weights[antenna]
    return float(beams.power[user] * mean_snr)
