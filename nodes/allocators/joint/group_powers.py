"""The powers at which one group has the highest augmented Lagrangian, with the other subcarriers held as they are.

A rate r is worth `first_mu_w * stiffness * (1 - exp(-r / stiffness))` to its user: what water-filling on its other
layers would then save. So no user takes far more than it lacks, as it would at a fixed multiplier.
"""

import math
from typing import Any, NamedTuple, TypeAlias

import numpy as np
from numpy.typing import NDArray

from nodes.allocators.joint.groups import NO_LAYER, Group, noise_w, power_order
from nodes.allocators.joint.problem import Rules
from nodes.runtime.compiled import compiled_phase, compiled_step
from protocols.arrays import Floats

_MAX_STEPS = 10
_MOST_FALL, _MOST_RISE = 0.8, 3.0  # of a power in one step, relative to it
_LEAST_PIVOT = 0.03  # over a layer's own curvature
_HOPE = 3.0  # a group is given up once this many times what a step promises would not clear the bar
AT_THE_CAP = 1 - 1e-3
_FAINT = 0.1  # nats
_RIGID = 1e3

User: TypeAlias = Any  # one record of USER
Users: TypeAlias = NDArray[Any]

USER = np.dtype(
    [
        ("target", np.float64),  # its demand, or what is not shed of it
        ("stiffness", np.float64),  # the nats that it gains as the logarithm of its multiplier rises by 1
        # On the other subcarriers:
        ("rate", np.float64),
        ("layers", np.int64),
        # On this one:
        ("first_mu_w", np.float64),  # what the first nat is worth
        ("admission_w", np.float64),  # what it is worth to be served at all
    ]
)


class Scratch(NamedTuple):
    """Room to work on one group of up to L layers.

    Attributes:
        coupling: [2 L, L + 1] See `groups`.
        system: [2 L, L + 1] A linear system.
        vectors: [5, L]
    """

    coupling: Floats
    system: Floats
    vectors: Floats


def new_scratch(layers: int) -> Scratch:
    """For groups of up to that many layers."""
    return Scratch(np.empty((2 * layers, layers + 1)), np.empty((2 * layers, layers + 1)), np.empty((5, layers)))


@compiled_phase
def optimise_group(
    group: Group, users: Users, weights: Floats, rules: Rules, bar_w: float, tolerance: float, scratch: Scratch
) -> float:
    """Climb from the group's powers by Newton steps, and return its value; minus infinity if no powers are in order.

    Stops once a step promises less than `tolerance` times the weighted power, or `bar_w` is out of reach.
    """
    size = len(group)
    best_w = -np.inf
    best_powers_w = scratch.vectors[0]
    step = scratch.vectors[1]
    for steps in range(_MAX_STEPS + 1):
        value_w = _evaluate(group, users, weights, rules, scratch.coupling)
        if steps == _MAX_STEPS or not (value_w > best_w or steps):
            return value_w
        if value_w >= best_w:
            best_w = value_w
            promise_w, cost_w = _newton_step(group, users, weights, rules, scratch, step)
            if not promise_w > max(tolerance * cost_w, (bar_w - value_w) / _HOPE):
                return value_w
            for j in range(size):
                best_powers_w[j] = group[j].power_w
                group[j].power_w *= 1 + step[j]
        else:
            for j in range(size):
                group[j].power_w = math.sqrt(group[j].power_w * best_powers_w[j])
        for j in range(size if steps == _MAX_STEPS - 1 else 0):
            group[j].power_w = best_powers_w[j]
    return best_w


@compiled_step
def _evaluate(group: Group, users: Users, weights: Floats, rules: Rules, coupling: Floats) -> float:
    """Bring the powers under the efficiency cap and into order, and set the rates that they carry."""
    size = len(group)
    max_sinr = rules.max_sinr / (1 + rules.error * rules.max_sinr)
    for attempt in range(size + 2):
        for j in range(size):
            group[j].stage = j
            group[j].noise_w = noise_w(group, coupling, j)
        for i in range(size):
            if group[i].cancels != NO_LAYER and noise_w(group, coupling, size + i) > group[group[i].cancels].noise_w:
                cancelled = group[group[i].cancels]
                cancelled.stage = size + i
                cancelled.noise_w = noise_w(group, coupling, size + i)
        changed = False
        for j in range(size if attempt == 0 else 0):
            if group[j].power_w > max_sinr * group[j].noise_w:
                group[j].power_w = rules.max_sinr * (group[j].noise_w - rules.error * group[j].power_w)
                changed = True
        for i in range(size):
            if group[i].cancels != NO_LAYER:
                rival, ratio = power_order(group, coupling, i, rules)
                if group[group[i].cancels].power_w < ratio * group[rival].power_w * (1 - 1e-12):
                    group[group[i].cancels].power_w = ratio * group[rival].power_w
                    changed = True
        if not changed:
            break
    if changed:
        return -np.inf
    value_w = 0.0
    for j in range(size):
        member = group[j]
        user = users[group[j].user]
        member.rate = math.log1p(min(member.power_w / member.noise_w, max_sinr))
        member.mu_w = user.first_mu_w * math.exp(-member.rate / user.stiffness)
        value_w += user.admission_w + user.stiffness * (user.first_mu_w - member.mu_w)
        value_w -= weights[member.rrh] * member.power_w
    return float(value_w)


