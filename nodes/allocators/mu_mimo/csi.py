"""The CSI as MU-MIMO reads it. Its units make the noise 1, and also the power that an RRH may spend on a subcarrier."""

from typing import NamedTuple

import numpy as np

from nodes.allocators.mu_mimo.beams import Steering, UserBeams, dot, squared_norm
from nodes.allocators.mu_mimo.clusters import rrhs_of
from nodes.runtime.compiled import compiled_step
from protocols.arrays import Amplitudes, Flags, Floats, Ints, Precoders


class ScaledCsi(NamedTuple):
    """One TTI's.

    Attributes:
        channel: [user, subcarrier, rrh, antenna] As in the request, so not in these units.
        full_snr: [rrh] A gain times this is in these units.
        link_gains: [user, rbg, rrh] The mean over the RBG and the RRH's antennas.
        is_known: [user, rrh] False for a link that is not reported, or whose RRH is down.
        errors: [user, rrh] The estimate's mean square error on one antenna.
        margins: [user] Linear.
        coherence: [subcarrier] What the RRHs' phase and time errors leave of a gain that several RRHs make together.
        rbg_prbs: The subcarriers of an RBG. The last RBG may have fewer.
    """

    channel: Amplitudes
    full_snr: Floats
    link_gains: Floats
    is_known: Flags
    errors: Floats
    margins: Floats
    coherence: Floats
    rbg_prbs: int


@compiled_step
def prbs_of(csi: ScaledCsi, rbg: int) -> tuple[int, int]:
    """Its first subcarrier, and the one after its last."""
    return rbg * csi.rbg_prbs, min((rbg + 1) * csi.rbg_prbs, csi.channel.shape[1])


@compiled_step
def middle_of(csi: ScaledCsi, rbg: int) -> int:
    """The subcarrier that stands for an RBG."""
    first, stop = prbs_of(csi, rbg)
    return (first + stop) // 2


@compiled_step
def load_prb(csi: ScaledCsi, user: int, n: int, rrhs: Ints, channel: Precoders) -> None:
    """Fill these links in `channel[rrh, antenna]`. Those that are not known stay 0."""
    for rrh in rrhs:
        if csi.is_known[user, rrh]:
            _scale_into(channel[rrh], np.sqrt(csi.full_snr[rrh]), csi.channel[user, n, rrh])


@compiled_step
def load_rbg(csi: ScaledCsi, user: int, rbg: int, rrhs: Ints, channel: Precoders) -> None:
    """Fill these links in `channel[rrh, antenna]`. Each has the middle PRB's direction, and the RBG's mean gain."""
    n = middle_of(csi, rbg)
    for rrh in rrhs:
        middle = csi.channel[user, n, rrh]
        _scale_into(channel[rrh], 1.0, middle)
        middle_gain = squared_norm(channel[rrh]) / len(middle)
        if middle_gain > 0:
            _scale_into(channel[rrh], np.sqrt(csi.link_gains[user, rbg, rrh] / middle_gain), middle)


@compiled_step
def beam_gain(steering: Steering, beams: UserBeams, owner: int, listener: int, coherence: float) -> float:
    """The estimated gain of one user's beam at a listener, averaged over the RRHs' phase errors."""
    clusters = steering.clusters
    channel = steering.channel[listener]
    total = 0j
    total_power = 0.0
    for member, rrh in enumerate(rrhs_of(clusters, clusters.of_user[owner])):
        part = dot(channel[rrh], beams.weights[owner, member * channel.shape[1] :])
        total += part
        total_power += part.real**2 + part.imag**2
    return coherence * (total.real**2 + total.imag**2) + (1 - coherence) * total_power


@compiled_step
def error_gain(csi: ScaledCsi, listener: int, rrhs: Ints, shares: Floats) -> float:
    """What the CSI's error adds to the gain of a beam that these RRHs send with these shares."""
    gain = 0.0
    for member, rrh in enumerate(rrhs):
        gain += shares[member] * csi.errors[listener, rrh]
    return gain


@compiled_step
def _scale_into(target: Precoders, factor: float, source: Amplitudes) -> None:
    for antenna in range(len(target)):
        target[antenna] = complex(factor * source[antenna].real, factor * source[antenna].imag)
