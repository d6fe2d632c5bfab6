"""Where a network's users may be: a plane that wraps around, or the inside of a convex outline.

A place is a complex number, east + j north, in metres.
"""

import math
from dataclasses import dataclass

import numpy as np
from numpy.typing import NDArray

from protocols.arrays import Flags, Floats
from scenarios.errors import InputError

Places = NDArray[np.complex128]

SIXTH_TURN = complex(0.5, math.sqrt(3) / 2)
_MOST_REDRAWS = 1000


def as_places(points_m: Floats) -> Places:
    """From [..., xy]."""
    return np.asarray(points_m[..., 0] + 1j * points_m[..., 1])


def as_xy(places: Places) -> Floats:
    """[..., xy]"""
    return np.stack([places.real, places.imag], axis=-1)


def nearest_on_lattice(places: Places, step: complex) -> Places:
    """The nearest point of the hexagonal lattice `step (a + b SIXTH_TURN)`, which is two rectangular ones."""
    scaled = places / step
    x = scaled.real
    y = scaled.imag / math.sqrt(3)
    even_x = np.rint(x)
    even_y = np.rint(y)
    odd_x = np.floor(x) + 0.5
    odd_y = np.floor(y) + 0.5
    is_even = (x - even_x) ** 2 + 3 * (y - even_y) ** 2 <= (x - odd_x) ** 2 + 3 * (y - odd_y) ** 2
    return np.asarray(step * (np.where(is_even, even_x, odd_x) + 1j * math.sqrt(3) * np.where(is_even, even_y, odd_y)))


@dataclass(frozen=True)
class Area:
    """The sites and the ground around them.

    Attributes:
        sites: [site]
        keep_out_m: Generated users stay this far from each site.
        outlines: [outline, corner], anticlockwise: each site's hexagon under wrap-around, and else the one border.
        period: Under wrap-around, the shift from the sites to their next copy; else 0.
        site_distance_m: Under wrap-around, between neighbouring sites.
    """

    sites: Places
    keep_out_m: float
    outlines: Places
    period: complex = 0
    site_distance_m: float = 0.0

    @property
    def bounds(self) -> tuple[complex, complex]:
        """The south-western and north-eastern corners of a box around it."""
        x_m = self.outlines.real
        y_m = self.outlines.imag
        return complex(x_m.min(), y_m.min()), complex(x_m.max(), y_m.max())

    @property
    def radius_m(self) -> float:
        """From its middle to its farthest corner."""
        return float(np.abs(self.outlines - self.outlines.mean()).max())

    def wrapped(self, places: Places) -> Places:
        """The copy of each place that lies in one of the sites' hexagons."""
        if not self.period:
            return places
        return places - nearest_on_lattice(nearest_on_lattice(places, self.site_distance_m), self.period)

    def from_sites(self, places: Places) -> Places:
        """[..., site] The way from the nearest copy of each site to each place."""
        offsets = places[..., None] - self.sites
        return offsets - nearest_on_lattice(offsets, self.period) if self.period else offsets

    def holds(self, places: Places) -> Flags:
        """Whether each place is within the outlines."""
        if self.period:
            return np.asarray(self.wrapped(places) == places)
        return np.asarray((self.inside_walls_m(places) >= 0).all(axis=-1))

    @property
    def wall_normals(self) -> Places:
        """[wall] Of unit length, pointing in."""
        edges = np.roll(self.outlines[0], -1) - self.outlines[0]
        return np.asarray(1j * edges / np.abs(edges))

    def inside_walls_m(self, places: Places) -> Floats:
        """[..., wall] The distance from each wall; negative beyond it."""
        return np.asarray(((places[..., None] - self.outlines[0]) * self.wall_normals.conj()).real)

    def uniform_places(self, chance: np.random.Generator, count: int) -> Places:
        """Uniform where users may be."""
        places = np.empty(count, np.complex128)
        missing = np.arange(count)
        low, high = self.bounds
        for _ in range(_MOST_REDRAWS):
            a, b = chance.random((2, len(missing)))
            if self.period:
                drawn = self.wrapped(self.period * (a + b * SIXTH_TURN))
            else:
                drawn = low + a * (high - low).real + 1j * b * (high - low).imag
            places[missing] = drawn
            is_too_near = np.abs(self.from_sites(drawn)).min(axis=1) < self.keep_out_m
            missing = missing[is_too_near if self.period else is_too_near | ~self.holds(drawn)]
            if not len(missing):
                return places
        raise InputError(
            f"channel.min_distance_m is {self.keep_out_m:g}, which leaves the users no room between the sites; "
            "lower it, or enlarge the area"
        )
