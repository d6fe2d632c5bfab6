"""Which cancellations should work on the Shannon link, by the BBU's belief."""

from typing import Any

import numpy as np
from numpy.typing import NDArray

from nodes.bbu.sending.expected_layers import take_strongest
from nodes.nr.belief import LinkBelief, belief_of
from nodes.runtime.compiled import compiled, compiled_step
from protocols.allocation import NOBODY, Allocation, Arrays, Layers, arrays_of
from protocols.arrays import Fields, Floats
from protocols.request import Request


def drop_failing_cancellations(request: Request, allocation: Allocation, slack: float) -> None:
    """Lower each layer's `cancels` to those before the first that would fail. SINRs count `slack` times.

    A layer can be cancelled if it arrives no weaker than the user's own, and at the SINR that its rate needs.
    """
    cell = request.cell
    efficiency_bps_hz = allocation.rate_bps / cell.subcarrier_hz
    with np.errstate(over="ignore"):
        needed_sinr = 10 ** (cell.snr_gap_db / 10) * np.expm1(np.log(2) * efficiency_bps_hz)
    needed_sinr[efficiency_bps_hz > cell.max_efficiency_bps_hz * slack] = np.inf
    belief = tuple(belief_of(request, allocation))
    allocation.cancels = _count_working(arrays_of(allocation), belief, needed_sinr, cell.receiver == "paper", slack)


@compiled
def _count_working(
    arrays: Arrays, belief_fields: Fields, needed_sinr: Floats, is_papers: bool, slack: float
) -> NDArray[Any]:
    layers = Layers(*arrays)
    belief = LinkBelief(*belief_fields)
    subcarriers, depth = layers.user.shape
    working = layers.cancels.copy()
    left_w = np.empty(depth)
    may_cancel = np.empty(depth, np.bool_)
    for n in range(subcarriers):
        for own in range(depth):
            others = 0
            for layer in range(depth):
                left_w[layer] = _heard_w(layers, belief, n, own, layer)
                may_cancel[layer] = layer != own and layers.user[n, layer] != NOBODY
                others += may_cancel[layer]
            for cancelled in range(min(int(layers.cancels[n, own]), others)):
                other = take_strongest(left_w, may_cancel)
                needed = needed_sinr[n, other]
                is_mutual = (
                    others == 1 and layers.cancels[n, other] > 0 and belief.beam[n, own] != belief.beam[n, other]
                )
                if is_papers and is_mutual:  # the paper asks only for the SINR that the layer has at its own user
                    signal_w = _heard_w(layers, belief, n, other, other)
                    needed = _sinr(belief, signal_w, _heard_w(layers, belief, n, other, own))
                sinr = _sinr(belief, left_w[other], _sum_without(left_w, other))
                if left_w[other] * slack < left_w[own] or sinr * slack < needed:
                    working[n, own] = cancelled
                    break
                left_w[other] *= belief.residue
    return working


@compiled_step
def _heard_w(layers: Layers, belief: LinkBelief, n: int, listener: int, layer: int) -> float:
    """A layer's power at the user of the layer `listener`; 0 if either is empty."""
    user = layers.user[n, listener]
    if user == NOBODY or layers.user[n, layer] == NOBODY:
        return 0.0
    return float(layers.power_w[n, layer] * belief.gains[user, n, belief.beam[n, layer]])


@compiled_step
def _sum_without(powers_w: Floats, left_out: int) -> float:
    total_w = 0.0
    for layer in range(len(powers_w)):
        if layer != left_out:
            total_w += powers_w[layer]
    return total_w


@compiled_step
def _sinr(belief: LinkBelief, signal_w: float, interference_w: float) -> float:
    return signal_w / (interference_w + belief.estimation_error * signal_w + belief.noise_w)
