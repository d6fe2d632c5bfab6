"""The RRH that stands for a precoded transport block."""

import numpy as np

from nodes.runtime.compiled import compiled
from nodes.runtime.sparse_precoders import SparsePrecoders, share_of
from protocols.allocation import NOBODY, Allocation, Arrays, Layers, arrays_of
from protocols.arrays import Fields
from protocols.request import Cell


def label_by_main_rrh(allocation: Allocation, precoders: SparsePrecoders, cell: Cell) -> None:
    """Set each layer's `rrh` to the RRH that sends most of its user's power.

    Blocks are cut by `rrh`, and are given up when it goes down. So the scheduler's labels must play no part.
    """
    _label(arrays_of(allocation), tuple(precoders), cell.users, cell.rrhs)


@compiled
def _label(arrays: Arrays, precoder_fields: Fields, users: int, rrhs: int) -> None:
    layers = Layers(*arrays)
    precoders = SparsePrecoders(*precoder_fields)
    subcarriers, depth = layers.user.shape
    totals_w = np.zeros((users, rrhs))
    for n in range(subcarriers):
        for layer in range(depth):
            row = n * depth + layer
            for part in range(precoders.starts[row], precoders.starts[row + 1]):
                part_w = layers.power_w[n, layer] * share_of(precoders, part)
                totals_w[layers.user[n, layer], precoders.rrh[part]] += part_w
    main_rrh = np.zeros(users, np.int64)
    for user in range(users):
        for rrh in range(rrhs):
            if totals_w[user, rrh] > totals_w[user, main_rrh[user]]:
                main_rrh[user] = rrh
    for n in range(subcarriers):
        for layer in range(depth):
            if layers.user[n, layer] != NOBODY:
                layers.rrh[n, layer] = main_rrh[layers.user[n, layer]]
