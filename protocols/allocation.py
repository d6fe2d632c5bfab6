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
    """A scheduler's answer: what is sent to whom in one TTI.

    A *layer* is the signal to one user on one subcarrier. Layers on the same subcarrier are superposed, and interfere
    with each other. Every array is [subcarrier, layer], unless it says otherwise.

    Attributes:
        user: The index of the user that the layer is for, or -1 if the layer is empty.
        rrh: The index of the RRH that sends the layer, or -1 if the layer is empty.
        power_w: The layer's transmit power.
        rate_bps: The rate at which the layer is sent. If the channel cannot carry it, the layer is not decoded.
        cancels: How many other layers the user removes by SIC before it decodes its own. It takes those that it
            receives most strongly first. The type is bool with up to two layers, and uint8 with more.
        lower_bound_w: Optional. A lower bound on the total power of any allocation that meets the same demands.
        mcs: Optional, on the NR link only. The MCS index, or -1 to let the BBU choose. A transport block is sent with
            the lowest MCS that its layers name.
        precoder: Optional. [subcarrier, layer, antenna] Complex weights, with unit norm over all antennas of all RRHs.
            A user receives the amplitude `sqrt(power_w) * sum(channel * precoder)`, and `rrh` is then only a label.
            A layer with no precoder, or with one of zeros, is sent from the first antenna of its `rrh`.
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
        """An allocation that sends nothing, for you to fill in. To get a precoder too, pass `cell.all_antennas`."""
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
        """The transmit power of all RRHs together."""
        return float(self.power_w.sum())

    def user_rates_bps(self, users: int) -> Floats:
        """[user] The total rate sent to each user. `users` is the number of users."""
        return sum_by(self.user, self.rate_bps, users)

    def rrh_powers_w(self, rrhs: int) -> Floats:
        """[rrh] The transmit power of each RRH. `rrhs` is the number of RRHs."""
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
    """The allocation's precoder. If it has none, the one that sends each layer from its RRH's first antenna."""
    if allocation.precoder is None:
        return first_antenna_precoders(allocation.rrh, rrhs, antennas)
    return allocation.precoder
