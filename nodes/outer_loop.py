"""Link adaptation: each user's margin, steered by its feedback."""

import numpy as np

from nodes.compiled import compiled_phase
from nodes.feedback import count_layers, user_of
from protocols.arrays import Bytes, Floats
from scenarios.schema import LinkSettings

REACH_DB = 20.0  # errors that no margin cures must not wind the power up without end


class OuterLoop:
    """Moves a margin by `step_db * (failed - target * heard)`, which rests only at the target error rate."""

    def __init__(self, settings: LinkSettings, users: int) -> None:
        self._settings = settings
        self.margins_db = np.full(users, settings.margin_db)

    def learn(self, feedback: Bytes) -> None:
        """Take in rows of feedback. What never went on the air is no evidence."""
        link = self._settings
        if link.target_error_rate is not None:
            _steer(self.margins_db, feedback, link.target_error_rate, link.step_db, link.margin_db)


@compiled_phase
def _steer(margins_db: Floats, feedback: Bytes, target: float, step_db: float, start_db: float) -> None:
    for report in range(len(feedback)):
        user, (heard, failed) = user_of(feedback, report), count_layers(feedback, report)
        margin_db = margins_db[user] + step_db * (failed - target * heard)
        margins_db[user] = min(max(margin_db, start_db - REACH_DB), start_db + REACH_DB)