@compiled_step
def _newton_step(
    group: Group, users: Users, weights: Floats, rules: Rules, scratch: Scratch, step: Floats
) -> tuple[float, float]:
    """Fill in a step in relative powers. Returns the rise that it promises, and the weighted power."""
    size = len(group)
    hessian = scratch.system
    shares = scratch.system[size:]  # [i, j] of layer j in what layer i must overcome
    gain_w = scratch.vectors[2]
    cost_w = scratch.vectors[3]
    gradient = scratch.vectors[4]
    total_w = 0.0
    for j in range(size):
        cost_w[j] = weights[group[j].rrh] * group[j].power_w
        total_w += cost_w[j]
    for i in range(size):
        member = group[i]
        inverse = 1 / group[i].noise_w
        gain_w[i] = member.mu_w * member.power_w / (member.power_w + member.noise_w)
        if member.rate > rules.max_rate * AT_THE_CAP:  # its rate cannot rise, and more power restores it
            gain_w[i] = min(gain_w[i], cost_w[i] * (1 + rules.error * rules.max_sinr))
        for j in range(size):
            shares[i, j] = scratch.coupling[member.stage, j] * group[j].power_w * inverse
            cost_w[j] += gain_w[i] * shares[i, j]
            hessian[i, j] = 0.0
    for i in range(size):
        member = group[i]
        gradient[i] = step[i] = gain_w[i] - cost_w[i]
        slope = member.power_w / (member.power_w + member.noise_w)
        # The own curvature is taken so that one step is exact where nothing interferes.
        curvature_w = gain_w[i] * slope / users[member.user].stiffness - (1 - slope) * cost_w[i]
        if member.rate > rules.max_rate * AT_THE_CAP and member.mu_w * slope > cost_w[i]:
            curvature_w = _RIGID * cost_w[i]
        hessian[i, i] += cost_w[i]
        for j in range(size):
            along = curvature_w * ((i == j) - shares[i, j])
            among = gain_w[i] * shares[i, j]
            for k in range(j + 1):
                hessian[j, k] += along * ((i == k) - shares[i, k]) - among * shares[i, k]
        cost_w[i] = max(_LEAST_PIVOT * slope * cost_w[i], -gradient[i] / _MOST_FALL, gradient[i] / _MOST_RISE)
    _solve(hessian, cost_w, step, size)
    promise_w = 0.0
    too_long = 1.0
    for j in range(size):
        promise_w += gradient[j] * step[j] / 2
        if group[j].rate < _FAINT:  # it hardly affects the others, and must not hold them back
            step[j] = min(max(step[j], -_MOST_FALL), _MOST_RISE)
        too_long = max(too_long, -step[j] / _MOST_FALL, step[j] / _MOST_RISE)
    for j in range(size):
        step[j] /= too_long
    return promise_w, total_w


@compiled_step
def _solve(matrix: Floats, least_pivots: Floats, vector: Floats, size: int) -> None:
    """LDL factorisation of the lower half, in place. Raising the pivots makes the step one that climbs."""
    for i in range(size):
        inverse = matrix[i, i] = 1 / max(abs(matrix[i, i]), least_pivots[i])
        for j in range(i + 1, size):
            factor = matrix[j, i] * inverse
            vector[j] -= factor * vector[i]
            for k in range(i + 1, j + 1):
                matrix[j, k] -= factor * matrix[k, i]
    for i in range(size - 1, -1, -1):
        for j in range(i + 1, size):
            vector[i] -= matrix[j, i] * vector[j]
        vector[i] *= matrix[i, i]
