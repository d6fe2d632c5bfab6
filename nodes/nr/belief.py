"""What the BBU takes for true when it plans layers and transport blocks."""

from functools import cache
from typing import NamedTuple

import numpy as np

from nodes.nr.link import curves_of
from nodes.runtime.beams import Beams, Paths, beams_of, precoded_beams_apart
from nodes.runtime.compiled import compiled_step
from nodes.runtime.precoded_allocation import has_precoders
from nodes.runtime.scratch import Scratch
from nodes.runtime.synchronisation import expected_coherence
from protocols.allocation import Allocation
from protocols.arrays import Floats, Ints
from protocols.request import Cell, Request


class LinkBelief(NamedTuple):
    """The channel and the receivers, as the BBU believes them to be.

    Attributes:
        gains, beam, is_wideband: The `Beams` of an allocation. The gains are lowered by each user's margin.
        margin: [user] Linear.
        gain_error: [user, subcarrier, beam] As in a `Request`. Wideband beams have just one subcarrier here.
        residue: The share that stays of a cancelled layer: SIC's own residue, and the estimation error.
    """

    gains: Floats
    beam: Ints
    is_wideband: bool
    margin: Floats
    gain_error: Floats
    noise_w: float
    residue: float
    estimation_error: float


class McsTable(NamedTuple):
    """What each MCS carries and needs.

    Attributes:
        bits: [mcs, PRBs] The size of a block.
        needed_sinr: [mcs, PRBs] The linear effective SINR at which it meets the BLER target.
        beta: [mcs] EESM's parameter.
    """

    bits: Ints
    needed_sinr: Floats
    beta: Floats


def belief_of(request: Request, allocation: Allocation, scratch: Scratch | None = None) -> LinkBelief:
    """For planning the layers of this allocation. The gains of precoded beams lie in `scratch`, if that is given."""
    cell = request.cell
    margin = 10 ** (request.margin_db / 10)
    if has_precoders(allocation):
        beams, gain_error = _believed_precoded_beams(request, allocation, margin, scratch or Scratch())
    else:
        beams = beams_of(request.gains, allocation)
        gain_error = request.gain_error[:, None]
    error = float(cell.estimation_error)
    return LinkBelief(*beams, margin, gain_error, cell.noise_w, cell.sic_residue + error, error)


def _believed_precoded_beams(
    request: Request, allocation: Allocation, margin: Floats, scratch: Scratch
) -> tuple[Beams, Floats]:
    """Their mean gains over the RRHs' phase and time errors, and what the CSI's error may add to those."""
    cell = request.cell
    channel = request.channel
    coherence = expected_coherence(cell)
    if channel is None:  # the scheduler did not ask for the phases, so it cannot have aligned them
        channel = np.sqrt(request.gains * margin[:, None, None]).astype(np.complex64).repeat(cell.antennas, axis=2)
        coherence = np.zeros(cell.subcarriers)
    has_phase = np.ones((cell.users, cell.rrhs), np.bool_)
    if cell.faded_rrhs:  # in such a network most links are not reported, and it saves time to leave their zeros out
        has_phase = channel[:, 0, :: cell.antennas] != 0
    paths = Paths(
        amplitudes=channel,
        has_phase=has_phase,
        turns=np.ones((cell.subcarriers, cell.rrhs), np.complex128),
        coherence=coherence,
        backoff=1 / margin,
        incoherent_gains=request.gain_error,
    )
    return precoded_beams_apart(cell, paths, allocation, scratch)


@cache
def mcs_table_of(cell: Cell) -> McsTable:
    """For the cell's link, with its implementation loss."""
    assert cell.nr is not None
    curves = curves_of(cell)
    return McsTable(curves.bits, 10 ** ((curves.threshold_db + cell.nr.implementation_loss_db) / 10), curves.beta)


@compiled_step
def interference_gain(belief: LinkBelief, user: int, n: int, layer: int, wanted: int) -> float:
    """The gain to count on for a layer that disturbs the `wanted` one: its estimate with no margin, plus its error.

    A layer on the wanted beam has no error added, since it fades with the signal.
    """
    beam = belief.beam[n, layer]
    gain: float = belief.gains[user, n, beam] * belief.margin[user]
    if beam != belief.beam[n, wanted]:
        gain += belief.gain_error[user, 0 if belief.is_wideband else n, beam]
    return gain
