"""A few numbers that stand for a large array. Unlike a checksum, they hardly move if the array is rounded otherwise.

The digest of N values x is sum(w[i] x[i]) / sqrt(N), with fixed weights w of size 1 and scattered phases. So two
digests lie about as far apart as the root mean square of the arrays' difference. Each link is first scaled to a mean
gain of 1, so that a weak link counts as much as a strong one.
"""

import math
from functools import lru_cache
from typing import Any

import numpy as np
from numpy.typing import NDArray

from protocols.arrays import Amplitudes, Floats
from protocols.request import Request

# Of a link's root mean square amplitude. Processors differ by about a hundredth of this.
CHANNEL_ROUNDING = 1e-4
# A channel that is rounded otherwise now and then tips a CSI report over one step of its quantiser.
BELIEF_ROUNDING = 1e-2
_SCATTER = np.uint64(0x9E3779B97F4A7C15)  # 2^64 divided by the golden ratio


def channel_digest(amplitudes: Amplitudes, gains: Floats, positions_m: Floats) -> bytes:
    """Of the links' shapes over the band, of their mean gains, and of the users' places."""
    mean_gains = _mean_gains(gains)
    antennas = amplitudes.shape[2] // gains.shape[2]
    return _digest(
        amplitudes / np.sqrt(mean_gains).repeat(antennas, axis=2), np.log(mean_gains), np.nan_to_num(positions_m)
    )


def belief_digest(request: Request) -> bytes:
    """Of the believed links' shapes over the band, of their mean gains, and of the errors to expect."""
    mean_gains = _mean_gains(request.gains)
    errors = np.log1p(request.gain_error / mean_gains[:, 0])
    return _digest(np.sqrt(request.gains / mean_gains), np.log(mean_gains), errors)


def are_close(digest: bytes, other: bytes, tolerance: float) -> bool:
    """Whether the arrays behind two digests differ by less than about `tolerance`, as a root mean square."""
    return len(digest) == len(other) and bool(
        (abs(np.frombuffer(digest, "<c16") - np.frombuffer(other, "<c16")) <= tolerance).all()
    )


def _mean_gains(gains: Floats) -> Floats:
    """[user, 1, rrh] 1 for a link with no path."""
    mean_gains = np.einsum("unr->ur", gains)[:, None] / gains.shape[1]
    return np.where(mean_gains > 0, mean_gains, 1.0)


def _digest(*arrays: NDArray[Any]) -> bytes:
    return np.array([np.einsum("i,i", _weights(each.size), each.ravel()) for each in arrays], "<c16").tobytes()


@lru_cache(maxsize=4)
def _weights(count: int) -> NDArray[np.complex128]:
    """The phases come from whole numbers, so that every library gives the same."""
    places = np.arange(1, count + 1, dtype=np.uint64)
    turns = (places * places * _SCATTER) / 2.0**64
    return np.asarray(np.exp(1j * math.tau * turns) / math.sqrt(count))
