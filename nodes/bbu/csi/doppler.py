"""Each user's Doppler shift, from how its reports differ.

Under Clarke's model the channel's correlation over t TTIs is J0(turn * t), where turn = 2 pi f_D TTI. The BBU measures
that correlation at 1 to LAGS report periods. On J0's first slope, one lag gives the turn. Beyond it J0 takes each value
many times, so the whole curve is fitted; of the turns that fit, the largest is taken, which never promises too much.
"""

import math
from functools import cache

import numpy as np

from nodes.bbu.csi.prediction import j0
from nodes.runtime.compiled import compiled_phase, compiled_simd, compiled_step
from protocols.arrays import Floats, Parts

LAGS = 5
# What is kept for each lag: the number of pairs of reports, and running means of |new - old|^2 less the noise's part in
# it, of |new|^2 + |old|^2, and of the square of a pair's deviation. The correlation is 1 - CHANGE / POWER.
KEPT_A_LAG = 4
PAIRS, CHANGE, POWER, SCATTER = range(KEPT_A_LAG)
_MEMORY_PAIRS = 50
_END_OF_SLOPE = 0.512  # J0(1.5). No later lobe rises above 0.3.
_FIRST_SCATTER = 0.03  # variance of one pair's correlation, until it has been measured
_MODEL_VARIANCE = 0.02**2  # no channel follows J0 more closely
_TOLERANCE = 2.0  # of chi-squared, above the best fit
_FITS_RAD = np.arange(0.3, 40, 0.05)  # turns a period
_UNCORRELATED_RAD = 1e4


@cache
def candidate_curves() -> Floats:
    """[candidate, lag] The correlations that `turn_rad` chooses from. The last curve is that of no correlation."""
    curves = np.zeros((len(_FITS_RAD) + 1, LAGS))
    _tabulate(curves)
    return curves


@compiled_phase
def _tabulate(curves: Floats) -> None:
    for candidate in range(len(_FITS_RAD)):
        for lag in range(LAGS):
            curves[candidate, lag] = j0(_FITS_RAD[candidate] * (lag + 1))


@compiled_simd
def add_pair(new: Parts, old: Parts, scale: Parts, noise: float, lag: Floats) -> None:
    """Take in two reports that lie this lag apart, as flat real and imaginary parts. `scale` evens the links out."""
    change = np.float32(0)
    power = np.float32(0)
    for part in range(len(new)):
        now = new[part] * scale[part]
        then = old[part] * scale[part]
        change += (now - then) * (now - then)
        power += now * now + then * then
    if not power > 0:
        return
    signal_change = change * (1 + noise) - power * noise
    if lag[PAIRS]:
        surprise = signal_change / power - lag[CHANGE] / lag[POWER]
        lag[SCATTER] += (surprise**2 - lag[SCATTER]) / min(lag[PAIRS] + 2, _MEMORY_PAIRS)
    else:
        lag[SCATTER] = _FIRST_SCATTER
    lag[PAIRS] = min(lag[PAIRS] + 1, _MEMORY_PAIRS)
    lag[CHANGE] += (signal_change - lag[CHANGE]) / lag[PAIRS]
    lag[POWER] += (power - lag[POWER]) / lag[PAIRS]


@compiled_step
def turn_rad(lags: Floats, curves: Floats) -> float:
    """The turn in one report period, from `lags[lag, kept]`; 0 before any pair."""
    turn = 0.0
    is_on_slope = False
    for lag in range(LAGS):
        if lags[lag, PAIRS]:
            if _correlation(lags[lag]) < _END_OF_SLOPE:
                return turn if is_on_slope else _largest_fit_rad(lags, curves)
            turn = slope_rad(lags[lag]) / (lag + 1)  # the longest lag is the least noisy
            is_on_slope = True
    return turn


@compiled_step
def slope_rad(lag: Floats) -> float:
    """The turn over one lag, if it lies on J0's first slope, where J0(x) is (1 - x^2 / 8)^2 to within 1 % of x."""
    correlation = min(max(_correlation(lag), 0.0), 1.0)
    return math.sqrt(8 * (1 - math.sqrt(correlation)))


@compiled_step
def _correlation(lag: Floats) -> float:
    return float(1 - lag[CHANGE] / lag[POWER])


@compiled_step
def _largest_fit_rad(lags: Floats, curves: Floats) -> float:
    """The largest candidate whose chi-squared is within `_TOLERANCE` of the least."""
    least = np.inf
    chosen = 0
    for candidate in range(len(curves)):
        misfit = 0.0
        for lag in range(LAGS):
            if lags[lag, PAIRS]:
                miss = _correlation(lags[lag]) - curves[candidate, lag]
                misfit += miss * miss / (lags[lag, SCATTER] / lags[lag, PAIRS] + _MODEL_VARIANCE)
        least = min(least, misfit)
        if misfit <= least + _TOLERANCE:
            chosen = candidate
    return float(_FITS_RAD[chosen]) if chosen < len(_FITS_RAD) else _UNCORRELATED_RAD
