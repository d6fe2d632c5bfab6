"""The link's block sizes and BLER curves as arrays, for compiled code to index."""

import math
from functools import cache, lru_cache
from typing import NamedTuple

import numpy as np
from numpy.typing import NDArray

from nodes.nr.bler import required_sinr_db, spreads_above_median, waterfall
from nodes.nr.block_size import block_bits, data_re, segment
from nodes.nr.tables import CQI, EESM_BETA, MCS, Mcs
from protocols.arrays import Floats

MAX_ATTEMPTS = 8
TYPICAL_BLOCK_BITS = 1000
CQI_BLER = 0.1


class LinkCurves(NamedTuple):
    """One MCS table on one grid. Arrays are [MCS, PRBs of the block] unless stated, and shared: do not change them.

    A code block fails with Q((effective SINR in dB - median_db) / spread_db), and a transport block if any of its code
    blocks does. Column 0 has no bits, and the curve of one PRB.
    """

    bits: NDArray[np.int64]
    code_blocks: NDArray[np.int64]
    median_db: Floats
    spread_db: Floats
    threshold_db: Floats  # where the transport block meets the target BLER
    beta: Floats  # [MCS], linear
    redundancy_gain_db: Floats  # [MCS, equal attempts]: incremental redundancy's gain beyond chase combining's


@lru_cache(maxsize=32)
def link_curves(table: int, prbs: int, symbols: int, dmrs_re: int, target_bler: float) -> LinkCurves:
    """The curves of blocks of up to `prbs` PRBs, which have `symbols` symbols for data and DMRS."""
    schemes = MCS[table]
    elements = [data_re(symbols, dmrs_re) * max(count, 1) for count in range(prbs + 1)]
    bits = np.array([[block_bits(mcs, count) for count in elements] for mcs in schemes], np.int64)
    code_blocks = np.empty_like(bits)
    median_db = np.empty(bits.shape)
    spread_db = np.empty(bits.shape)
    for row, mcs in enumerate(schemes):
        code_blocks[row], sizes, base_graphs = zip(*(segment(mcs, size) for size in bits[row].tolist()), strict=True)
        median_db[row], spread_db[row] = waterfall(mcs.modulation_order, mcs.code_rate, sizes, base_graphs)
    spreads = np.array([spreads_above_median(target_bler, count + 1) for count in range(code_blocks.max())])
    threshold_db = median_db + spread_db * spreads[code_blocks - 1]
    bits[:, 0] = 0
    gain_db = np.array([[_redundancy_gain_db(mcs, count) for count in range(MAX_ATTEMPTS + 1)] for mcs in schemes])
    return LinkCurves(bits, code_blocks, median_db, spread_db, threshold_db, np.array(EESM_BETA[table]), gain_db)


@cache
def cqi_levels(table: int) -> tuple[Floats, Floats]:
    """For CQI 0 to 15, the effective SINR in dB at which a typical block meets 10 % BLER, and EESM's beta."""
    beta_of = dict(zip(MCS[table], EESM_BETA[table], strict=True))
    lowest = EESM_BETA[table][0]  # CQI 1 lies under MCS 0
    threshold_db = [required_sinr_db(mcs, TYPICAL_BLOCK_BITS, CQI_BLER) for mcs in CQI[table]]
    return np.array([-np.inf, *threshold_db]), np.array([lowest, *(beta_of.get(mcs, lowest) for mcs in CQI[table])])


def _redundancy_gain_db(mcs: Mcs, attempts: int) -> float:
    if attempts < 2:
        return 0.0
    alone_db, combined_db = (required_sinr_db(mcs, TYPICAL_BLOCK_BITS, 0.1, count) for count in (1, attempts))
    return max(0.0, alone_db - combined_db - 10 * math.log10(attempts))
