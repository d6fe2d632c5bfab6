"""What the 5G NR link adds to a cell, and to a TTI."""

from dataclasses import dataclass
from typing import Final

import numpy as np
from numpy.typing import NDArray

from protocols.arrays import Floats

MAX_PRBS = 275

Tags = NDArray[np.int16]
"""[field, prb, layer] The fields of `Blocks` that a grant carries; -1 on an empty layer."""
FIRST_PRB: Final = 0
MCS: Final = 1
ATTEMPT: Final = 2
PROCESS: Final = 3
AGE: Final = 4
TAGS: Final = 5


def no_tags(prbs: int, layers: int) -> Tags:
    """The tags of an empty allocation."""
    tags = np.empty((TAGS, prbs, layers), np.int16)
    tags.fill(-1)
    return tags


@dataclass(frozen=True, slots=True, kw_only=True)
class NrLink:
    """The parameters of the NR link, which stay fixed during a run.

    Attributes:
        mcs_table: The MCS table of TS 38.214: 1 (up to 64QAM) or 2 (up to 256QAM).
        symbols: The OFDM symbols of a slot that carry data or DMRS.
        dmrs_re: The resource elements that DMRS takes, per PRB and slot.
        rbg_prbs: The PRBs in a resource block group, which built-in allocators schedule as one unit.
        target_bler: The block error rate for which the BBU picks each block's MCS.
        implementation_loss_db: The extra SINR that a receiver needs, compared with an ideal one.
        harq_processes: The number of HARQ processes per user.
        max_attempts: The most transmissions of one transport block.
        combining: The HARQ soft combining, "chase" or "incremental".
        modulation_orders: [mcs] The bits per modulation symbol.
        code_rates: [mcs] The code rate.
        thresholds_db: [mcs] The SINR at which a block of `rbg_prbs` PRBs meets `target_bler`, including the
            implementation loss.
    """

    mcs_table: int
    symbols: int
    dmrs_re: int
    rbg_prbs: int
    target_bler: float
    implementation_loss_db: float
    harq_processes: int
    max_attempts: int
    combining: str
    modulation_orders: tuple[int, ...]
    code_rates: tuple[float, ...]
    thresholds_db: tuple[float, ...]

    @property
    def data_re(self) -> int:
        """The resource elements of a PRB and slot that carry data."""
        return min(156, 12 * self.symbols - self.dmrs_re)


@dataclass(slots=True, eq=False)
class Blocks:
    """The transport block that each layer on the air belongs to. Every array is [prb, layer].

    Attributes:
        first_prb: The block's first PRB; -1 on an empty layer. Layers with the same user and first PRB are one block.
        mcs: The block's MCS index.
        attempt: 0 for new data, 1 for the first retransmission, and so on.
        process: The block's HARQ process.
        age_ttis: The TTIs since the block's first attempt.
        kept_sinr: The sum of the linear SINRs of the earlier attempts that the user received.
    """

    first_prb: Tags
    mcs: Tags
    attempt: Tags
    process: Tags
    age_ttis: Tags
    kept_sinr: Floats

    def tags(self) -> Tags:
        """[field, prb, layer] The fields that a grant carries, as one array."""
        return np.array([self.first_prb, self.mcs, self.attempt, self.process, self.age_ttis])
