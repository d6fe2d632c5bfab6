"""Feedback on one TTI, as rows of bytes.

A row holds a user's number in two bytes, and then a *mark* of two bits for each subcarrier: whether the user was sent a
layer there, and whether it decoded it. All of it is little-endian.
"""

import math

import numpy as np

from protocols.arrays import Bytes
from protocols.request import Cell

USER_LOW_BYTE, USER_HIGH_BYTE = range(2)
HEAD_BYTES = 2
HEARD = 0b01
DECODED = 0b10
MARK_BITS = 2
MARKS_PER_BYTE = 8 // MARK_BITS


def row_bytes(cell: Cell) -> int:
    """The size of one user's feedback."""
    return HEAD_BYTES + math.ceil(cell.subcarriers / MARKS_PER_BYTE)


def blank_feedback(cell: Cell) -> Bytes:
    """A row for every user, which says that it was sent nothing."""
    rows = np.zeros((cell.users, row_bytes(cell)), np.uint8)
    rows[:, USER_HIGH_BYTE], rows[:, USER_LOW_BYTE] = np.divmod(np.arange(cell.users), 256)
    return rows
