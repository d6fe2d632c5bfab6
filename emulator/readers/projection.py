"""From longitude and latitude to metres, and back."""

from typing import NamedTuple

import numpy as np

from protocols.arrays import Floats


class Projection(NamedTuple):
    """The azimuthal equidistant projection of WGS 84 about a point: x runs east and y north."""

    longitude_deg: float
    latitude_deg: float

    def metres(self, longitude_deg: Floats, latitude_deg: Floats) -> tuple[Floats, Floats]:
        """x and y of the given points."""
        from pyproj import Geod

        from_east, from_north = (np.full(len(longitude_deg), degrees) for degrees in self)
        azimuth_deg, _, range_m = Geod(ellps="WGS84").inv(from_east, from_north, longitude_deg, latitude_deg)
        azimuth = np.radians(azimuth_deg)
        return range_m * np.sin(azimuth), range_m * np.cos(azimuth)

    def degrees(self, x_m: float, y_m: float) -> tuple[float, float]:
        """Longitude and latitude of a point."""
        from pyproj import Geod

        azimuth_deg = float(np.degrees(np.arctan2(x_m, y_m)))
        range_m = float(np.hypot(x_m, y_m))
        longitude_deg, latitude_deg, _ = Geod(ellps="WGS84").fwd(*self, azimuth_deg, range_m)
        return longitude_deg, latitude_deg


def middle_of(longitude_deg: Floats, latitude_deg: Floats) -> Projection:
    """The projection about the middle of the points' bounding box, which may straddle the date line."""
    east_deg = (longitude_deg - longitude_deg[0] + 180) % 360 - 180
    return Projection(
        float(longitude_deg[0] + (east_deg.min() + east_deg.max()) / 2),
        float(latitude_deg.min() + latitude_deg.max()) / 2,
    )
