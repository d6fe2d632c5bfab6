"""What an ideal code achieves with Gray-mapped QAM and bit-interleaved coding (BICM) on AWGN."""

from functools import cache

import numpy as np

from protocols.arrays import Floats

_STEP_DB = 0.5
_QUADRATURE_NODES = 32


def capacity_limit(modulation_order: int, code_rate: Floats) -> tuple[Floats, Floats]:
    """The SNR at which BICM capacity equals the rate, and its spread for a code block of one bit, both in dB.

    By the normal approximation, n symbols carry n C +- sqrt(n V) bits, where C and V are the mean and variance of the
    information density. A block of K = n C bits so has the spread sqrt(C V / K) / (dC / d SNR in dB).
    """
    rates, snr_db, spread_db = _limits(modulation_order)
    at = _logit(code_rate)  # both curves are nearly straight on this scale
    known = _logit(rates)
    return np.interp(at, known, snr_db), np.interp(at, known, spread_db)


@cache
def _limits(modulation_order: int) -> tuple[Floats, Floats, Floats]:
    """Code rates from under 0.1 to over 0.95, and `capacity_limit` at each."""
    snr_db = np.arange(-12.0, 3.0 * modulation_order + 3.0, _STEP_DB)
    capacity, variance = _information_density(modulation_order, snr_db)
    slope = np.gradient(capacity, _STEP_DB)
    return capacity / modulation_order, snr_db, np.sqrt(capacity * variance) / slope


def _information_density(modulation_order: int, snr_db: Floats) -> tuple[Floats, Floats]:
    """Its mean and variance in bits a symbol, by Gauss-Hermite quadrature. Square QAM is two independent PAMs."""
    bits = modulation_order // 2
    index = np.arange(2**bits)
    levels = 2.0 * index - index[-1]
    levels /= np.sqrt(np.mean(levels**2))
    labels = ((index ^ (index >> 1))[:, None] >> np.arange(bits)) & 1  # [level, bit]
    noise, weights = np.polynomial.hermite_e.hermegauss(_QUADRATURE_NODES)
    weights = weights / weights.sum()

    amplitude = 10 ** (snr_db[:, None, None] / 20)
    sent = index[: len(index) // 2]  # the other half mirrors these
    density = np.empty((len(sent), len(snr_db), len(noise)))
    for level in sent:
        likelihood = np.exp(-0.5 * (amplitude * (levels[level] - levels) + noise[:, None]) ** 2)  # [SNR, noise, level]
        posterior = likelihood @ (labels == labels[level]) / likelihood.sum(axis=2, keepdims=True)
        density[level] = np.log2(2 * posterior).sum(axis=2)
    mean = density.mean(axis=0) @ weights
    return 2 * mean, 2 * ((density**2).mean(axis=0) @ weights - mean**2)


def _logit(share: Floats) -> Floats:
    return np.log(share / (1 - share))
