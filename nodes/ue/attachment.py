"""Which RRH each UE is attached to, and when it hands over (event A3 of TS 38.331)."""

import numpy as np

from nodes.runtime.compiled import compiled_phase
from nodes.runtime.counters import Counters
from protocols.allocation import NOBODY
from protocols.arrays import Flags, Floats, Ints
from protocols.request import Cell
from scenarios.schema import Scenario
from scenarios.values import has_fresh_drops

_STRENGTH_MEMORY_S = 0.1  # UEs rank RRHs by a running mean, so that fast fading causes no handover
_PING_PONG_S = 1.0  # the minimum time of stay of 3GPP TR 36.839
# What is kept for each user, besides its strengths.
_SERVING, _IS_NEW, _WAS_PRESENT, _BETTER_TTIS, _LEFT_RRH, _LEFT_TTI = range(6)


class Attachment:
    """A UE hands over once another RRH has been stronger by the hysteresis for the time to trigger.

    Attributes:
        strength: [user, rrh] The running mean of each link's gain.
        serving_rrh: [user] Or -1.
        is_new: [user] 1 if it has attached in this TTI.
    """

    def __init__(self, cell: Cell, scenario: Scenario) -> None:
        handover = scenario.handover
        is_memoryless = has_fresh_drops(scenario)
        self._rules = (
            1.0 if is_memoryless else min(1.0, cell.tti_s / _STRENGTH_MEMORY_S),
            10 ** (handover.hysteresis_db / 10),
            handover.time_to_trigger_s / cell.tti_s - 1e-6,
            _PING_PONG_S / cell.tti_s,
        )
        self._state = np.zeros((6, cell.users), np.int64)
        self._state[[_SERVING, _LEFT_RRH]] = NOBODY
        self.strength = np.zeros((cell.users, cell.rrhs))
        self.serving_rrh = self._state[_SERVING]
        self.is_new = self._state[_IS_NEW]

    def update(self, tti: int, mean_gains: Floats, present: Flags, is_online: Flags, counters: Counters) -> bool:
        """Take in a TTI's pilots. Returns whether anyone is new."""
        counters.handovers, counters.ping_pongs, newcomers = _update(
            tti, mean_gains, present, is_online, self._rules, self.strength, self._state
        )
        return newcomers > 0


@compiled_phase
def _update(
    tti: int,
    mean_gains: Floats,
    present: Flags,
    is_online: Flags,
    rules: tuple[float, float, float, float],
    strength: Floats,
    state: Ints,
) -> tuple[int, int, int]:
    forgetting, hysteresis, trigger_ttis, ping_pong_ttis = rules
    handovers = ping_pongs = newcomers = 0
    for user in range(len(present)):
        best = NOBODY
        most = 0.0
        serving = state[_SERVING, user]
        for rrh in range(len(is_online)):
            if present[user] != state[_WAS_PRESENT, user]:
                strength[user, rrh] = mean_gains[user, rrh]
            strength[user, rrh] += forgetting * (mean_gains[user, rrh] - strength[user, rrh])
            if present[user] and is_online[rrh] and strength[user, rrh] > most:
                best = rrh
                most = strength[user, rrh]
        own = strength[user, serving] * is_online[serving]
        is_better = serving != NOBODY and best != NOBODY and most > own * hysteresis
        is_waiting = is_better and own > 0 and state[_BETTER_TTIS, user] < trigger_ttis
        if is_better and not is_waiting:
            handovers += 1
            ping_pongs += best == state[_LEFT_RRH, user] and tti - state[_LEFT_TTI, user] < ping_pong_ttis
            state[_LEFT_RRH, user] = serving
            state[_LEFT_TTI, user] = tti
            state[_SERVING, user] = best
        elif serving == NOBODY or best == NOBODY:
            state[_SERVING, user] = best
        state[_BETTER_TTIS, user] = state[_BETTER_TTIS, user] + 1 if is_waiting else 0
        state[_WAS_PRESENT, user] = present[user]
        state[_IS_NEW, user] = serving == NOBODY and best != NOBODY
        newcomers += state[_IS_NEW, user]
    return handovers, ping_pongs, newcomers
