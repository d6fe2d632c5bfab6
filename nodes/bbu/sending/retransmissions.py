"""A failed block, as it is to be sent again.

A retransmission keeps its powers, so it must meet about the interference that it was planned for. If the scheduler
*reused* its PRBs, it blocks them only on its own RRH. Otherwise it blocks them on all RRHs. Reused means that three or
more RRHs sent on them; or two, if no third sent anywhere in that TTI. A precoded block blocks no RRH.
"""

from typing import NamedTuple

import numpy as np

from nodes.bbu.queues import Held
from nodes.bbu.sending.book import SentBlock
from nodes.runtime.compiled import compiled, compiled_phase
from nodes.runtime.precoded_allocation import has_precoders, precoders_of
from nodes.runtime.sparse_precoders import SparsePrecoders, select
from protocols.allocation import NOBODY, Allocation
from protocols.arrays import Floats, Ints
from protocols.nr import FIRST_PRB, Tags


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
    precoders: SparsePrecoders | None


def retransmission_of(
    block: SentBlock, held: Held, allocation: Allocation, tags: Tags, tti: int, antennas: int
) -> Retransmission:
    """Of a block that was sent in `tti`, as part of `allocation`."""
    prbs, rows, powers_w, total_w = _find_layers(allocation.user, allocation.power_w, tags, block.user, block.first_prb)
    precoders = select(precoders_of(allocation, antennas), rows) if has_precoders(allocation) else None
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


@compiled
def _find_layers(
    user_on: Ints, power_w: Floats, tags: Tags, user: int, first_prb: int
) -> tuple[Ints, Ints, Floats, float]:
    """A block's PRBs, the row of its precoder and its power on each, and the sum of those powers."""
    band, depth = user_on.shape
    prbs = np.empty(band, np.int64)
    rows = np.empty(band, np.int64)
    powers_w = np.empty(band)
    count = 0
    total_w = 0.0
    for n in range(first_prb, band):
        for layer in range(depth):
            if user_on[n, layer] == user and tags[FIRST_PRB, n, layer] == first_prb:
                prbs[count] = n
                rows[count] = n * depth + layer
                powers_w[count] = power_w[n, layer]
                total_w += power_w[n, layer]
                count += 1
                break
    return prbs[:count], rows[:count], powers_w[:count], total_w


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
