"""Which RRH each UE is attached to, and when it hands over (event A3 of TS 38.331)."""

from typing import NamedTuple

import numpy as np

from nodes.runtime.compiled import compiled_phase, compiled_step
from nodes.runtime.counters import Counters
from protocols.allocation import NOBODY
from protocols.arrays import Fields, Flags, Floats, Ints, Records
from protocols.request import Cell
from scenarios.schema import Scenario
from scenarios.values import has_fresh_drops

_RSRP_MEMORY_S = 0.1  # UEs rank RRHs by a running mean, so that fast fading causes no handover
_PING_PONG_S = 1.0  # the minimum time of stay of 3GPP TR 36.839
_ROUNDING_TTIS = 1e-6
_UE = np.dtype(
    [
        ("serving_rrh", "i8"),
        ("left_rrh", "i8"),  # in its last handover
        ("left_tti", "i8"),
        ("was_present", "?"),
        ("is_new", "?"),
    ],
    align=True,
)


class _HandoverRules(NamedTuple):
    forgetting: float  # the weight of a new measurement in the RSRP
    hysteresis: float
    trigger_ttis: float
    ping_pong_ttis: float


class Attachment:
    """A UE hands over to an RRH that has been stronger than its own, by the hysteresis, for the time to trigger.

    Attributes:
        rsrp: [user, rrh] The running mean of each link's gain.
        serving_rrh: [user] Or -1.
        is_new: [user] Whether it has attached in this TTI.
    """

    def __init__(self, cell: Cell, scenario: Scenario) -> None:
        rules = _HandoverRules(
            forgetting=1.0 if has_fresh_drops(scenario) else min(1.0, cell.tti_s / _RSRP_MEMORY_S),
            hysteresis=10 ** (scenario.handover.hysteresis_db / 10),
            trigger_ttis=scenario.handover.time_to_trigger_s / cell.tti_s - _ROUNDING_TTIS,
            ping_pong_ttis=_PING_PONG_S / cell.tti_s,
        )
        self._rules = tuple(rules)
        self._ues = np.zeros(cell.users, _UE)
        self._ues["serving_rrh"] = NOBODY
        self._ues["left_rrh"] = NOBODY
        self._better_ttis = np.zeros((cell.users, cell.rrhs), np.int64)
        self.rsrp = np.zeros((cell.users, cell.rrhs))
        self.serving_rrh: Ints = self._ues["serving_rrh"]
        self.is_new: Flags = self._ues["is_new"]

    def update(self, tti: int, mean_gains: Floats, present: Flags, is_online: Flags, counters: Counters) -> bool:
        """Take in a TTI's pilots. Returns whether anyone is new."""
        counters.handovers, counters.ping_pongs, newcomers = _update(
            tti, mean_gains, present, is_online, self._rules, self.rsrp, self._better_ttis, self._ues
        )
        return newcomers > 0


@compiled_phase
def _update(
    tti: int,
    mean_gains: Floats,
    present: Flags,
    is_online: Flags,
    rule_fields: Fields,
    rsrp: Floats,
    better_ttis: Ints,
    ues: Records,
) -> tuple[int, int, int]:
    """Returns the numbers of handovers, of ping-pongs among them, and of newcomers."""
    rules = _HandoverRules(*rule_fields)
    handovers = 0
    ping_pongs = 0
    newcomers = 0
    for user in range(len(ues)):
        ue = ues[user]
        for rrh in range(len(is_online)):
            if present[user] != ue["was_present"]:
                rsrp[user, rrh] = mean_gains[user, rrh]
            rsrp[user, rrh] += rules.forgetting * (mean_gains[user, rrh] - rsrp[user, rrh])
        ue["was_present"] = present[user]

        serving = ue["serving_rrh"]
        best = _strongest(rsrp[user], is_online) if present[user] else NOBODY
        ue["is_new"] = serving == NOBODY and best != NOBODY
        newcomers += ue["is_new"]
        target = best
        if serving != NOBODY and best != NOBODY:
            has_lost_its_rrh = not is_online[serving] or rsrp[user, serving] == 0
            if not has_lost_its_rrh:
                target = _run_timers(rsrp[user], is_online, serving, rules, better_ttis[user])
            if target != serving:
                handovers += 1
                ping_pongs += target == ue["left_rrh"] and tti - ue["left_tti"] < rules.ping_pong_ttis
                ue["left_rrh"] = serving
                ue["left_tti"] = tti
        if target != serving:
            ue["serving_rrh"] = target
            for rrh in range(len(is_online)):
                better_ttis[user, rrh] = 0
    return handovers, ping_pongs, newcomers


@compiled_step
def _strongest(rsrp: Floats, is_online: Flags) -> int:
    """-1 if the UE hears no RRH that is online."""
    best = NOBODY
    most = 0.0
    for rrh in range(len(rsrp)):
        if is_online[rrh] and rsrp[rrh] > most:
            best = rrh
            most = rsrp[rrh]
    return best


@compiled_step
def _run_timers(rsrp: Floats, is_online: Flags, serving: int, rules: _HandoverRules, better_ttis: Ints) -> int:
    """Each neighbour has its own timer. Returns the strongest whose time is up, or else the serving RRH."""
    target = serving
    for rrh in range(len(rsrp)):
        if is_online[rrh] and rsrp[rrh] > rsrp[serving] * rules.hysteresis:
            if better_ttis[rrh] >= rules.trigger_ttis and rsrp[rrh] > rsrp[target]:
                target = rrh
            better_ttis[rrh] += 1
        else:
            better_ttis[rrh] = 0
    return target
