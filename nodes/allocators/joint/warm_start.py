"""What one TTI's search hands on to the next."""

import math

import numpy as np

from nodes.allocators.joint.candidates import Candidates
from nodes.allocators.joint.groups import Groups, renumber
from nodes.allocators.joint.initial_multipliers import initial_multipliers
from nodes.allocators.joint.pair_search import COLD_RADIUS, NEAR_RADIUS
from nodes.allocators.joint.problem import Problem
from nodes.allocators.read_only import read_only
from nodes.runtime.compiled import compiled_phase
from protocols.allocation import NOBODY
from protocols.arrays import Floats, Ints
from protocols.request import Request

_RADIUS_OVER_DRIFT = 4.0
_FINEST_RADIUS = 0.03
_JUMP = 2.0  # a user whose mean gain changes by this factor has a new channel
_PROBES = 8  # subcarriers on which the channel's movement is measured
_MOVEMENT_A_SCAN = 0.3  # the relative change of gain that a subcarrier's candidates can bear
_LONGEST_STRIDE = 8


class WarmStart:
    """Keeps each multiplier as a multiple of the guess at it, so that it follows changes of gain and demand.

    Attributes:
        radius: How far off the next first multipliers are likely to be, in their logarithms.
        stride: For how many TTIs a subcarrier's candidates hold, as fast as the channel now moves.
        candidates: The last TTI's, if that was calm and the users are the same.
    """

    def __init__(self, request: Request) -> None:
        cell = self._cell = request.cell
        self.radius = COLD_RADIUS
        self.stride = 1
        self.candidates: Candidates | None = None
        self._probes = np.zeros((cell.users, _PROBES, cell.rrhs))
        self._ratios = np.ones(cell.users + cell.rrhs)
        self._groups: Groups | None = None
        self._group_ratios = self._ratios.copy()
        self._rrhs = np.arange(cell.users, cell.users + cell.rrhs)
        self._users = b""
        self._indices = self._rrhs
        self._guess = np.ones(cell.rrhs)
        self.carries_on_to(request)

    def carries_on_to(self, request: Request) -> bool:
        """Whether it is still the same cell, with at least half of the users on much the same channel."""
        if request.cell is not self._cell and request.cell != self._cell:
            return False
        heard, jumps, movement = _compare(read_only(request.gains), self._probes)
        self.stride = max(int(_MOVEMENT_A_SCAN / max(movement, _MOVEMENT_A_SCAN / _LONGEST_STRIDE)), 1)
        return 2 * jumps <= heard

    def first_multipliers(self, problem: Problem, users: Ints) -> Floats:
        """Where to start the search of a problem posed for `users`."""
        if users.tobytes() != self._users:
            self._users = users.tobytes()
            self._indices = np.concatenate((users, self._rrhs))
            self.candidates = None
        self._guess = initial_multipliers(problem)
        return self._multipliers(self._ratios)

    def remember(self, multipliers: Floats) -> None:
        """Take in where that search ended."""
        drift = _update_ratios(multipliers, self._guess, self._indices, self._ratios)
        if math.isfinite(drift):
            self.radius = min(max(_RADIUS_OVER_DRIFT * drift, _FINEST_RADIUS), NEAR_RADIUS)

    def last_groups(self) -> tuple[Groups, Floats] | None:
        """Where the last local search ended, for the users of `first_multipliers`. It is handed out once."""
        groups = self._groups
        self._groups = None
        if groups is None:
            return None
        users = self._indices[: -len(self._rrhs)]
        numbers = np.full(self._cell.users, NOBODY)
        numbers[users] = np.arange(len(users))
        renumber(groups, numbers)
        return groups, self._multipliers(self._group_ratios)

    def remember_groups(self, groups: Groups, multipliers: Floats) -> None:
        """Take in where a local search ended."""
        if np.isfinite(multipliers).all():
            self._groups = groups
            self._group_ratios[self._indices] = multipliers / self._guess
            renumber(groups, self._indices)

    def _multipliers(self, ratios: Floats) -> Floats:
        multipliers = self._guess.copy()
        _apply_ratios(multipliers, ratios, self._indices, len(self._rrhs))
        return multipliers


@compiled_phase
def _compare(gains: Floats, probes: Floats) -> tuple[int, int, float]:
    """Note each user's gains on a few subcarriers.

    Returns how many users are heard, how many have jumped since the last note, and their gains' mean relative change.
    """
    users, subcarriers, rrhs = gains.shape
    heard = 0
    jumps = 0
    movement = 0.0
    for user in range(users):
        now = before = moved = 0.0
        for probe in range(_PROBES):
            for rrh in range(rrhs):
                gain = gains[user, probe * subcarriers // _PROBES, rrh]
                noted = probes[user, probe, rrh]
                now = now + gain
                before = before + noted
                moved = moved + abs(gain - noted)
                probes[user, probe, rrh] = gain
        heard = heard + (now > 0)
        jumps = jumps + (max(now, before) > _JUMP * min(now, before))
        movement += moved / max(now, before) if moved > 0 else 0.0
    return heard, jumps, movement / max(heard, 1)


@compiled_phase
def _apply_ratios(multipliers: Floats, ratios: Floats, indices: Ints, rrhs: int) -> None:
    for k in range(len(indices)):
        multipliers[k] = max(multipliers[k] * ratios[indices[k]], 0.0 if k < len(indices) - rrhs else 1.0)


@compiled_phase
def _update_ratios(multipliers: Floats, guess: Floats, indices: Ints, ratios: Floats) -> float:
    """Returns the root mean square of the changes in their logarithms."""
    squares = 0.0
    for k in range(len(indices)):
        change = math.log(multipliers[k] / guess[k] / ratios[indices[k]])
        squares += change * change
    for k in range(len(indices) if squares < math.inf else 0):  # one TTI that overflows must not spoil the next
        ratios[indices[k]] = multipliers[k] / guess[k]
    return math.sqrt(squares / len(indices))
