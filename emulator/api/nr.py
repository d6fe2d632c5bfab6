"""The NR link's block size and block error rate, outside a run."""

from numbers import Integral

import numpy as np
from numpy.typing import ArrayLike, NDArray

from emulator.engine.interrupts import deferred_interrupts
from nodes.nr.bler import effective_sinr_db, error_rate
from nodes.nr.block_size import block_bits, data_re
from nodes.nr.tables import EESM_BETA, MAX_PRBS, MCS, SMALL_BLOCK_BITS, Mcs
from scenarios.errors import InputError, shown

_MAX_BITS = 1_277_992  # NR's largest transport block, of four layers
_SINR_RANGE_DB = 300.0  # beyond it, nothing changes but that powers overflow


def transport_block_bits(
    table: int, mcs: int, prbs: int, symbols: int = 12, dmrs_re: int = 12, overhead_re: int = 0
) -> int:
    """The size of a one-layer transport block without its CRC, by 3GPP TS 38.214 5.1.3.2.

    That is R Qm prbs min(156, 12 symbols - dmrs_re - overhead_re), for the code rate R and the modulation order Qm,
    rounded to a size that splits into equal code blocks of whole bytes.

    Args:
        table: The MCS table: 1 (to 64QAM), 2 (to 256QAM) or 3 (low rates).
        mcs: The MCS index: 0 to 28, or to 27 in table 2.
        prbs: The block's PRBs, 1 to 275.
        symbols: Its OFDM symbols, 1 to 14, with those that hold DMRS.
        dmrs_re: Resource elements of DMRS in each PRB.
        overhead_re: Other resource elements without data in each PRB (xOverhead).

    Raises:
        InputError: An argument is not a whole number in its range, or no resource element is left for data.
    """
    scheme = _scheme(table, mcs, tables=len(MCS))
    prbs = _whole("prbs", prbs, 1, MAX_PRBS)
    symbols = _whole("symbols", symbols, 1, 14)
    dmrs_re = _whole("dmrs_re", dmrs_re, 0, 12 * 14)
    overhead_re = _whole("overhead_re", overhead_re, 0, 12 * 14)
    elements = data_re(symbols, dmrs_re, overhead_re)
    if elements <= 0:
        raise InputError(
            f"dmrs_re + overhead_re is {dmrs_re + overhead_re}, which leaves nothing for data; "
            f"with symbols = {symbols} it must be under {12 * symbols}"
        )
    return block_bits(scheme, prbs * elements)


@deferred_interrupts()
def block_error_rate(sinr_db: ArrayLike, table: int, mcs: int, bits: int) -> float:
    """The chance that a transport block's first attempt fails, with no implementation loss.

        effective SINR = -beta ln(mean(exp(-SINR / beta)))                        (EESM, of linear SINRs)
        BLER = 1 - (1 - Q((effective SINR in dB - median) / spread)) ^ C          (for C code blocks)

    The median and the spread follow from the modulation's capacity and dispersion, fitted to the LDPC curves of
    Sionna 2.2.0, whose betas are used too. docs/models/nr.md has the fit, its limits and its validation.

    Args:
        sinr_db: [PRBs], the SINR of a resource element on each of the block's PRBs; or one number for a flat channel.
        table: The MCS table: 1 (to 64QAM) or 2 (to 256QAM).
        mcs: The MCS index: 0 to 28, or to 27 in table 2.
        bits: The block's size without its CRC, 24 or more, as `transport_block_bits` gives it.

    Raises:
        InputError: An argument is out of its range, or `sinr_db` is not one real number per PRB.
    """
    scheme = _scheme(table, mcs, tables=len(EESM_BETA))
    bits = _whole("bits", bits, SMALL_BLOCK_BITS[0], _MAX_BITS)
    return error_rate(effective_sinr_db(_per_prb(sinr_db), EESM_BETA[table][mcs]), scheme, bits)


def _scheme(table: int, mcs: int, tables: int) -> Mcs:
    schemes = MCS[_whole("table", table, 1, tables)]
    return schemes[_whole(f"mcs of table {table}", mcs, 0, len(schemes) - 1)]


def _whole(name: str, value: object, least: int, most: int) -> int:
    if isinstance(value, bool) or not isinstance(value, Integral) or not least <= int(value) <= most:
        raise InputError(f"{name} is {shown(value)}; it must be an integer from {least} to {most}")
    return int(value)


def _per_prb(sinr_db: ArrayLike) -> NDArray[np.float64]:
    remedy = "it must be a real number in dB, or a list of one for each PRB"
    try:
        values = np.atleast_1d(sinr_db)
    except ValueError:
        raise InputError(f"sinr_db has rows of unequal length; {remedy}") from None
    if values.ndim > 1:
        raise InputError(f"sinr_db has the shape {values.shape}; {remedy}")
    if values.size == 0 or values.dtype.kind not in "iuf":
        raise InputError(f"sinr_db is {shown(sinr_db)}; {remedy}")
    if np.isnan(values).any():
        raise InputError(f"sinr_db[{np.isnan(values).argmax()}] is nan; {remedy}")
    return np.clip(values.astype(np.float64), -_SINR_RANGE_DB, _SINR_RANGE_DB)
