"""The room that retransmissions take in one TTI, and how they are put into the scheduler's answer.

A precoded block takes just one layer of its PRBs. The scheduler knows whom it goes to, and can steer the other beams
away. If its answer has a layer for that user on the block's PRBs, the block takes that layer's precoder and power.
"""

from typing import NamedTuple

import numpy as np

from nodes.bbu.sending.labels import label_by_main_rrh
from nodes.bbu.sending.retransmissions import Retransmission
from nodes.fronthaul.grants import CAP_ROUNDING
from nodes.runtime.compiled import compiled, compiled_phase
from nodes.runtime.places import clear_layer
from nodes.runtime.precoded_allocation import has_precoders, precoders_of, with_precoders
from nodes.runtime.sparse_precoders import SparsePrecoders, concatenate, first_antennas, rrh_powers_w, select, share_of
from protocols.allocation import NOBODY, Allocation, Arrays, Layers, arrays_of, copy_of
from protocols.arrays import Fields, Flags, Floats, Ints
from protocols.nr import AGE, ATTEMPT, FIRST_PRB, MCS, PROCESS, Tags
from protocols.request import Cell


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
        if block.precoders is None:
            has_room = self._take_on_one_rrh(block)
        else:
            has_room = self._take_precoded(block, block.precoders)
        if not has_room:
            return False
        self._process_of[block.user] = block.process
        self.blocks.append(block)
        if block.blocks_all_rrhs:
            self.closed_prbs += block.prbs.tolist()
        return True

    def count_untouched_prbs(self) -> int:
        """Those that no retransmission uses."""
        return len(self._used_layers) - int(np.count_nonzero(self._used_layers))

    def put_into(self, answer: Allocation, tags: Tags, tti: int, free_processes: Ints) -> tuple[Allocation, Flags]:
        """A copy of a scheduler's answer with the blocks added; and `is_new[prb, layer]`, the layers kept of that.

        Layers that are in their way are taken out, and so are those of users with no free HARQ process.
        """
        allocation = copy_of(Allocation(*arrays_of(answer)))
        if has_precoders(answer) or any(block.precoders is not None for block in self.blocks):
            return self._put_with_precoders(answer, allocation, tags, tti, free_processes)
        is_new = _make_room(arrays_of(allocation), self._taken, free_processes)
        for block in self.blocks:
            _add(block, block.powers_w, allocation, tags, tti)
        return allocation, is_new

    def _put_with_precoders(
        self, answer: Allocation, allocation: Allocation, tags: Tags, tti: int, free_processes: Ints
    ) -> tuple[Allocation, Flags]:
        """The answer's precoders and then the blocks' form one list, and each layer picks its row from that."""
        cell = self._cell
        arrays = arrays_of(allocation)
        lists = [precoders_of(answer, cell.antennas)]
        if has_precoders(answer):
            label_by_main_rrh(allocation, lists[0], cell)
        listed_rows = allocation.user.size
        rows_and_powers = []
        for block in self.blocks:
            rows = np.arange(listed_rows, listed_rows + len(block.prbs))
            listed_rows += len(rows)
            powers_w = block.powers_w.copy()
            if block.precoders is None:
                lists.append(first_antennas(np.full(len(rows), block.rrh), cell.antennas))
            else:
                lists.append(block.precoders)
                _take_over_layers(arrays, block.user, block.prbs, rows, powers_w)
            rows_and_powers.append((rows, powers_w))

        is_new = _make_room(arrays, self._taken, free_processes)
        row_on = np.where(is_new, np.arange(is_new.size).reshape(is_new.shape), NOBODY)
        for block, (rows, powers_w) in zip(self.blocks, rows_and_powers, strict=True):
            row_on[block.prbs, _add(block, powers_w, allocation, tags, tti)] = rows
        precoders = select(concatenate(lists) if self.blocks else lists[0], row_on.ravel())
        return with_precoders(allocation, precoders, cell.rrhs), is_new

    def _has_power(self, rrh: int, power_w: float) -> bool:
        is_first_on_rrh = self._left_w[rrh] >= self._caps_w[rrh]
        return is_first_on_rrh or power_w <= self._left_w[rrh] * CAP_ROUNDING

    def _take_on_one_rrh(self, block: Retransmission) -> bool:
        all_layers = self._cell.layers
        layers = all_layers if block.blocks_all_rrhs else 1
        if not self._has_power(block.rrh, block.total_w):
            return False
        if not _take_prbs(block.user, block.rrh, block.prbs, block.powers_w, layers, all_layers, self._taken):
            return False
        self._left_w[block.rrh] -= block.total_w
        return True

    def _take_precoded(self, block: Retransmission, precoders: SparsePrecoders) -> bool:
        totals_w = rrh_powers_w(precoders, block.powers_w, self._cell.rrhs).tolist()
        parts_w = {rrh: total_w for rrh, total_w in enumerate(totals_w) if total_w > 0}
        if not all(self._has_power(rrh, part_w) for rrh, part_w in parts_w.items()):
            return False
        if not _take_layers(block.user, block.prbs, block.powers_w, tuple(precoders), self._cell.layers, self._taken):
            return False
        for rrh, part_w in parts_w.items():
            self._left_w[rrh] = max(self._left_w[rrh] - part_w, 0.0)
        return True


