"""Cut an allocation into transport blocks, and pick the MCS of each from what the BBU believes.

A block is the PRBs on which one user is served from one RRH, and which the same users cancel. Its *listeners* are its
own user and those who cancel it, and each must decode all of it.
"""

from functools import cache
from typing import Final

import numpy as np
from numpy.typing import NDArray

from nodes.nr.eesm import mean_of, reaches
from nodes.nr.link import curves_of
from nodes.runtime.compiled import compiled, compiled_step
from protocols.allocation import NOBODY, Arrays
from protocols.arrays import Bytes, Flags, Floats, Ints
from protocols.request import Cell, Request

Belief = tuple[Floats, Floats, Floats, float, float, float]
"""A request's gains, linear margins and gain_error; the noise, what cancelling leaves, and the estimation error."""

Table = tuple[Ints, Floats, Floats]
"""Bits [mcs, prbs], the linear SINR needed [mcs, prbs], and EESM's beta [mcs]."""

Cut = tuple[Ints, Ints, Bytes]
"""Blocks as runs of `places[member, (prb, layer)]` between `starts[block]`; and `turn[prb, listener's layer, layer]`,
the turn from 1 in which that listener cancels that layer, or 0."""

_MIX: Final = 0x1E3779B97F4A7C15


def belief_of(request: Request) -> Belief:
    """What planning needs of a request."""
    cell = request.cell
    margins = 10 ** (request.margin_db / 10)
    residue = cell.sic_residue + cell.estimation_error
    return request.gains, margins, request.gain_error, cell.noise_w, residue, float(cell.estimation_error)


@cache
def table_of(cell: Cell) -> Table:
    """What planning needs of the cell's link."""
    assert cell.nr is not None
    curves = curves_of(cell)
    return curves.bits, 10 ** ((curves.threshold_db + cell.nr.implementation_loss_db) / 10), curves.beta


@compiled
def cut_into_blocks(layers: Arrays, is_new: Flags, belief: Belief) -> Cut:
    """The blocks of the layers that carry new data. The others are retransmissions, which nobody cancels."""
    user = layers[0]
    rrh = layers[1]
    prbs, depth = user.shape
    turn = _cancelling_turns(layers, is_new, belief)
    block_of = np.empty((prbs, depth), np.int64)
    starts = np.zeros(prbs * depth + 2, np.int64)
    newest_of_user = np.full(len(belief[1]), NOBODY)
    older = np.empty(prbs * depth, np.int64)
    keys = np.empty(prbs * depth, np.int64)
    blocks = 0
    for n in range(prbs):
        for layer in range(depth):
            if not is_new[n, layer]:
                continue
            key = rrh[n, layer]  # and a hash of who cancels it, in whatever order
            for listener in range(depth):
                if turn[n, listener, layer]:
                    mixed = (user[n, listener] + 1) * _MIX
                    key += (mixed ^ mixed >> 29) * _MIX
            block = newest_of_user[user[n, layer]]
            while block != NOBODY and keys[block] != key:
                block = older[block]
            if block == NOBODY:
                block = blocks
                blocks = blocks + 1
                keys[block] = key
                older[block] = newest_of_user[user[n, layer]]
                newest_of_user[user[n, layer]] = block
            block_of[n, layer] = block
            starts[block + 2] += 1
    for block in range(blocks):
        starts[block + 2] += starts[block + 1]
    places = np.empty((starts[blocks + 1], 2), np.int64)
    for n in range(prbs):
        for layer in range(depth):
            if is_new[n, layer]:
                member = starts[block_of[n, layer] + 1]
                places[member, 0] = n
                places[member, 1] = layer
                starts[block_of[n, layer] + 1] += 1
    return starts[: blocks + 1], places, turn


