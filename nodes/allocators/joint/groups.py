"""A group is all the layers of one subcarrier, however many. Each user in it may cancel one other layer.

Every decoding stage is a row of the `coupling` matrix C. The stage's layer j passes it with an SINR, over the gap, of
p[j] / (C[row] . p + C[row, size]). Row i is user i's own stage, and row size + i the one in which it decodes the
layer that it cancels.
"""

import math
from typing import Any, NamedTuple, TypeAlias

import numpy as np
from numpy.typing import NDArray

from nodes.allocators.joint.problem import Rules
from nodes.runtime.compiled import compiled_inline, compiled_phase, compiled_step
from protocols.allocation import NOBODY, Arrays
from protocols.arrays import Floats, Ints

NO_LAYER = -1
_ORDER_MARGIN = 1 + 1e-6  # a user cancels its strongest interferer, so there must be no tie
_LEAST_PIVOT = 1e-9

Member: TypeAlias = Any  # one record of MEMBER
Group: TypeAlias = NDArray[Any]  # [layer] of MEMBER, none of them empty
Groups: TypeAlias = NDArray[Any]  # [subcarrier, layer] of MEMBER, the empty layers last

MEMBER = np.dtype(
    [
        ("user", np.int32),
        ("rrh", np.int32),
        ("cancels", np.int32),  # a layer of the group, or NO_LAYER
        ("stage", np.int32),  # the row that sets the rate
        ("power_w", np.float64),
        ("rate", np.float64),
        ("noise_w", np.float64),  # at that stage: the power over the SINR
        ("mu_w", np.float64),  # what one more nat is worth
    ]
)


class Plan(NamedTuple):
    """A valid allocation. Its `loss` is the `shedding_loss`."""

    loss: float
    power_w: float
    groups: Groups


def empty_groups(subcarriers: int, layers: int) -> Groups:
    """A band on which nothing is sent."""
    groups = np.zeros((subcarriers, layers), MEMBER)
    groups["user"] = NOBODY
    return groups


@compiled_inline
def occupied(layers: Group) -> Group:
    """The group in one row of `Groups`."""
    return layers[: _size(layers)]


@compiled_step
def _size(layers: Group) -> int:
    size = 0
    while size < len(layers) and layers[size].user != NOBODY:
        size += 1
    return size


@compiled_phase
def copy_group(group: Group, target: Group) -> int:
    """Copy a group, and empty the rest of `target`. Returns its size."""
    return copy_without(group, NO_LAYER, target)


@compiled_phase
def copy_without(group: Group, left_out: int, target: Group) -> int:
    """As `copy_group`, less one layer or NO_LAYER. `target` may be the group's own row."""
    size = 0
    for i in range(len(group)):
        if i != left_out:
            target[size] = group[i]
            if left_out != NO_LAYER and target[size].cancels >= left_out:
                target[size].cancels = NO_LAYER if target[size].cancels == left_out else target[size].cancels - 1
            size += 1
    for i in range(size, len(target)):
        target[i].user = NOBODY
    return size


@compiled_phase
def couple(signal: Floats, expected: Floats, group: Group, rules: Rules, coupling: Floats) -> bool:
    """Fill in the coupling matrix. False if a link is dead, or two layers share in a way that is switched off."""
    size = len(group)
    for i in range(size):
        member = group[i]
        for row, wanted in ((i, i), (size + i, np.int64(member.cancels))):
            if wanted == NO_LAYER:
                continue
            rrh = group[wanted].rrh
            if signal[member.user, rrh] == 0:
                return False
            coupling[row, size] = floor_w = rules.snr_gap / signal[member.user, rrh]
            for j in range(size):  # layers from one RRH fade together
                coupling[row, j] = (
                    rules.snr_gap if group[j].rrh == rrh else floor_w * expected[member.user, group[j].rrh]
                )
            coupling[row, wanted] = rules.error
        if member.cancels != NO_LAYER:
            coupling[i, member.cancels] *= rules.sic_residue
        for j in range(i):
            if not _may_share(member.rrh == group[j].rrh, (member.cancels == j) + (group[j].cancels == i), rules):
                return False
    return True


@compiled_step
def _may_share(one_rrh: bool, cancellations: int, rules: Rules) -> bool:
    if cancellations == 0:
        return rules.reuse and not one_rrh
    return cancellations == 1 and (rules.sic_one_rrh if one_rrh else rules.sic_two_rrhs)


@compiled_step
def noise_w(group: Group, coupling: Floats, row: int) -> float:
    """The noise and interference of one stage, as the power that would give an SINR of 1."""
    total_w = coupling[row, len(group)]
    for j in range(len(group)):
        total_w += coupling[row, j] * group[j].power_w
    return float(total_w)


