"""Allocations that hold their precoders in sparse form, as all do once they have been validated.

In a network, `Allocation.precoder` takes tens of megabytes and is nearly all zeros. So the emulator's own code asks
`has_precoders` and `precoders_of`, and that array is written only if a user or a trace reads it.
"""

from typing import Any

import numpy as np

from nodes.runtime.sparse_precoders import SparsePrecoders, dense_of, first_antennas, sparse_of
from protocols.allocation import NOBODY, Allocation, arrays_of
from protocols.arrays import Precoders


class PrecodedAllocation(Allocation):
    """It holds either `sparse` or the dense array. The first use of `precoder` changes it to the dense one for good.

    Attributes:
        sparse: With the row `subcarrier * layers + layer` for each layer; or None.
    """

    __slots__ = ("_dense", "rrhs", "sparse")
    _dense: Precoders | None
    rrhs: int
    sparse: SparsePrecoders | None

    @property
    def precoder(self) -> Precoders | None:
        if self.sparse is not None:
            self._dense = dense_of(self.sparse, self.rrhs).reshape(*self.user.shape, -1)
            self.sparse = None
        return self._dense

    @precoder.setter
    def precoder(self, precoder: Precoders | None) -> None:
        self._dense = precoder
        self.sparse = None

    def __reduce__(self) -> tuple[Any, ...]:
        """A copy or a pickle is a plain `Allocation`."""
        return Allocation, (*arrays_of(self), self.lower_bound_w, self.mcs, self.precoder)


def with_precoders(allocation: Allocation, precoders: SparsePrecoders, rrhs: int) -> Allocation:
    """An allocation that shares this one's other arrays."""
    precoded = PrecodedAllocation(*arrays_of(allocation), allocation.lower_bound_w, allocation.mcs)
    precoded.sparse = precoders
    precoded.rrhs = rrhs
    return precoded


def has_precoders(allocation: Allocation) -> bool:
    """Whether `allocation.precoder` is not None."""
    is_sparse = isinstance(allocation, PrecodedAllocation) and allocation.sparse is not None
    return is_sparse or allocation.precoder is not None


def precoders_of(allocation: Allocation, antennas: int) -> SparsePrecoders:
    """One row for each layer. A layer that is sent without a precoder has the first antenna of its RRH."""
    if isinstance(allocation, PrecodedAllocation) and allocation.sparse is not None:
        return allocation.sparse
    label = np.where(allocation.user == NOBODY, NOBODY, allocation.rrh)
    if allocation.precoder is None:
        return first_antennas(label, antennas)
    return sparse_of(allocation.precoder, label, antennas)
