"""Raise the smoothed dual by damped Newton steps in the logarithms of the multipliers, within a trust region."""

import math

import numpy as np

from nodes.allocators.joint.common.problem import Problem
from nodes.allocators.joint.common.shedding import served_rate
from nodes.allocators.joint.options.candidates import Candidates
from nodes.allocators.joint.pairs.dual import smoothed_dual_w
from nodes.runtime.compiled import compiled, compiled_step
from nodes.runtime.linear_systems import solve_symmetric
from protocols.arrays import Floats

_MAX_STEPS = 20
_LONGEST_STEP = 3.0  # in the logarithm of a multiplier
_MAX_BACKTRACKS = 6
_BACKTRACK = 0.35  # of the step's length


@compiled
def ascend(
    problem: Problem, candidates: Candidates, multipliers: Floats, smoothing_w: float, radius: float, tolerance_w: float
) -> tuple[float, float]:
    """Move `multipliers` toward the top, each by at most `radius` in its logarithm.

    Stops once a step promises less than `tolerance_w`, and leaves the options' powers at the new multipliers.
    Returns the `_imbalance` of the multipliers that could go no further, added up, and the smoothed dual.
    """
    size = len(multipliers)
    users = len(problem.demand)
    gradient = np.empty(size)
    hessian = np.empty((size, size))
    step = np.empty(size)
    before = np.empty(size)
    least = np.empty(size)
    most = np.empty(size)
    for k in range(size):
        lowest_allowed = 0.0 if k < users else 1.0  # a mu, or a weight
        least[k] = max(multipliers[k] / math.exp(radius), lowest_allowed)
        most[k] = multipliers[k] * math.exp(radius)

    value_w = smoothed_dual_w(problem, candidates, multipliers, smoothing_w, gradient, hessian)
    for steps in range(_MAX_STEPS + 1):
        imbalance = 0.0
        for k in range(size):
            before[k] = multipliers[k]
            is_at_least = multipliers[k] <= least[k] and gradient[k] <= 0
            is_at_most = multipliers[k] >= most[k] and gradient[k] >= 0
            if is_at_least or is_at_most:
                imbalance += _imbalance(problem, multipliers[k], k, abs(gradient[k]))
                _hold(k, gradient, hessian)
        predicted_rise_w = _newton_step(gradient, hessian, min(radius, _LONGEST_STEP), step)
        if steps == _MAX_STEPS or not predicted_rise_w > tolerance_w:
            break

        length = 1.0
        acceptable_w = value_w - tolerance_w
        for _ in range(_MAX_BACKTRACKS):
            for k in range(size):
                multipliers[k] = min(max(before[k] * math.exp(length * step[k]), least[k]), most[k])
            value_w = smoothed_dual_w(problem, candidates, multipliers, smoothing_w, gradient, hessian)
            if value_w >= acceptable_w:
                break
            length *= _BACKTRACK
    return imbalance, value_w


@compiled_step
def _imbalance(problem: Problem, multiplier: float, k: int, slope_w: float) -> float:
    """How far the constraint of multiplier k is from equality, as a share of the user's demand or the RRH's cap.

    An RRH counts as much as all users together, and not at all if its cap does not bind.
    """
    users = len(problem.demand)
    if k < users:
        return min(1.0, slope_w / (multiplier * served_rate(problem.demand[k], multiplier, problem.budget_w)))
    if multiplier > 1:
        return min(1.0, slope_w / (multiplier * problem.cap_w[k - users])) * users
    return 0.0


@compiled_step
def _hold(k: int, gradient: Floats, hessian: Floats) -> None:
    """Keep one multiplier out of the next step."""
    for j in range(len(gradient)):
        hessian[k, j] = 0.0
        hessian[j, k] = 0.0
    gradient[k] = 0.0
    hessian[k, k] = 1.0


@compiled_step
def _newton_step(gradient: Floats, hessian: Floats, radius: float, step: Floats) -> float:
    """Solve (hessian + diag(|gradient|) / radius) step = gradient, and return the rise that the step promises.

    The damping keeps each multiplier from going far past `radius`.
    """
    size = len(gradient)
    for k in range(size):
        hessian[k, k] = max(hessian[k, k], 0.0) * (1 + 1e-9) + abs(gradient[k]) / radius
        step[k] = gradient[k]
    solve_symmetric(hessian, step, None)
    predicted_rise_w = 0.0
    for k in range(size):
        predicted_rise_w += gradient[k] * step[k] / 2
    return predicted_rise_w
