"""Turn a scheduler's layers into new transport blocks, each with its MCS, its HARQ process and its size."""

import numpy as np

from nodes.nr.belief import LinkBelief, McsTable
from nodes.nr.blocks import cut_into_blocks
from nodes.nr.mcs_choice import highest_mcs, spare_sinr
from nodes.runtime.compiled import compiled, compiled_step
from nodes.runtime.places import Places, place_of, size_of
from protocols.allocation import NOBODY, Arrays, Layers
from protocols.arrays import Fields, Flags, Floats, Ints
from protocols.nr import AGE, ATTEMPT, FIRST_PRB, MCS, PROCESS, Tags


@compiled
def tag_new_blocks(
    arrays: Arrays,
    is_new: Flags,
    belief_fields: Fields,
    table_fields: Fields,
    named_mcs: Ints,
    tti_s: float,
    open_blocks: Ints,
    tags: Tags,
    block_bps: Floats,
    block_spare: Floats,
) -> None:
    """Set the tags and the rates of the layers that are new, and open their blocks.

    `named_mcs[prb, layer]` is what the scheduler asked for, or -1. `block_bps` gets each block's whole rate, on its
    first layer. Likewise `block_spare` gets its `spare_sinr`, if its MCS may be far from what its SINR allows.
    """
    layers = Layers(*arrays)
    belief = LinkBelief(*belief_fields)
    table = McsTable(*table_fields)
    cut = cut_into_blocks(layers, is_new, belief)
    expected_mcs = highest_mcs(layers, cut, belief, table)
    process_of = np.full(len(open_blocks), NOBODY)
    for block in range(len(expected_mcs)):
        first_prb, first_layer = place_of(cut.places, block, 0)
        user = layers.user[first_prb, first_layer]
        if process_of[user] == NOBODY:
            process_of[user] = _first_free_process(open_blocks[user])
        open_blocks[user, process_of[user]] += 1

        mcs = _lowest_named(named_mcs, cut.places, block)
        is_named = mcs != NOBODY
        if not is_named:
            mcs = expected_mcs[block]
        if is_named or mcs == 0 or mcs == len(table.beta) - 1:
            block_spare[first_prb, first_layer] = spare_sinr(layers, cut, belief, table, block, mcs)
        prbs = size_of(cut.places, block)
        rate_bps = table.bits[mcs, prbs] / tti_s
        block_bps[first_prb, first_layer] = rate_bps
        for index in range(prbs):
            n, layer = place_of(cut.places, block, index)
            layers.rate_bps[n, layer] = rate_bps / prbs
            tags[FIRST_PRB, n, layer] = first_prb
            tags[MCS, n, layer] = mcs
            tags[PROCESS, n, layer] = process_of[user]
            tags[ATTEMPT, n, layer] = 0
            tags[AGE, n, layer] = 0


@compiled_step
def _first_free_process(open_blocks: Ints) -> int:
    process = 0
    while open_blocks[process] > 0:
        process += 1
    return process


@compiled_step
def _lowest_named(named_mcs: Ints, places: Places, block: int) -> int:
    """-1 if none of the block's layers names an MCS."""
    lowest = NOBODY
    for index in range(size_of(places, block)):
        named = named_mcs[place_of(places, block, index)]
        if named != NOBODY and (lowest == NOBODY or named < lowest):
            lowest = named
    return lowest
