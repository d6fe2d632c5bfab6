"""Movement in a network's area. Its walls, and the circles around its sites, turn users back as mirrors do.

Mirrors keep an even spread of users even, so a run samples the area as `coverage` does, however long it lasts.
"""

import cmath
import math
from collections.abc import Iterator
from typing import NamedTuple

import numpy as np

from emulator.world.area import Area
from emulator.world.mobility.motion import Waypoint, Waypoints

_GRAZING = 1e-9


class Leg(NamedTuple):
    """A turn, and then a stretch at constant speed."""

    turn_rad: float
    length_m: float
    duration_s: float


class _Way(NamedTuple):
    """How far the way ahead is known to be free, and the unit normal of the mirror that ends it, or 0."""

    free_m: float
    normal: complex


def roam(area: Area, place: complex, heading_rad: float, legs: Iterator[Leg]) -> Waypoints:
    """The waypoints of a user who follows `legs`. They are not wrapped, so the path is unbroken."""
    time_s = 0.0
    heading = cmath.rect(1, heading_rad)
    handedness = 1
    yield Waypoint(time_s, place.real, place.imag)
    for turn_rad, length_m, duration_s in legs:
        heading *= cmath.rect(1 / abs(heading), handedness * turn_rad)
        left_m = length_m
        end_s = time_s + duration_s
        while True:
            free_m, normal = _free_way(area, place, heading)
            if free_m >= left_m:
                break
            place += free_m * heading
            left_m -= free_m
            if normal:
                heading = -heading.conjugate() * normal**2
                handedness = -handedness
            if free_m:
                yield Waypoint(end_s - duration_s * left_m / length_m, place.real, place.imag)
        time_s = end_s
        place += left_m * heading
        yield Waypoint(time_s, place.real, place.imag)


def _free_way(area: Area, place: complex, heading: complex) -> _Way:
    """The way to the nearest mirror ahead."""
    here = np.array(place)
    ways = []
    if area.period:  # beyond this, another copy of a site may be the nearest
        ways.append(_Way(abs(area.period) / 2 - area.keep_out_m, 0j))
    else:
        for inside_m, normal in zip(area.inside_walls_m(here).tolist(), area.wall_normals.tolist(), strict=True):
            if (approach := -(heading * normal.conjugate()).real) > _GRAZING:
                ways.append(_Way(max(inside_m, 0) / approach, normal))
    sites = -area.from_sites(here) * heading.conjugate()  # real: ahead of the user; imaginary: to its left
    is_ahead = (sites.real > _GRAZING) & (np.abs(sites.imag) < area.keep_out_m)
    for site in sites[is_ahead & (np.abs(sites) > area.keep_out_m * (1 - _GRAZING))].tolist():
        free_m = max(site.real - math.sqrt(area.keep_out_m**2 - site.imag**2), 0)
        ways.append(_Way(free_m, (free_m - site) / abs(free_m - site) * heading))
    return min(ways, key=lambda way: way.free_m)
