"""Link adaptation: each user's margin, steered by its acknowledgements."""

from scenarios.schema import LinkSettings

REACH_DB = 20.0  # errors that no margin cures must not wind the power up without end


class OuterLoop:
    """Moves a margin by `step_db * (failed - target * sent)`, which rests only at the target error rate."""

    def __init__(self, settings: LinkSettings, users: int) -> None:
        self._target, self._step_db = settings.target_error_rate, settings.step_db
        self._lowest_db, self._highest_db = settings.margin_db - REACH_DB, settings.margin_db + REACH_DB
        self.margins_db = [settings.margin_db] * users

    def learn(self, user: int, heard: int, decoded: int) -> None:
        """Take in bitmaps of the layers that a user heard and decoded. What was never sent is no evidence."""
        if self._target is not None:
            excess = (heard ^ decoded).bit_count() - self._target * heard.bit_count()
            margin_db = self.margins_db[user] + self._step_db * excess
            if self._lowest_db <= margin_db <= self._highest_db:
                self.margins_db[user] = margin_db
