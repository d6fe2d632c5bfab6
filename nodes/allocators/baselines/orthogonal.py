"""Round robin, max rate and proportional fair: one user for each RRH and subcarrier."""

import numpy as np

from nodes.allocators.baselines.choice import allocation_of, choose_users
from nodes.allocators.baselines.full_power import Links
from nodes.runtime.compiled import compiled, compiled_phase
from protocols.allocation import NOBODY, Allocation
from protocols.arrays import Floats, Ints
from protocols.request import Request


def round_robin(request: Request) -> Allocation:
    """Each RRH deals its subcarriers out in turn, and starts with the next user every TTI."""
    links = Links(request)
    users = np.arange(request.cell.users)
    at_rrh = (links.serving[:, None] == np.arange(request.cell.rrhs)) & (links.wanted_bps > 0)[:, None]  # [user, rrh]
    seat = at_rrh.cumsum(axis=0)[users, links.serving]
    seats = at_rrh.sum(axis=0)[links.serving]
    turn = np.arange(request.cell.subcarriers) + request.tti
    wait = (seat[:, None] - turn) % np.maximum(seats, 1)[:, None]
    rrh_wait = (links.serving[:, None] - turn) % request.cell.rrhs / request.cell.rrhs  # if not all RRHs can send
    return _one_user_each(links, -wait - rrh_wait)


def max_rate(request: Request) -> Allocation:
    """Each subcarrier goes to the user who can get the most from it."""
    links = Links(request)
    return _one_user_each(links, links.rates_bps)


class ProportionalFair:
    """A subcarrier goes to the user with the highest rate there over its mean rate (Viswanath et al., 2002)."""

    def __init__(self, average_ttis: int) -> None:
        self._average_ttis = average_ttis
        self._mean_bps = np.zeros(0)

    def __call__(self, request: Request) -> Allocation:
        links = Links(request)
        weights = np.empty(request.cell.users)
        if len(self._mean_bps) != len(weights):
            self._mean_bps = np.zeros(len(weights))
        metric = np.empty(links.rates_bps.shape)
        _weigh(links.serving, links.wanted_bps, links.rates_bps, self._mean_bps, weights, metric)
        allocation = self.schedule(links, weights, metric)
        _remember(allocation.user, allocation.rate_bps, self._average_ttis, self._mean_bps)
        return allocation

    def schedule(self, links: Links, weights: Floats, metric: Floats) -> Allocation:
        """Maximise the sum of the users' rates times their weights, which for each subcarrier is `metric`."""
        return _one_user_each(links, metric)


def _one_user_each(links: Links, metric: Floats) -> Allocation:
    """Users are chosen as at full load. Their rates then count on the RRHs that really send."""
    users, subcarriers, is_on = choose_users(links, metric, links.cell.layers)
    return allocation_of(links, users, subcarriers, np.ones(len(users)), links.as_sent(users, subcarriers, is_on)[1])


@compiled
def _weigh(
    serving: Ints, wanted_bps: Floats, rates_bps: Floats, mean_bps: Floats, weights: Floats, metric: Floats
) -> None:
    for user in range(len(serving)):
        if mean_bps[user] <= 0:  # a newcomer starts from an even share of its RRH
            sharers = 0
            for other in range(len(serving)):
                sharers += serving[other] == serving[user] and wanted_bps[other] > 0
            for rate_bps in rates_bps[user]:
                mean_bps[user] += rate_bps / max(sharers, 1)
        weights[user] = 1 / max(mean_bps[user], 1e-9)
        for n in range(rates_bps.shape[1]):
            metric[user, n] = rates_bps[user, n] * weights[user]


@compiled_phase
def _remember(user: Ints, rate_bps: Floats, average_ttis: int, mean_bps: Floats) -> None:
    for k in range(len(mean_bps)):
        mean_bps[k] -= mean_bps[k] / average_ttis
    for n in range(user.shape[0]):
        for layer in range(user.shape[1]):
            if user[n, layer] != NOBODY:
                mean_bps[user[n, layer]] += rate_bps[n, layer] / average_ttis
