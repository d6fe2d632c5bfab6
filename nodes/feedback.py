"""Feedback on one TTI, as rows of bytes.

A row holds a user's number in two bytes, and then two bits a subcarrier: whether the user was sent a layer
there, and whether it decoded it. All of it is little-endian.
"""

import numpy as np

from nodes.compiled import compiled_phase, compiled_step
from protocols.allocation import NOBODY
from protocols.arrays import Bytes, Flags, Ints
from protocols.request import Cell

_HEAD_BYTES = 2
_HEARD, _DECODED = 1, 2


def row_bytes(cell: Cell) -> int:
    """The size of one user's feedback."""
    return _HEAD_BYTES + -(-cell.subcarriers // 4)


def blank_feedback(cell: Cell) -> Bytes:
    """A row for every user, in which nothing was heard."""
    rows = np.zeros((cell.users, row_bytes(cell)), np.uint8)
    rows[:, 1], rows[:, 0] = np.divmod(np.arange(cell.users), 256)
    return rows


@compiled_phase
def write_feedback(user: Ints, decoded: Flags, rows: Bytes, has_heard: Flags) -> None:
    """Mark every layer on the air in its user's blank row."""
    for n in range(user.shape[0]):
        for layer in range(user.shape[1]):
            k = user[n, layer]
            if k != NOBODY:
                rows[k, _HEAD_BYTES + n // 4] |= (_HEARD | _DECODED * decoded[n, layer]) << 2 * (n % 4)
                has_heard[k] = True


@compiled_step
def user_of(rows: Bytes, row: int) -> int:
    """Whose row it is."""
    return int(np.int64(rows[row, 0]) + 256 * np.int64(rows[row, 1]))


@compiled_step
def has_decoded(rows: Bytes, row: int, n: int) -> bool:
    """Whether the user decoded a layer on subcarrier n."""
    return bool(rows[row, _HEAD_BYTES + n // 4] >> 2 * (n % 4) & _DECODED)


@compiled_step
def count_layers(rows: Bytes, row: int) -> tuple[int, int]:
    """The layers that the user heard, and those among them that failed."""
    heard = decoded = 0
    for index in range(_HEAD_BYTES, rows.shape[1]):
        for shift in range(0, 8, 2):
            heard += rows[row, index] >> shift & _HEARD != 0
            decoded += rows[row, index] >> shift & _DECODED != 0
    return heard, heard - decoded
