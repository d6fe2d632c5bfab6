"""The BBU's book of the blocks that it sent in one TTI, and of its users' HARQ processes.

`open_blocks[user, process]` counts the blocks of a process that have neither decoded nor been given up.
"""

from typing import NamedTuple

import numpy as np

from nodes.bbu.olla import SURE_SPARE
from nodes.fronthaul.feedback import has_decoded, has_heard, user_of
from nodes.runtime.compiled import compiled, compiled_phase
from protocols.allocation import NOBODY
from protocols.arrays import Bytes, Floats, Ints, Records
from protocols.nr import AGE, ATTEMPT, FIRST_PRB, MCS, PROCESS, Tags


class SentBlock(NamedTuple):
    """One entry of the book. `layer` is the one on its first PRB, and `spare` is its `spare_sinr`."""

    user: int
    first_prb: int
    layer: int
    mcs: int
    attempt: int
    process: int
    age_ttis: int
    spare: float
    is_settled: bool


BLOCK = np.dtype(list(SentBlock.__annotations__.items()), align=True)


@compiled
def list_blocks(user_on: Ints, tags: Tags, spare: Floats) -> Records:
    """The book of a TTI's blocks, new or not."""
    prbs, depth = user_on.shape
    book = np.empty(prbs * depth, BLOCK)
    count = 0
    for n in range(prbs):
        for layer in range(depth):
            if tags[FIRST_PRB, n, layer] == n:
                block = book[count]
                block["user"] = user_on[n, layer]
                block["first_prb"] = n
                block["layer"] = layer
                block["mcs"] = tags[MCS, n, layer]
                block["attempt"] = tags[ATTEMPT, n, layer]
                block["process"] = tags[PROCESS, n, layer]
                block["age_ttis"] = tags[AGE, n, layer]
                block["spare"] = spare[n, layer]
                block["is_settled"] = False
                count += 1
    return book[:count]


@compiled
def settle_blocks(
    book: Records, feedback: Bytes, open_blocks: Ints, heard: Ints, failed: Ints, failures: Records
) -> int:
    """Take in rows of feedback. Close the blocks that decoded, copy the others to `failures`, and count those.

    First attempts that are evidence for OLLA are added to `heard[user]`, and if they failed to `failed[user]`.
    """
    row_of = np.full(len(open_blocks), NOBODY)
    for row in range(len(feedback)):
        row_of[user_of(feedback, row)] = row
    count = 0
    for index in range(len(book)):
        block = book[index]
        user = block["user"]
        row = row_of[user]
        if row == NOBODY or block["is_settled"]:
            continue
        block["is_settled"] = True
        is_decoded = has_decoded(feedback, row, block["first_prb"])
        was_sure = block["spare"] > SURE_SPARE if is_decoded else block["spare"] < 1 / SURE_SPARE
        if block["attempt"] == 0 and not was_sure and has_heard(feedback, row, block["first_prb"]):
            heard[user] += 1
            failed[user] += not is_decoded
        if is_decoded:
            open_blocks[user, block["process"]] -= 1
        else:
            failures[count] = block
            count += 1
    return count


@compiled_phase
def count_free_processes(open_blocks: Ints, free_processes: Ints) -> None:
    """Fill `free_processes[user]`."""
    for user in range(len(open_blocks)):
        free_processes[user] = 0
        for blocks in open_blocks[user]:
            free_processes[user] += blocks == 0
