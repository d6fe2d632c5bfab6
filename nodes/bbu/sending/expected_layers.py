"""The SINR that the BBU expects of each layer on the Shannon link."""

import numpy as np

from nodes.nr.belief import LinkBelief, belief_of, interference_gain
from nodes.runtime.compiled import compiled, compiled_step
from protocols.allocation import NOBODY, Allocation, Arrays, Layers, arrays_of
from protocols.arrays import Fields, Flags, Floats
from protocols.request import Request


def expected_sinr(request: Request, allocation: Allocation) -> Floats:
    """[subcarrier, layer] By the user's CSI less its margin, if every cancellation works. 0 on an empty layer."""
    sinr = np.zeros(allocation.user.shape)
    _fill_sinr(arrays_of(allocation), tuple(belief_of(request, allocation)), sinr)
    return sinr


@compiled
def _fill_sinr(arrays: Arrays, belief_fields: Fields, sinr: Floats) -> None:
    layers = Layers(*arrays)
    belief = LinkBelief(*belief_fields)
    subcarriers, depth = layers.user.shape
    heard_w = np.empty(depth)
    is_left = np.empty(depth, np.bool_)
    for n in range(subcarriers):
        for own in range(depth):
            user = layers.user[n, own]
            if user == NOBODY:
                continue
            for layer in range(depth):
                is_left[layer] = layer != own and layers.user[n, layer] != NOBODY
                if is_left[layer]:
                    heard_w[layer] = layers.power_w[n, layer] * interference_gain(belief, user, n, layer, own)
            signal_w = layers.power_w[n, own] * belief.gains[user, n, belief.beam[n, own]]
            rest_w = belief.noise_w + belief.estimation_error * signal_w * belief.margin[user]
            for _ in range(int(layers.cancels[n, own])):
                strongest = take_strongest(heard_w, is_left)
                if strongest != NOBODY:
                    rest_w += belief.residue * heard_w[strongest]
            for layer in range(depth):
                if is_left[layer]:
                    rest_w += heard_w[layer]
            sinr[n, own] = signal_w / rest_w


@compiled_step
def take_strongest(heard_w: Floats, is_left: Flags) -> int:
    """Take the strongest layer out of those that are left, and return it; NOBODY if none is left."""
    strongest = NOBODY
    for layer in range(len(heard_w)):
        if is_left[layer] and (strongest == NOBODY or heard_w[layer] > heard_w[strongest]):
            strongest = layer
    if strongest != NOBODY:
        is_left[strongest] = False
    return strongest
