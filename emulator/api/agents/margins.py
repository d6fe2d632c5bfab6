"""The agent is the link adaptation, in front of a built-in allocator."""

import math
from collections.abc import Sequence

import numpy as np

from emulator.api.agents.task import FEATURES, Values, step_info
from emulator.engine.emulation import Emulation
from emulator.engine.scheduling.supervisor import built_in
from emulator.results.record import TtiRecord
from emulator.world.world import World

MARGINS_DB = (-2.0, 10.0)  # for actions -1 and 1
_MIN_POWER_W = 1e-9


class MarginTask:
    """The `Task` of `action="margins"`."""

    def __init__(self, world: World, power_weight: float) -> None:
        self.scheduler = built_in(world.scenario)
        self._power_weight = power_weight
        self._peak_bits = np.maximum(world.peak_rates_bps * world.scenario.run.tti_s, 1)

    def act(self, action: Values, emulation: Emulation) -> None:
        emulation.set_margins_db(np.interp(action, (-1, 1), MARGINS_DB))

    def reward(self, records: Sequence[TtiRecord]) -> float:
        info = step_info(records)
        power_w = info["mean_power_w"]
        # Silence, as before the first CSI, earns nothing.
        cost = self._power_weight * 10 * math.log10(max(power_w, _MIN_POWER_W) / 1e-3) if power_w else 0.0
        return info["decoded_share"] - cost

    def observe(self, records: Sequence[TtiRecord]) -> Values:
        if not records:
            return np.zeros((len(self._peak_bits), FEATURES), np.float32)
        request = records[-1].request
        gains = request.gains.mean(axis=1).max(axis=1) * 10 ** (request.margin_db / 10) + 1e-30
        failed_bits = np.sum([record.request.failed_bits for record in records], axis=0)
        acked_bits = np.sum([record.request.acked_bits for record in records], axis=0)
        features = [
            np.interp(10 * np.log10(gains), (-150, -50), (-1, 1)),
            np.interp(10 * np.log10(request.gain_error.max(axis=1) / gains + 1e-30), (-40, 0), (-1, 1)),
            failed_bits / np.maximum(failed_bits + acked_bits, 1),
            np.tanh(request.queued_bits / self._peak_bits / 4),
            np.interp(request.margin_db, MARGINS_DB, (-1, 1)),
        ]
        return np.stack(features, axis=1).astype(np.float32)