@compiled
def _cancelling_turns(layers: Arrays, is_new: Flags, belief: Belief) -> Bytes:
    """Strongest first, by each RRH's mean gain over the band, so that a block is not split by fading."""
    user, rrh, power_w, _, cancels = layers
    gains = belief[0]
    margins = belief[1]
    gain_error = belief[2]
    prbs, depth = user.shape
    turn = np.zeros((prbs, depth, depth), np.uint8)
    band_gains = np.full(gain_error.shape, -1.0)
    for n in range(prbs):
        for own in range(depth):
            me = user[n, own]
            for count in range(1, cancels[n, own] + 1):
                strongest = NOBODY
                most_w = -1.0
                for layer in range(depth):
                    if layer == own or turn[n, own, layer] or not is_new[n, layer]:
                        continue
                    sender = rrh[n, layer]
                    if band_gains[me, sender] < 0:
                        total = 0.0
                        for prb in range(prbs):
                            total += gains[me, prb, sender]
                        band_gains[me, sender] = total * margins[me] / prbs if total else gain_error[me, sender]
                    if power_w[n, layer] * band_gains[me, sender] > most_w:
                        strongest = layer
                        most_w = power_w[n, layer] * band_gains[me, sender]
                if strongest != NOBODY:
                    turn[n, own, strongest] = count
    return turn


@compiled_step
def sinr_per_w(layers: Arrays, turn: Bytes, belief: Belief, n: int, wanted: int, listener: int) -> float:
    """The SINR to expect of a layer at a listener, less its margin, over the layer's power.

    A link that interferes counts for its estimate plus its error, unless it is the wanted one and so fades with it.
    """
    user, rrh, power_w, _, _ = layers
    gains, margins, gain_error, noise_w, residue, estimation_error = belief
    me = user[n, listener]
    gain = gains[user[n, listener], n, rrh[n, wanted]]
    rest_w = noise_w + estimation_error * power_w[n, wanted] * gain * margins[me]
    for layer in range(user.shape[1]):
        if layer != wanted and user[n, layer] != NOBODY:
            sender = rrh[n, layer]
            heard = gains[me, n, sender] * margins[me] + (gain_error[me, sender] if sender != rrh[n, wanted] else 0.0)
            when = turn[n, listener, layer]
            is_gone = when > 0 and (listener == wanted or when < turn[n, listener, wanted])
            rest_w += power_w[n, layer] * heard * (residue if is_gone else 1.0)
    return float(gain / rest_w)


@compiled_step
def block_sinr_per_w(layers: Arrays, cut: Cut, belief: Belief, block: int, listener_user: int, out: Floats) -> None:
    """`sinr_per_w` on each of a block's PRBs."""
    starts, places, turn = cut
    for member in range(starts[block], starts[block + 1]):
        n = places[member, 0]
        listener = places[member, 1]
        if layers[0][n, listener] != listener_user:
            listener = 0
            while listener < layers[0].shape[1] - 1 and layers[0][n, listener] != listener_user:
                listener += 1
        out[member - starts[block]] = sinr_per_w(layers, turn, belief, n, places[member, 1], listener)


@compiled
def highest_mcs(layers: Arrays, cut: Cut, belief: Belief, table: Table) -> NDArray[np.int64]:
    """[block] The highest that should meet the BLER target at every listener, or else 0."""
    starts, places, turn = cut
    user = layers[0]
    power_w = layers[2]
    (_, needed_sinr, beta) = table
    chosen = np.full(len(starts) - 1, len(beta) - 1)
    sinr = np.empty(len(user))
    for block in range(len(chosen)):
        first = starts[block]
        prbs = starts[block + 1] - starts[block]
        n = places[first, 0]
        own = places[first, 1]
        mcs = chosen[block]
        for listener in range(user.shape[1]):
            if listener == own or turn[n, listener, own]:
                block_sinr_per_w(layers, cut, belief, block, user[n, listener], sinr)
                for index in range(prbs):
                    sinr[index] *= power_w[places[first + index, 0], places[first + index, 1]]
                ceiling = mean_of(sinr, prbs)
                while mcs and (
                    ceiling < needed_sinr[mcs, prbs] or not reaches(sinr, prbs, beta[mcs], needed_sinr[mcs, prbs])
                ):
                    mcs -= 1
        chosen[block] = mcs
    return chosen
