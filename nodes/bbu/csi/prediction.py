"""The Wiener predictor of a channel whose correlation over t TTIs is J0(turn * t)."""

import math

import numpy as np
from numpy.typing import NDArray

from nodes.runtime.compiled import compiled_phase, compiled_step
from protocols.arrays import Floats, Ints

NEVER = -(2**60)  # the TTI, and the age, of a report that has not come


@compiled_step
def wiener_filter(ages_ttis: Ints, turn: float, noise: float, weights: NDArray[np.float32], system: Floats) -> float:
    """Solve the Wiener-Hopf equations by elimination, within `system`. Returns the error divided by the mean gain.

    Lean traces hold a checksum of that error. So this keeps its own order of operations, and no shared solver.
    """
    depth = len(ages_ttis)
    for i in range(depth + 1):  # the covariance of the reports, and last of the channel to come
        for j in range(depth + 1):
            system[i, j] = 0
    system[depth, depth] = 1
    for i in range(depth):
        system[i, i] = 1 + noise
        if ages_ttis[i] != NEVER:
            system[i, depth] = system[depth, i] = j0(turn * (ages_ttis[i]))
            for j in range(i):
                if ages_ttis[j] != NEVER:
                    system[i, j] = system[j, i] = j0(turn * (ages_ttis[i] - ages_ttis[j]))
    for pivot in range(depth):
        for row in range(depth + 1):
            if row != pivot:
                factor = system[row, pivot] / system[pivot, pivot]
                for column in range(pivot, depth + 1):
                    system[row, column] -= factor * system[pivot, column]
    for i in range(depth):
        weights[i] = system[i, depth] / system[i, i]
    return max(float(system[depth, depth]), 0.0)


@compiled_phase
def j0(x: float) -> float:
    """The Bessel function J0, which compiled code cannot take from SciPy: its series, then its asymptote."""
    x = abs(x)
    if x > 20:
        phase = x - math.pi / 4
        wave = (1 - 9 / (128 * x * x)) * math.cos(phase) + math.sin(phase) / (8 * x)
        return math.sqrt(2 / (math.pi * x)) * wave
    total = 1.0
    term = 1.0
    order = 0
    while abs(term) > 1e-10:
        order += 1
        term *= -x * x / (4 * order * order)
        total += term
    return total
