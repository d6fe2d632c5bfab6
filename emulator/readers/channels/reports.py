"""What a UE reports, turned into gains. The RRH is taken to spread its full power evenly over the band.

    SINR in dB:   gain = SINR x noise power / full power
    CQI:          the SINR in the middle of the CQI's step
    RSRP in dBm:  gain = RSRP / the full power's share on one OFDM subcarrier

Interference in the log thus counts as noise.
"""

import math
from collections.abc import Callable
from typing import Any

import numpy as np
from numpy.typing import NDArray

from protocols.arrays import Floats
from scenarios.errors import InputError
from scenarios.schema import Scenario
from scenarios.values import occupied_bandwidth_hz

REPORT_WORDS = {"sinr-db": "SINR in dB", "cqi": "CQI", "rsrp-dbm": "RSRP in dBm"}
_HIGHEST_CQI = 15


def reported_gains_db(
    values: NDArray[Any], unit: str, scenario: Scenario, place: Callable[[tuple[int, ...]], str]
) -> Floats:
    """Values of any shape. `place` names an index for the message about a bad value."""
    density_w_hz = _full_power_w(scenario, unit) / occupied_bandwidth_hz(scenario)
    reported = values.astype(np.float64)
    if unit == "rsrp-dbm":
        return reported - 30 - 10 * math.log10(density_w_hz * scenario.nr.subcarrier_spacing_hz)
    if unit == "cqi":
        is_valid = (reported >= 0) & (reported <= _HIGHEST_CQI)
        if not is_valid.all():
            index = tuple(map(int, np.unravel_index(is_valid.argmin(), is_valid.shape)))
            raise InputError(f"{place(index)} is {values[index]:g}; a CQI must be from 0 to {_HIGHEST_CQI}")
        reported = _sinr_of_cqi_db(reported, scenario.nr.mcs_table)
    return reported + 10 * math.log10(scenario.cell.noise_psd_w_hz / density_w_hz) + scenario.receiver.noise_figure_db


def assumption(unit: str, scenario: Scenario) -> str:
    """What was assumed, for the description."""
    power = f"taken as that at the full power of {_full_power_w(scenario, unit):g} W"
    if unit == "cqi":
        return f"{power}, by CQI table {scenario.nr.mcs_table} (nr.mcs_table)"
    if unit == "rsrp-dbm":
        return f"{power}, on subcarriers of {scenario.nr.subcarrier_spacing_hz / 1e3:g} kHz (nr.subcarrier_spacing_hz)"
    return power


def _full_power_w(scenario: Scenario, unit: str) -> float:
    caps_w = scenario.cell.max_power_w
    if caps_w is None or np.ptp(caps_w):
        raise InputError(
            f"{scenario.channel.file}: the {REPORT_WORDS[unit]} is taken as that at full power, so all RRHs need one "
            "power cap; give --set cell.max_power_w=20"
        )
    return float(np.max(caps_w))


def _sinr_of_cqi_db(cqis: Floats, table: int) -> Floats:
    """CQI 0 is out of range, and has no path. A mean of CQIs lies between their SINRs."""
    from nodes.nr.curves import cqi_levels

    lower_db = cqi_levels(table)[0][1:]
    upper_db = np.append(lower_db[1:], 2 * lower_db[-1] - lower_db[-2])
    return np.where(cqis > 0, np.interp(cqis, np.arange(1, _HIGHEST_CQI + 1), (lower_db + upper_db) / 2), -np.inf)
