"""What a search returns. A group is all the layers of one subcarrier, however many, and a plan has one for each."""

from typing import Any, NamedTuple, TypeAlias

import numpy as np
from numpy.typing import NDArray

from nodes.runtime.compiled import compiled_inline, compiled_phase, compiled_step
from protocols.allocation import NOBODY, Arrays, Layers
from protocols.arrays import Floats, Ints

NO_LAYER = -1

Member: TypeAlias = Any  # one record of MEMBER
Group: TypeAlias = NDArray[Any]  # [layer] of MEMBER, none of them empty
Groups: TypeAlias = NDArray[Any]  # [subcarrier, layer] of MEMBER, the empty layers last

MEMBER = np.dtype(
    [
        ("user", np.int32),  # NOBODY on an empty layer
        ("rrh", np.int32),
        ("cancels", np.int32),  # the layer of the group that its user cancels, or NO_LAYER
        ("stage", np.int32),  # the decoding stage that limits the rate: see `groups.coupling`
        ("power_w", np.float64),
        ("rate", np.float64),
        ("noise_w", np.float64),  # at that stage: the power over the SINR
        ("mu_w", np.float64),  # what one more nat is worth
    ]
)


class Plan(NamedTuple):
    """A valid allocation. Its `loss` is the `shedding_loss`, or infinite if the search failed."""

    loss: float
    power_w: float
    groups: Groups

    @property
    def rank(self) -> tuple[float, float]:
        """The lower, the better: rates come first, and then power."""
        return self.loss, self.power_w


def empty_groups(subcarriers: int, layers: int) -> Groups:
    """A band on which nothing is sent."""
    groups = np.zeros((subcarriers, layers), MEMBER)
    groups["user"] = NOBODY
    return groups


def members_of(groups: Groups) -> Group:
    """A copy of every layer that is not empty, in one list."""
    members: Group = groups[groups["user"] != NOBODY]
    return members


@compiled_inline
def occupied(layers: Group) -> Group:
    """The group in one row of `Groups`."""
    return layers[: size_of(layers)]


@compiled_step
def size_of(layers: Group) -> int:
    """How many layers of one row of `Groups` are not empty."""
    size = 0
    while size < len(layers) and layers[size].user != NOBODY:
        size += 1
    return size


@compiled_step
def is_member(group: Group, user: int) -> bool:
    """Whether the user has a layer in the group."""
    for layer in range(len(group)):  # noqa: SIM110 - Numba compiles no generator
        if group[layer].user == user:
            return True
    return False


@compiled_step
def layer_from(group: Group, rrh: int) -> int:
    """The group's first layer from that RRH, or NO_LAYER."""
    for layer in range(len(group)):
        if group[layer].rrh == rrh:
            return layer
    return NO_LAYER


@compiled_step
def copy_group(group: Group, target: Group) -> int:
    """Copy a group, and empty the rest of `target`. Returns its size."""
    for i in range(len(group)):
        target[i] = group[i]
    for i in range(len(group), len(target)):
        target[i].user = NOBODY
    return len(group)


@compiled_phase
def copy_without(group: Group, left_out: int, target: Group) -> int:
    """As `copy_group`, less one layer or NO_LAYER. `target` may be the group's own row."""
    size = 0
    for i in range(len(group)):
        if i == left_out:
            continue
        target[size] = group[i]
        member = target[size]
        if member.cancels == left_out:
            member.cancels = NO_LAYER
        elif NO_LAYER < left_out < member.cancels:
            member.cancels -= 1
        size += 1
    for i in range(size, len(target)):
        target[i].user = NOBODY
    return size


@compiled_phase
def add_up_powers(groups: Groups, rrh_power_w: Floats) -> None:
    """Fill in each RRH's power."""
    for rrh in range(len(rrh_power_w)):
        rrh_power_w[rrh] = 0.0
    for n in range(len(groups)):
        for member in occupied(groups[n]):
            rrh_power_w[member.rrh] += member.power_w


@compiled_phase
def write_out(groups: Groups, users: Ints, bps_per_nat: float, arrays: Arrays) -> None:
    """Fill an empty allocation's arrays. `users` gives each user's number in the cell."""
    layers = Layers(*arrays)
    for n in range(len(groups)):
        for layer in range(size_of(groups[n])):
            member = groups[n, layer]
            layers.user[n, layer] = users[member.user]
            layers.rrh[n, layer] = member.rrh
            layers.cancels[n, layer] = member.cancels != NO_LAYER
            layers.power_w[n, layer] = member.power_w
            layers.rate_bps[n, layer] = member.rate * bps_per_nat


@compiled_phase
def renumber(groups: Groups, numbers: Ints) -> None:
    """Give each user its new number, and take out those whose new number is NOBODY."""
    for n in range(len(groups)):
        for layer in range(size_of(groups[n]) - 1, -1, -1):
            member = groups[n, layer]
            if numbers[member.user] == NOBODY:
                copy_without(occupied(groups[n]), layer, groups[n])
            else:
                member.user = numbers[member.user]
