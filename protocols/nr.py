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
    """What stays fixed for a run on the NR link.

    Attributes:
        symbols, dmrs_re: Of a slot, those for data and DMRS; and DMRS's resource elements in a PRB.
        rbg_prbs: The PRBs that built-in allocators hand out as one. Others may use any.
        target_bler: What the BBU picks each block's MCS for.
        implementation_loss_db: SINR needed beyond an ideal receiver's.
        combining: "chase" or "incremental".
        modulation_orders, code_rates: Of each MCS.
        thresholds_db: The SINR at which each MCS meets `target_bler` on `rbg_prbs` PRBs, with the implementation loss.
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
    """The transport blocks on the air. Every array is [prb, layer].

    Attributes:
        first_prb: Layers with the same user and first PRB are one block. -1 on an empty layer.
        mcs: The block's MCS.
        attempt: 0 for new data, and counted up by each retransmission.
        process: Its HARQ process.
        age_ttis: Since its first attempt.
        kept_sinr: The sum of the linear SINRs of the earlier attempts that the user heard.
    """

    first_prb: Tags
    mcs: Tags
    attempt: Tags
    process: Tags
    age_ttis: Tags
    kept_sinr: Floats

    def tags(self) -> Tags:
        """As a grant carries them."""
        return np.array([self.first_prb, self.mcs, self.attempt, self.process, self.age_ttis])
