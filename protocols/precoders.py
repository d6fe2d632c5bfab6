"""Precoders [subcarrier, layer, antenna]. Antennas are numbered RRH by RRH."""

import numpy as np

from protocols.arrays import Floats, Ints, Precoders


def rrh_shares(precoder: Precoders, rrhs: int) -> Floats:
    """[..., rrh] The share of a layer's power that each RRH sends: the squared norm of its part of the precoder."""
    parts = np.ascontiguousarray(precoder, np.complex128).view(np.float64).reshape(*precoder.shape[:-1], rrhs, -1)
    return np.asarray(np.einsum("...a,...a->...", parts, parts))


def first_antenna_precoders(rrh: Ints, rrhs: int, antennas: int) -> Precoders:
    """Those that send each layer from the first antenna of `rrh[subcarrier, layer]`. An empty layer's is 0."""
    precoder = np.zeros((*rrh.shape, rrhs * antennas), np.complex128)
    is_sent = rrh >= 0
    precoder[is_sent, rrh[is_sent] * antennas] = 1
    return precoder
