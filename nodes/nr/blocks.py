"""Cut an allocation into transport blocks.

A block is the PRBs on which one user is served from one RRH, and which the same users cancel. Its *listeners* are its
own user and those who cancel it, and each must decode all of it.
"""

from typing import Final, NamedTuple

import numpy as np

from nodes.nr.belief import LinkBelief
from nodes.runtime.compiled import compiled, compiled_step
from nodes.runtime.places import Places, places_by
from protocols.allocation import NOBODY, Layers
from protocols.arrays import Bytes, Flags, Floats

_HASH_FACTOR: Final = 0x1E3779B97F4A7C15
_UNKNOWN: Final = -1.0


class Cut(NamedTuple):
    """The new blocks of one TTI.

    Attributes:
        places: The layers of each block.
        turn: [prb, listener's layer, layer] When that listener cancels that layer: 1 for first, and 0 for never.
    """

    places: Places
    turn: Bytes


@compiled
def cut_into_blocks(layers: Layers, is_new: Flags, belief: LinkBelief) -> Cut:
    """The blocks of the layers that carry new data. The other layers are retransmissions, which nobody cancels."""
    prbs, depth = layers.user.shape
    turn = _cancelling_turns(layers, is_new, belief)
    block_on = np.empty((prbs, depth), np.int64)
    # Each user's blocks so far form a list: from its newest block, through each block's older one.
    newest_block = np.full(len(belief.margin), NOBODY)
    older_block = np.empty(prbs * depth, np.int64)
    keys = np.empty(prbs * depth, np.int64)
    blocks = 0
    for n in range(prbs):
        has_sic = layers.cancels[n].any()
        for layer in range(depth):
            block_on[n, layer] = NOBODY
            if not is_new[n, layer]:
                continue
            user = layers.user[n, layer]
            key = _key_of(layers, turn, n, layer) if has_sic else layers.rrh[n, layer]
            block = newest_block[user]
            while block != NOBODY and keys[block] != key:
                block = older_block[block]
            if block == NOBODY:
                block = blocks
                blocks += 1
                keys[block] = key
                older_block[block] = newest_block[user]
                newest_block[user] = block
            block_on[n, layer] = block
    return Cut(places_by(block_on, blocks), turn)


@compiled_step
def count_blocks(cut: Cut) -> int:
    """How many there are."""
    return len(cut.places.starts) - 1


@compiled_step
def _key_of(layers: Layers, turn: Bytes, n: int, layer: int) -> int:
    """A hash of the layer's RRH and of the users who cancel it, in whatever order."""
    key: int = layers.rrh[n, layer]
    for listener in range(layers.user.shape[1]):
        if turn[n, listener, layer]:
            mixed = (layers.user[n, listener] + 1) * _HASH_FACTOR
            key += (mixed ^ (mixed >> 29)) * _HASH_FACTOR
    return key


@compiled
def _cancelling_turns(layers: Layers, is_new: Flags, belief: LinkBelief) -> Bytes:
    """Strongest first, by each beam's mean gain over the band, so that fading does not split a block."""
    prbs, depth = layers.user.shape
    turn = np.zeros((prbs, depth, depth), np.uint8)
    band_gains = np.full((len(belief.margin), belief.gains.shape[2]), _UNKNOWN)
    for n in range(prbs):
        for own in range(depth):
            for this_turn in range(1, layers.cancels[n, own] + 1):
                strongest = NOBODY
                most_w = -1.0
                for layer in range(depth):
                    if layer == own or turn[n, own, layer] or not is_new[n, layer]:
                        continue
                    gain = _band_gain(belief, layers.user[n, own], n, belief.beam[n, layer], band_gains)
                    if layers.power_w[n, layer] * gain > most_w:
                        strongest = layer
                        most_w = layers.power_w[n, layer] * gain
                if strongest != NOBODY:
                    turn[n, own, strongest] = this_turn
    return turn


@compiled_step
def _band_gain(belief: LinkBelief, user: int, n: int, beam: int, known: Floats) -> float:
    """The mean gain to expect over the band. `known[user, beam]` keeps it for the next call.

    A precoded beam lies on PRB n alone, so it counts by its gain there.
    """
    if not belief.is_wideband:
        return float(belief.gains[user, n, beam] * belief.margin[user] + belief.gain_error[user, n, beam])
    if known[user, beam] == _UNKNOWN:
        prbs = belief.gains.shape[1]
        total = 0.0
        for prb in range(prbs):
            total += belief.gains[user, prb, beam]
        is_reported = total > 0
        known[user, beam] = total * belief.margin[user] / prbs if is_reported else belief.gain_error[user, 0, beam]
    return float(known[user, beam])
