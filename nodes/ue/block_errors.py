"""Whether a transport block decodes: its BLER by the formulas of `nodes.nr.bler`, and one random draw."""

import math
from typing import NamedTuple

import numpy as np

from nodes.nr.eesm import effective_sinr
from nodes.nr.link import curves_of
from nodes.runtime.compiled import compiled_step
from protocols.arrays import Floats, Ints
from protocols.request import Cell

_DRAWS_A_TTI = 512  # one for each PRB on which a block may start


class ErrorCurves(NamedTuple):
    """The fields of `LinkCurves` that a receiver needs, and its implementation loss."""

    code_blocks: Ints
    median_db: Floats
    spread_db: Floats
    beta: Floats
    redundancy_gain_db: Floats
    implementation_loss_db: float


def error_curves_of(cell: Cell) -> ErrorCurves:
    """For the cell's link."""
    assert cell.nr is not None
    curves = curves_of(cell)
    gain_db = curves.redundancy_gain_db
    if cell.nr.combining == "chase":
        gain_db = np.zeros_like(gain_db)
    loss_db = float(cell.nr.implementation_loss_db)
    return ErrorCurves(curves.code_blocks, curves.median_db, curves.spread_db, curves.beta, gain_db, loss_db)


@compiled_step
def block_error_rate(sinr: Floats, mcs: int, attempts: float, curves: ErrorCurves) -> float:
    """`sinr[prb]` is linear, and summed over the block's attempts, which are worth `attempts` equal ones."""
    prbs = len(sinr)
    gain_db = _redundancy_gain_db(curves.redundancy_gain_db[mcs], attempts)
    beta = curves.beta[mcs]
    if gain_db > 0:  # each attempt brings new bits, so EESM maps each on its own
        beta *= attempts
    effective_db = 10 * math.log10(effective_sinr(sinr, beta) + 1e-300) + gain_db - curves.implementation_loss_db
    spreads = (effective_db - curves.median_db[mcs, prbs]) / curves.spread_db[mcs, prbs]
    code_block_error_rate = math.erfc(spreads / math.sqrt(2)) / 2
    return float(1 - (1 - code_block_error_rate) ** curves.code_blocks[mcs, prbs])


@compiled_step
def uniform_draw(key: np.uint64, tti: int, first_prb: int) -> float:
    """On [0, 1): the output of SplitMix64 at this block's place in the key's sequence.

    It needs no state, so any TTI can be decoded again on its own.
    """
    bits = key + np.uint64(tti * _DRAWS_A_TTI + first_prb) * np.uint64(0x9E3779B97F4A7C15)
    bits = (bits ^ (bits >> np.uint64(30))) * np.uint64(0xBF58476D1CE4E5B9)
    bits = (bits ^ (bits >> np.uint64(27))) * np.uint64(0x94D049BB133111EB)
    bits = bits ^ (bits >> np.uint64(31))
    return float((bits >> np.uint64(11)) * 2.0**-53)


@compiled_step
def _redundancy_gain_db(gains_db: Floats, attempts: float) -> float:
    """Interpolate `gains_db[whole attempts]`."""
    whole = min(int(attempts), len(gains_db) - 2)
    return float(gains_db[whole] + (attempts - whole) * (gains_db[whole + 1] - gains_db[whole]))
