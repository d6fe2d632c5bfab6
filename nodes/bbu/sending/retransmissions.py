"""Failed blocks, and the room that they take when they are sent again.

A retransmission keeps its powers, so it must meet about the interference that it was planned for. If the scheduler
*reused* its PRBs, it blocks them only on its own RRH. Otherwise it blocks them on all RRHs. Reused means that three or
more RRHs sent on them; or two, if no third sent anywhere in that TTI.

A precoded block blocks no RRH, and takes just one layer. The scheduler knows whom it goes to, and can steer the other
beams away. If its answer has a layer for that user on the block's PRBs, the block takes that layer's beam and power.
"""

from typing import NamedTuple

import numpy as np

from nodes.bbu.queues import Held
from nodes.bbu.sending.book import SentBlock
from nodes.bbu.sending.labels import label_by_main_rrh
from nodes.runtime.compiled import compiled, compiled_phase
from nodes.runtime.places import clear_layer
from protocols.allocation import NOBODY, Allocation, Arrays, Layers, arrays_of, precoder_of
from protocols.arrays import Fields, Flags, Floats, Ints, Precoders
from protocols.nr import AGE, ATTEMPT, FIRST_PRB, MCS, PROCESS, Tags
from protocols.precoders import rrh_shares
from protocols.request import Cell

_ROUNDING = 1 + 1e-9


class Retransmission(NamedTuple):
    """The next attempt of a failed block. `powers_w` and `precoders` go with `prbs`, and `rate_bps` is one PRB's."""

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
    blocks_all_rrhs: bool
    precoders: Precoders | None


def retransmission_of(block: SentBlock, held: Held, allocation: Allocation, tags: Tags, tti: int) -> Retransmission:
    """Of a block that was sent in `tti`, as part of `allocation`."""
    prbs, powers_w, total_w = _prbs_and_powers(allocation.user, allocation.power_w, tags, block.user, block.first_prb)
    precoders = None
    if allocation.precoder is not None:
        precoders = allocation.precoder[prbs][allocation.user[prbs] == block.user]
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
        blocks_all_rrhs=precoders is None and not _is_reused(allocation.rrh, block.first_prb, block.layer),
        precoders=precoders,
    )


class _Taken(NamedTuple):
    layers: Ints  # [prb] all of them, where a block takes the PRB on all RRHs
    by_rrh: Flags  # [prb, rrh]
    power_w: Floats  # [prb, rrh]
    by_user: Flags  # [user, prb]


class Reservation:
    """The retransmissions of one TTI.

    Attributes:
        blocks: Those that have found room.
        power_w: [prb, rrh] What they take.
        prbs_of_user: [user, prb] Whom they go to.
        closed_prbs: The PRBs that they block on all RRHs.
    """

    def __init__(self, cell: Cell) -> None:
        self._cell = cell
        self._caps_w = cell.max_power_w
        self._left_w = list(cell.max_power_w)
        self._process_of: dict[int, int] = {}  # by user
        is_taken = np.zeros((cell.subcarriers, cell.rrhs), np.bool_)
        self._used_layers = np.zeros(cell.subcarriers, np.int64)
        self.blocks: list[Retransmission] = []
        self.power_w = np.zeros((cell.subcarriers, cell.rrhs))
        self.prbs_of_user = np.zeros((cell.users, cell.subcarriers), np.bool_)
        self.closed_prbs: list[int] = []
        self._taken = (self._used_layers, is_taken, self.power_w, self.prbs_of_user)

    def take(self, block: Retransmission) -> bool:
        """Reserve a block's PRBs and power. False if another block is in its way, or has taken the power.

        In one slot, a user is sent only one of its HARQ processes again.
        """
        if self._process_of.get(block.user, block.process) != block.process:
            return False
        if not (
            self._take_on_one_rrh(block) if block.precoders is None else self._take_precoded(block, block.precoders)
        ):
            return False
        self._process_of[block.user] = block.process
        self.blocks.append(block)
        if block.blocks_all_rrhs:
            self.closed_prbs += block.prbs.tolist()
        return True

    def count_untouched_prbs(self) -> int:
        """Those that no retransmission uses."""
        return len(self._used_layers) - int(np.count_nonzero(self._used_layers))

    def put_into(self, allocation: Allocation, tags: Tags, tti: int, free_processes: Ints) -> Flags:
        """Add the blocks to a scheduler's answer. Returns `is_new[prb, layer]`, which marks the layers kept of that.

        Layers that are in their way are taken out, and so are those of users with no free HARQ process.
        """
        arrays = arrays_of(allocation)
        if allocation.precoder is not None:
            label_by_main_rrh(allocation, self._cell)
        if any(block.precoders is not None for block in self.blocks):
            allocation.precoder = precoder_of(allocation, self._cell.rrhs, self._cell.antennas)
        blocks = [block if block.precoders is None else _with_fresh_beam(block, allocation) for block in self.blocks]
        is_new = np.empty(allocation.user.shape, np.bool_)
        _make_room(arrays, self._taken, free_processes, is_new)
        for block in blocks:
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
        if allocation.precoder is not None:
            allocation.precoder[~is_new] = 0
            for block in blocks:
                _put_precoders(block, allocation.user, allocation.precoder, self._cell.antennas)
        return is_new

    def _has_power(self, rrh: int, power_w: float) -> bool:
        is_first_on_rrh = self._left_w[rrh] >= self._caps_w[rrh]
        return is_first_on_rrh or power_w <= self._left_w[rrh] * _ROUNDING

    def _take_on_one_rrh(self, block: Retransmission) -> bool:
        all_layers = self._cell.layers
        layers = all_layers if block.blocks_all_rrhs else 1
        if not self._has_power(block.rrh, block.total_w):
            return False
        if not _take_prbs(block.user, block.rrh, block.prbs, block.powers_w, layers, all_layers, self._taken):
            return False
        self._left_w[block.rrh] -= block.total_w
        return True

    def _take_precoded(self, block: Retransmission, precoders: Precoders) -> bool:
        parts_w = block.powers_w[:, None] * rrh_shares(precoders, self._cell.rrhs)
        totals_w = parts_w.sum(axis=0).tolist()
        is_in_the_way = (self._used_layers >= self._cell.layers) | self.prbs_of_user[block.user]
        if is_in_the_way[block.prbs].any() or not all(map(self._has_power, range(len(totals_w)), totals_w)):
            return False
        self._used_layers[block.prbs] += 1
        self.power_w[block.prbs] += parts_w
        self.prbs_of_user[block.user, block.prbs] = True
        self._left_w = [max(left_w - total_w, 0.0) for left_w, total_w in zip(self._left_w, totals_w, strict=True)]
        return True


