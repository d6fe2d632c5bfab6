"""Path loss and shadowing: the mean gain of each link."""

import math
from collections.abc import Sequence

import numpy as np

from nodes.runtime.random_streams import stream
from protocols.arrays import Floats
from scenarios.file_sections import ChannelSettings

_WAVES = 32


def path_loss_db(positions_m: Floats, rrhs_m: Floats, channel: ChannelSettings) -> Floats:
    """[..., rrh] for positions [..., xy]: `loss_at_1km_db + 10 loss_exponent log10(d / km)`."""
    east_m = positions_m[..., :1] - rrhs_m[:, 0]
    north_m = positions_m[..., 1:] - rrhs_m[:, 1]
    return log_distance_db(np.maximum(east_m**2 + north_m**2, channel.min_distance_m**2), channel)


def log_distance_db(squared_m2: Floats, channel: ChannelSettings) -> Floats:
    """The same loss, from the square of the distance."""
    loss_db: Floats = channel.loss_at_1km_db + 5 * channel.loss_exponent * np.log10(squared_m2 / 1e6)
    return loss_db


class Shadowing:
    """A Gaussian field over the plane for each user and RRH, with correlation exp(-d / distance).

    That is Gudmundson's model. Each field is a sum of plane waves drawn from its spectrum, so it needs no
    memory of the path, and a user who returns to a place finds the same shadow.
    """

    def __init__(self, seed: int, users: Sequence[int], rrhs: int, channel: ChannelSettings) -> None:
        draws = np.array([stream(seed, "shadowing", user).random((rrhs, _WAVES, 4)) for user in users])
        spectrum, direction, phase, height = np.moveaxis(draws, -1, 0)
        wavenumbers = np.sqrt((1 - spectrum) ** -2 - 1) / channel.shadowing_distance_m
        self._east = (wavenumbers * np.cos(math.tau * direction)).astype(np.float32)
        self._north = (wavenumbers * np.sin(math.tau * direction)).astype(np.float32)
        self._phases = (math.tau * phase).astype(np.float32)
        # Rayleigh heights make the sum exactly Gaussian.
        self._heights_db = (channel.shadowing_db * np.sqrt(-2 * np.log1p(-height) / _WAVES)).astype(np.float32)

    def loss_db(self, positions_m: Floats) -> Floats:
        """[tti, user, rrh] for positions [tti, user, xy]."""
        x_m, y_m = np.moveaxis(positions_m.astype(np.float32), -1, 0)[..., None, None]
        waves = np.cos(x_m * self._east + y_m * self._north + self._phases)
        return np.asarray(np.einsum("turw,urw->tur", waves, self._heights_db), np.float64)
