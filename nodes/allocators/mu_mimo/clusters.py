"""A user's *cluster* is the RRHs that send its beam. Clusters that overlap, directly or through others, form a *group*.

If one RRH serves each user, then each RRH is a cluster and a group. In a cell-free network there is mostly one group.
"""

from typing import NamedTuple

import numpy as np

from nodes.runtime.compiled import compiled, compiled_inline, compiled_step
from protocols.allocation import NOBODY
from protocols.arrays import Fields, Flags, Ints


class Clusters(NamedTuple):
    """Users who have the same RRHs have the same cluster. A group has the number of one of its RRHs.

    Attributes:
        of_user: [user] -1 if no RRH serves it.
        rrhs: [cluster, member] In rising order. After the first `size[cluster]` they are -1.
        size: [cluster]
        overlap: [cluster, cluster] Whether two have an RRH in common.
        group_of_rrh: [rrh] -1 if it serves nobody.
    """

    of_user: Ints
    rrhs: Ints
    size: Ints
    overlap: Flags
    group_of_rrh: Ints


@compiled
def find_clusters(serves: Flags, most_rrhs: int) -> Fields:
    """The fields of `Clusters`, from `serves[user, rrh]`. No user has more than `most_rrhs`."""
    users, rrhs = serves.shape
    of_user = np.full(users, NOBODY)
    members = np.full((users, most_rrhs), NOBODY)
    size = np.zeros(users, np.int64)
    count = 0
    for user in range(users):
        size[count] = _list_members(serves[user], members[count])
        if size[count] > 0:
            of_user[user] = _first_equal_row(members, count)
            if of_user[user] == count:
                count += 1

    overlap = np.zeros((count, count), np.bool_)
    group_of_rrh = np.full(rrhs, NOBODY)
    for cluster in range(count):
        own = members[cluster, : size[cluster]]
        _merge_groups(own, group_of_rrh)
        for other in range(count):
            overlap[cluster, other] = _have_one_in_common(own, members[other])
    return of_user, members[:count], size[:count], overlap, group_of_rrh


@compiled_inline
def rrhs_of(clusters: Clusters, cluster: int) -> Ints:
    """[member]"""
    return clusters.rrhs[cluster, : clusters.size[cluster]]


@compiled_step
def group_of(clusters: Clusters, user: int) -> int:
    """Of a user who has a cluster."""
    return int(clusters.group_of_rrh[clusters.rrhs[clusters.of_user[user], 0]])


@compiled_step
def share_an_rrh(clusters: Clusters, user: int, other: int) -> bool:
    """Of two users who have clusters."""
    return bool(clusters.overlap[clusters.of_user[user], clusters.of_user[other]])


@compiled_step
def _list_members(serves: Flags, members: Ints) -> int:
    members[:] = NOBODY
    size = 0
    for rrh in range(len(serves)):
        if serves[rrh]:
            members[size] = rrh
            size += 1
    return size


@compiled_step
def _first_equal_row(members: Ints, last: int) -> int:
    for row in range(last):
        differences = 0
        for member in range(members.shape[1]):
            if members[row, member] != members[last, member]:
                differences += 1
        if differences == 0:
            return row
    return last


@compiled_step
def _have_one_in_common(rrhs: Ints, others: Ints) -> bool:
    for rrh in rrhs:
        for other in others:
            if rrh == other:
                return True
    return False


@compiled_step
def _merge_groups(rrhs: Ints, group_of_rrh: Ints) -> None:
    """Put these RRHs, and all that are in a group with one of them, into the group of the first."""
    for rrh in rrhs:
        if group_of_rrh[rrh] == NOBODY:
            group_of_rrh[rrh] = rrh
        joining = group_of_rrh[rrh]
        for other in range(len(group_of_rrh)):
            if group_of_rrh[other] == joining:
                group_of_rrh[other] = group_of_rrh[rrhs[0]]
