"""What the Gymnasium environment asks of a kind of action."""

from collections.abc import Callable, Sequence
from typing import Protocol

import numpy as np
from numpy.typing import NDArray

from emulator.engine.emulation import Emulation
from emulator.results.record import TtiRecord
from protocols.request import Scheduler

Values = NDArray[np.float32]
Reward = Callable[[Sequence[TtiRecord]], float]

FEATURES = 5  # of each user, in an observation


class Task(Protocol):
    """One episode. `scheduler` gives validated answers."""

    scheduler: Scheduler

    def act(self, action: Values, emulation: Emulation) -> None:
        """Apply one number for each user, from the BBU's next decision on."""

    def observe(self, records: Sequence[TtiRecord]) -> Values:
        """[user, FEATURES] After these TTIs; at the start there are none. Only what the BBU knows."""

    def reward(self, records: Sequence[TtiRecord]) -> float:
        """The default one, for the TTIs of one step."""


def step_info(records: Sequence[TtiRecord]) -> dict[str, float]:
    """The `info` of a step."""
    demanded_bps = sum(float(record.request.rates_bps.sum()) for record in records)
    decoded_bps = sum(float(record.reception.user_rates_bps.sum()) for record in records)
    return {
        "mean_power_w": sum(record.on_air.total_power_w for record in records) / len(records),
        "decoded_share": decoded_bps / demanded_bps if demanded_bps else 1.0,
        "delivered_bits": sum(int(record.delivered_bits.sum()) for record in records),
    }
