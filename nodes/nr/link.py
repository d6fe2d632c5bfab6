"""The NR link of a scenario."""

import numpy as np

from nodes.nr.curves import LinkCurves, link_curves
from nodes.nr.tables import MCS, rbg_prbs
from protocols.nr import MAX_PRBS, NrLink
from protocols.request import Cell
from scenarios.errors import InputError
from scenarios.schema import Scenario

_SLOT_SYMBOLS = 14
_USUAL_BLER = 0.1


def nr_link_of(scenario: Scenario) -> NrLink:
    """What schedulers and receivers know of it. `receiver.snr_gap_db` adds to the implementation loss."""
    settings = scenario.nr
    prbs = scenario.cell.subcarriers
    if prbs > MAX_PRBS:
        raise InputError(
            f"the channel has {prbs:,} subcarriers; on the NR link each is a PRB, and the most is {MAX_PRBS}"
        )
    symbols = _SLOT_SYMBOLS - settings.control_symbols
    target = scenario.link.target_error_rate or _USUAL_BLER
    group = min(settings.rbg_prbs or rbg_prbs(prbs), prbs)
    loss_db = settings.implementation_loss_db + scenario.receiver.snr_gap_db
    thresholds_db = link_curves(settings.mcs_table, prbs, symbols, settings.dmrs_re, target).threshold_db[:, group]
    return NrLink(
        mcs_table=settings.mcs_table,
        symbols=symbols,
        dmrs_re=settings.dmrs_re,
        rbg_prbs=group,
        target_bler=target,
        implementation_loss_db=loss_db,
        harq_processes=settings.harq_processes,
        max_attempts=settings.max_attempts,
        combining=settings.combining,
        modulation_orders=tuple(mcs.modulation_order for mcs in MCS[settings.mcs_table]),
        code_rates=tuple(float(mcs.code_rate) for mcs in MCS[settings.mcs_table]),
        thresholds_db=tuple((thresholds_db + loss_db).tolist()),
    )


def curves_of(cell: Cell) -> LinkCurves:
    """Block sizes and BLER curves for every MCS and number of PRBs, without the implementation loss."""
    assert cell.nr is not None
    return link_curves(cell.nr.mcs_table, cell.subcarriers, cell.nr.symbols, cell.nr.dmrs_re, cell.nr.target_bler)


def shannon_fit(link: NrLink) -> tuple[float, float]:
    """The mean gap in dB between the MCS table and Shannon's formula, and the top MCS's bits a resource element."""
    bits = np.multiply(link.modulation_orders, link.code_rates)
    return float(np.mean(link.thresholds_db - 10 * np.log10(2**bits - 1))), float(bits.max())
