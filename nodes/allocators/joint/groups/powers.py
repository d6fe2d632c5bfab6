"""The powers at which one group has the highest value, by Newton's method in relative changes of the powers.

A group's value is what its rates are worth to its `users`, less its weighted power.
"""

import math
from typing import Any, NamedTuple

import numpy as np
from numpy.typing import NDArray

from nodes.allocators.joint.common.plan import NO_LAYER, Group
from nodes.allocators.joint.common.problem import Rules
from nodes.allocators.joint.groups.coupling import couple, new_coupling, noise_w, power_order, sic_stage
from nodes.allocators.joint.groups.users import Users
from nodes.runtime.compiled import compiled_inline, compiled_phase, compiled_step
from nodes.runtime.linear_systems import solve_symmetric
from protocols.arrays import Floats

AT_THE_CAP = 1 - 1e-3  # a rate counts as capped from this share of the efficiency cap
_MAX_STEPS = 10
_MOST_FALL = 0.8  # of a power in one step, relative to it
_MOST_RISE = 3.0
_LEAST_PIVOT = 0.03  # times a layer's own curvature
_OPTIMISM = 3.0  # a group is given up once this many times what a step promises would not reach the threshold
_FAINT = 0.1  # nats
_CURVATURE_AT_THE_CAP = 1e3  # times the layer's cost; it holds the SINR where it is

_LAYER_TERMS = np.dtype(
    [
        ("best_power_w", np.float64),  # at the highest value so far
        # For a relative rise of the layer's power:
        ("gain_w", np.float64),  # the worth of the rate that it adds
        ("cost_w", np.float64),  # its weighted power, and the worth of the rate that it takes from the others
    ]
)


class NewtonWorkspace(NamedTuple):
    """Room for `optimise_group`.

    Attributes:
        coupling: [stage, layer or FLOOR] See `coupling`.
        terms: [layer] of _LAYER_TERMS.
        shares: [layer i, layer j] The share of layer j in the noise that layer i must overcome.
        hessian: [layer, layer] Negated.
        least_pivots: [layer] For the solution of Newton's equations.
        step: [layer] Relative to each power.
    """

    coupling: Floats
    terms: NDArray[Any]
    shares: Floats
    hessian: Floats
    least_pivots: Floats
    step: Floats


def new_newton_workspace(layers: int) -> NewtonWorkspace:
    """For groups of up to that many layers."""
    return NewtonWorkspace(
        coupling=new_coupling(layers),
        terms=np.empty(layers, _LAYER_TERMS),
        shares=np.empty((layers, layers)),
        hessian=np.empty((layers, layers)),
        least_pivots=np.empty(layers),
        step=np.empty(layers),
    )


@compiled_phase
def optimise_group(
    signal: Floats,
    expected: Floats,
    group: Group,
    users: Users,
    weights: Floats,
    rules: Rules,
    threshold_w: float,
    tolerance: float,
    workspace: NewtonWorkspace,
) -> float:
    """Climb from the group's powers, on a subcarrier with these gains. Returns its value; minus infinity if invalid.

    Stops once a step promises less than `tolerance` times the weighted power, or `threshold_w` is out of reach.
    """
    if not couple(signal, expected, group, rules, workspace.coupling):
        return -np.inf
    size = len(group)
    terms = workspace.terms
    best_w = -np.inf
    for steps in range(_MAX_STEPS + 1):
        is_valid = _make_valid(group, rules, workspace.coupling)
        value_w = _set_rates(group, users, weights, rules) if is_valid else -np.inf
        is_invalid_start = steps == 0 and not value_w > -np.inf
        if steps == _MAX_STEPS or is_invalid_start:
            return value_w

        if value_w >= best_w:
            best_w = value_w
            weighted_power_w = _set_gradient(group, weights, rules, workspace)
            _set_hessian(group, users, rules, workspace)
            predicted_rise_w = _set_step(group, workspace)
            if not predicted_rise_w > max(tolerance * weighted_power_w, (threshold_w - value_w) / _OPTIMISM):
                return value_w
            for j in range(size):
                terms[j].best_power_w = group[j].power_w
                group[j].power_w *= 1 + workspace.step[j]
        else:  # go half way back
            for j in range(size):
                group[j].power_w = math.sqrt(group[j].power_w * terms[j].best_power_w)

        if steps == _MAX_STEPS - 1:  # end on the best powers
            for j in range(size):
                group[j].power_w = terms[j].best_power_w
    return best_w


@compiled_inline
def _make_valid(group: Group, rules: Rules, coupling: Floats) -> bool:
    """Bring the powers under the efficiency cap and into order, and set each layer's noise. False if that fails."""
    for attempt in range(len(group) + 2):
        _find_hardest_stages(group, coupling)
        has_changed = False
        if attempt == 0:
            for j in range(len(group)):
                member = group[j]
                if member.power_w > _max_sinr_after_error(rules) * member.noise_w:
                    member.power_w = rules.max_sinr * (member.noise_w - rules.error * member.power_w)
                    has_changed = True
        for i in range(len(group)):
            if group[i].cancels != NO_LAYER:
                cancelled = group[group[i].cancels]
                rival, ratio = power_order(group, coupling, i, rules)
                least_w = ratio * group[rival].power_w
                if cancelled.power_w < least_w * (1 - 1e-12):
                    cancelled.power_w = least_w
                    has_changed = True
        if not has_changed:
            return True
    return False


