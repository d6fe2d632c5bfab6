"""Several lists of numbers, for compiled code that must not allocate."""

from typing import NamedTuple

import numpy as np

from nodes.runtime.compiled import compiled_inline, compiled_step
from protocols.arrays import Ints


class Lists(NamedTuple):
    """List k is the first `lengths[k]` of `items[k]`."""

    items: Ints
    lengths: Ints


@compiled_inline
def new_lists(count: int, most_items: int) -> Lists:
    """So many empty lists."""
    return Lists(np.empty((count, most_items), np.int64), np.zeros(count, np.int64))


@compiled_step
def clear(lists: Lists) -> None:
    """Empty them all."""
    lists.lengths[:] = 0


@compiled_step
def append(lists: Lists, k: int, item: int) -> None:
    """To list k."""
    lists.items[k, lists.lengths[k]] = item
    lists.lengths[k] += 1


@compiled_inline
def items_of(lists: Lists, k: int) -> Ints:
    """A view of list k."""
    return lists.items[k, : lists.lengths[k]]


@compiled_step
def contains(lists: Lists, k: int, item: int) -> bool:
    """Whether list k does."""
    for index in range(lists.lengths[k]):  # noqa: SIM110 (Numba compiles no generator)
        if lists.items[k, index] == item:
            return True
    return False
