"""The last step of a power minimiser on the NR link: each block's MCS, and the least powers for it.

A block gets the lowest MCS that holds its bits. With g[i] the SINR that a watt gives on PRB i,

    minimise sum of p[i]   subject to   mean of exp(-p[i] g[i] / beta) <= exp(-needed SINR / beta)

is solved by exp(-p[i] g[i] / beta) = min(level / g[i], 1), which is waterfilling. The powers are then scaled up until
all who cancel the block decode it too. As blocks interfere, this repeats until it settles (Yates, 1995). Where it does
not, or passes a cap, the costliest blocks step down an MCS.
"""

import math

import numpy as np

from nodes.nr.blocks import Belief, Cut, Table, block_sinr_per_w
from nodes.runtime.compiled import compiled, compiled_step
from protocols.allocation import NOBODY, Arrays
from protocols.arrays import Floats, Ints

_SPARE = 1.005  # of SINR, so that the BBU's own check picks the same MCS
_SETTLED = 2e-3
_SWEEPS = 25
_STEPS_DOWN = 12
_MODULATION_STEP = 1.35  # beta grows by more than this only where the modulation does


@compiled
def set_least_powers(layers: Arrays, cut: Cut, belief: Belief, table: Table, caps_w: Floats, tti_s: float) -> None:
    """Change the powers in place, so that the blocks carry the layers' rates if the caps allow it."""
    rrh = layers[1]
    power_w = layers[2]
    starts, places, _ = cut
    mcs = _lowest_mcs(layers, cut, table[0], len(belief[1]), tti_s)
    first_w = power_w.copy()
    block_w = np.zeros(len(mcs))
    scratch = np.empty((2, len(power_w)))
    sender = np.empty(len(mcs), np.int64)
    for block in range(len(mcs)):
        sender[block] = rrh[places[starts[block], 0], places[starts[block], 1]]
        # Where the modulation steps up, so does beta, and on uneven PRBs the higher MCS can be the cheaper.
        beta = table[2]
        above = mcs[block] + 1
        while above < len(beta) and above <= mcs[block] + 2:
            if beta[above] > _MODULATION_STEP * beta[mcs[block]]:
                higher_w = _fit_block(layers, cut, belief, table, block, above, scratch)
                if higher_w < _fit_block(layers, cut, belief, table, block, mcs[block], scratch):
                    mcs[block] = above
                break
            above += 1
    loads = np.zeros(len(caps_w))
    for _ in range(_STEPS_DOWN):
        change = np.inf
        for _ in range(_SWEEPS):
            change = 0.0
            loads[:] = 0
            for block in range(len(mcs)):
                before_w = block_w[block]
                block_w[block] = _fit_block(layers, cut, belief, table, block, mcs[block], scratch)
                change = max(change, abs(block_w[block] - before_w) / block_w[block] if block_w[block] else 0.0)
                loads[sender[block]] += block_w[block] / caps_w[sender[block]]
            if change < _SETTLED:
                break
        if change < _SETTLED and loads.max() <= 1:
            return
        _step_down(mcs, block_w, sender, loads, change >= _SETTLED)
        for member in range(len(places)):
            power_w[places[member, 0], places[member, 1]] = first_w[places[member, 0], places[member, 1]]
    _scale_to_caps(layers, caps_w)  # the allocator's own powers stand, and the BBU picks the MCS for them


@compiled
def _lowest_mcs(layers: Arrays, cut: Cut, bits: Ints, users: int, tti_s: float) -> Ints:
    """What one of a user's blocks holds too much or too little is made up by its next."""
    starts, places, _ = cut
    mcs = np.zeros(len(starts) - 1, np.int64)
    owed_bits = np.zeros(users)
    for block in range(len(mcs)):
        me = layers[0][places[starts[block], 0], places[starts[block], 1]]
        prbs = starts[block + 1] - starts[block]
        for member in range(starts[block], starts[block + 1]):
            owed_bits[me] += layers[3][places[member, 0], places[member, 1]] * tti_s
        while mcs[block] < len(bits) - 1 and bits[mcs[block], prbs] < owed_bits[me] - 1e-3:
            mcs[block] += 1
        owed_bits[me] -= bits[mcs[block], prbs]
    return mcs