@compiled_inline
def _find_hardest_stages(group: Group, coupling: Floats) -> None:
    """Give each layer the stage, of those that decode it, with the most noise."""
    for j in range(len(group)):
        group[j].stage = j
        group[j].noise_w = noise_w(group, coupling, j)
    for i in range(len(group)):
        if group[i].cancels != NO_LAYER:
            cancelled = group[group[i].cancels]
            stage = sic_stage(group, i)
            stage_noise_w = noise_w(group, coupling, stage)
            if stage_noise_w > cancelled.noise_w:
                cancelled.stage = stage
                cancelled.noise_w = stage_noise_w


@compiled_step
def _max_sinr_after_error(rules: Rules) -> float:
    return rules.max_sinr / (1 + rules.error * rules.max_sinr)


@compiled_step
def _set_rates(group: Group, users: Users, weights: Floats, rules: Rules) -> float:
    """Set each layer's rate, and what one more nat is worth. Returns the group's value."""
    max_sinr = _max_sinr_after_error(rules)
    value_w = 0.0
    for j in range(len(group)):
        member = group[j]
        user = users[member.user]
        member.rate = math.log1p(min(member.power_w / member.noise_w, max_sinr))
        member.mu_w = user.first_mu_w * math.exp(-member.rate / user.stiffness)
        value_w += user.admission_w + user.stiffness * (user.first_mu_w - member.mu_w)
        value_w -= weights[member.rrh] * member.power_w
    return float(value_w)


@compiled_inline
def _set_gradient(group: Group, weights: Floats, rules: Rules, workspace: NewtonWorkspace) -> float:
    """Fill in the `shares`, and each layer's gain and cost, whose difference is the gradient.

    Returns the weighted power.
    """
    terms = workspace.terms
    weighted_power_w = 0.0
    for j in range(len(group)):
        terms[j].cost_w = weights[group[j].rrh] * group[j].power_w
        weighted_power_w += terms[j].cost_w
    for i in range(len(group)):
        member = group[i]
        gain_w = member.mu_w * member.power_w / (member.power_w + member.noise_w)
        if member.rate > rules.max_rate * AT_THE_CAP:  # its rate cannot rise, and more power restores it
            gain_w = min(gain_w, terms[i].cost_w * (1 + rules.error * rules.max_sinr))
        terms[i].gain_w = gain_w
        inverse_noise = 1 / member.noise_w
        for j in range(len(group)):
            share = workspace.coupling[member.stage, j] * group[j].power_w * inverse_noise
            workspace.shares[i, j] = share
            terms[j].cost_w += gain_w * share
    return weighted_power_w


@compiled_inline
def _set_hessian(group: Group, users: Users, rules: Rules, workspace: NewtonWorkspace) -> None:
    """Fill in the upper half of the negated Hessian, and the least pivots that keep a step short.

    With s the shares of layer i, and d = e_i - s the derivatives of the logarithm of its SINR, that layer adds

        cost e_i e_i' + curvature d d' - gain s s'.
    """
    size = len(group)
    hessian = workspace.hessian
    shares = workspace.shares
    for j in range(size):
        for k in range(size):
            hessian[j, k] = 0.0
    for i in range(size):
        member = group[i]
        gain_w = workspace.terms[i].gain_w
        cost_w = workspace.terms[i].cost_w
        elasticity = member.power_w / (member.power_w + member.noise_w)  # of the rate, in the logarithm of the SINR
        if member.rate > rules.max_rate * AT_THE_CAP and member.mu_w * elasticity > cost_w:
            curvature_w = _CURVATURE_AT_THE_CAP * cost_w
        else:  # taken so that one step is exact where nothing interferes
            curvature_w = gain_w * elasticity / users[member.user].stiffness - (1 - elasticity) * cost_w
        hessian[i, i] += cost_w
        for j in range(size):
            d_j = (1.0 if j == i else 0.0) - shares[i, j]
            for k in range(j, size):
                d_k = (1.0 if k == i else 0.0) - shares[i, k]
                hessian[j, k] += curvature_w * d_j * d_k - gain_w * shares[i, j] * shares[i, k]
        gradient_w = gain_w - cost_w
        least_pivot_w = _LEAST_PIVOT * elasticity * cost_w
        workspace.least_pivots[i] = max(least_pivot_w, -gradient_w / _MOST_FALL, gradient_w / _MOST_RISE)


@compiled_inline
def _set_step(group: Group, workspace: NewtonWorkspace) -> float:
    """Solve for the Newton step, and shorten it to what a power may change by. Returns the rise that it promised."""
    size = len(group)
    terms = workspace.terms
    step = workspace.step
    for j in range(size):
        step[j] = terms[j].gain_w - terms[j].cost_w
    solve_symmetric(workspace.hessian, step[:size], workspace.least_pivots)
    predicted_rise_w = 0.0
    too_long = 1.0
    for j in range(size):
        predicted_rise_w += (terms[j].gain_w - terms[j].cost_w) * step[j] / 2
        if group[j].rate < _FAINT:  # it hardly affects the others, and must not hold them back
            step[j] = min(max(step[j], -_MOST_FALL), _MOST_RISE)
        too_long = max(too_long, -step[j] / _MOST_FALL, step[j] / _MOST_RISE)
    for j in range(size):
        step[j] /= too_long
    return predicted_rise_w
