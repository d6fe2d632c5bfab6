"""Feedback on one TTI, as rows of bytes.

A row holds a user's number in two bytes, and then two bits a subcarrier: whether the user was sent a layer
there, and whether it decoded it. All of it is little-endian.
"""

import numpy as np

from protocols.arrays import Bytes
from protocols.request import Cell

HEAD_BYTES = 2
HEARD = 1
DECODED = 2


def row_bytes(cell: Cell) -> int:
    """The size of one user's feedback."""
    return HEAD_BYTES + -(-cell.subcarriers // 4)


def blank_feedback(cell: Cell) -> Bytes:
    """A row for every user, in which nothing was heard."""
    rows = np.zeros((cell.users, row_bytes(cell)), np.uint8)
    rows[:, 1], rows[:, 0] = np.divmod(np.arange(cell.users), 256)
    return rows
