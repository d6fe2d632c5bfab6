"""How the layers of one group disturb each other. Each user decodes its own layer, and may first cancel one other.

Each such decoding is a stage. Stage i is the one in which layer i's user decodes its own layer, and `sic_stage` the one
in which it decodes the layer that it cancels. With the coupling matrix C, the layer j that a stage decodes has

    sinr = p[j] / (C[stage, FLOOR] + sum over layers l of C[stage, l] * p[l]).

In this folder that SINR includes the estimation error, so that rate = log(1 + sinr).
"""

import numpy as np

from nodes.allocators.joint.common.plan import NO_LAYER, Group
from nodes.allocators.joint.common.problem import Rules
from nodes.runtime.compiled import compiled_inline, compiled_phase, compiled_step
from protocols.arrays import Floats

FLOOR = -1  # the column after the layers'
_ORDER_MARGIN = 1 + 1e-6  # a user cancels its strongest interferer, so there must be no tie


def new_coupling(layers: int) -> Floats:
    """[stage, layer or FLOOR] Room for groups of up to that many layers."""
    return np.empty((2 * layers, layers + 1))


@compiled_step
def sic_stage(group: Group, i: int) -> int:
    """The stage in which layer i's user decodes the layer that it cancels."""
    return len(group) + i


@compiled_phase
def couple(signal: Floats, expected: Floats, group: Group, rules: Rules, coupling: Floats) -> bool:
    """Fill in the coupling matrix from one subcarrier's gains, which are [user, rrh].

    False if a link is dead, or two layers share in a way that is switched off.
    """
    for i in range(len(group)):
        member = group[i]
        for stage, decoded in ((i, i), (sic_stage(group, i), np.int64(member.cancels))):
            if decoded == NO_LAYER:
                continue
            rrh = group[decoded].rrh
            if signal[member.user, rrh] == 0:
                return False
            floor_w = rules.snr_gap / signal[member.user, rrh]
            coupling[stage, FLOOR] = floor_w
            for j in range(len(group)):
                if group[j].rrh == rrh:  # layers from one RRH fade together
                    coupling[stage, j] = rules.snr_gap
                else:
                    coupling[stage, j] = floor_w * expected[member.user, group[j].rrh]
            coupling[stage, decoded] = rules.error
        if member.cancels != NO_LAYER:
            coupling[i, member.cancels] *= rules.sic_residue
        for j in range(i):
            if not _may_share(member.rrh == group[j].rrh, member.cancels == j, group[j].cancels == i, rules):
                return False
    return True


@compiled_inline
def _may_share(one_rrh: bool, first_cancels: bool, second_cancels: bool, rules: Rules) -> bool:
    if first_cancels and second_cancels:  # groups have no mutual SIC
        return False
    if first_cancels or second_cancels:
        return rules.sic_one_rrh if one_rrh else rules.sic_two_rrhs
    return rules.reuse and not one_rrh


@compiled_step
def noise_w(group: Group, coupling: Floats, stage: int) -> float:
    """The noise and interference of one stage, as the power that would give an SINR of 1."""
    total_w = coupling[stage, FLOOR]
    for j in range(len(group)):
        total_w += coupling[stage, j] * group[j].power_w
    return float(total_w)


@compiled_step
def power_order(group: Group, coupling: Floats, i: int, rules: Rules) -> tuple[int, float]:
    """The layer that layer i's user cancels must arrive there the strongest.

    Returns its strongest rival, and the least ratio of its power to the rival's.
    """
    stage = sic_stage(group, i)
    rival = i
    strongest_w = 0.0
    for j in range(len(group)):
        arriving_w = coupling[stage, j] * group[j].power_w
        if j != group[i].cancels and arriving_w > strongest_w:
            rival = j
            strongest_w = arriving_w
    return rival, coupling[stage, rival] * _ORDER_MARGIN / rules.snr_gap
