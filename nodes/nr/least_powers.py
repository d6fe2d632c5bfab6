"""The last step of a power minimiser on the NR link: each block's MCS, and the least powers for it.

A block gets the lowest MCS that holds its bits, and `fit_block` gives its powers. As blocks interfere, each is fitted
again and again until the powers settle (Yates, 1995). Where they do not, or pass a cap, the costliest blocks step down
an MCS.
"""

import numpy as np

from nodes.nr.belief import LinkBelief, McsTable
from nodes.nr.block_powers import fit_block
from nodes.nr.blocks import Cut, count_blocks, cut_into_blocks
from nodes.runtime.compiled import compiled, compiled_step
from nodes.runtime.places import place_of, size_of
from protocols.allocation import NOBODY, Arrays, Layers
from protocols.arrays import Fields, Flags, Floats, Ints

_SETTLED = 2e-3  # the largest relative change of a block's power in a sweep
_SWEEPS = 25
_STEPS_DOWN = 12
_MODULATION_STEP = 1.35  # beta grows by more than this only where the modulation does
_ROUNDING_BITS = 1e-3


@compiled
def set_least_powers(
    arrays: Arrays, is_sent: Flags, belief_fields: Fields, table_fields: Fields, caps_w: Floats, tti_s: float
) -> None:
    """Change the powers in place, so that the blocks carry the layers' rates if the caps allow it."""
    layers = Layers(*arrays)
    belief = LinkBelief(*belief_fields)
    table = McsTable(*table_fields)
    cut = cut_into_blocks(layers, is_sent, belief)
    planned_w = layers.power_w.copy()
    scratch = (np.empty(len(planned_w)), np.empty(len(planned_w)))
    mcs = _lowest_mcs(layers, cut, table.bits, len(belief.margin), tti_s)
    rrh_of = np.empty(len(mcs), np.int64)
    for block in range(len(mcs)):
        rrh_of[block] = layers.rrh[place_of(cut.places, block, 0)]
        higher = _next_modulation(table.beta, mcs[block])
        if higher != NOBODY:  # its beta is larger, so on uneven PRBs it can be the cheaper
            higher_w = fit_block(layers, cut, belief, table, block, higher, scratch)
            if higher_w < fit_block(layers, cut, belief, table, block, mcs[block], scratch):
                mcs[block] = higher

    block_w = np.zeros(len(mcs))
    loads = np.zeros(len(caps_w))
    for _ in range(_STEPS_DOWN):
        is_settled = _settle(layers, cut, belief, table, mcs, block_w, scratch)
        loads[:] = 0
        for block in range(len(mcs)):
            loads[rrh_of[block]] += block_w[block] / caps_w[rrh_of[block]]
        if is_settled and loads.max() <= 1:
            return
        for rrh in range(len(loads)):
            if not is_settled or loads[rrh] > 1:
                _step_down(rrh, rrh_of, block_w, mcs)
        _copy(planned_w, layers.power_w)
    _scale_to_caps(layers, caps_w)  # the allocator's own powers stand, and the BBU picks the MCS for them


@compiled
def _lowest_mcs(layers: Layers, cut: Cut, bits: Ints, users: int, tti_s: float) -> Ints:
    """[block] What one of a user's blocks holds too much or too little is made up by its next."""
    mcs = np.zeros(count_blocks(cut), np.int64)
    owed_bits = np.zeros(users)
    for block in range(len(mcs)):
        user = layers.user[place_of(cut.places, block, 0)]
        prbs = size_of(cut.places, block)
        for index in range(prbs):
            owed_bits[user] += layers.rate_bps[place_of(cut.places, block, index)] * tti_s
        while mcs[block] < len(bits) - 1 and bits[mcs[block], prbs] < owed_bits[user] - _ROUNDING_BITS:
            mcs[block] += 1
        owed_bits[user] -= bits[mcs[block], prbs]
    return mcs


@compiled_step
def _next_modulation(beta: Floats, mcs: int) -> int:
    """The first MCS of the next modulation, if it is at most two steps above `mcs`; else -1."""
    for higher in range(mcs + 1, min(mcs + 3, len(beta))):
        if beta[higher] > _MODULATION_STEP * beta[mcs]:
            return higher
    return NOBODY


@compiled_step
def _settle(
    layers: Layers,
    cut: Cut,
    belief: LinkBelief,
    table: McsTable,
    mcs: Ints,
    block_w: Floats,
    scratch: tuple[Floats, Floats],
) -> bool:
    """Fit the blocks in turn, and keep each one's power in `block_w`. Returns whether the powers came to rest."""
    for _ in range(_SWEEPS):
        largest_change = 0.0
        for block in range(len(mcs)):
            before_w = block_w[block]
            block_w[block] = fit_block(layers, cut, belief, table, block, mcs[block], scratch)
            if block_w[block] > 0:
                largest_change = max(largest_change, abs(block_w[block] - before_w) / block_w[block])
        if largest_change < _SETTLED:
            return True
    return False


@compiled_step
def _step_down(rrh: int, rrh_of: Ints, block_w: Floats, mcs: Ints) -> None:
    """Lower the MCS of an RRH's blocks that take at least half as much power as its costliest."""
    most_w = 0.0
    for block in range(len(mcs)):
        if rrh_of[block] == rrh and mcs[block] > 0:
            most_w = max(most_w, block_w[block])
    for block in range(len(mcs)):
        if rrh_of[block] == rrh and mcs[block] > 0 and block_w[block] >= most_w / 2:
            mcs[block] -= 1


@compiled_step
def _copy(source: Floats, target: Floats) -> None:
    for n in range(source.shape[0]):
        for layer in range(source.shape[1]):
            target[n, layer] = source[n, layer]


@compiled
def _scale_to_caps(layers: Layers, caps_w: Floats) -> None:
    rrh_on = layers.rrh.reshape(-1)
    power_w = layers.power_w.reshape(-1)
    loads = np.zeros(len(caps_w))
    for place, rrh in enumerate(rrh_on):
        if rrh != NOBODY:
            loads[rrh] += power_w[place] / caps_w[rrh]
    for place, rrh in enumerate(rrh_on):
        if rrh != NOBODY:
            power_w[place] /= max(loads[rrh], 1.0)
