"""Failed blocks, and the room that they take when they are sent again.

If `cell.layers` is less than the number of RRHs, a retransmission blocks its PRBs on all RRHs. Otherwise it blocks them
only on its own RRH.
"""

from typing import NamedTuple

import numpy as np

from nodes.bbu.queues import Held
from nodes.bbu.sending.book import SentBlock
from nodes.runtime.compiled import compiled, compiled_phase, compiled_step
from protocols.allocation import NOBODY, Allocation, Arrays, Layers, arrays_of
from protocols.arrays import Flags, Floats, Ints
from protocols.nr import AGE, ATTEMPT, FIRST_PRB, MCS, PROCESS, Tags
from protocols.request import Cell

_ROUNDING = 1 + 1e-9


class Retransmission(NamedTuple):
    """The next attempt of a failed block. `powers_w` go with `prbs`, and `rate_bps` is that of one PRB."""

    held: Held
    user: int
    rrh: int
    prbs: Ints
    powers_w: Floats
    total_w: float
    rate_bps: float
    mcs: int
    attempt: int
    process: int
    first_tti: int


def retransmission_of(block: SentBlock, held: Held, allocation: Allocation, tags: Tags, tti: int) -> Retransmission:
    """Of a block that was sent in `tti`, as part of `allocation`."""
    prbs, powers_w, total_w = _prbs_and_powers(allocation.user, allocation.power_w, tags, block.user, block.first_prb)
    return Retransmission(
        held=held,
        user=block.user,
        rrh=allocation.rrh.item(block.first_prb, block.layer),
        prbs=prbs,
        powers_w=powers_w,
        total_w=total_w,
        rate_bps=allocation.rate_bps.item(block.first_prb, block.layer),
        mcs=block.mcs,
        attempt=block.attempt + 1,
        process=block.process,
        first_tti=tti - block.age_ttis,
    )


class Reservation:
    """The retransmissions of one TTI.

    Attributes:
        blocks: Those that have found room.
        power_w: [prb, rrh] What they take.
        closed_prbs: The PRBs on which they leave no room at all.
    """

    def __init__(self, cell: Cell) -> None:
        self._caps_w = cell.max_power_w
        self._left_w = list(cell.max_power_w)
        self._blocks_all_rrhs = cell.layers < cell.rrhs
        self._user = np.empty((cell.subcarriers, cell.rrhs), np.int64)
        self._user.fill(NOBODY)
        self.blocks: list[Retransmission] = []
        self.power_w = np.zeros((cell.subcarriers, cell.rrhs))
        self.closed_prbs: list[int] = []

    def take(self, block: Retransmission) -> bool:
        """Reserve a block's PRBs and power. False if another is in its way, or has taken the power that it needs."""
        rrh = block.rrh
        is_first_on_rrh = self._left_w[rrh] >= self._caps_w[rrh]
        if not (is_first_on_rrh or block.total_w <= self._left_w[rrh] * _ROUNDING):
            return False
        if not _take_prbs(block.user, rrh, block.prbs, block.powers_w, self._blocks_all_rrhs, self._user, self.power_w):
            return False
        self._left_w[rrh] -= block.total_w
        self.blocks.append(block)
        if self._blocks_all_rrhs:
            self.closed_prbs += block.prbs.tolist()
        return True

    def put_into(self, allocation: Allocation, tags: Tags, tti: int, free_processes: Ints) -> Flags:
        """Add the blocks to a scheduler's answer. Returns `is_new[prb, layer]`, which marks the layers kept of that.

        Layers that are in their way are taken out, and so are those of users with no free HARQ process.
        """
        arrays = arrays_of(allocation)
        is_new = np.empty(allocation.user.shape, np.bool_)
        _make_room(arrays, self._user, free_processes, self._blocks_all_rrhs, is_new)
        for block in self.blocks:
            _add_block(
                arrays,
                tags,
                block.prbs,
                block.powers_w,
                block.user,
                block.rrh,
                block.rate_bps,
                block.mcs,
                block.attempt,
                block.process,
                tti - block.first_tti,
            )
        return is_new


