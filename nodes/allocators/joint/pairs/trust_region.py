"""How far the multipliers may move on one list of candidates, and the smoothing and the window that suit that.

The radius is the most by which the logarithm of a multiplier may change.
"""

from nodes.allocators.joint.common.problem import Problem
from nodes.allocators.joint.pairs.dual import subcarrier_scales_w
from nodes.runtime.compiled import compiled_phase
from protocols.arrays import Floats

LEAST_RADIUS = 0.04
NEAR_RADIUS = 0.3  # beyond it, a coarse scan will do
COLD_RADIUS = 1.5
MOST_RADIUS = 2.0
UNLIMITED_RADIUS = 30.0

_SMOOTHING = 0.1  # times the radius and a subcarrier's power
_WINDOW = 0.25  # times the radius and a subcarrier's weighted rate
_COARSE_WINDOW = 0.4  # likewise
_LEAST_WINDOW = 0.025  # times a subcarrier's weighted rate
_WINDOW_OVER_SMOOTHING = 6.0
MOST_IMBALANCE_PER_USER = 0.02  # an ascent that leaves more has ended at its radius, and not near the top


@compiled_phase
def smoothing_and_window_w(problem: Problem, multipliers: Floats, radius: float) -> tuple[float, float]:
    """The smoothing of the dual and the window of the scan, for multipliers that are `radius` off."""
    weighted_rate_w, power_w = subcarrier_scales_w(problem, multipliers)
    smoothing_w = _SMOOTHING * min(radius, COLD_RADIUS) * power_w
    window_over_radius = _COARSE_WINDOW if radius > NEAR_RADIUS else _WINDOW
    window = max(window_over_radius * max(radius, LEAST_RADIUS), _LEAST_WINDOW)
    return smoothing_w, max(window * weighted_rate_w, _WINDOW_OVER_SMOOTHING * smoothing_w)
