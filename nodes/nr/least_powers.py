"""The last step of a power minimiser on the NR link: each block's MCS, and the least powers for it.

A block gets the lowest MCS that holds its bits, and `fit_block` gives its powers. As blocks interfere, each is fitted
again and again until the powers settle (Yates, 1995).

Blocks that share PRBs can be nearly infeasible, and then their last few bits cost almost any power. Those bits had
better wait for the next TTI. So the *rise* has a limit: the total power, divided by what the same blocks would need
from their users' best RRHs against noise alone. While the powers pass it or do not settle, the blocks with the most
excess step down an MCS, or are not sent. While an RRH passes its cap, its costliest blocks step down.
"""

import numpy as np

from nodes.nr.belief import LinkBelief, McsTable
from nodes.nr.block_powers import fit_block, lone_power_w
from nodes.nr.blocks import Cut, count_blocks, cut_into_blocks
from nodes.runtime.compiled import compiled, compiled_step
from nodes.runtime.places import clear_layer, place_of, size_of
from protocols.allocation import NOBODY, Arrays, Layers
from protocols.arrays import Fields, Flags, Floats, Ints

_MOST_OVER_PLAN = 3.0  # whole MCSs, and their uneven gaps to Shannon's formula, may cost this factor
_MOST_OVER_PLAN_ALONE = 4.0  # even with no interference, as where PRBs fade deeper than their RBG
_SETTLED = 2e-3  # the largest relative change of a block's power in a sweep
_SWEEPS = 25
_STEPS_DOWN = 40
_MODULATION_STEP = 1.35  # beta grows by more than this only where the modulation does
_ROUNDING_BITS = 1e-3


@compiled
def set_least_powers(
    arrays: Arrays,
    is_sent: Flags,
    belief_fields: Fields,
    table_fields: Fields,
    caps_w: Floats,
    most_rise: float,
    tti_s: float,
) -> tuple[float, bool]:
    """Change the powers in place, so that the blocks carry the layers' rates as far as the limits allow.

    Returns the rise, and whether that is final. If not, blocks have been taken out, and the rest must be fitted again.
    """
    layers = Layers(*arrays)
    belief = LinkBelief(*belief_fields)
    table = McsTable(*table_fields)
    cut = cut_into_blocks(layers, is_sent, belief)
    planned_w = layers.power_w.copy()
    scratch = (np.empty(len(planned_w)), np.empty(len(planned_w)))
    mcs = _lowest_mcs(layers, cut, table.bits, len(belief.margin), tti_s)
    rrh_of = np.empty(len(mcs), np.int64)
    lone_w = np.empty(len(mcs))
    is_in_use = np.zeros(belief.gains.shape[2], np.bool_)
    for block in range(len(mcs)):
        is_in_use[belief.beam[place_of(cut.places, block, 0)]] = True
    for block in range(len(mcs)):
        rrh_of[block] = layers.rrh[place_of(cut.places, block, 0)]
        higher = _next_modulation(table.beta, mcs[block])
        if higher != NOBODY:  # its beta is larger, so on uneven PRBs it can be the cheaper
            higher_w = fit_block(layers, cut, belief, table, block, higher, scratch)
            if higher_w < fit_block(layers, cut, belief, table, block, mcs[block], scratch):
                mcs[block] = higher
        lone_w[block] = lone_power_w(layers, cut, belief, table, block, mcs[block], is_in_use, scratch)
    all_lone_w = lone_w.sum()
    if all_lone_w == 0:
        return 1.0, True
    most_w = min(most_rise * all_lone_w, _MOST_OVER_PLAN * max(planned_w.sum(), all_lone_w))

    block_w = np.zeros(len(mcs))
    costs_w = np.empty(len(mcs))
    loads = np.zeros(len(caps_w))
    for _ in range(_STEPS_DOWN):
        is_settled = _settle(layers, cut, belief, table, mcs, block_w, scratch)
        if not is_settled or block_w.sum() > most_w:
            for block in range(len(mcs)):
                costs_w[block] = block_w[block] - lone_w[block]
            costliest = int(costs_w.argmax())
            if mcs[costliest] == 0:
                _copy(planned_w, layers.power_w)
                _take_out(layers, cut, costliest)
                return 1.0, False
            _step_down(costs_w, mcs)
        elif _power_above_lowest_mcs_w(block_w, mcs) > _MOST_OVER_PLAN_ALONE * planned_w.sum():
            _step_down(block_w, mcs)
        else:
            loads[:] = 0
            for block in range(len(mcs)):
                loads[rrh_of[block]] += block_w[block] / caps_w[rrh_of[block]]
            if loads.max() <= 1:
                return block_w.sum() / all_lone_w, True
            for rrh in range(len(loads)):
                if loads[rrh] > 1:
                    for block in range(len(mcs)):
                        costs_w[block] = block_w[block] if rrh_of[block] == rrh else 0.0
                    if not _step_down(costs_w, mcs):  # the BBU then picks each MCS for the lowered powers
                        _scale_to_caps(layers, caps_w)
                        return block_w.sum() / all_lone_w, True
        _copy(planned_w, layers.power_w)
    _scale_to_caps(layers, caps_w)  # the allocator's own powers stand
    return layers.power_w.sum() / all_lone_w, True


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
def _power_above_lowest_mcs_w(block_w: Floats, mcs: Ints) -> float:
    """Of the blocks that could step down."""
    total_w = 0.0
    for block in range(len(mcs)):
        if mcs[block] > 0:
            total_w += block_w[block]
    return total_w


@compiled_step
def _step_down(costs_w: Floats, mcs: Ints) -> bool:
    """Lower the MCS of the blocks that cost at least half as much as the costliest. False if none can step down."""
    most_w = 0.0
    for block in range(len(mcs)):
        if mcs[block] > 0:
            most_w = max(most_w, costs_w[block])
    if most_w == 0:
        return False
    for block in range(len(mcs)):
        if mcs[block] > 0 and costs_w[block] >= most_w / 2:
            mcs[block] -= 1
    return True


@compiled_step
def _take_out(layers: Layers, cut: Cut, block: int) -> None:
    for index in range(size_of(cut.places, block)):
        n, own = place_of(cut.places, block, index)
        clear_layer(layers, n, own)
        for listener in range(layers.user.shape[1]):
            if cut.turn[n, listener, own]:
                layers.cancels[n, listener] = max(np.int64(layers.cancels[n, listener]) - 1, 0)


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