@compiled
def _prbs_and_powers(
    user_on: Ints, power_w: Floats, tags: Tags, user: int, first_prb: int
) -> tuple[Ints, Floats, float]:
    """A block's PRBs, its power on each, and the sum of those."""
    band, depth = user_on.shape
    prbs = np.empty(band, np.int64)
    powers_w = np.empty(band)
    count = 0
    total_w = 0.0
    for n in range(first_prb, band):
        for layer in range(depth):
            if user_on[n, layer] == user and tags[FIRST_PRB, n, layer] == first_prb:
                prbs[count] = n
                powers_w[count] = power_w[n, layer]
                total_w += power_w[n, layer]
                count += 1
    return prbs[:count], powers_w[:count], total_w


@compiled_phase
def _take_prbs(
    user: int, rrh: int, prbs: Ints, powers_w: Floats, blocks_all_rrhs: bool, reserved_user: Ints, reserved_w: Floats
) -> bool:
    for n in prbs:
        for other_rrh, other_user in enumerate(reserved_user[n]):
            if other_user != NOBODY and (blocks_all_rrhs or other_rrh == rrh or other_user == user):
                return False
    for index, n in enumerate(prbs):
        reserved_user[n, rrh] = user
        reserved_w[n, rrh] = powers_w[index]
    return True


@compiled
def _make_room(arrays: Arrays, reserved_user: Ints, free_processes: Ints, blocks_all_rrhs: bool, is_new: Flags) -> None:
    layers = Layers(*arrays)
    prbs, depth = layers.user.shape
    busy_on_prb = np.full(len(free_processes), NOBODY)  # the last PRB on which each user has a retransmission
    for n in range(prbs):
        room = depth
        for user in reserved_user[n]:
            if user != NOBODY:
                busy_on_prb[user] = n
                room = 0 if blocks_all_rrhs else room - 1
        removed = 0
        for layer in range(depth):
            user = layers.user[n, layer]
            is_new[n, layer] = False
            if user == NOBODY:
                continue
            is_in_the_way = busy_on_prb[user] == n or reserved_user[n, layers.rrh[n, layer]] != NOBODY
            if room > 0 and free_processes[user] > 0 and not is_in_the_way:
                is_new[n, layer] = True
                room -= 1
            else:
                _clear(layers, n, layer)
                removed += 1
        if removed > 0:  # there are so many fewer to cancel
            for layer in range(depth):
                layers.cancels[n, layer] = max(np.int64(layers.cancels[n, layer]) - removed, 0)


@compiled_step
def _clear(layers: Layers, n: int, layer: int) -> None:
    layers.user[n, layer] = NOBODY
    layers.rrh[n, layer] = NOBODY
    layers.power_w[n, layer] = 0.0
    layers.rate_bps[n, layer] = 0.0
    layers.cancels[n, layer] = 0


@compiled_phase
def _add_block(
    arrays: Arrays,
    tags: Tags,
    prbs: Ints,
    powers_w: Floats,
    user: int,
    rrh: int,
    rate_bps: float,
    mcs: int,
    attempt: int,
    process: int,
    age_ttis: int,
) -> None:
    """Put a block on the first free layer of each of its PRBs."""
    layers = Layers(*arrays)
    for index, n in enumerate(prbs):
        layer = 0
        while layers.user[n, layer] != NOBODY:
            layer += 1
        layers.user[n, layer] = user
        layers.rrh[n, layer] = rrh
        layers.power_w[n, layer] = powers_w[index]
        layers.rate_bps[n, layer] = rate_bps
        tags[FIRST_PRB, n, layer] = prbs[0]
        tags[MCS, n, layer] = mcs
        tags[ATTEMPT, n, layer] = attempt
        tags[PROCESS, n, layer] = process
        tags[AGE, n, layer] = age_ttis