@compiled_step
def power_order(group: Group, coupling: Floats, i: int, rules: Rules) -> tuple[int, float]:
    """(j, ratio): the layer that user i cancels arrives the strongest if it has that ratio to layer j's power."""
    row = len(group) + i
    rival = i
    strongest_w = 0.0
    for j in range(len(group)):
        if j != group[i].cancels and coupling[row, j] * group[j].power_w > strongest_w:
            rival = j
            strongest_w = coupling[row, j] * group[j].power_w
    return rival, coupling[row, rival] * _ORDER_MARGIN / rules.snr_gap


@compiled_phase
def set_least_powers(group: Group, coupling: Floats, rules: Rules, system: Floats) -> bool:
    """Give the layers the least powers that carry their rates. False, with the powers spoilt, if none do.

    Each power is the highest of a few linear functions of the others. Policy iteration solves with one function for
    each, and takes in the most violated until none is. `system` needs twice as many rows as the group has layers.
    """
    size = len(group)
    for j in range(size):
        _require_stage(group, coupling, j, j, system)
    for _ in range(2 * size + 2):
        if not _solve_policy(group, system):
            return False
        settled = True
        for j in range(size):
            needed_w = group[j].power_w * (1 + 1e-9)
            for i in range(size):
                if group[i].cancels != j:
                    continue
                rival, ratio = power_order(group, coupling, i, rules)
                for_order_w = ratio * group[rival].power_w
                for_stage_w = math.expm1(group[j].rate) * noise_w(group, coupling, size + i)
                if max(for_order_w, for_stage_w) > needed_w:
                    needed_w = max(for_order_w, for_stage_w)
                    settled = False
                    _require_stage(group, coupling, j, size + i, system)
                    for column in range(size + 1 if for_order_w > for_stage_w else 0):
                        system[size + j, column] = ratio if column == rival else 0.0
            if math.expm1(group[j].rate) * noise_w(group, coupling, j) > needed_w * (1 + 1e-9):
                settled = False
                _require_stage(group, coupling, j, j, system)
        if settled:
            return True
    return False


@compiled_step
def _require_stage(group: Group, coupling: Floats, j: int, row: int, system: Floats) -> None:
    sinr = math.expm1(group[j].rate)
    for column in range(len(group) + 1):
        system[len(group) + j, column] = sinr * coupling[row, column]


@compiled_step
def _solve_policy(group: Group, system: Floats) -> bool:
    """Solve p = A p + b, which the lower half of `system` holds. Positive powers exist if every pivot is positive."""
    size = len(group)
    for i in range(size):
        for column in range(size + 1):
            system[i, column] = system[size + i, column]
        for j in range(i):
            for column in range(j + 1, size + 1):
                system[i, column] += system[i, j] * system[j, column]
        pivot = 1 - system[i, i]
        if not pivot > _LEAST_PIVOT:
            return False
        for column in range(i + 1, size + 1):
            system[i, column] /= pivot
    for i in range(size - 1, -1, -1):
        group[i].power_w = system[i, size]
        for j in range(i + 1, size):
            group[i].power_w += system[i, j] * group[j].power_w
    return True


@compiled_phase
def add_up_powers(groups: Groups, drawn_w: Floats) -> None:
    """Fill in each RRH's power."""
    for rrh in range(len(drawn_w)):
        drawn_w[rrh] = 0.0
    for n in range(len(groups)):
        for member in occupied(groups[n]):
            drawn_w[member.rrh] += member.power_w


@compiled_phase
def write_out(groups: Groups, users: Ints, bps_per_nat: float, out: Arrays) -> None:
    """Fill an empty allocation's arrays. `users` gives each user's number in the cell."""
    user, rrh, power_w, rate_bps, cancels = out
    for n in range(len(groups)):
        for layer in range(_size(groups[n])):
            member = groups[n, layer]
            user[n, layer] = users[member.user]
            rrh[n, layer] = member.rrh
            cancels[n, layer] = member.cancels != NO_LAYER
            power_w[n, layer] = member.power_w
            rate_bps[n, layer] = member.rate * bps_per_nat


@compiled_phase
def renumber(groups: Groups, numbers: Ints) -> None:
    """Give each user its new number, and take out those whose new number is NOBODY."""
    for n in range(len(groups)):
        for layer in range(_size(groups[n]) - 1, -1, -1):
            if numbers[groups[n, layer].user] == NOBODY:
                copy_without(occupied(groups[n]), layer, groups[n])
            else:
                groups[n, layer].user = numbers[groups[n, layer].user]
