"""The least powers that carry a group's rates.

A layer's power must pass every stage that decodes it, and keep the power order wherever it is cancelled. Each of these
conditions is linear: p[j] >= a . p + b. Policy iteration takes one condition for each layer, solves p = A p + b, and
changes to the most violated conditions until none is violated.
"""

import math
from typing import NamedTuple

import numpy as np

from nodes.allocators.joint.common.plan import Group
from nodes.allocators.joint.common.problem import Rules
from nodes.allocators.joint.groups.coupling import FLOOR, couple, new_coupling, noise_w, power_order, sic_stage
from nodes.runtime.compiled import compiled_inline, compiled_phase, compiled_step
from nodes.runtime.linear_systems import solve_with_positive_pivots
from protocols.arrays import Floats

_LEAST_PIVOT = 1e-9
_VIOLATED = 1 + 1e-9  # what a condition asks for, divided by the power


class PolicyWorkspace(NamedTuple):
    """Room for `set_least_powers`.

    Attributes:
        coupling: [stage, layer or FLOOR] See `coupling`.
        policy: [layer, layer or FLOOR] Each layer's condition: its row of A, and its b.
        matrix: [layer, layer] I - A.
        powers_w: [layer] The solution.
    """

    coupling: Floats
    policy: Floats
    matrix: Floats
    powers_w: Floats


def new_policy_workspace(layers: int) -> PolicyWorkspace:
    """For groups of up to that many layers."""
    return PolicyWorkspace(
        coupling=new_coupling(layers),
        policy=np.empty((layers, layers + 1)),
        matrix=np.empty((layers, layers)),
        powers_w=np.empty(layers),
    )


@compiled_phase
def set_least_powers(signal: Floats, expected: Floats, group: Group, rules: Rules, workspace: PolicyWorkspace) -> bool:
    """Set the powers, on a subcarrier with these gains. False, with the powers spoilt, if none carry the rates."""
    coupling = workspace.coupling
    if not couple(signal, expected, group, rules, coupling):
        return False
    for j in range(len(group)):
        _require_stage(group, coupling, j, j, workspace.policy)
    for _ in range(2 * len(group) + 2):
        if not _solve_policy(group, workspace):
            return False
        has_changed = False
        for j in range(len(group)):
            has_changed |= _require_most_violated(group, coupling, j, rules, workspace.policy)
        if not has_changed:
            return True
    return False


@compiled_inline
def _require_most_violated(group: Group, coupling: Floats, j: int, rules: Rules, policy: Floats) -> bool:
    """Give layer j the condition that asks for the most power, if that is more than it has. Returns whether it is."""
    sinr = math.expm1(group[j].rate)
    needed_w = group[j].power_w * _VIOLATED
    is_violated = False
    for i in range(len(group)):
        if group[i].cancels != j:
            continue
        rival, ratio = power_order(group, coupling, i, rules)
        for_order_w = ratio * group[rival].power_w
        for_stage_w = sinr * noise_w(group, coupling, sic_stage(group, i))
        if max(for_order_w, for_stage_w) > needed_w:
            needed_w = max(for_order_w, for_stage_w)
            is_violated = True
            if for_order_w > for_stage_w:
                for layer in range(len(group)):
                    policy[j, layer] = ratio if layer == rival else 0.0
                policy[j, FLOOR] = 0.0
            else:
                _require_stage(group, coupling, j, sic_stage(group, i), policy)
    if sinr * noise_w(group, coupling, j) > needed_w * _VIOLATED:
        is_violated = True
        _require_stage(group, coupling, j, j, policy)
    return is_violated


@compiled_step
def _require_stage(group: Group, coupling: Floats, j: int, stage: int, policy: Floats) -> None:
    """Give layer j the condition that it passes this stage."""
    sinr = math.expm1(group[j].rate)
    for layer in range(len(group)):
        policy[j, layer] = sinr * coupling[stage, layer]
    policy[j, FLOOR] = sinr * coupling[stage, FLOOR]


@compiled_inline
def _solve_policy(group: Group, workspace: PolicyWorkspace) -> bool:
    """Set the powers to the solution of p = A p + b. Positive powers exist if every pivot of I - A is positive."""
    size = len(group)
    powers_w = workspace.powers_w[:size]
    for i in range(size):
        for j in range(size):
            workspace.matrix[i, j] = -workspace.policy[i, j]
        workspace.matrix[i, i] += 1
        powers_w[i] = workspace.policy[i, FLOOR]
    if not solve_with_positive_pivots(workspace.matrix, powers_w, _LEAST_PIVOT):
        return False
    for i in range(size):
        group[i].power_w = powers_w[i]
    return True
