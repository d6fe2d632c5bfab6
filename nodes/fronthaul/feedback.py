"""Write and read the users' feedback `rows[row, byte]`, whose bytes `protocols.feedback` lays out."""

import numpy as np

from nodes.runtime.compiled import compiled_phase, compiled_step
from protocols.allocation import NOBODY
from protocols.arrays import Bytes, Flags, Ints
from protocols.feedback import DECODED, HEAD_BYTES, HEARD, MARK_BITS, MARKS_PER_BYTE, USER_HIGH_BYTE, USER_LOW_BYTE


@compiled_phase
def write_feedback(user_on: Ints, decoded: Flags, rows: Bytes, has_heard: Flags) -> None:
    """Clear each user's row, and mark in it what became of the user's layers [subcarrier, layer]."""
    for user in range(len(rows)):
        has_heard[user] = False
        for byte in range(HEAD_BYTES, rows.shape[1]):
            rows[user, byte] = 0
    subcarriers, depth = user_on.shape
    for n in range(subcarriers):
        for layer in range(depth):
            user = user_on[n, layer]
            if user != NOBODY:
                mark = HEARD | DECODED if decoded[n, layer] else HEARD
                rows[user, HEAD_BYTES + n // MARKS_PER_BYTE] |= mark << (MARK_BITS * (n % MARKS_PER_BYTE))
                has_heard[user] = True


@compiled_phase
def count_layers(rows: Bytes, heard: Ints, failed: Ints) -> None:
    """Add to `heard[user]` the layers that the rows' users heard, and to `failed[user]` those that failed."""
    subcarriers = MARKS_PER_BYTE * (rows.shape[1] - HEAD_BYTES)
    for row in range(len(rows)):
        user = user_of(rows, row)
        for n in range(subcarriers):
            mark = _mark(rows, row, n)
            heard[user] += (mark & HEARD) != 0
            failed[user] += mark == HEARD


@compiled_step
def user_of(rows: Bytes, row: int) -> int:
    """Whose row it is."""
    return int(np.int64(rows[row, USER_LOW_BYTE]) + 256 * np.int64(rows[row, USER_HIGH_BYTE]))


@compiled_step
def has_decoded(rows: Bytes, row: int, n: int) -> bool:
    """Whether the user decoded a layer on subcarrier n."""
    return bool(_mark(rows, row, n) & DECODED)


@compiled_step
def has_heard(rows: Bytes, row: int, n: int) -> bool:
    """Whether a layer for the user was on the air on subcarrier n."""
    return bool(_mark(rows, row, n) & HEARD)


@compiled_step
def _mark(rows: Bytes, row: int, n: int) -> int:
    byte = np.int64(rows[row, HEAD_BYTES + n // MARKS_PER_BYTE])
    return int((byte >> (MARK_BITS * (n % MARKS_PER_BYTE))) & (HEARD | DECODED))
