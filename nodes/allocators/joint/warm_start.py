"""What one TTI's search hands on to the next."""

import math

import numpy as np

from nodes.allocators.joint.common.initial_multipliers import initial_multipliers
from nodes.allocators.joint.common.plan import Groups, renumber
from nodes.allocators.joint.common.problem import Problem
from nodes.allocators.joint.options.candidates import Candidates
from nodes.allocators.joint.pairs.trust_region import COLD_RADIUS, NEAR_RADIUS
from nodes.allocators.read_only import read_only
from nodes.runtime.compiled import compiled_phase
from protocols.allocation import NOBODY
from protocols.arrays import Floats, Ints
from protocols.request import Request

_RADIUS_OVER_DRIFT = 4.0  # the next radius divided by the drift: see `_update_ratios`
_FINEST_RADIUS = 0.03
_JUMP = 2.0  # a user whose mean gain changes by this factor has a new channel
_PROBES = 8  # subcarriers on which the channel's movement is measured
_MOVEMENT_PER_SCAN = 0.3  # the relative change of gain that a subcarrier's candidates can bear
_LONGEST_STRIDE = 8  # TTIs


class WarmStart:
    """Keeps each multiplier as a ratio to `initial_multipliers`, so that it follows changes of gain and demand.

    Attributes:
        radius: How far off the next first multipliers are likely to be, in their logarithms.
        stride: For how many TTIs a subcarrier keeps its candidates: until its gains have moved by about 30 %.
        candidates: The last TTI's, if that was calm and the users are the same.
    """

    def __init__(self, request: Request) -> None:
        cell = request.cell
        self.radius = COLD_RADIUS
        self.stride = 1
        self.candidates: Candidates | None = None
        self._cell = cell
        self._probed_gains = np.zeros((cell.users, _PROBES, cell.rrhs))

        # For every user of the cell, and then every RRH.
        self._pair_ratios = np.ones(cell.users + cell.rrhs)
        self._group_ratios = np.ones(cell.users + cell.rrhs)
        self._groups: Groups | None = None  # with the users' numbers in the cell

        # Of the problem that is being solved.
        self._users: Ints = np.empty(0, np.int64)
        self._places: Ints = np.empty(0, np.int64)  # of its multipliers among the ratios
        self._guess: Floats = np.empty(0)

        self.carries_on_to(request)

    def carries_on_to(self, request: Request) -> bool:
        """Whether it is still the same cell, with at least half of the users on much the same channel."""
        if request.cell is not self._cell and request.cell != self._cell:
            return False
        heard, jumped, movement = _probe(read_only(request.gains), self._probed_gains)
        movement = max(movement, _MOVEMENT_PER_SCAN / _LONGEST_STRIDE)
        self.stride = max(int(_MOVEMENT_PER_SCAN / movement), 1)
        return 2 * jumped <= heard

    def first_multipliers(self, problem: Problem, users: Ints) -> Floats:
        """Where to start the search of a problem posed for `users`."""
        if users.tobytes() != self._users.tobytes():
            self._users = users
            self._places = np.concatenate((users, self._cell.users + np.arange(self._cell.rrhs)))
            self.candidates = None
        self._guess = initial_multipliers(problem)
        return self._multipliers(self._pair_ratios)

    def remember(self, multipliers: Floats) -> None:
        """Take in where the search of pairs ended."""
        drift = _update_ratios(multipliers, self._guess, self._places, self._pair_ratios)
        if math.isfinite(drift):
            self.radius = min(max(_RADIUS_OVER_DRIFT * drift, _FINEST_RADIUS), NEAR_RADIUS)

    def take_last_groups(self) -> tuple[Groups, Floats] | None:
        """The groups and multipliers at which the last local search ended, for the users of `first_multipliers`."""
        groups = self._groups
        self._groups = None
        if groups is None:
            return None
        numbers = np.full(self._cell.users, NOBODY)
        numbers[self._users] = np.arange(len(self._users))
        renumber(groups, numbers)
        return groups, self._multipliers(self._group_ratios)

    def remember_groups(self, groups: Groups, multipliers: Floats) -> None:
        """Take in where a local search ended."""
        if np.isfinite(multipliers).all():
            self._groups = groups
            self._group_ratios[self._places] = multipliers / self._guess
            renumber(groups, self._users)

    def _multipliers(self, ratios: Floats) -> Floats:
        multipliers: Floats = self._guess * ratios[self._places]
        weights = multipliers[len(self._users) :]
        np.maximum(weights, 1.0, out=weights)
        return multipliers


@compiled_phase
def _probe(gains: Floats, probed_gains: Floats) -> tuple[int, int, float]:
    """Compare each user's gains on a few subcarriers with `probed_gains[user, probe, rrh]`, and note the new ones.

    Returns how many users are heard, how many have jumped, and the mean relative change of their gains.
    """
    users, subcarriers, rrhs = gains.shape
    heard = 0
    jumped = 0
    movement = 0.0
    for user in range(users):
        total = 0.0
        last_total = 0.0
        change = 0.0
        for probe in range(_PROBES):
            for rrh in range(rrhs):
                gain = gains[user, probe * subcarriers // _PROBES, rrh]
                last_gain = probed_gains[user, probe, rrh]
                total += gain
                last_total += last_gain
                change += abs(gain - last_gain)
                probed_gains[user, probe, rrh] = gain
        if total > 0:
            heard += 1
        if max(total, last_total) > _JUMP * min(total, last_total):
            jumped += 1
        if change > 0:
            movement += change / max(total, last_total)
    return heard, jumped, movement / max(heard, 1)


@compiled_phase
def _update_ratios(multipliers: Floats, guess: Floats, places: Ints, ratios: Floats) -> float:
    """Returns the drift: the root mean square of the changes in the ratios' logarithms."""
    squares = 0.0
    for k in range(len(places)):
        change = math.log(multipliers[k] / guess[k] / ratios[places[k]])
        squares += change * change
    if squares < math.inf:  # one TTI that overflows must not spoil the next
        for k in range(len(places)):
            ratios[places[k]] = multipliers[k] / guess[k]
    return math.sqrt(squares / len(places))
