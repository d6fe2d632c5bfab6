"""Each RRH's errors of phase, time and frequency.

On the subcarrier f Hz from the band's centre, RRH r turns its data by

    drift[r] + phase error[r] - 2 pi f time error[r]

and its pilots by the drift alone. The drift is 2 pi times the integral of the frequency error.
"""

import math
from typing import NamedTuple

import numpy as np
from numpy.typing import NDArray

from nodes.runtime.clock import to_ns
from nodes.runtime.random_streams import stream
from protocols.arrays import Floats
from protocols.request import Cell
from scenarios.schema import Scenario


class SyncErrors(NamedTuple):
    """[rrh] How each RRH turns its data in one TTI: its phase at the band's centre, drift included, and its delay."""

    phase_rad: Floats
    delay_s: Floats

    def turns(self, cell: Cell) -> NDArray[np.complex128]:
        """[subcarrier, rrh] exp(j phase)."""
        return np.asarray(np.exp(1j * (self.phase_rad - math.tau * np.outer(_offsets_hz(cell), self.delay_s))))


class Synchronisation:
    """The errors are Gaussian, and are drawn anew every `sync.period_s`.

    Attributes:
        errors: Of the present TTI.
        drift_rad: [rrh] Of the present TTI.
    """

    def __init__(self, scenario: Scenario, first_tti: int) -> None:
        self._settings = scenario.sync
        self._tti_s = scenario.run.tti_s
        self._rrhs = scenario.cell.rrhs
        self._chance = stream(scenario.run.seed, "synchronisation")
        self._tti = first_tti
        self.drift_rad = np.zeros(self._rrhs)
        self._draw()

    @property
    def errors(self) -> SyncErrors:
        return SyncErrors(self.drift_rad + self._phase_rad, self._delay_s)

    def advance_to(self, tti: int) -> None:
        """Move on to this TTI, unless it is the present one or earlier."""
        while self._tti < tti:
            self.drift_rad = (self.drift_rad + math.tau * self._offset_hz * self._tti_s) % math.tau
            self._tti += 1
            if self._period_of(self._tti) != self._period_of(self._tti - 1):
                self._draw()

    def _period_of(self, tti: int) -> int:
        return tti * to_ns(self._tti_s) // to_ns(self._settings.period_s)

    def _draw(self) -> None:
        phase, time, frequency = self._chance.standard_normal((3, self._rrhs))
        self._phase_rad = math.radians(self._settings.phase_error_deg) * phase
        self._delay_s = self._settings.time_error_s * time
        self._offset_hz = self._settings.frequency_error_hz * frequency


def has_sync_errors(cell: Cell) -> bool:
    """Whether any of the three deviations is above 0."""
    return bool(cell.phase_error_deg or cell.time_error_s or cell.frequency_error_hz)


def expected_coherence(cell: Cell) -> Floats:
    """[subcarrier] |E exp(j error)|^2 of the errors that CSI does not see: exp(-variance of the phase)."""
    variance = math.radians(cell.phase_error_deg) ** 2 + (math.tau * _offsets_hz(cell) * cell.time_error_s) ** 2
    return np.exp(-variance)


def _offsets_hz(cell: Cell) -> Floats:
    return np.asarray((np.arange(cell.subcarriers) - (cell.subcarriers - 1) / 2) * cell.subcarrier_hz)
