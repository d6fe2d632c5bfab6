"""The RRH that stands for a precoded transport block."""

import numpy as np

from protocols.allocation import NOBODY, Allocation
from protocols.precoders import rrh_shares
from protocols.request import Cell


def label_by_main_rrh(allocation: Allocation, cell: Cell) -> None:
    """Set each layer's `rrh` to the RRH that sends most of its user's power.

    Blocks are cut by `rrh`, and are given up when it goes down. So the scheduler's labels must play no part.
    """
    assert allocation.precoder is not None
    is_sent = allocation.user != NOBODY
    users = allocation.user[is_sent]
    parts_w = allocation.power_w[is_sent, None] * rrh_shares(allocation.precoder, cell.rrhs)[is_sent]
    totals_w = np.zeros((cell.users, cell.rrhs))
    np.add.at(totals_w, users, parts_w)
    allocation.rrh[is_sent] = totals_w.argmax(axis=1)[users]
