"""What arrives at the users: the gain of each beam, and the beam of each layer.

Receivers and the choice of MCS know a layer's way through the air only by these. `Air` makes them from the true
channel, and the BBU from its belief. Without precoders, each RRH is one beam. With them, each layer is.
"""

from typing import NamedTuple

import numpy as np
from numpy.typing import NDArray

from nodes.runtime.compiled import compiled, compiled_step
from protocols.allocation import NOBODY, Allocation
from protocols.arrays import Amplitudes, Fields, Flags, Floats, Ints, Precoders
from protocols.precoders import rrh_shares


class Beams(NamedTuple):
    """A user hears a layer at `power_w[subcarrier, layer] * gains[user, subcarrier, beam[subcarrier, layer]]`.

    Attributes:
        gains: [user, subcarrier, beam] Linear power gains.
        beam: [subcarrier, layer] -1 on an empty layer.
        is_wideband: Whether a beam is the same one on every subcarrier, as an RRH is.
    """

    gains: Floats
    beam: Ints
    is_wideband: bool


class Paths(NamedTuple):
    """The ways from the antennas to the users. With g[r] what a layer's part at RRH r gives a user, its gain is

        coherence |sum of turns[r] g[r]|^2 + (1 - coherence) sum of |g[r]|^2

    Attributes:
        amplitudes: [user, subcarrier, antenna]
        has_phase: [user, rrh] The other links have no part in those sums.
        turns: [subcarrier, rrh] exp(j phase error).
        coherence: [subcarrier] 1 where the RRHs' phases are known, and 0 where they are not.
        added_gains: [user, rrh] Gains that add as powers, each times the RRH's share of the layer.
    """

    amplitudes: Amplitudes
    has_phase: Flags
    turns: NDArray[np.complex128]
    coherence: Floats
    added_gains: Floats


def beams_of(gains: Floats, allocation: Allocation) -> Beams:
    """Of an allocation with no precoder, from `gains[user, subcarrier, rrh]`. Nothing is copied."""
    return Beams(gains, allocation.rrh, True)


def precoded_beams(paths: Paths, allocation: Allocation) -> tuple[Beams, Floats]:
    """The beams by the links that have a phase, and [user, subcarrier, layer] what `added_gains` give.

    Both are worked out only for those who listen on a subcarrier: its own users, and every user who cancels anywhere.
    """
    assert allocation.precoder is not None
    users, rrhs = paths.has_phase.shape
    subcarriers, layers = allocation.user.shape
    is_sent = allocation.user != NOBODY
    listens = np.zeros((subcarriers, users), np.bool_)
    listens[is_sent.nonzero()[0], allocation.user[is_sent]] = True
    listens[:, allocation.user[allocation.cancels > 0]] = True
    gains = np.zeros((users, subcarriers, layers))
    added = np.zeros((users, subcarriers, layers))
    _fill_gains(tuple(paths), allocation.precoder, rrh_shares(allocation.precoder, rrhs), listens, gains, added)
    return Beams(gains, np.where(is_sent, np.arange(layers), NOBODY), False), added


@compiled
def _fill_gains(
    path_fields: Fields, precoder: Precoders, shares: Floats, listens: Flags, gains: Floats, added: Floats
) -> None:
    paths = Paths(*path_fields)
    subcarriers, layers, rrhs = shares.shape
    antennas = precoder.shape[2] // rrhs
    senders = np.empty(rrhs, np.int64)
    for n in range(subcarriers):
        (listeners,) = listens[n].nonzero()
        for layer in range(layers):
            count = _list_senders(shares[n, layer], senders)
            for user in listeners:
                total = 0j
                total_power = 0.0
                for rrh in senders[:count]:
                    added[user, n, layer] += paths.added_gains[user, rrh] * shares[n, layer, rrh]
                    if paths.has_phase[user, rrh]:
                        part = 0j
                        for antenna in range(rrh * antennas, (rrh + 1) * antennas):
                            part += paths.amplitudes[user, n, antenna] * precoder[n, layer, antenna]
                        total += paths.turns[n, rrh] * part
                        total_power += part.real**2 + part.imag**2
                coherent_gain = total.real**2 + total.imag**2
                gains[user, n, layer] = paths.coherence[n] * coherent_gain + (1 - paths.coherence[n]) * total_power


@compiled_step
def _list_senders(shares: Floats, senders: Ints) -> int:
    """Put the RRHs that have a share at the start of `senders`, and count them."""
    count = 0
    for rrh in range(len(shares)):
        if shares[rrh] > 0:
            senders[count] = rrh
            count += 1
    return count
