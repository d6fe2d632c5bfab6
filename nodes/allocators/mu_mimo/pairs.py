"""NOMA in a beam: a second user joins the beam's owner wherever that raises the weighted rate.

The two split the beam's power as in `proportional-fair-noma`. The beam and its power stay, so nobody else is harmed.
"""

from nodes.allocators.baselines.receiver import Split, best_split
from nodes.allocators.mu_mimo.answer import Answer, copy_beam
from nodes.allocators.mu_mimo.clusters import Clusters, share_an_rrh
from nodes.allocators.mu_mimo.csi import prbs_of
from nodes.allocators.mu_mimo.hearing import Hearing, sinr_on, strongest_interferer
from nodes.allocators.mu_mimo.task import Task
from nodes.runtime.compiled import compiled_part, compiled_step
from protocols.allocation import NOBODY
from protocols.arrays import Ints

_JUST_ABOVE = 1 + 1e-9


@compiled_part
def add_partners(
    task: Task,
    clusters: Clusters,
    rbg: int,
    owners: Ints,
    others: Ints,
    hearing: Hearing,
    answer: Answer,
) -> None:
    """Each beam of new data in turn takes its best partner among `others`, while there are layers left.

    A user who is taken is struck off `others`.
    """
    first, stop = prbs_of(task.csi, rbg)
    free_layer = len(owners)
    for layer, owner in enumerate(owners):
        if free_layer == task.layers:
            return
        if task.outlook.is_resent[owner, rbg]:
            continue
        alone_bps = answer.layers.rate_bps[first, layer]
        near, far, split = _best_pair(task, clusters, owners, others, hearing, layer, alone_bps)
        if near == NOBODY:
            continue
        for index in range(len(others)):
            if others[index] in (near, far):
                others[index] = NOBODY
        for n in range(first, stop):
            _superpose(near, far, split, n, layer, free_layer, answer)
        free_layer += 1


@compiled_step
def _best_pair(
    task: Task,
    clusters: Clusters,
    owners: Ints,
    others: Ints,
    hearing: Hearing,
    layer: int,
    alone_bps: float,
) -> tuple[int, int, Split]:
    """The near user, the far user, and their split. The users are -1 if no pair beats the owner alone."""
    weights = task.weights
    owner = owners[layer]
    owner_sinr = sinr_on(task.csi, clusters, owners, hearing, owner, layer)
    best = (NOBODY, NOBODY, Split(0.0, 0.0, 0.0))
    highest = weights[owner] * alone_bps * _JUST_ABOVE
    for partner in others:
        if partner == NOBODY or not share_an_rrh(clusters, owner, partner):
            continue
        partner_sinr = sinr_on(task.csi, clusters, owners, hearing, partner, layer)
        near, far = (partner, owner) if partner_sinr > owner_sinr else (owner, partner)
        near_sinr = max(owner_sinr, partner_sinr)
        far_sinr = min(owner_sinr, partner_sinr)
        split = best_split(near_sinr, far_sinr, weights[near], weights[far], task.receiver)
        weighted_bps = weights[near] * split.near_bps + weights[far] * split.far_bps
        is_better = split.near_share > 0 and weighted_bps > highest
        if is_better and _is_strongest(task, clusters, owners, hearing, near, layer, 1 - split.near_share):
            best = (near, far, split)
            highest = weighted_bps
    return best


@compiled_step
def _is_strongest(
    task: Task, clusters: Clusters, owners: Ints, hearing: Hearing, near: int, layer: int, far_share: float
) -> bool:
    """The near user cancels the strongest layer that it hears, so that must be the far user's."""
    far_layer_power = far_share * hearing.heard[near, layer] / task.csi.margins[near]
    return bool(far_layer_power > strongest_interferer(task.csi, clusters, owners, hearing, near, layer))


@compiled_step
def _superpose(near: int, far: int, split: Split, n: int, near_layer: int, far_layer: int, answer: Answer) -> None:
    """The near user takes the beam's layer, and the far user a copy of it."""
    copy_beam(answer, n, near_layer, far_layer)
    layers = answer.layers
    power_w = layers.power_w[n, near_layer]
    layers.user[n, near_layer] = near
    layers.power_w[n, near_layer] = split.near_share * power_w
    layers.rate_bps[n, near_layer] = split.near_bps
    layers.cancels[n, near_layer] = 1

    layers.user[n, far_layer] = far
    layers.power_w[n, far_layer] = (1 - split.near_share) * power_w
    layers.rate_bps[n, far_layer] = split.far_bps
