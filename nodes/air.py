"""The radio medium of the present TTI. It holds the true channel, and only UEs and RRHs touch it."""

import numpy as np

from nodes.fronthaul.grants import Transmission, shares_for
from nodes.fronthaul.precoded_grants import PrecodedShares
from nodes.runtime.beams import Beams, Paths, beams_of, precoded_beams
from nodes.runtime.counters import Counters
from nodes.runtime.gains import power_gains
from nodes.runtime.synchronisation import SyncErrors, Synchronisation
from protocols.allocation import Allocation
from protocols.arrays import Amplitudes, Floats
from protocols.request import Cell


class Air:
    """The true channel, and what the RRHs send over it.

    Attributes:
        pilots: [user, subcarrier, antenna] The amplitudes that pilots meet: the channel, turned by each RRH's drift.
        gains: [user, subcarrier, rrh] The power gains of each RRH's first antenna.
        mean_gains: [user, rrh] The mean gain over the band and the RRH's antennas.
        sync_errors: How the RRHs turn their data; None if they are perfectly synchronised.
        rrh_online: [rrh] False for an RRH that is cut off, and so bars access.
        shares: [rrh] The grants that each RRH puts on the air.
        has_precoders: Whether those grants have.
    """

    def __init__(self, cell: Cell, synchronisation: Synchronisation | None = None) -> None:
        self._cell = cell
        self._synchronisation = synchronisation
        self._joiner = shares_for(cell)
        self._precoded_joiner = PrecodedShares(cell)
        self._amplitudes: Amplitudes
        self.pilots: Amplitudes
        self.gains: Floats
        self.mean_gains: Floats
        self.sync_errors: SyncErrors | None = None
        self.rrh_online: list[bool] = []
        self.shares: list[bytes] = []
        self.has_precoders = False

    def begin(self, tti: int, amplitudes: Amplitudes, rrh_online: list[bool]) -> None:
        """Start a TTI, with nothing but pilots on the air."""
        self._amplitudes = amplitudes
        self.pilots = amplitudes
        self.rrh_online = rrh_online
        self.shares = [b""] * len(rrh_online)
        self.has_precoders = False
        self.gains, self.mean_gains = power_gains(amplitudes, self._cell.antennas)
        if self._synchronisation:
            self._synchronisation.advance_to(tti)
            self.sync_errors = self._synchronisation.errors
            if self._cell.frequency_error_hz:
                turns = np.exp(1j * self._synchronisation.drift_rad).astype(np.complex64)
                self.pilots = amplitudes * turns.repeat(self._cell.antennas)

    def transmission(self, counters: Counters) -> tuple[Transmission, Beams]:
        """What all RRHs send together, and how it arrives at the users."""
        joiner = self._precoded_joiner if self.has_precoders else self._joiner
        sent, counters.rrhs_clipped = joiner.join(self.shares)
        return sent, true_beams(self._cell, self._amplitudes, self.gains, sent.allocation, self.sync_errors)


def true_beams(
    cell: Cell, amplitudes: Amplitudes, gains: Floats, on_air: Allocation, sync_errors: SyncErrors | None
) -> Beams:
    """How the layers on the air arrive, over the true channel. `gains` are those of each RRH's first antenna."""
    if on_air.precoder is None:
        return beams_of(gains, on_air)
    has_phase = np.ones((cell.users, cell.rrhs), np.bool_)
    if cell.faded_rrhs:  # a link that does not fade holds its mean amplitude, as a real number
        has_phase = amplitudes[:, 0, :: cell.antennas].imag != 0
    paths = Paths(
        amplitudes=amplitudes,
        has_phase=has_phase,
        turns=sync_errors.turns(cell) if sync_errors else np.ones((cell.subcarriers, cell.rrhs), np.complex128),
        coherence=np.ones(cell.subcarriers),
        added_gains=np.where(has_phase, 0.0, gains[:, 0]),
    )
    beams, unfaded_gains = precoded_beams(paths, on_air)
    return beams._replace(gains=beams.gains + unfaded_gains) if cell.faded_rrhs else beams
