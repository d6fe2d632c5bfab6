"""A pair's best powers where one condition binds.

Each layer has four conditions, and each is a straight line in the plane of the two powers. So the allowed region has
up to eight edges. Edge 2 c is condition c of layer one, and edge 2 c + 1 that of layer two.
"""

from typing import NamedTuple

import numpy as np

from nodes.allocators.joint.common.problem import Rules
from nodes.allocators.joint.options.layers import CONDITIONS, RATE_STAGE, SLACK_STAGE, Layer, condition_line
from nodes.runtime.compiled import compiled_inline, compiled_phase, compiled_step

EDGES = 2 * CONDITIONS
_MAX_STEPS = 20


class HalfPlane(NamedTuple):
    """The powers with normal1 * p1 + normal2 * p2 >= offset."""

    normal1: float
    normal2: float
    offset_w: float


class _PowerRay(NamedTuple):
    """The powers start + t * along, for t >= 0."""

    start1_w: float
    start2_w: float
    along1: float
    along2: float


@compiled_step
def half_plane(one: Layer, two: Layer, edge: int, rules: Rules) -> HalfPlane:
    """The powers that one edge allows."""
    is_of_two = edge % 2 == 1
    layer = two if is_of_two else one
    condition = edge // 2
    if condition == RATE_STAGE:  # its SINR stays under the efficiency cap
        own = -1.0
        other = rules.max_sinr * layer.leakage
        offset_w = -rules.max_sinr * layer.floor_w
    elif condition == SLACK_STAGE:  # it stays the easier stage
        own = 0.0
        other = layer.leakage - layer.slack_leakage
        offset_w = layer.slack_floor_w - layer.floor_w
    else:
        offset_w, slope = condition_line(layer, 0.0, condition)
        own = 1.0
        other = -slope
    if is_of_two:
        return HalfPlane(other, own, offset_w)
    return HalfPlane(own, other, offset_w)


@compiled_phase
def optimise_on_edge(one: Layer, two: Layer, edge: int, rules: Rules) -> bool:
    """Set the best powers on one edge, and the inverse Hessian along it. False if it has none with both layers on.

    Newton's method, kept within a bracket, finds the t at which the weighted rate rises as fast as the weighted power.
    """
    ray = _ray_along(half_plane(one, two, edge, rules))
    cost_slope_w = one.weight * ray.along1 + two.weight * ray.along2
    least_t, most_t = _allowed_stretch(one, two, edge, ray, (one.mu_w + two.mu_w) / cost_slope_w, rules)
    if not least_t <= most_t:
        return False

    t = least_t
    low = least_t
    high = most_t
    curvature_w = 0.0
    for _ in range(_MAX_STEPS):
        one.power_w = ray.start1_w + t * ray.along1
        two.power_w = ray.start2_w + t * ray.along2
        slope1_w, curvature1_w = _rate_derivatives(one, two, ray.along1, ray.along2, rules.error)
        slope2_w, curvature2_w = _rate_derivatives(two, one, ray.along2, ray.along1, rules.error)
        slope_w = slope1_w + slope2_w
        curvature_w = curvature1_w + curvature2_w
        if slope_w > cost_slope_w:
            low = t
        else:
            high = t
        if low == most_t or high == least_t:  # a corner, where the powers cannot move
            curvature_w = np.inf
            break
        # The step is taken on 1 / slope, which is nearly linear in t.
        next_t = t + (slope_w - cost_slope_w) / curvature_w * slope_w / cost_slope_w
        next_t = min(max(next_t, least_t), most_t)
        if abs(next_t - t) < rules.power_tolerance**2 * t:
            break
        t = next_t if low <= next_t <= high else (low + high) / 2
    if not (one.power_w > 0 and two.power_w > 0):
        return False

    inverse_curvature = 1 / curvature_w if curvature_w > 0 else 0.0
    relative1 = ray.along1 / one.power_w
    relative2 = ray.along2 / two.power_w
    one.own_inverse_hessian = inverse_curvature * relative1 * relative1
    two.own_inverse_hessian = inverse_curvature * relative2 * relative2
    one.cross_inverse_hessian = inverse_curvature * relative1 * relative2
    two.cross_inverse_hessian = one.cross_inverse_hessian
    return True


@compiled_inline
def _ray_along(plane: HalfPlane) -> _PowerRay:
    """Every edge starts on an axis, and runs toward more power."""
    start1_w = plane.offset_w / plane.normal1 if plane.normal1 * plane.offset_w > 0 else 0.0
    start2_w = plane.offset_w / plane.normal2 if plane.normal2 * plane.offset_w > 0 else 0.0
    return _PowerRay(start1_w, start2_w, abs(plane.normal2), abs(plane.normal1))


@compiled_inline
def _allowed_stretch(
    one: Layer, two: Layer, edge: int, ray: _PowerRay, most_t: float, rules: Rules
) -> tuple[float, float]:
    """The least and the most t, up to `most_t`, that the other edges allow. If none is, the least is the larger."""
    least_t = 0.0
    for other_edge in range(EDGES):
        if other_edge == edge:
            continue
        plane = half_plane(one, two, other_edge, rules)
        approach = plane.normal1 * ray.along1 + plane.normal2 * ray.along2
        shortfall_w = plane.offset_w - plane.normal1 * ray.start1_w - plane.normal2 * ray.start2_w
        if approach > 0:
            least_t = max(least_t, shortfall_w / approach)
        elif approach < 0:
            most_t = min(most_t, shortfall_w / approach)
        elif shortfall_w > 0:
            return np.inf, 0.0
    return least_t, most_t


@compiled_step
def _rate_derivatives(
    layer: Layer, other: Layer, own_along: float, other_along: float, error: float
) -> tuple[float, float]:
    """The first derivative in t of mu (log(power + noise) - log(noise)), and the negated second."""
    noise_w = layer.floor_w + layer.leakage * other.power_w + error * layer.power_w
    noise_along = layer.leakage * other_along + error * own_along
    total_growth = (own_along + noise_along) / (layer.power_w + noise_w)
    noise_growth = noise_along / noise_w
    slope_w = layer.mu_w * (total_growth - noise_growth)
    curvature_w = layer.mu_w * (total_growth * total_growth - noise_growth * noise_growth)
    return slope_w, curvature_w
