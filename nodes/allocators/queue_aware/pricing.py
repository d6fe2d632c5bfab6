"""Each user's price, which rises with its queue, and each RRH's weight, which rises while its cap binds.

    price = level * (3 + 4 queue / (usual rate * (aim + 1)) + (oldest wait + 1) / (aim + 1)) / 8

Times are in TTIs. The aim is the mean wait to reach, and the usual rate is the user's mean rate over the TTIs in which
it has bits waiting. The fixed part is there because a price that swings wastes power. The oldest wait is there so that
a packet's last bits do not stay behind.

Both fractions are about 1 where bits wait as long as they should, and the level moves until they do:

    ln level += (queue / (aim + 1) - bits just acknowledged or failed) / (usual rate * max(6 (aim + 1), 10))

A new user's level starts from `joint`'s first guess at the multipliers, so a run does not start with a spike of power.
"""

import math

import numpy as np

from nodes.allocators.joint.common.initial_multipliers import initial_multipliers
from nodes.allocators.joint.common.problem import Problem, bps_per_nat
from nodes.allocators.queue_aware.serving import Bids
from nodes.allocators.queue_aware.waiting import Waits
from protocols.arrays import Floats, Ints
from protocols.request import Cell, Request

_SETTLING_WAITS = 6.0  # the level's time constant, in units of aim + 1
_LEAST_SETTLING_TTIS = 10.0
_MEMORY_WAITS = 10.0  # the usual rate's time constant, likewise
_LEAST_MEMORY_TTIS = 50.0
_FIRST_RATE_TTIS = 10.0  # the first guess at the usual rate counts as so many TTIs
_FIRST_RATE_MOST_BPS_HZ = 8.0  # of an even share of the band, since a full buffer's demand has no end
_LEAST_BITS = 1e-3  # per TTI
_MOST_ERROR = 4.0  # a queue steers the level as if it were at most this many times too long
_STALE_S = 2.0  # a level that has lain idle for this long is guessed anew

# The shares of a price at the usual queue. A steep price wastes power; the oldest wait jumps with every failed layer.
_FIXED_SHARE = 3 / 8
_QUEUE_SHARE = 4 / 8
_OLDEST_SHARE = 1 / 8

_BUDGET_OVER_FULL_POWER = 100.0
_QUEUE_OVER_FULL_BUFFER = 100.0  # the ratio of their ceilings, so that a packet's last bits can win a subcarrier
_HIGHEST_SINR = 1e9


