"""Random fields over the ground, one for each site, which every user and every sector of the site shares."""

import math

import numpy as np

from emulator.world.area import Places, nearest_on_lattice
from emulator.world.sites import Layout
from protocols.arrays import Floats

_WAVES = 48
_FINEST = 20.0  # the highest wavenumber times the correlation distance; it rounds the cusp of exp(-d / distance)


class Field:
    """Of zero mean and unit variance, nearly normal, with correlation exp(-d / distance_m).

    It is a sum of plane waves drawn evenly from that correlation's spectrum. Under wrap-around each wave is moved to
    the nearest that repeats with the layout, so that the field has no seam.
    """

    def __init__(self, layout: Layout, distance_m: float, chance: np.random.Generator) -> None:
        area = layout.area
        sites = layout.area.sites
        spectrum, direction, phase = np.moveaxis(chance.random((len(sites), 3, _WAVES))[layout.roof_of], 1, 0)
        wavenumbers = np.minimum(np.sqrt((1 - (np.arange(_WAVES) + spectrum) / _WAVES) ** -2 - 1), _FINEST) / distance_m
        waves = wavenumbers * np.exp(1j * math.tau * direction)
        if area.period:
            waves = nearest_on_lattice(waves, 2j * math.tau / math.sqrt(3) / area.period.conjugate())
        self._origin = sites[0]  # single precision is then enough, also for coordinates such as UTM's
        self._east = waves.real.astype(np.float32)
        self._north = waves.imag.astype(np.float32)
        self._phases = (math.tau * phase).astype(np.float32)

    def at(self, places: Places) -> Floats:
        """[place, site]"""
        near = (places - self._origin).astype(np.complex64)[:, None, None]
        phases = near.real * self._east
        phases += near.imag * self._north
        phases += self._phases
        return np.asarray(np.einsum("psw->ps", np.cos(phases, out=phases)) * math.sqrt(2 / _WAVES), np.float64)
