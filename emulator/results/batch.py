"""Some TTIs' records, to be counted together: one call costs more than counting a TTI."""

from operator import attrgetter
from typing import Any

import numpy as np
from numpy.typing import NDArray

from emulator.results.record import TtiRecord
from protocols.allocation import ARRAY_NAMES

# Not the channel's arrays: holding those would crowd everything else out of the processor's cache.
_FIELDS = (
    *("tti", "tally", "positions_m", "present", "serving_rrh", "packets_bits", "packets_done"),
    *("delivered_bits", "dropped_bits", "packets_done_bits", "packets_lost", "allocation.lower_bound_w"),
    *(f"request.{name}" for name in ("queued_bits", "rates_bps", "csi_age_s", "margin_db", "rrh_up")),
    *(f"{part}.{name}" for part in ("allocation", "on_air") for name in ARRAY_NAMES),
    *("allocation", "on_air"),
    *(f"reception.{name}" for name in ("sinr", "cancelled", "decoded", "verdict", "user_rates_bps")),
)
BLOCK_FIELDS = ("blocks.first_prb", "blocks.mcs", "blocks.attempt")


class Batch:
    """Fields go by their path in a `TtiRecord`. `add` all records first."""

    def __init__(self, has_blocks: bool) -> None:
        self._names = _FIELDS + BLOCK_FIELDS if has_blocks else _FIELDS
        self._fields_of = attrgetter(*self._names)
        self._rows: list[tuple[Any, ...]] = []
        self._columns: dict[str, tuple[Any, ...]] = {}

    def __len__(self) -> int:
        return len(self._rows)

    def add(self, record: TtiRecord) -> int:
        """Returns how many it now holds."""
        self._rows.append(self._fields_of(record))
        return len(self._rows)

    def clear(self) -> None:
        """Make room for the next."""
        self._rows = []
        self._columns = {}

    def __getitem__(self, name: str) -> tuple[Any, ...]:
        if not self._columns:
            self._columns = dict(zip(self._names, zip(*self._rows, strict=True), strict=True))
        return self._columns[name]

    def stacked(self, name: str) -> NDArray[Any]:
        """A field's arrays with the TTIs along a new first axis. Joining bytes is much quicker than np.stack."""
        arrays = self[name]
        first = arrays[0]
        return np.ndarray((len(arrays), *first.shape), first.dtype, bytearray().join(arrays))
