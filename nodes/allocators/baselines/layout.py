"""Write what each RRH sends on each subcarrier as an `Allocation`."""

import numpy as np

from nodes.allocators.baselines.demands import limit_to_queues
from nodes.allocators.baselines.links import Links
from nodes.runtime.compiled import compiled
from protocols.allocation import NOBODY, Allocation, Arrays, Layers, arrays_of
from protocols.arrays import Floats, Ints

_NO_SHARES = np.empty((0, 0))
_FAR = 1  # the far user's position in a pair


def allocation_of(links: Links, users: Ints, rates_bps: Floats, near_shares: Floats | None = None) -> Allocation:
    """No user is sent faster than its queue needs.

    Args:
        users: [subcarrier, rrh], or with NOMA [subcarrier, rrh, 2]: the near user, who cancels, and then the far one.
            NOBODY where there is none.
        rates_bps: What each of those layers can carry, in the same shape.
        near_shares: With NOMA. [subcarrier, rrh] The near user's share of the power, where there are two users.
    """
    cell = links.cell
    allocation = Allocation.empty(cell.subcarriers, cell.layers)
    shape = (cell.subcarriers, cell.rrhs, -1)
    shares = _NO_SHARES if near_shares is None else near_shares
    arrays = arrays_of(allocation)
    _lay_out(users.reshape(shape), rates_bps.reshape(shape), shares, links.power_w, links.wanted_bps, arrays)
    return allocation


@compiled
def _lay_out(
    users: Ints, rates_bps: Floats, near_shares: Floats, power_w: Floats, wanted_bps: Floats, arrays: Arrays
) -> None:
    layers = Layers(*arrays)
    subcarriers, rrhs, positions = users.shape
    for n in range(subcarriers):
        layer = 0
        for rrh in range(rrhs):
            for position in range(positions):
                user = users[n, rrh, position]
                if user == NOBODY:
                    break
                layers.user[n, layer] = user
                layers.rrh[n, layer] = rrh
                layers.power_w[n, layer] = power_w[rrh]
                layers.rate_bps[n, layer] = rates_bps[n, rrh, position]
                if position == _FAR:
                    near_layer = layer - 1
                    layers.cancels[n, near_layer] = 1
                    layers.power_w[n, near_layer] *= near_shares[n, rrh]
                    layers.power_w[n, layer] *= 1 - near_shares[n, rrh]
                layer += 1
    limit_to_queues(layers, wanted_bps)
