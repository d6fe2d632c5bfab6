"""What the BBU takes for true when it plans layers and transport blocks."""

from functools import cache
from typing import NamedTuple

from nodes.nr.link import curves_of
from nodes.runtime.beams import beams_of
from nodes.runtime.compiled import compiled_step
from protocols.allocation import Allocation
from protocols.arrays import Floats, Ints
from protocols.request import Cell, Request


class LinkBelief(NamedTuple):
    """The channel and the receivers, as the BBU believes them to be.

    Attributes:
        gains, beam: The `Beams` of an allocation. The gains are lowered by each user's margin.
        margin: [user] Linear.
        gain_error: [user, beam] As in a `Request`.
        residue: The share that stays of a cancelled layer: SIC's own residue, and the estimation error.
    """

    gains: Floats
    beam: Ints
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


def belief_of(request: Request, allocation: Allocation) -> LinkBelief:
    """For planning the layers of this allocation."""
    cell = request.cell
    beams = beams_of(request.gains, allocation)
    margin = 10 ** (request.margin_db / 10)
    error = float(cell.estimation_error)
    return LinkBelief(
        beams.gains, beams.beam, margin, request.gain_error, cell.noise_w, cell.sic_residue + error, error
    )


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
        gain += belief.gain_error[user, beam]
    return gain
