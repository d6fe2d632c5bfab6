"""The SINR that the BBU expects of a block, and the highest MCS that it should carry."""

import numpy as np

from nodes.nr.belief import LinkBelief, McsTable, interference_gain
from nodes.nr.blocks import Cut, count_blocks
from nodes.nr.eesm import effective_sinr, highest_reached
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
                _fill_sinr(layers, cut, belief, block, layers.user[n, listener], sinr)
                mcs[block] = highest_reached(sinr, table.beta, table.needed_sinr[:, prbs], mcs[block])
    return mcs


@compiled
def spare_sinr(layers: Layers, cut: Cut, belief: LinkBelief, table: McsTable, block: int, mcs: int) -> float:
    """The effective SINR to expect at the block's weakest listener, divided by what this MCS needs."""
    sinr = np.empty(size_of(cut.places, block))
    n, own = place_of(cut.places, block, 0)
    least = np.inf
    for listener in range(layers.user.shape[1]):
        if listener == own or cut.turn[n, listener, own]:
            _fill_sinr(layers, cut, belief, block, layers.user[n, listener], sinr)
            least = min(least, effective_sinr(sinr, table.beta[mcs]))
    return float(least / table.needed_sinr[mcs, len(sinr)])


@compiled_step
def _fill_sinr(layers: Layers, cut: Cut, belief: LinkBelief, block: int, listener_user: int, sinr: Floats) -> None:
    fill_sinr_per_w(layers, cut, belief, block, listener_user, sinr)
    for index in range(len(sinr)):
        sinr[index] *= layers.power_w[place_of(cut.places, block, index)]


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
    """The signal counts with the user's margin taken off."""
    user = layers.user[n, listener]
    gain = belief.gains[user, n, belief.beam[n, wanted]]
    rest_w = belief.noise_w + belief.estimation_error * layers.power_w[n, wanted] * gain * belief.margin[user]
    for layer in range(layers.user.shape[1]):
        if layer == wanted or layers.user[n, layer] == NOBODY:
            continue
        heard_w = layers.power_w[n, layer] * interference_gain(belief, user, n, layer, wanted)
        its_turn = turn[n, listener, layer]
        is_cancelled_before = its_turn > 0 and (listener == wanted or its_turn < turn[n, listener, wanted])
        rest_w += heard_w * (belief.residue if is_cancelled_before else 1.0)
    return float(gain / rest_w)
