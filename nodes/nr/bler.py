"""Effective SINR, and the block error rate (BLER) of NR's LDPC codes at it. See docs/models/nr.md."""

import math
from statistics import NormalDist

import numpy as np
from numpy.typing import ArrayLike

from nodes.nr.block_size import segment
from nodes.nr.capacity import capacity_limit
from nodes.nr.tables import Mcs
from protocols.arrays import Floats

# Fitted to Sionna's AWGN curves by tools/nr_validation.py.
GAP_DB = 1.012
GAP_SLOPE_DB = -0.345  # for each unit of code rate
SPREAD_FACTOR = 1.061

_DB_TO_LOG = math.log(10) / 10


def effective_sinr_db(sinr_db: Floats, beta: float) -> float:
    """EESM: -beta ln(mean(exp(-SINR / beta))). Taken from the least SINR, so that nothing underflows."""
    sinr = np.exp(_DB_TO_LOG * sinr_db)
    least = sinr.min()
    return math.log(least - beta * math.log1p(np.expm1((least - sinr) / beta).mean())) / _DB_TO_LOG


def waterfall(
    modulation_order: int, code_rate: float, code_block_bits: ArrayLike, base_graph: ArrayLike
) -> tuple[Floats, Floats]:
    """The median and the spread, in dB, of the SINR that a code block needs. The last two arguments broadcast.

    Under the mother code's rate, rate matching only repeats bits, which adds their energy.
    """
    coded_rate = np.maximum(code_rate, np.where(np.equal(base_graph, 1), 1 / 3, 1 / 5))
    limit_db, one_bit_spread_db = capacity_limit(modulation_order, coded_rate)
    median_db = limit_db + GAP_DB + GAP_SLOPE_DB * coded_rate - 10 * np.log10(coded_rate / code_rate)
    return median_db, SPREAD_FACTOR * one_bit_spread_db / np.sqrt(code_block_bits)


def error_rate(effective_db: float, mcs: Mcs, bits: int) -> float:
    """The chance that a transport block of `bits` fails, which it does if any of its code blocks does."""
    code_blocks, code_block_bits, base_graph = segment(mcs, bits)
    median_db, spread_db = waterfall(mcs.modulation_order, mcs.code_rate, code_block_bits, base_graph)
    one_fails = 0.5 * math.erfc((effective_db - median_db) / (spread_db * math.sqrt(2)))
    return -math.expm1(code_blocks * math.log1p(-one_fails)) if one_fails < 1 else 1.0


def spreads_above_median(bler: float, code_blocks: int) -> float:
    """Where a transport block has this BLER."""
    return -NormalDist().inv_cdf(-math.expm1(math.log1p(-bler) / code_blocks))


def required_sinr_db(mcs: Mcs, bits: int, bler: float, attempts: int = 1) -> float:
    """The effective SINR at which a transport block has this BLER.

    Several attempts are equally strong and combined by incremental redundancy, which divides the code rate.
    """
    code_blocks, code_block_bits, base_graph = segment(mcs, bits)
    median_db, spread_db = waterfall(mcs.modulation_order, mcs.code_rate / attempts, code_block_bits, base_graph)
    return float(median_db + spread_db * spreads_above_median(bler, code_blocks))