@compiled_step
def _fit_block(layers: Arrays, cut: Cut, belief: Belief, table: Table, block: int, mcs: int, scratch: Floats) -> float:
    """Set a block's powers for the others' as they are, and return their sum."""
    starts, places, turn = cut
    first = starts[block]
    prbs = starts[block + 1] - starts[block]
    n = places[first, 0]
    own = places[first, 1]
    beta = table[2][mcs]
    exponent = _SPARE * table[1][mcs, prbs] / beta
    gains = scratch[0]
    powers_w = scratch[1]
    block_sinr_per_w(layers, cut, belief, block, layers[0][n, own], gains)
    level = _level(gains, prbs, exponent)
    for index in range(prbs):
        powers_w[index] = beta * math.log(gains[index] / level) / gains[index] if gains[index] > level else 0.0
    scale = 1.0
    for listener in range(turn.shape[1]):
        if turn[n, listener, own]:
            block_sinr_per_w(layers, cut, belief, block, layers[0][n, listener], gains)
            for index in range(prbs):
                gains[index] *= powers_w[index] / beta
            scale = _least_scale(gains, prbs, exponent, scale)
    total_w = 0.0
    for index in range(prbs):
        layers[2][places[first + index, 0], places[first + index, 1]] = min(scale * powers_w[index], 1e30)
        total_w += min(scale * powers_w[index], 1e30)
    return total_w


@compiled_step
def _level(gains: Floats, prbs: int, exponent: float) -> float:
    """The level at which min(level / gain, 1) has the mean exp(-exponent).

    Those under it are left dry, round by round.
    """
    level = 0.0
    dry = -1
    while True:
        inverses = 0.0
        count = 0
        for index in range(prbs):
            count += gains[index] <= level
            inverses += 1 / gains[index] if gains[index] > level else 0.0
        if count <= dry or count == prbs:
            return level
        level = max(max(prbs * math.exp(-exponent) - count, 1e-3 * math.exp(-exponent)) / inverses, level)
        dry = count


@compiled_step
def _least_scale(exponents: Floats, prbs: int, needed: float, scale: float) -> float:
    """The least factor from `scale` up at which mean(exp(-factor * exponents)) is exp(-needed), by Newton's method."""
    for _ in range(20):
        total = slope = 0.0
        for index in range(prbs):
            term = math.exp(needed - scale * exponents[index])
            total = total + term
            slope = slope + term * exponents[index]
        if total <= prbs * (1 + 1e-4) or slope == 0:
            break
        scale += math.log(total / prbs) * total / slope
    return scale


@compiled_step
def _step_down(mcs: Ints, block_w: Floats, sender: Ints, loads: Floats, is_unsettled: bool) -> None:
    """On each RRH that is in trouble, lower the blocks that take at least half as much as its costliest."""
    for rrh in range(len(loads)):
        most_w = 0.0
        for block in range(len(mcs)):
            most_w = max(most_w, block_w[block] if sender[block] == rrh and mcs[block] else 0.0)
        for block in range(len(mcs) if is_unsettled or loads[rrh] > 1 else 0):
            if sender[block] == rrh and mcs[block] and block_w[block] >= most_w / 2:
                mcs[block] -= 1


@compiled
def _scale_to_caps(layers: Arrays, caps_w: Floats) -> None:
    rrh = layers[1].reshape(-1)
    power_w = layers[2].reshape(-1)
    loads = np.zeros(len(caps_w))
    for index in range(len(rrh)):
        if rrh[index] != NOBODY:
            loads[rrh[index]] += power_w[index] / caps_w[rrh[index]]
    for index in range(len(rrh)):
        power_w[index] /= max(loads[rrh[index]], 1.0)
