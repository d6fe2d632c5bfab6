"""The receiver of the NR link. Like the Shannon link's, it shares no code with whatever plans for it.

A user decodes a block, its own or one to cancel, from the SINRs on all that block's PRBs (`nodes.ue.receiver` gives the
formula). Those of its own block's earlier attempts are added. EESM makes one SINR of them, the block's MCS and size
give its BLER, and one random draw decides. A block that was cancelled is gone from all its PRBs; one that was not
stays.
"""

import math
from collections.abc import Sequence

import numpy as np
from numpy.typing import NDArray

from nodes.nr.link import curves_of
from nodes.runtime.compiled import compiled, compiled_phase, compiled_step
from nodes.runtime.random_streams import stream
from nodes.ue.receiver import Reception, Verdict, blank_reception
from protocols.allocation import NOBODY, Allocation, Arrays, arrays_of
from protocols.arrays import Flags, Floats, Ints
from protocols.nr import AGE, ATTEMPT, FIRST_PRB, MCS, PROCESS, Tags
from protocols.request import Cell

_Curves = tuple[Ints, Floats, Floats, Floats, Floats]  # code blocks, median, spread, beta, the gain of redundancy
_Radio = tuple[float, float, float, float]  # noise, what a cancellation leaves, estimation error, implementation loss
_Blocks = tuple[Ints, Ints]  # for each layer, as flat indices: its block's first layer, and its block's next


class SoftBuffers:
    """What each user keeps of the blocks in its HARQ processes: the sum of their attempts' SINRs."""

    def __init__(self, cell: Cell) -> None:
        assert cell.nr is not None
        self._sinr = np.zeros((cell.users, cell.nr.harq_processes, cell.subcarriers))
        self._first_tti = np.full(self._sinr.shape[:2], -(2**62))

    def kept_sinr(self, tti: int, user: Ints, tags: Tags) -> Floats:
        """[prb, layer] For the blocks on the air. A process that has new data is cleared."""
        kept = np.zeros(user.shape)
        _look_up(tti, user, tags, self._first_tti, self._sinr, kept)
        return kept

    def keep(self, user: Ints, tags: Tags, sinr: Floats) -> None:
        """Add this attempt."""
        _add(user, tags, sinr, self._sinr)


class BlockReceiver:
    """Each draw is a hash of the seed, the TTI, the user and the block, so any TTI can be decoded again on its own."""

    def __init__(self, cell: Cell, seed: int, user_streams: Sequence[int]) -> None:
        assert cell.nr is not None
        curves = curves_of(cell)
        self._users = cell.users
        redundancy_db = curves.redundancy_gain_db * (cell.nr.combining == "incremental")
        self._curves = (curves.code_blocks, curves.median_db, curves.spread_db, curves.beta, redundancy_db)
        error = float(cell.estimation_error)
        self._radio = (cell.noise_w, cell.sic_residue + error, error, float(cell.nr.implementation_loss_db))
        self._keys = np.array(
            [stream(seed, "block errors", user).bit_generator.random_raw() for user in user_streams], np.uint64
        )

    def decode(self, tti: int, gains: Floats, on_air: Allocation, tags: Tags, kept_sinr: Floats) -> Reception:
        """What the users make of the blocks on the air, over the true `gains[user, prb, rrh]`."""
        out = blank_reception(on_air, self._users)
        _decode_blocks(tti, gains, arrays_of(on_air), tags, kept_sinr, self._curves, self._radio, self._keys, out)
        return Reception(*out)


@compiled_phase
def _look_up(tti: int, user: Ints, tags: Tags, first_tti: Ints, buffers: Floats, kept: Floats) -> None:
    for n in range(user.shape[0]):
        for layer in range(user.shape[1]):
            me = user[n, layer]
            process = tags[PROCESS, n, layer]
            if me == NOBODY:
                continue
            if first_tti[me, process] != tti - tags[AGE, n, layer]:
                first_tti[me, process] = tti - tags[AGE, n, layer]
                for prb in range(user.shape[0]):
                    buffers[me, process, prb] = 0
            kept[n, layer] = buffers[me, process, n]


@compiled_phase
def _add(user: Ints, tags: Tags, sinr: Floats, buffers: Floats) -> None:
    for n in range(user.shape[0]):
        for layer in range(user.shape[1]):
            if user[n, layer] != NOBODY:
                buffers[user[n, layer], tags[PROCESS, n, layer], n] += sinr[n, layer]


