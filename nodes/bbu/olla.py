"""Outer-loop link adaptation (OLLA): each user's margin, steered by its feedback."""

import numpy as np

from nodes.runtime.compiled import compiled_phase
from protocols.arrays import Floats, Ints
from scenarios.schema import LinkSettings

REACH_DB = 20.0  # errors that no margin cures must not wind the power up without end
SURE_SPARE = 10 ** (2 / 10)  # with 2 dB more SINR than it needs a layer should decode, and with 2 dB less fail
_UNCHECKED_FALL_DB = 1.0
_MEMORY_REPORTS = 50


class Olla:
    """Moves a margin in proportion to `failed - target * heard`, which rests only at the target error rate.

    A user's layers fail together, and feedback is a round trip old. So the step is shared among the layers
    that the user usually has, and among the TTIs of a round trip; a larger one would make the margin swing.
    Where many dB are needed, a dB changes the error rate less, so the step grows with the margin.
    """

    def __init__(self, settings: LinkSettings, users: int, round_trip_ttis: int) -> None:
        self.is_on = settings.target_error_rate is not None
        self._target = settings.target_error_rate
        self._start_db = settings.margin_db
        self._step_db = settings.step_db / round_trip_ttis
        self._usual_layers = np.zeros(users)
        self.margins_db = np.full(users, settings.margin_db)

    def has_fallen(self) -> bool:
        """Whether any margin is well below its start."""
        return self.is_on and min(self.margins_db.tolist()) < self._start_db - _UNCHECKED_FALL_DB

    def learn(self, heard: Ints, failed: Ints) -> None:
        """Take in how many layers or blocks each user heard in one TTI, and how many of those failed.

        The caller leaves out what is no evidence on the margin. That is what never went on the air, and what turned out
        as it had to: a block at the top MCS with SINR to spare decodes at any margin, and would wind it down to no end.
        """
        if self._target is not None:
            _steer(self.margins_db, self._usual_layers, heard, failed, self._target, self._step_db, self._start_db)


@compiled_phase
def _steer(
    margins_db: Floats, usual_layers: Floats, heard: Ints, failed: Ints, target: float, step_db: float, start_db: float
) -> None:
    for user in range(len(heard)):
        if heard[user] == 0:
            continue
        memory_reports = _MEMORY_REPORTS if usual_layers[user] > 0 else 1
        usual_layers[user] += (heard[user] - usual_layers[user]) / memory_reports
        stride_db = step_db * max(1.0, margins_db[user] - start_db)
        margin_db = margins_db[user] + stride_db * (failed[user] - target * heard[user]) / usual_layers[user]
        margins_db[user] = min(max(margin_db, start_db - REACH_DB), start_db + REACH_DB)
