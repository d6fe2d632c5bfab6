"""What each user keeps of the blocks in its HARQ processes: on each PRB, the sum of the attempts' SINRs."""

import numpy as np

from nodes.runtime.compiled import compiled_phase
from protocols.allocation import NOBODY
from protocols.arrays import Floats, Ints
from protocols.nr import AGE, PROCESS, Tags
from protocols.request import Cell

_NEVER = -(2**62)


class SoftBuffers:
    """The buffers of all users. `user[prb, layer]` and `tags` describe the blocks on the air."""

    def __init__(self, cell: Cell) -> None:
        assert cell.nr is not None
        self._sinr = np.zeros((cell.users, cell.nr.harq_processes, cell.subcarriers))
        self._first_tti = np.full((cell.users, cell.nr.harq_processes), _NEVER)

    def kept_sinr(self, tti: int, user: Ints, tags: Tags) -> Floats:
        """[prb, layer] What was kept of each block's earlier attempts. A process that has new data is cleared."""
        kept = np.zeros(user.shape)
        _look_up(tti, user, tags, self._first_tti, self._sinr, kept)
        return kept

    def keep(self, user: Ints, tags: Tags, sinr: Floats) -> None:
        """Add this attempt's `sinr[prb, layer]`."""
        _add(user, tags, sinr, self._sinr)


@compiled_phase
def _look_up(tti: int, user_on: Ints, tags: Tags, held_first_tti: Ints, buffers: Floats, kept: Floats) -> None:
    prbs, depth = user_on.shape
    for n in range(prbs):
        for layer in range(depth):
            user = user_on[n, layer]
            if user == NOBODY:
                continue
            process = tags[PROCESS, n, layer]
            first_tti = tti - tags[AGE, n, layer]
            if held_first_tti[user, process] != first_tti:
                held_first_tti[user, process] = first_tti
                for prb in range(prbs):
                    buffers[user, process, prb] = 0
            kept[n, layer] = buffers[user, process, n]


@compiled_phase
def _add(user_on: Ints, tags: Tags, sinr: Floats, buffers: Floats) -> None:
    prbs, depth = user_on.shape
    for n in range(prbs):
        for layer in range(depth):
            if user_on[n, layer] != NOBODY:
                buffers[user_on[n, layer], tags[PROCESS, n, layer], n] += sinr[n, layer]
