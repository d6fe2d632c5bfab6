"""What every full-power scheduler has to give, and what the users want of it."""

import math

import numpy as np

from nodes.runtime.compiled import compiled_inline
from protocols.allocation import NOBODY, Layers
from protocols.arrays import Floats
from protocols.request import Cell, Request
from scenarios.errors import InputError


def even_powers_w(cell: Cell) -> Floats:
    """[rrh] Each cap, spread evenly over the subcarriers. Raises InputError if an RRH has none."""
    if math.inf in cell.max_power_w:
        raise InputError("this allocator sends at full power, so it needs a cap; give --set cell.max_power_w=20")
    return np.array([cap_w / cell.subcarriers for cap_w in cell.max_power_w])


def demands_bps(request: Request, one_block_a_user: bool) -> Floats:
    """[user] With `one_block_a_user`, a user who is sent a retransmission gets no new data (TS 38.214, 5.1)."""
    if one_block_a_user and request.harq_prbs is not None:
        return np.where(request.harq_prbs.any(axis=1), 0.0, request.rates_bps)
    return request.rates_bps


@compiled_inline
def limit_to_queues(layers: Layers, wanted_bps: Floats) -> None:
    """No user is sent faster than its queue needs: all its rates are scaled down by one factor."""
    subcarriers, depth = layers.user.shape
    given_bps = np.zeros(len(wanted_bps))
    for n in range(subcarriers):
        for layer in range(depth):
            if layers.user[n, layer] != NOBODY:
                given_bps[layers.user[n, layer]] += layers.rate_bps[n, layer]
    for n in range(subcarriers):
        for layer in range(depth):
            user = layers.user[n, layer]
            if user != NOBODY and given_bps[user] > wanted_bps[user]:
                layers.rate_bps[n, layer] /= given_bps[user] / wanted_bps[user]
