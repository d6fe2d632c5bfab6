"""A scheduler's answer for one TTI."""

from collections.abc import Callable
from dataclasses import dataclass
from operator import attrgetter
from typing import Any, NamedTuple, Self

import numpy as np
from numpy.typing import NDArray

from protocols.arrays import Floats, Ints, Precoders
from protocols.precoders import first_antenna_precoders, rrh_shares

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
        precoder: Optional. [subcarrier, layer, antenna] Complex, with unit norm over all antennas of all RRHs. A user
            receives `sqrt(power_w) * sum(channel * precoder)`, and `rrh` only labels the layer. A layer whose precoder
            is all zeros, like every layer where this is None, leaves from the first antenna of its `rrh`.
    """

    user: Ints
    rrh: Ints
    power_w: Floats
    rate_bps: Floats
    cancels: NDArray[Any]
    lower_bound_w: float | None = None
    mcs: Ints | None = None
    precoder: Precoders | None = None

    @classmethod
    def empty(cls, subcarriers: int, layers: int = LAYERS, antennas: int | None = None) -> Self:
        """An allocation that sends nothing, to be filled in place. With `cell.all_antennas`, it has a precoder."""
        shape = (subcarriers, layers)
        user = np.empty(shape, np.int64)
        power_w = np.zeros(shape)
        user.fill(NOBODY)
        allocation = cls(user, user.copy(), power_w, power_w.copy(), np.zeros(shape, cancels_type(layers)))
        if antennas is not None:
            allocation.precoder = np.zeros((*shape, antennas), np.complex128)
        return allocation

    @property
    def total_power_w(self) -> float:
        """The power of all RRHs together."""
        return float(self.power_w.sum())

    def user_rates_bps(self, users: int) -> Floats:
        """The rate sent to each of `users` users. What it lacks of a demand was shed."""
        return sum_by(self.user, self.rate_bps, users)

    def rrh_powers_w(self, rrhs: int) -> Floats:
        """The power of each of `rrhs` RRHs."""
        if self.precoder is None:
            return sum_by(self.rrh, self.power_w, rrhs)
        shares = rrh_shares(self.precoder, rrhs)
        unprecoded_w = np.where(shares.any(axis=2), 0, self.power_w)
        return np.asarray(np.einsum("nl,nlr->r", self.power_w, shares) + sum_by(self.rrh, unprecoded_w, rrhs))


def cancels_type(layers: int) -> np.dtype[Any]:
    """The type of `Allocation.cancels`."""
    return np.dtype(np.bool_ if layers <= LAYERS else np.uint8)


def sum_by(index: Ints, values: Floats, count: int) -> Floats:
    """The sum of the layers' `values` for each of `count` users or RRHs. Empty layers count for nobody."""
    return np.asarray(np.bincount(index.ravel() - NOBODY, values.ravel(), count + 1)[1:], np.float64)


def copy_of(allocation: Allocation) -> Allocation:
    """A new allocation with the same layers, and no bound or MCS."""
    user, rrh, power_w, rate_bps, cancels = arrays_of(allocation)
    copy = Allocation(user.copy(), rrh.copy(), power_w.copy(), rate_bps.copy(), cancels.copy())
    if allocation.precoder is not None:
        copy.precoder = allocation.precoder.copy()
    return copy


def precoder_of(allocation: Allocation, rrhs: int, antennas: int) -> Precoders:
    """Its precoder, or else the one that sends the same."""
    if allocation.precoder is None:
        return first_antenna_precoders(allocation.rrh, rrhs, antennas)
    return allocation.precoder
