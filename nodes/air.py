"""The radio medium of the present TTI. It holds the true channel, and only UEs and RRHs touch it."""

import numpy as np

from nodes.fronthaul.grants import Transmission
from nodes.fronthaul.shares import Shares
from nodes.runtime.beams import Beams, Paths, beams_of, precoded_beams
from nodes.runtime.counters import Counters
from nodes.runtime.gains import power_gains
from nodes.runtime.precoded_allocation import has_precoders
from nodes.runtime.scratch import Scratch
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
    """

    def __init__(self, cell: Cell, synchronisation: Synchronisation | None = None) -> None:
        self._cell = cell
        self._synchronisation = synchronisation
        self._joiner = Shares(cell)
        self._scratch = Scratch()
        self._shares: list[bytes] = []
        self._is_precoded = False
        self._amplitudes: Amplitudes
        self.pilots: Amplitudes
        self.gains: Floats
        self.mean_gains: Floats
        self.sync_errors: SyncErrors | None = None
        self.rrh_online: list[bool] = []

    def begin(self, tti: int, amplitudes: Amplitudes, rrh_online: list[bool]) -> None:
        """Start a TTI, with nothing but pilots on the air."""
        self._amplitudes = amplitudes
        self.pilots = amplitudes
        self.rrh_online = rrh_online
        self._shares = [b""] * len(rrh_online)
        self._is_precoded = False
        self.gains, self.mean_gains = power_gains(amplitudes, self._cell.antennas)
        if self._synchronisation:
            self._synchronisation.advance_to(tti)
            self.sync_errors = self._synchronisation.errors
            if self._cell.frequency_error_hz:
                turns = np.exp(1j * self._synchronisation.drift_rad).astype(np.complex64)
                self.pilots = amplitudes * turns.repeat(self._cell.antennas)

    def transmit(self, rrh: int, share: bytes, is_precoded: bool) -> None:
        """Put one RRH's grants on the air."""
        self._shares[rrh] = share
        self._is_precoded = is_precoded

    def transmission(self, counters: Counters) -> tuple[Transmission, Beams]:
        """What all RRHs send together, and how it arrives at the users. The beams are valid until the next call."""
        sent, counters.rrhs_clipped = self._joiner.join(self._shares, self._is_precoded)
        return sent, true_beams(
            self._cell, self._amplitudes, self.gains, sent.allocation, self.sync_errors, self._scratch
        )


def true_beams(
    cell: Cell,
    amplitudes: Amplitudes,
    gains: Floats,
    on_air: Allocation,
    sync_errors: SyncErrors | None,
    scratch: Scratch | None = None,
) -> Beams:
    """How the layers on the air arrive, over the true channel. `gains` are those of each RRH's first antenna."""
    if not has_precoders(on_air):
        return beams_of(gains, on_air)
    has_phase = np.ones((cell.users, cell.rrhs), np.bool_)
    if cell.faded_rrhs:  # a link that does not fade holds its mean amplitude, as a real number
        has_phase = amplitudes[:, 0, :: cell.antennas].imag != 0
    paths = Paths(
        amplitudes=amplitudes,
        has_phase=has_phase,
        turns=sync_errors.turns(cell) if sync_errors else np.ones((cell.subcarriers, cell.rrhs), np.complex128),
        coherence=np.ones(cell.subcarriers),
        backoff=np.ones(cell.users),
        incoherent_gains=np.where(has_phase, 0.0, gains[:, 0]),
    )
    return precoded_beams(cell, paths, on_air, scratch or Scratch())
