"""The compiled steps of sending on the NR link, and the BBU's book of the blocks that it sent in one TTI."""

from typing import Final

import numpy as np

from nodes.bbu.feedback import has_decoded, has_heard, user_of
from nodes.runtime.compiled import compiled, compiled_phase
from protocols.allocation import NOBODY, Arrays
from protocols.arrays import Bytes, Flags, Floats, Ints
from protocols.nr import AGE, ATTEMPT, FIRST_PRB, MCS, PROCESS, Tags

# The columns of a book [block, column]: where the block's first layer lies, and its state.
PRB, LAYER, STATE = range(3)
AWAITED: Final = 0
SETTLED: Final = 1
FAILED_COLUMNS = 7


@compiled
def make_room(layers: Arrays, reserved_user: Ints, free_processes: Ints, is_exclusive: bool, is_new: Flags) -> None:
    """Take out the layers in the way of retransmissions, `reserved_user[prb, rrh]`, or with no HARQ process."""
    user, rrh, power_w, rate_bps, cancels = layers
    prbs, depth = user.shape
    is_busy = np.zeros(len(free_processes) + 1, np.bool_)
    for n in range(prbs):
        room = depth
        removed = 0
        for busy in reserved_user[n]:
            if busy != NOBODY:
                is_busy[busy] = True
                room = 0 if is_exclusive else room - 1
        for layer in range(depth):
            k = user[n, layer]
            if k == NOBODY:
                continue
            if room > 0 and free_processes[k] and not is_busy[k] and reserved_user[n, rrh[n, layer]] == NOBODY:
                room -= 1
            else:
                user[n, layer] = NOBODY
                rrh[n, layer] = NOBODY
                power_w[n, layer] = 0.0
                rate_bps[n, layer] = 0.0
                cancels[n, layer] = 0
                removed = removed + 1
        for layer in range(depth if removed else 0):
            cancels[n, layer] = max(np.int64(cancels[n, layer]) - removed, 0)
        for layer in range(depth):
            is_new[n, layer] = user[n, layer] != NOBODY
        for busy in reserved_user[n]:
            is_busy[busy] = False


@compiled_phase
def add_retransmission(
    layers: Arrays,
    tags: Tags,
    prbs: Ints,
    powers_w: Floats,
    block: tuple[int, int, float],
    fields: tuple[int, int, int, int],
) -> None:
    """Put a block (user, RRH, rate a PRB) with its (MCS, attempt, process, age) on free layers."""
    user, rrh, power_w, rate_bps, _ = layers
    for index in range(len(prbs)):
        n = prbs[index]
        layer = 0
        while user[n, layer] != NOBODY:
            layer += 1
        user[n, layer], rrh[n, layer], rate_bps[n, layer] = block
        power_w[n, layer] = powers_w[index]
        tags[FIRST_PRB, n, layer] = prbs[0]
        tags[MCS, n, layer], tags[ATTEMPT, n, layer], tags[PROCESS, n, layer], tags[AGE, n, layer] = fields


@compiled
def tag_new_blocks(
    layers: Arrays,
    cut: tuple[Ints, Ints],
    mcs: Ints,
    named_mcs: Ints,
    bits: Ints,
    tti_s: float,
    awaited: Ints,
    tags: Tags,
    block_bps: Floats,
) -> Ints:
    """Give each new block its MCS, HARQ process and rate, all on its first layer in `block_bps`.

    Returns the book of the TTI's blocks, new or not.
    """
    starts, places = cut
    process_of = np.full(len(awaited), NOBODY)
    for block in range(len(mcs)):
        first = starts[block]
        end = starts[block + 1]
        n = places[first, 0]
        own = places[first, 1]
        me = layers[0][n, own]
        lowest = len(bits)
        for member in range(first, end):
            named = named_mcs[places[member, 0], places[member, 1]]
            lowest = named if 0 <= named < lowest else lowest
        chosen = lowest if lowest < len(bits) else mcs[block]
        if process_of[me] == NOBODY:
            process_of[me] = 0
            while awaited[me, process_of[me]]:
                process_of[me] += 1
        awaited[me, process_of[me]] += 1
        block_bps[n, own] = bits[chosen, end - first] / tti_s
        for member in range(first, end):
            prb = places[member, 0]
            layer = places[member, 1]
            layers[3][prb, layer] = block_bps[n, own] / (end - first)
            tags[FIRST_PRB, prb, layer] = n
            tags[MCS, prb, layer] = chosen
            tags[PROCESS, prb, layer] = process_of[me]
            tags[ATTEMPT, prb, layer] = tags[AGE, prb, layer] = 0
    book = np.empty((block_bps.size, 3), np.int64)
    blocks = 0
    for n in range(block_bps.shape[0]):
        for layer in range(block_bps.shape[1]):
            if tags[FIRST_PRB, n, layer] == n:
                book[blocks, PRB] = n
                book[blocks, LAYER] = layer
                book[blocks, STATE] = AWAITED
                blocks = blocks + 1
    return book[:blocks]