def _add(block: Retransmission, powers_w: Floats, allocation: Allocation, tags: Tags, tti: int) -> Ints:
    """Put a block on the first free layer of each of its PRBs. Returns those layers."""
    return _add_block(
        arrays_of(allocation),
        tags,
        block.prbs,
        powers_w,
        block.user,
        block.rrh,
        block.rate_bps,
        block.mcs,
        block.attempt,
        block.process,
        tti - block.first_tti,
    )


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
def _take_layers(
    user: int, prbs: Ints, powers_w: Floats, precoder_fields: Fields, all_layers: int, taken_fields: Fields
) -> bool:
    precoders = SparsePrecoders(*precoder_fields)
    taken = _Taken(*taken_fields)
    for n in prbs:
        if taken.layers[n] >= all_layers or taken.by_user[user, n]:
            return False
    for row, n in enumerate(prbs):
        taken.layers[n] += 1
        taken.by_user[user, n] = True
        for part in range(precoders.starts[row], precoders.starts[row + 1]):
            taken.power_w[n, precoders.rrh[part]] += powers_w[row] * share_of(precoders, part)
    return True


@compiled_phase
def _take_over_layers(arrays: Arrays, user: int, prbs: Ints, rows: Ints, powers_w: Floats) -> None:
    """Clear the user's layers on these PRBs, and note their rows and their powers in `rows` and `powers_w`."""
    layers = Layers(*arrays)
    depth = layers.user.shape[1]
    for index, n in enumerate(prbs):
        for layer in range(depth):
            if layers.user[n, layer] == user:
                rows[index] = n * depth + layer
                powers_w[index] = layers.power_w[n, layer]
                clear_layer(layers, n, layer)
                break


@compiled
def _make_room(arrays: Arrays, taken_fields: Fields, free_processes: Ints) -> Flags:
    """Returns [prb, layer] the layers that are kept."""
    layers = Layers(*arrays)
    taken = _Taken(*taken_fields)
    prbs, depth = layers.user.shape
    is_new = np.zeros((prbs, depth), np.bool_)
    for n in range(prbs):
        room = depth - taken.layers[n]
        removed = 0
        for layer in range(depth):
            user = layers.user[n, layer]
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
    return is_new


@compiled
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
) -> Ints:
    layers = Layers(*arrays)
    chosen_layers = np.empty(len(prbs), np.int64)
    for index, n in enumerate(prbs):
        layer = 0
        while layers.user[n, layer] != NOBODY:
            layer += 1
        chosen_layers[index] = layer
        layers.user[n, layer] = user
        layers.rrh[n, layer] = rrh
        layers.power_w[n, layer] = powers_w[index]
        layers.rate_bps[n, layer] = rate_bps
        tags[FIRST_PRB, n, layer] = prbs[0]
        tags[MCS, n, layer] = mcs
        tags[ATTEMPT, n, layer] = attempt
        tags[PROCESS, n, layer] = process
        tags[AGE, n, layer] = age_ttis
    return chosen_layers