@compiled
def _decode_blocks(
    tti: int,
    gains: Floats,
    on_air: Arrays,
    tags: Tags,
    kept_sinr: Floats,
    curves: _Curves,
    radio: _Radio,
    keys: NDArray[np.uint64],
    out: tuple[Floats, Flags, Flags, NDArray[np.uint8], Floats],
) -> None:
    user = on_air[0]
    rate_bps = on_air[3]
    (sinr, cancelled, decoded, verdict, user_rates_bps) = out
    prbs, depth = user.shape
    blocks, own_first, own_next = _link_blocks(user, tags, len(keys))
    removed_by = np.full(prbs * depth, NOBODY)
    strength_w = np.zeros(prbs * depth)
    wanted = np.empty((prbs * depth, 2), np.int64)  # (the own layer, the block that it is to cancel)
    block_sinr = np.empty(prbs)
    band_gains = np.empty(gains.shape[2])
    for me in range(len(keys)):
        wishes = _wishes(me, gains, on_air, tags, blocks[0], (own_first[me], own_next), band_gains, wanted, strength_w)
        while True:  # strongest first
            block = NOBODY
            for wish in range(wishes):
                if strength_w[wanted[wish, 1]] > (0.0 if block == NOBODY else strength_w[block]):
                    block = wanted[wish, 1]
            if block == NOBODY:
                break
            strength_w[block] = 0.0
            n = block // depth
            count = _sinrs(me, block, gains, on_air, blocks, removed_by, radio, block_sinr)
            bler = _bler(block_sinr, count, tags[MCS, n, block % depth], 1.0, curves, radio[3])
            if _draw(keys[me] ^ keys[user[n, block % depth]] >> np.uint64(1), tti, n) >= bler:
                removed_by[block] = me
        for wish in range(wishes):
            cancelled[wanted[wish, 0] // depth, wanted[wish, 0] % depth] = True
        for wish in range(wishes):
            if removed_by[wanted[wish, 1]] != me:
                place = wanted[wish, 0] // depth, wanted[wish, 0] % depth
                cancelled[place] = False
                verdict[place] = Verdict.SIC_RATE.value
        block = own_first[me]
        while block != NOBODY:
            if blocks[0][block] == block:
                count = _sinrs(me, block, gains, on_air, blocks, removed_by, radio, block_sinr)
                n = block // depth
                attempt = tags[ATTEMPT, block // depth, block % depth]
                attempts = _combine(block, blocks[1], block_sinr, kept_sinr, attempt, sinr)
                bler = _bler(block_sinr, count, tags[MCS, n, block % depth], attempts, curves, radio[3])
                is_decoded = _draw(keys[me], tti, n) >= bler
                member = block
                while member != NOBODY:
                    place = member // depth, member % depth
                    decoded[place] = is_decoded
                    verdict[place] = (
                        Verdict.DECODED.value if is_decoded else max(verdict[place], Verdict.LOW_SINR.value)
                    )
                    user_rates_bps[me] += rate_bps[place] * is_decoded
                    member = blocks[1][member]
            block = own_next[block]


@compiled
def _link_blocks(user: Ints, tags: Tags, users: int) -> tuple[_Blocks, Ints, Ints]:
    """The blocks; and each user's layers as a list, by its first and each layer's next."""
    prbs, depth = user.shape
    first = np.full(prbs * depth, NOBODY)
    following = np.full(prbs * depth, NOBODY)
    last = np.empty(prbs * depth, np.int64)
    own_first = np.full(users, NOBODY)
    own_next = np.empty(prbs * depth, np.int64)
    for n in range(prbs):
        for layer in range(depth):
            me = user[n, layer]
            index = n * depth + layer
            start = tags[FIRST_PRB, n, layer]
            if me == NOBODY:
                continue
            own_next[index] = own_first[me]
            own_first[me] = index
            block = index
            for other in range(depth if 0 <= start < n else 0):
                if user[start, other] == me:
                    block = first[start * depth + other]
                    following[last[block]] = index
                    break
            first[index] = block
            last[block] = index
    return (first, following), own_first, own_next


@compiled_step
def _wishes(
    me: int,
    gains: Floats,
    on_air: Arrays,
    tags: Tags,
    first: Ints,
    own: tuple[int, Ints],
    band_gains: Floats,
    wanted: Ints,
    strength_w: Floats,
) -> int:
    """List what a user is to cancel on each of its layers: new blocks, the strongest over the band first."""
    user, rrh, power_w, _, cancels = on_air
    depth = user.shape[1]
    wishes = 0
    index = own[0]
    is_measured = False
    while index != NOBODY:
        n = index // depth
        layer = index % depth
        above_w = np.inf
        after = NOBODY
        for _ in range(cancels[n, layer] + 0):
            for sender in range(0 if is_measured else len(band_gains)):
                band_gains[sender] = 0
                for prb in range(len(user)):
                    band_gains[sender] += gains[me, prb, sender]
            is_measured = True
            strongest = NOBODY
            most_w = -1.0
            for other in range(depth):
                if other != layer and tags[ATTEMPT, n, other] == 0 and user[n, other] != NOBODY:
                    heard_w = power_w[n, other] * band_gains[rrh[n, other]]
                    if most_w < heard_w and (heard_w < above_w or (heard_w == above_w and other > after)):
                        strongest = other
                        most_w = heard_w
            if strongest != NOBODY:
                wanted[wishes, 0] = index
                wanted[wishes, 1] = first[n * depth + strongest]
                strength_w[wanted[wishes, 1]] = max(strength_w[wanted[wishes, 1]], most_w)
                wishes = wishes + 1
                above_w = most_w
                after = strongest
        index = own[1][index]
    return wishes


@compiled_step
def _sinrs(
    me: int, block: int, gains: Floats, on_air: Arrays, blocks: _Blocks, removed_by: Ints, radio: _Radio, out: Floats
) -> int:
    """A block's SINR at a user on each of its PRBs, and how many those are."""
    user, rrh, power_w, _, _ = on_air
    depth = user.shape[1]
    count = 0
    member = block
    while member != NOBODY:
        n = member // depth
        wanted = member % depth
        wanted_w = power_w[n, wanted] * gains[me, n, rrh[n, wanted]]
        rest_w = radio[0] + radio[2] * wanted_w
        for layer in range(depth):
            if layer != wanted and user[n, layer] != NOBODY:
                left = radio[1] if removed_by[blocks[0][n * depth + layer]] == me else 1.0
                rest_w += left * power_w[n, layer] * gains[me, n, rrh[n, layer]]
        out[count] = wanted_w / rest_w
        count = count + 1
        member = blocks[1][member]
    return count


@compiled_step
def _combine(block: int, following: Ints, block_sinr: Floats, kept_sinr: Floats, attempt: int, sinr: Floats) -> float:
    """Note this attempt's SINRs, and add the earlier ones. Returns how many attempts of equal worth that makes."""
    depth = sinr.shape[1]
    member = block
    index = 0
    now = 0.0
    kept = 0.0
    while member != NOBODY:
        place = member // depth, member % depth
        sinr[place] = block_sinr[index]
        now = now + block_sinr[index]
        kept = kept + kept_sinr[place]
        block_sinr[index] += kept_sinr[place]
        member = following[member]
        index = index + 1
    return (now + kept) / max(now, kept / attempt) if kept > 0 and attempt > 0 else 1.0


@compiled_step
def _bler(sinr: Floats, prbs: int, mcs: int, attempts: float, curves: _Curves, loss_db: float) -> float:
    code_blocks, median_db, spread_db, betas, redundancy_db = curves
    whole = min(int(attempts), redundancy_db.shape[1] - 2)
    gain_db = redundancy_db[mcs, whole] + (attempts - whole) * (
        redundancy_db[mcs, whole + 1] - redundancy_db[mcs, whole]
    )
    beta = betas[mcs] * (attempts if gain_db > 0 else 1.0)  # with new bits, each attempt is mapped on its own
    least = np.inf
    total = 0.0
    for index in range(prbs):
        least = min(least, sinr[index])
    for index in range(prbs):
        total += math.exp((least - sinr[index]) / beta)
    effective_db = 10 * math.log10(least - beta * math.log(total / prbs) + 1e-300) + gain_db - loss_db
    code_block_error = math.erfc((effective_db - median_db[mcs, prbs]) / spread_db[mcs, prbs] / math.sqrt(2)) / 2
    return float(1 - (1 - code_block_error) ** code_blocks[mcs, prbs])


@compiled_step
def _draw(key: np.uint64, tti: int, prb: int) -> float:
    """Uniform on [0, 1): SplitMix64's output at this place in the key's sequence."""
    bits = key + np.uint64(tti * 512 + prb) * np.uint64(0x9E3779B97F4A7C15)
    bits = (bits ^ bits >> np.uint64(30)) * np.uint64(0xBF58476D1CE4E5B9)
    bits = (bits ^ bits >> np.uint64(27)) * np.uint64(0x94D049BB133111EB)
    return float(((bits ^ bits >> np.uint64(31)) >> np.uint64(11)) * 2.0**-53)
