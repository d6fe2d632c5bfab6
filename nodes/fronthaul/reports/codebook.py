"""The beams from which a UE picks one for each RRH in a CQI report.

They are the DFT beams of TS 38.214's Type I codebook, oversampled four times, for one polarisation:

    w[m] = exp(2 pi j index m / (4 antennas)) / sqrt(antennas)
"""

from functools import cache

import numpy as np

from protocols.arrays import Amplitudes, Bytes
from protocols.cqi import BEAMS_PER_ANTENNA


def best_beams(amplitudes: Amplitudes, antennas: int) -> tuple[Bytes, Amplitudes]:
    """From `amplitudes[report, subcarrier, link * antenna]`: each link's strongest beam over the band.

    Returns its index [report, link], and its amplitudes [report, subcarrier, link] divided by sqrt(antennas). So a
    beam that gathers all the array's gain has the amplitude of one antenna.
    """
    reports, subcarriers, _ = amplitudes.shape
    by_link = amplitudes.reshape(reports, subcarriers, -1, antennas).swapaxes(1, 2)
    by_beam = by_link @ _weights(antennas).T / np.float32(antennas)  # [report, link, subcarrier, beam]
    index = (np.abs(by_beam) ** 2).sum(axis=2).argmax(axis=2)
    chosen = np.take_along_axis(by_beam, index[:, :, None, None], axis=3)[..., 0]
    return index.astype(np.uint8), np.ascontiguousarray(chosen.swapaxes(1, 2))


def along_beams(amplitudes: Amplitudes, index: Bytes, antennas: int) -> Amplitudes:
    """The channel [report, subcarrier, link * antenna] that lies along the beams which `best_beams` chose."""
    channel = amplitudes[..., None] * _weights(antennas)[index].conj()[:, None]
    return np.asarray(channel.reshape(*amplitudes.shape[:2], -1))


@cache
def _weights(antennas: int) -> Amplitudes:
    """[beam, antenna] With a magnitude of 1 each."""
    beams = BEAMS_PER_ANTENNA * antennas
    return np.asarray(np.exp(2j * np.pi * np.outer(np.arange(beams), np.arange(antennas)) / beams), np.complex64)
