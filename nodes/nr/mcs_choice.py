"""The SINR that the BBU expects of a block, and the highest MCS that it should carry."""

import numpy as np

from nodes.nr.belief import LinkBelief, McsTable
from nodes.nr.blocks import Cut, count_blocks
from nodes.nr.eesm import highest_reached
from nodes.runtime.compiled import compiled, compiled_step
from nodes.runtime.places import place_of, size_of
from protocols.allocation import NOBODY, Layers
from protocols.arrays import Bytes, Floats, Ints


@compiled
def highest_mcs(layers: Layers, cut: Cut, belief: LinkBelief, table: McsTable) -> Ints:
    """[block] The highest MCS that should meet the BLER target at every listener, or else 0."""
    mcs = np.full(count_blocks(cut), len(table.beta) - 1)
    all_sinr = np.empty(len(layers.user))
    for block in range(len(mcs)):
        prbs = size_of(cut.places, block)
        sinr = all_sinr[:prbs]
        n, own = place_of(cut.places, block, 0)
        for listener in range(layers.user.shape[1]):
            if listener == own or cut.turn[n, listener, own]:
                fill_sinr_per_w(layers, cut, belief, block, layers.user[n, listener], sinr)
                for index in range(prbs):
                    sinr[index] *= layers.power_w[place_of(cut.places, block, index)]
                mcs[block] = highest_reached(sinr, table.beta, table.needed_sinr[:, prbs], mcs[block])
    return mcs


@compiled_step
def fill_sinr_per_w(layers: Layers, cut: Cut, belief: LinkBelief, block: int, listener_user: int, out: Floats) -> None:
    """On each of a block's PRBs: the SINR to expect at one of its listeners, divided by the block's power there."""
    for index in range(size_of(cut.places, block)):
        n, wanted = place_of(cut.places, block, index)
        listener = wanted if layers.user[n, wanted] == listener_user else _layer_of(layers.user, n, listener_user)
        out[index] = _sinr_per_w(layers, cut.turn, belief, n, wanted, listener)


@compiled_step
def _layer_of(user_on: Ints, n: int, user: int) -> int:
    layer = 0
    while layer < user_on.shape[1] - 1 and user_on[n, layer] != user:
        layer += 1
    return layer


@compiled_step
def _sinr_per_w(layers: Layers, turn: Bytes, belief: LinkBelief, n: int, wanted: int, listener: int) -> float:
    """The signal counts with the user's margin taken off, and interference with its estimate plus its error.

    Interference by the wanted beam has no error added, since it fades with the signal.
    """
    user = layers.user[n, listener]
    wanted_beam = belief.beam[n, wanted]
    gain = belief.gains[user, n, wanted_beam]
    rest_w = belief.noise_w + belief.estimation_error * layers.power_w[n, wanted] * gain * belief.margin[user]
    for layer in range(layers.user.shape[1]):
        if layer == wanted or layers.user[n, layer] == NOBODY:
            continue
        beam = belief.beam[n, layer]
        interference_gain = belief.gains[user, n, beam] * belief.margin[user]
        if beam != wanted_beam:
            interference_gain += belief.gain_error[user, beam]
        its_turn = turn[n, listener, layer]
        is_cancelled_before = its_turn > 0 and (listener == wanted or its_turn < turn[n, listener, wanted])
        rest_w += layers.power_w[n, layer] * interference_gain * (belief.residue if is_cancelled_before else 1.0)
    return float(gain / rest_w)
