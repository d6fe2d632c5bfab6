"""What arrives at the users: the gain of each beam, and the beam of each layer.

Receivers and the choice of MCS know a layer's way through the air only by these. `Air` makes them from the true
channel, and the BBU from its belief. Without precoders, each RRH is one beam. With them, each layer is.
"""

from typing import Any, NamedTuple

import numpy as np
from numpy.typing import NDArray

from nodes.runtime.compiled import compiled, compiled_phase, compiled_step
from nodes.runtime.precoded_allocation import precoders_of
from nodes.runtime.scratch import Scratch
from nodes.runtime.sparse_precoders import SparsePrecoders, share_of
from protocols.allocation import NOBODY, Allocation
from protocols.arrays import Amplitudes, Fields, Flags, Floats, Ints, Precoders
from protocols.request import Cell

_Indices = NDArray[np.uint64]  # an unsigned index needs no check for a negative one
_NOT_APART = np.empty((0, 0, 0))


class Beams(NamedTuple):
    """A user hears a layer at `power_w[subcarrier, layer] * gains[user, subcarrier, beam[subcarrier, layer]]`.

    Attributes:
        gains: [user, subcarrier, beam] Linear power gains. Those of precoded beams are set only for the users who
            listen on a subcarrier: its own users, and on the NR link every user who cancels a block anywhere.
        beam: [subcarrier, layer] -1 on an empty layer.
        is_wideband: Whether a beam is the same one on every subcarrier, as an RRH is.
    """

    gains: Floats
    beam: Ints
    is_wideband: bool


class Paths(NamedTuple):
    """The ways from the antennas to the users. With g[r] what a layer's part at RRH r gives a user, its gain is

        backoff (coherence |sum of turns[r] g[r]|^2 + (1 - coherence) sum of |g[r]|^2)

    Attributes:
        amplitudes: [user, subcarrier, antenna]
        has_phase: [user, rrh] The other links have no part in those sums.
        turns: [subcarrier, rrh] exp(j phase error).
        coherence: [subcarrier] 1 where the RRHs' phases are known, and 0 where they are not.
        backoff: [user] The inverse of its linear margin.
        incoherent_gains: [user, rrh] Further gains that add as powers, each times the RRH's share of the layer.
    """

    amplitudes: Amplitudes
    has_phase: Flags
    turns: NDArray[np.complex128]
    coherence: Floats
    backoff: Floats
    incoherent_gains: Floats


def beams_of(gains: Floats, allocation: Allocation) -> Beams:
    """Of an allocation with no precoder, from `gains[user, subcarrier, rrh]`. Nothing is copied."""
    return Beams(gains, allocation.rrh, True)


def precoded_beams(cell: Cell, paths: Paths, allocation: Allocation, scratch: Scratch) -> Beams:
    """Each beam's gain includes what the `incoherent_gains` give. The gains lie in `scratch`."""
    beam, beams = _number_beams(allocation.user)
    gains = scratch.array(cell.users, cell.subcarriers, beams)
    _fill(cell, paths, allocation, gains, _NOT_APART)
    return Beams(gains, beam, False)


def precoded_beams_apart(cell: Cell, paths: Paths, allocation: Allocation, scratch: Scratch) -> tuple[Beams, Floats]:
    """The beams without what the `incoherent_gains` give; and that on its own, in the shape of `Beams.gains`."""
    beam, beams = _number_beams(allocation.user)
    gains, incoherent = scratch.array(2, cell.users, cell.subcarriers, beams)
    _fill(cell, paths, allocation, gains, incoherent)
    return Beams(gains, beam, False), incoherent


def _fill(cell: Cell, paths: Paths, allocation: Allocation, gains: Floats, incoherent: Floats) -> None:
    listens = np.zeros((cell.subcarriers, cell.users), np.bool_)
    _mark_listeners(allocation.user, allocation.cancels, cell.nr is not None, listens)
    precoders = precoders_of(allocation, cell.antennas)
    _fill_gains(tuple(paths), tuple(precoders), listens, gains, incoherent)


class _PartsOnAir(NamedTuple):
    """The precoders' parts on one subcarrier, sorted by RRH. RRH r has those from `starts[r]` up to `starts[r + 1]`.

    Attributes:
        rrh, layer, share: [part]
        weights: [part, antenna] Turned by the RRH's phase error.
    """

    starts: _Indices
    rrh: _Indices
    layer: _Indices
    share: Floats
    weights: Precoders


class _Sums(NamedTuple):
    """[layer] At one user: the two sums in the formula of `Paths`, and that of the incoherent gains."""

    amplitude: Precoders
    power: Floats
    incoherent_gain: Floats


