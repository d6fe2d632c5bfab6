"""A scheduler's answer for one TTI."""

from collections.abc import Callable
from dataclasses import dataclass
from operator import attrgetter
from typing import Any, NamedTuple, Self

import numpy as np
from numpy.typing import NDArray

from protocols.arrays import Floats, Ints

NOBODY = -1
LAYERS = 2  # unless the cell says otherwise
MAX_LAYERS = 256
ARRAY_NAMES = ("user", "rrh", "power_w", "rate_bps", "cancels")


class Layers(NamedTuple):
    """The arrays of an `Allocation`, as compiled code holds them."""

    user: Ints
    rrh: Ints
    power_w: Floats
    rate_bps: Floats
    cancels: NDArray[Any]


Arrays = tuple[Ints, Ints, Floats, Floats, NDArray[Any]]
arrays_of: Callable[["Allocation"], Arrays] = attrgetter(*ARRAY_NAMES)
"""The same as a plain tuple, which crosses into compiled code quicker. There it becomes `Layers(*arrays)`."""


@dataclass(slots=True, eq=False)
class Allocation:
    """Who is sent what. Every array is [subcarrier, layer].

    Attributes:
        user: The user served, or -1 on an empty layer.
        rrh: The RRH that sends the layer, or -1 on an empty one.
        power_w: Transmit power.
        rate_bps: The rate that is sent, whether or not the channel carries it.
        cancels: How many other layers the layer's user first decodes and removes, strongest at its antenna first.
            Boolean with up to two layers, and uint8 with more.
        lower_bound_w: No allocation meets the same demands with less; None if the allocator gives no bound.
        mcs: NR only, and optional. A block is sent with the lowest that its layers name. -1 leaves it to the BBU.
    """

    user: Ints
    rrh: Ints
    power_w: Floats
    rate_bps: Floats
    cancels: NDArray[Any]
    lower_bound_w: float | None = None
    mcs: Ints | None = None

    @classmethod
    def empty(cls, subcarriers: int, layers: int = LAYERS) -> Self:
        """An allocation that sends nothing, to be filled in place."""
        shape = (subcarriers, layers)
        user = np.empty(shape, np.int64)
        power_w = np.zeros(shape)
        user.fill(NOBODY)
        return cls(user, user.copy(), power_w, power_w.copy(), np.zeros(shape, cancels_type(layers)))

    @property
    def total_power_w(self) -> float:
        """The power of all RRHs together."""
        return float(self.power_w.sum())

    def user_rates_bps(self, users: int) -> Floats:
        """The rate sent to each of `users` users. What it lacks of a demand was shed."""
        return sum_by(self.user, self.rate_bps, users)

    def rrh_powers_w(self, rrhs: int) -> Floats:
        """The power of each of `rrhs` RRHs."""
        return sum_by(self.rrh, self.power_w, rrhs)


def cancels_type(layers: int) -> np.dtype[Any]:
    """The type of `Allocation.cancels`."""
    return np.dtype(np.bool_ if layers <= LAYERS else np.uint8)


def sum_by(index: Ints, values: Floats, count: int) -> Floats:
    """The sum of the layers' `values` for each of `count` users or RRHs. Empty layers count for nobody."""
    return np.asarray(np.bincount(index.ravel() - NOBODY, values.ravel(), count + 1)[1:], np.float64)


def copy_of(allocation: Allocation) -> Allocation:
    """A new allocation with the same layers, and no bound or MCS."""
    user, rrh, power_w, rate_bps, cancels = arrays_of(allocation)
    return Allocation(user.copy(), rrh.copy(), power_w.copy(), rate_bps.copy(), cancels.copy())
