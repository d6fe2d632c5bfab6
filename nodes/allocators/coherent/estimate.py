"""The channel as `coherent` plans with it: the BBU's estimate, and how far that can be trusted."""

import math
from typing import NamedTuple

import numpy as np

from nodes.allocators.coherent.amplitudes import squared
from nodes.allocators.read_only import read_only
from nodes.runtime.compiled import compiled_phase
from nodes.runtime.synchronisation import expected_coherence, has_sync_errors
from protocols.arrays import Amplitudes, Floats
from protocols.request import Request

_NEGLIGIBLE = 1e-4


class Estimate(NamedTuple):
    """What is known of the channel.

    Attributes:
        channel: [user, subcarrier, antenna] 0 on a link whose phase is not known.
        gain_error: [user, rrh] The mean gain, per antenna, of what the estimate leaves out.
        coherence: [subcarrier] exp(-variance of an RRH's phase error).
    """

    channel: Amplitudes
    gain_error: Floats
    coherence: Floats


def estimate_of(request: Request) -> Estimate:
    """From a request that holds the complex channel. The request is not changed."""
    assert request.channel is not None
    cell = request.cell
    channel = request.channel.copy()
    gain_error = request.gain_error.copy()
    _match_gains(read_only(request.gains), 10 ** (request.margin_db / 10), gain_error, channel)
    if 0 < cell.faded_rrhs < cell.rrhs:
        _give_up_unfaded_links(cell.faded_rrhs, channel, gain_error)
    if not has_sync_errors(cell):
        return Estimate(channel, gain_error, np.ones(cell.subcarriers))
    coherence = expected_coherence(cell) * math.exp(-_drift_variance(request))
    coherence[coherence < _NEGLIGIBLE] = 0  # so that the other RRHs get no part of a beam at all
    return Estimate(channel, gain_error, coherence)


@compiled_phase
def _match_gains(gains: Floats, margin: Floats, gain_error: Floats, channel: Amplitudes) -> None:
    """Give each uncertain link the strength that `gains` expects of it.

    A prediction from old reports tends to 0. `gains` then adds a share of the mean gain, and the channel must too.
    """
    users, subcarriers, rrhs = gains.shape
    antennas = channel.shape[2] // rrhs
    for user in range(users):
        for n in range(subcarriers):
            for rrh in range(rrhs):
                if gain_error[user, rrh] == 0:
                    continue
                first = rrh * antennas
                total_gain = 0.0
                for antenna in range(first, first + antennas):
                    total_gain += squared(channel[user, n, antenna])
                added_gain = gains[user, n, rrh] * margin[user] - squared(channel[user, n, first])
                if added_gain > _NEGLIGIBLE * total_gain > 0:
                    scale = math.sqrt(1 + antennas * added_gain / total_gain)
                    for antenna in range(first, first + antennas):
                        channel[user, n, antenna] *= scale


def _give_up_unfaded_links(faded_rrhs: int, channel: Amplitudes, gain_error: Floats) -> None:
    """Only each user's strongest links have a phase. The others can be neither combined nor nulled."""
    users, rrhs = gain_error.shape
    links = channel.reshape(users, channel.shape[1], rrhs, -1)
    mean_gains = np.mean(links.real**2 + links.imag**2, axis=(1, 3))
    is_unfaded = np.argsort(np.argsort(-mean_gains, axis=1), axis=1) >= faded_rrhs
    gain_error[is_unfaded] += mean_gains[is_unfaded]
    links *= ~is_unfaded[:, None, :, None]


def _drift_variance(request: Request) -> float:
    """Of the phase by which a frequency error has turned an RRH since the typical report."""
    ages_s = request.csi_age_s[np.isfinite(request.csi_age_s)] if request.cell.frequency_error_hz else ()
    return float(math.tau * request.cell.frequency_error_hz * np.median(ages_s)) ** 2 if len(ages_s) else 0.0