@compiled
def _fill_gains(
    path_fields: Fields, precoder_fields: Fields, listens: Flags, gains: Floats, incoherent: Floats
) -> None:
    """If `incoherent` is empty, its values are added to `gains`."""
    paths = Paths(*path_fields)
    precoders = SparsePrecoders(*precoder_fields)
    users, subcarriers, beams = gains.shape
    depth = (len(precoders.starts) - 1) // subcarriers
    sums = _Sums(np.empty(beams, np.complex128), np.empty(beams), np.empty(beams))
    for n in range(subcarriers):
        parts = _sort_by_rrh(precoders, n * depth, beams, paths.turns[n])
        coherence = paths.coherence[n]
        for user in range(users):
            if not listens[n, user]:
                continue
            _add_up(paths, parts, user, n, sums)
            backoff = paths.backoff[user]
            for layer in range(beams):
                coherent_gain = sums.amplitude[layer].real ** 2 + sums.amplitude[layer].imag ** 2
                gains[user, n, layer] = backoff * (coherence * coherent_gain + (1 - coherence) * sums.power[layer])
            for layer in range(beams):
                if len(incoherent) > 0:
                    incoherent[user, n, layer] = sums.incoherent_gain[layer]
                else:
                    gains[user, n, layer] += sums.incoherent_gain[layer]


@compiled
def _number_beams(user_on: Ints) -> tuple[Ints, int]:
    """Each layer that is sent is a beam, with the layer's own number. Also returns how many numbers that takes."""
    beam = np.empty_like(user_on)
    beams = 1
    for n in range(user_on.shape[0]):
        for layer in range(user_on.shape[1]):
            beam[n, layer] = NOBODY if user_on[n, layer] == NOBODY else layer
            beams = max(beams, beam[n, layer] + 1)
    return beam, beams


@compiled_phase
def _mark_listeners(user_on: Ints, cancels: NDArray[Any], has_blocks: bool, listens: Flags) -> None:
    """In `listens[subcarrier, user]`. Blocks span many subcarriers, so whoever cancels one listens on all."""
    subcarriers, depth = user_on.shape
    for n in range(subcarriers):
        for layer in range(depth):
            user = user_on[n, layer]
            if user == NOBODY:
                continue
            listens[n, user] = True
            if has_blocks and cancels[n, layer] > 0:
                for other in range(subcarriers):
                    listens[other, user] = True


@compiled
def _sort_by_rrh(precoders: SparsePrecoders, first_row: int, layers: int, turns: Precoders) -> _PartsOnAir:
    """Of the subcarrier whose layers start at this row."""
    antennas = precoders.weights.shape[1]
    starts = np.zeros(len(turns) + 1, np.uint64)
    for part in range(precoders.starts[first_row], precoders.starts[first_row + layers]):
        starts[precoders.rrh[part] + 1] += 1
    for rrh in range(len(turns)):
        starts[rrh + 1] += starts[rrh]
    count = np.int64(starts[-1])
    parts = _PartsOnAir(
        starts=starts,
        rrh=np.empty(count, np.uint64),
        layer=np.empty(count, np.uint64),
        share=np.empty(count),
        weights=np.empty((count, antennas), np.complex128),
    )
    next_index = starts.copy()
    for layer in range(layers):
        for part in range(precoders.starts[first_row + layer], precoders.starts[first_row + layer + 1]):
            rrh = precoders.rrh[part]
            index = next_index[rrh]
            next_index[rrh] += 1
            parts.rrh[index] = rrh
            parts.layer[index] = layer
            parts.share[index] = share_of(precoders, part)
            for antenna in range(antennas):
                parts.weights[index, antenna] = turns[rrh] * precoders.weights[part, antenna]
    return parts


@compiled_step
def _add_up(paths: Paths, parts: _PartsOnAir, user: int, n: int, sums: _Sums) -> None:
    """Fill the sums of one user on subcarrier n."""
    antennas = parts.weights.shape[1]
    for layer in range(len(sums.power)):
        sums.amplitude[layer] = 0
        sums.power[layer] = 0
        sums.incoherent_gain[layer] = 0
    incoherent_gains = paths.incoherent_gains[user]
    for part in range(len(parts.share)):
        sums.incoherent_gain[parts.layer[part]] += parts.share[part] * incoherent_gains[parts.rrh[part]]
    for rrh in range(len(incoherent_gains)):
        if not paths.has_phase[user, rrh]:
            continue
        channel = paths.amplitudes[user, n, rrh * antennas :]
        for part in range(parts.starts[rrh], parts.starts[rrh + 1]):
            amplitude = 0j
            for antenna in range(antennas):
                amplitude += channel[antenna] * parts.weights[part, antenna]
            sums.amplitude[parts.layer[part]] += amplitude
            sums.power[parts.layer[part]] += amplitude.real**2 + amplitude.imag**2
