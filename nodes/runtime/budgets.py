"""Each user's delay budget, and what follows from it."""

from collections.abc import Sequence
from typing import NamedTuple

import numpy as np

from nodes.runtime.timeline import Timeline
from protocols.arrays import Flags, Floats, Ints
from scenarios.schema import Scenario
from scenarios.values import delay_budget_s


class DelayBudgets(NamedTuple):
    """[user] The budget as it is set, and `Timeline.max_wait_ttis` and `Timeline.can_meet` of it."""

    budget_s: Floats
    max_wait_ttis: Ints
    can_be_met: Flags


def delay_budgets(scenario: Scenario, timeline: Timeline, user_streams: Sequence[int]) -> DelayBudgets:
    """For these users, numbered by their places among all."""
    budgets_s = [delay_budget_s(scenario, user) for user in user_streams]
    return DelayBudgets(
        budget_s=np.array(budgets_s, np.float64),
        max_wait_ttis=np.array([timeline.max_wait_ttis(budget_s) for budget_s in budgets_s], np.int64),
        can_be_met=np.array([timeline.can_meet(budget_s) for budget_s in budgets_s], np.bool_),
    )
