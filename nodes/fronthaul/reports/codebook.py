"""The beams from which a UE picks one for each RRH in a CQI report.

They are the DFT beams of TS 38.214's Type I codebook, oversampled four times, for one polarisation:

    w[m] = exp(2 pi j index m / (4 antennas)) / sqrt(antennas)
"""

from functools import cache

import numpy as np

from nodes.runtime.compiled import compiled, compiled_step
from protocols.arrays import Amplitudes, Bytes, Precoders
from protocols.cqi import BEAMS_PER_ANTENNA


def best_beams(amplitudes: Amplitudes, antennas: int) -> tuple[Bytes, Amplitudes]:
    """From `amplitudes[report, subcarrier, link * antenna]`: each link's strongest beam over the band.

    Returns its index [report, link], and its amplitudes [report, subcarrier, link] divided by sqrt(antennas). So a
    beam that gathers all the array's gain has the amplitude of one antenna.
    """
    reports, subcarriers, _ = amplitudes.shape
    return _best_beams(amplitudes.reshape(reports, subcarriers, -1, antennas), _weights(antennas))


def along_beams(amplitudes: Amplitudes, index: Bytes, antennas: int) -> Amplitudes:
    """The channel [report, subcarrier, link * antenna] that lies along the beams which `best_beams` chose."""
    reports, subcarriers, links = amplitudes.shape
    return _along_beams(amplitudes, index, _weights(antennas)).reshape(reports, subcarriers, links * antennas)


@cache
def _weights(antennas: int) -> Amplitudes:
    """[beam, antenna] With a magnitude of 1 each."""
    beams = BEAMS_PER_ANTENNA * antennas
    return np.asarray(np.exp(2j * np.pi * np.outer(np.arange(beams), np.arange(antennas)) / beams), np.complex64)


@compiled
def _best_beams(by_link: Amplitudes, weights: Amplitudes) -> tuple[Bytes, Amplitudes]:
    reports, subcarriers, links, antennas = by_link.shape
    index = np.empty((reports, links), np.uint8)
    amplitudes = np.empty((reports, subcarriers, links), np.complex64)
    correlation = np.empty(antennas, np.complex128)
    for report in range(reports):
        for link in range(links):
            channel = by_link[report, :, link]
            beam = _strongest_beam(channel, weights, correlation)
            index[report, link] = beam
            for n in range(subcarriers):
                total = 0j
                for antenna in range(antennas):
                    total += channel[n, antenna] * weights[beam, antenna]
                amplitudes[report, n, link] = total * (1 / antennas)
    return index, amplitudes


@compiled_step
def _strongest_beam(channel: Amplitudes, weights: Amplitudes, correlation: Precoders) -> int:
    """Of `channel[subcarrier, antenna]`. With c[d] the sum of h[m + d] h[m]* over antennas and band, a beam's gain is

    c[0] + 2 Re sum over d > 0 of c[d] w[d]
    """
    subcarriers, antennas = channel.shape
    for lag in range(1, antennas):
        total = 0j
        for n in range(subcarriers):
            for antenna in range(antennas - lag):
                total += channel[n, antenna + lag] * np.conj(channel[n, antenna])
        correlation[lag] = total
    strongest = 0
    highest = -np.inf
    for beam in range(len(weights)):
        excess_gain = 0.0
        for lag in range(1, antennas):
            excess_gain += (correlation[lag] * weights[beam, lag]).real
        if excess_gain > highest:
            strongest = beam
            highest = excess_gain
    return strongest


@compiled
def _along_beams(amplitudes: Amplitudes, index: Bytes, weights: Amplitudes) -> Amplitudes:
    reports, subcarriers, links = amplitudes.shape
    antennas = weights.shape[1]
    channel = np.empty((reports, subcarriers, links, antennas), np.complex64)
    for report in range(reports):
        for n in range(subcarriers):
            for link in range(links):
                beam = weights[index[report, link]]
                for antenna in range(antennas):
                    channel[report, n, link, antenna] = amplitudes[report, n, link] * np.conj(beam[antenna])
    return channel