def _with_fresh_beam(block: Retransmission, answer: Allocation) -> Retransmission:
    """The block with the beams and powers of its user's layers on its PRBs. Those layers leave the answer."""
    assert block.precoders is not None and answer.precoder is not None
    index, layer = np.nonzero(answer.user[block.prbs] == block.user)
    place = (block.prbs[index], layer)
    fresh = block._replace(powers_w=block.powers_w.copy(), precoders=block.precoders.copy())
    assert fresh.precoders is not None
    fresh.powers_w[index] = answer.power_w[place]
    fresh.precoders[index] = answer.precoder[place]
    for array, nothing in zip(arrays_of(answer), (NOBODY, NOBODY, 0, 0, 0), strict=True):
        array[place] = nothing
    return fresh


def _put_precoders(block: Retransmission, user_on: Ints, precoder: Precoders, antennas: int) -> None:
    layers = (user_on[block.prbs] == block.user).argmax(axis=1)
    if block.precoders is None:
        precoder[block.prbs, layers, block.rrh * antennas] = 1
    else:
        precoder[block.prbs, layers] = block.precoders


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
def _is_reused(rrh_on: Ints, n: int, layer: int) -> bool:
    own = rrh_on[n, layer]
    second = NOBODY
    for rrh in rrh_on[n]:
        if rrh not in (NOBODY, own, second):
            if second != NOBODY:
                return True
            second = rrh
    if second == NOBODY:
        return False
    others_anywhere = 0
    for sender in rrh_on.flat:
        others_anywhere += sender not in (NOBODY, own, second)
    return others_anywhere == 0


@compiled_phase
def _take_prbs(
    user: int, rrh: int, prbs: Ints, powers_w: Floats, needed_layers: int, all_layers: int, taken_fields: Fields
) -> bool:
    taken = _Taken(*taken_fields)
    for n in prbs:
        if taken.layers[n] + needed_layers > all_layers or taken.by_rrh[n, rrh] or taken.by_user[user, n]:
            return False
    for index, n in enumerate(prbs):
        taken.layers[n] += needed_layers
        taken.by_rrh[n, rrh] = True
        taken.power_w[n, rrh] += powers_w[index]
        taken.by_user[user, n] = True
    return True


@compiled_phase
def _make_room(arrays: Arrays, taken_fields: Fields, free_processes: Ints, is_new: Flags) -> None:
    layers = Layers(*arrays)
    taken = _Taken(*taken_fields)
    prbs, depth = layers.user.shape
    for n in range(prbs):
        room = depth - taken.layers[n]
        removed = 0
        for layer in range(depth):
            user = layers.user[n, layer]
            is_new[n, layer] = False
            if user == NOBODY:
                continue
            is_in_the_way = taken.by_user[user, n] or taken.by_rrh[n, layers.rrh[n, layer]]
            if room > 0 and free_processes[user] > 0 and not is_in_the_way:
                is_new[n, layer] = True
                room -= 1
            else:
                clear_layer(layers, n, layer)
                removed += 1
        if removed > 0:  # there are so many fewer to cancel
            for layer in range(depth):
                layers.cancels[n, layer] = max(np.int64(layers.cancels[n, layer]) - removed, 0)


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