@compiled
def settle_blocks(
    book: Ints, user: Ints, tags: Tags, feedback: Bytes, awaited: Ints, counts: Ints, failed: Ints
) -> int:
    """Take in rows of feedback, and free the processes of what decoded.

    Fills `counts[row, (user, first attempts heard, those that failed)]`, and `failed[block, (PRB, layer, user, MCS,
    attempt, process, age)]`. Returns how many blocks failed.
    """
    row_of = np.full(len(awaited), NOBODY)
    failures = 0
    for row in range(len(feedback)):
        counts[row, 0] = user_of(feedback, row)
        counts[row, 1] = 0
        counts[row, 2] = 0
        row_of[counts[row, 0]] = row
    for block in range(len(book)):
        n = book[block, PRB]
        layer = book[block, LAYER]
        row = row_of[user[n, layer]]
        if row == NOBODY or book[block, STATE] == SETTLED:
            continue
        book[block, STATE] = SETTLED
        is_decoded = has_decoded(feedback, row, n)
        if has_heard(feedback, row, n) and tags[ATTEMPT, n, layer] == 0:
            counts[row, 1] += 1
            counts[row, 2] += not is_decoded
        if is_decoded:
            awaited[user[n, layer], tags[PROCESS, n, layer]] -= 1
        else:
            own = failed[failures]
            failures = failures + 1
            own[0] = n
            own[1] = layer
            own[2] = user[n, layer]
            for column, tag in enumerate((MCS, ATTEMPT, PROCESS, AGE)):
                own[3 + column] = tags[tag, n, layer]
    return failures


@compiled
def copy_of_block(layers: Arrays, tags: Tags, first_prb: int, layer: int) -> tuple[int, Ints, Floats, float, float]:
    """A block's RRH, PRBs, powers, their sum, and its rate a PRB."""
    user, rrh, power_w, rate_bps, _ = layers
    prbs = np.empty(len(user), np.int64)
    powers_w = np.empty(len(user))
    count = 0
    total_w = 0.0
    for n in range(first_prb, len(user)):
        for other in range(user.shape[1]):
            if user[n, other] == user[first_prb, layer] and tags[FIRST_PRB, n, other] == first_prb:
                prbs[count] = n
                powers_w[count] = power_w[n, other]
                count = count + 1
                total_w = total_w + power_w[n, other]
    return rrh[first_prb, layer], prbs[:count], powers_w[:count], total_w, rate_bps[first_prb, layer]


@compiled_phase
def take_prbs(
    user: int, rrh: int, prbs: Ints, powers_w: Floats, is_exclusive: bool, reserved_user: Ints, reserved_w: Floats
) -> bool:
    """Reserve a retransmission's PRBs, unless another is in its way."""
    for n in prbs:
        for sender in range(reserved_user.shape[1]):
            if reserved_user[n, sender] != NOBODY and (
                is_exclusive or sender == rrh or reserved_user[n, sender] == user
            ):
                return False
    for index, n in enumerate(prbs):
        reserved_user[n, rrh] = user
        reserved_w[n, rrh] = powers_w[index]
    return True


@compiled_phase
def count_free(awaited: Ints, free_processes: Ints) -> None:
    """Each user's HARQ processes that await no block."""
    for user in range(len(awaited)):
        free_processes[user] = 0
        for blocks in awaited[user]:
            free_processes[user] += blocks == 0
