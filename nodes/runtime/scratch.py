"""Memory for a large array that is needed anew in every TTI, and only for a moment."""

import math

import numpy as np

from protocols.arrays import Floats


class Scratch:
    """Fresh memory from the operating system can cost more than the work done in it. So this uses its own again."""

    def __init__(self) -> None:
        self._memory = np.empty(0)

    def array(self, *shape: int) -> Floats:
        """With any values. It is valid until the next call."""
        size = math.prod(shape)
        if size > len(self._memory):
            self._memory = np.empty(size + size // 4)
        return self._memory[:size].reshape(shape)