class Pricing:
    """The slow part of the prices. A `problem` holds the `users` that can be served in this TTI.

    Attributes:
        level_w: [user] Its price at the usual queue; 0 until it has one.
        weight: [rrh] What a watt costs.
    """

    def __init__(self, cell: Cell) -> None:
        self.level_w = np.zeros(cell.users)
        self.weight = np.ones(cell.rrhs)
        # Two sums that fade. Their ratio is the usual rate, in bits for each TTI in which the user has any waiting.
        self._sent_bits = np.zeros(cell.users)
        self._busy_ttis = np.ones(cell.users)
        self._last_busy_tti = np.zeros(cell.users, np.int64)

    def learn(self, request: Request, users: Ints, waits: Waits) -> None:
        """Steer the levels. By Little's law, the sum of the queues is the mean wait + 1 times that of the sent bits."""
        is_stale = (request.tti - self._last_busy_tti) * request.cell.tti_s > _STALE_S
        self.level_w[is_stale | np.isinf(request.csi_age_s)] = 0  # the second has left, and another may take its place
        self._last_busy_tti[users] = request.tti
        is_busy = np.zeros(request.cell.users)  # a queue that cannot be served says nothing about its price
        is_busy[users] = 1

        stay_ttis = waits.aim_ttis + 1
        sent_bits = request.acked_bits + request.failed_bits
        kept = 1 - is_busy / np.maximum(_MEMORY_WAITS * stay_ttis, _LEAST_MEMORY_TTIS)
        self._sent_bits = kept * self._sent_bits + sent_bits
        self._busy_ttis = kept * self._busy_ttis + is_busy

        usual_bits = self._usual_bits()
        too_long = np.minimum(is_busy * request.queued_bits / (stay_ttis * usual_bits), _MOST_ERROR)
        settling_ttis = np.maximum(_SETTLING_WAITS * stay_ttis, _LEAST_SETTLING_TTIS)
        self.level_w *= np.exp((too_long - sent_bits / usual_bits) / settling_ttis)

    def admit(self, request: Request, users: Ints, problem: Problem) -> None:
        """Guess a level and a usual rate for each user that has none."""
        is_new = self.level_w[users] == 0
        if not is_new.any():
            return
        cell = request.cell
        new = users[is_new]
        share_bps = _FIRST_RATE_MOST_BPS_HZ * cell.bandwidth_hz / len(users)
        self._sent_bits[new] = _FIRST_RATE_TTIS * np.minimum(request.rates_bps[new], share_bps) * cell.tti_s
        self._busy_ttis[new] = _FIRST_RATE_TTIS
        usual = self._usual_bits()[users] / bits_per_nat(request)
        multipliers = _first_guess(problem._replace(demand=usual))
        self.level_w[new] = multipliers[: len(users)][is_new]
        if is_new.all():
            self.weight[:] = multipliers[len(users) :]

    def bids(self, request: Request, users: Ints, waits: Waits, budget_w: float) -> Bids:
        """Each user's price, up to a ceiling at which the price times the usual rate is `budget_w`.

        So in an overload the users who are cheap to serve lose nothing, and the rest share by proportional fairness.
        A full buffer at its ceiling takes whatever is left of the band. The other users then start at their ceilings,
        and may rise to 100 times as much.
        """
        per_nat = bits_per_nat(request)
        usual = self._usual_bits()[users] / per_nat
        ceiling_w = budget_w / usual
        level_w = self.level_w[users]
        is_full_buffer = waits.is_full_buffer[users]
        is_band_taken = (is_full_buffer & (level_w >= ceiling_w)).any()
        if is_band_taken:  # waiting then saves no power
            level_w = np.maximum(level_w, ceiling_w)
            ceiling_w = np.where(is_full_buffer, ceiling_w, _QUEUE_OVER_FULL_BUFFER * ceiling_w)
        level_w = np.minimum(level_w, ceiling_w)
        self.level_w[users] = level_w
        stay_ttis = waits.aim_ttis[users] + 1
        base_w = level_w * (_FIXED_SHARE + _OLDEST_SHARE * (waits.oldest_ttis[users] + 1) / stay_ttis)
        slope_w = level_w * _QUEUE_SHARE / (usual * stay_ttis)
        queued = request.queued_bits[users] / per_nat
        if is_band_taken:  # a packet's last bits are worth as much as a whole TTI's
            base_w *= np.maximum(usual / np.maximum(queued, _LEAST_BITS / per_nat), 1)
        return Bids(queued, base_w, slope_w, ceiling_w)

    def _usual_bits(self) -> Floats:
        return np.maximum(self._sent_bits / self._busy_ttis, _LEAST_BITS)


def _first_guess(problem: Problem) -> Floats:
    """`initial_multipliers`, without the caps unless they make a user shed. So a cap far away has no effect."""
    uncapped = problem._replace(cap_w=np.full_like(problem.cap_w, np.inf))
    multipliers = initial_multipliers(uncapped._replace(budget_w=budget_w(uncapped)))
    if (multipliers[: len(problem.demand)] * problem.demand < problem.budget_w).all():
        return multipliers
    return initial_multipliers(problem)


def bits_per_nat(request: Request) -> float:
    """The bits that one nat per symbol carries in a TTI, on one subcarrier."""
    return bps_per_nat(request) * request.cell.tti_s


def budget_w(problem: Problem) -> float:
    """Far more than the caps, or than the weakest user would need to fill the band at the highest rate."""
    subcarriers = len(problem.signal)
    weakest_gain = problem.signal.max(axis=0).max(axis=1).min()
    full_band_w = subcarriers * problem.rules.snr_gap * min(problem.rules.max_sinr, _HIGHEST_SINR) / weakest_gain
    return float(_BUDGET_OVER_FULL_POWER * min(math.fsum(problem.cap_w), full_band_w))
