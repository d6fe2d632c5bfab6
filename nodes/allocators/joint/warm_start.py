"""What one TTI's search hands on to the next."""

import numpy as np

from nodes.allocators.joint.guess import guess_prices
from nodes.allocators.joint.problem import Problem
from nodes.allocators.joint.search import COLD_REACH, NEAR_REACH
from protocols.arrays import Floats, Ints
from protocols.request import Cell

_REACH_OVER_DRIFT = 4.0
_FINEST_REACH = 0.03


class WarmStart:
    """Keeps each price as a multiple of the guess at it, so that it follows changes of gain and demand.

    Attributes:
        reach: How far off the next first prices are likely to be, in their logarithms.
    """

    def __init__(self, cell: Cell) -> None:
        self.cell, self.reach = cell, COLD_REACH
        self._markups = np.ones(cell.users + cell.rrhs)
        self._rrhs = np.arange(cell.users, cell.users + cell.rrhs)
        self._priced, self._guess = self._rrhs, np.ones(cell.rrhs)

    def first_prices(self, problem: Problem, users: Ints) -> Floats:
        """Where to start the search of a problem posed for `users`."""
        self._priced, self._guess = np.concatenate((users, self._rrhs)), guess_prices(problem)
        return self._guess * self._markups[self._priced]

    def remember(self, prices: Floats) -> None:
        """Take in where that search ended."""
        markups = prices / self._guess
        drift = np.log(markups / self._markups[self._priced])
        self._markups[self._priced] = markups
        self.reach = min(
            max(_REACH_OVER_DRIFT * float(drift @ drift / len(drift)) ** 0.5, _FINEST_REACH), NEAR_REACH
        )
