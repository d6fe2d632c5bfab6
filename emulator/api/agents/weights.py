"""The agent sets each user's weight, and each RRH serves the highest weight times rate."""

from collections.abc import Callable, Sequence

import numpy as np
from numpy.typing import ArrayLike

from emulator.api.agents.task import Values
from emulator.engine.emulation import Emulation
from emulator.results.counting import PACKET_USER
from emulator.results.record import TtiRecord
from emulator.world.world import World
from nodes.allocators.weighted import Weighted
from nodes.bbu.validation import validated
from protocols.allocation import Allocation
from protocols.arrays import Flags, Floats
from protocols.request import Request, Scheduler
from scenarios.values import has_full_buffer

_DECADES = 2  # an action of 1 gives the weight 10 ** _DECADES
_UTILITY_BPS = 1e5  # a rate's reward is log10(1 + rate / this)
_LOSS_COST = 5  # subtracted from the reward if every packet is lost


class WeightTask:
    """The `Task` of `action="weights"`. Until the first action, all weights are equal."""

    def __init__(self, world: World) -> None:
        self._full_buffer = np.array([has_full_buffer(world.scenario, user) for user in world.user_streams])
        self._weights = np.ones(len(world.user_ids))
        self._weighted = Weighted(self._weigh)
        self._newest: Request
        self.scheduler: Scheduler = self._schedule

    def act(self, action: Values, emulation: Emulation) -> None:
        self._weights = weights_of(action)

    def observe(self, records: Sequence[TtiRecord]) -> Values:
        return observation_of(self._newest)

    def reward(self, records: Sequence[TtiRecord]) -> float:
        return service_reward(records, self._full_buffer)

    def _schedule(self, request: Request) -> Allocation:
        return validated(self._weighted(request), request.cell, is_ours=True)

    def _weigh(self, request: Request) -> Floats:
        self._newest = request
        return self._weights


class PolicyWeights:
    """A policy as a weight function. As in the environment, it acts once per step, on the previous TTI's request."""

    def __init__(self, policy: Callable[[Values], ArrayLike], ttis_per_step: int) -> None:
        self.__name__ = "policy"
        self._policy = policy
        self._ttis_per_step = ttis_per_step
        self._previous: Request | None = None
        self._weights = np.zeros(0)

    def __call__(self, request: Request) -> Floats:
        previous = self._previous
        self._previous = request
        if previous is None or previous.tti != request.tti - 1 or previous.cell.users != request.cell.users:
            self._weights = weights_of(self._policy(observation_of(request)))
        elif request.tti % self._ttis_per_step == 0:
            self._weights = weights_of(self._policy(observation_of(previous)))
        return self._weights


def weights_of(action: ArrayLike) -> Floats:
    """[user] From 0.01 to 100."""
    return 10.0 ** (_DECADES * np.clip(np.asarray(action, np.float64), -1, 1))


def observation_of(request: Request) -> Values:
    """[user, (rate, wait, queue, mean throughput, budget)] From the request of a weight function."""
    assert request.achievable_bps is not None and request.mean_delivered_bps is not None
    assert request.head_of_line_s is not None and request.delay_budget_s is not None
    features = [
        _on_log_scale(request.achievable_bps, 1e5, 1e9),
        np.minimum(request.head_of_line_s / request.delay_budget_s, 1),
        _on_log_scale(request.queued_bits.astype(np.float64), 10, 1e7),
        _on_log_scale(request.mean_delivered_bps, 1e4, 1e8),
        _on_log_scale(request.delay_budget_s, 1e-3, 10),
    ]
    return np.stack(features, axis=1).astype(np.float32)


def service_reward(records: Sequence[TtiRecord], full_buffer: Flags) -> float:
    """Fair throughput for the users with `full_buffer[user]`, less the waits and the losses of the others."""
    is_present = records[-1].present
    reward = 0.0
    if (is_full := full_buffer & is_present).any():
        rates_bps = np.mean([record.delivered_bits for record in records], axis=0) / records[0].request.cell.tti_s
        reward += np.log10(1 + rates_bps[is_full] / _UTILITY_BPS).mean()
    if (has_packets := ~full_buffer & is_present).any():
        waits_s = np.array([record.request.head_of_line_s for record in records])
        reward -= (waits_s / records[0].request.delay_budget_s)[:, has_packets].mean()
        lost = np.array([record.packets_lost for record in records])[:, has_packets].sum()
        delivered = has_packets[np.concatenate([record.packets_done[:, PACKET_USER] for record in records])].sum()
        reward -= _LOSS_COST * lost / max(lost + delivered, 1)
    return float(reward)


def _on_log_scale(values: Floats, lowest: float, highest: float) -> Floats:
    """-1 at `lowest` or below, and 1 at `highest` or above."""
    return np.asarray(2 * np.log(np.clip(values, lowest, highest) / lowest) / np.log(highest / lowest) - 1)
