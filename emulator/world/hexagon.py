"""The hexagonal cell. Its centre is the origin, and two of its corners lie on the x axis."""

import math

import numpy as np

from protocols.arrays import Floats
from scenarios.cell_section import CellSettings
from scenarios.errors import InputError

_ANGLES = np.arange(6) * math.pi / 3
CORNERS = np.stack([np.cos(_ANGLES), np.sin(_ANGLES)], axis=1)  # of the hexagon of radius 1
_EDGE_NORMALS = (CORNERS[:3] + CORNERS[1:4]) / 1.5


def rrh_positions_m(cell: CellSettings) -> Floats:
    """[rrh, xy] As listed, or the paper's: one at the centre, the rest evenly on a ring at 2/3 of the radius."""
    if cell.rrh_positions_m is not None:
        if "rrhs" in cell.model_fields_set and cell.rrhs != len(cell.rrh_positions_m):
            raise InputError(
                f"cell.rrhs is {cell.rrhs}, but cell.rrh_positions_m lists {len(cell.rrh_positions_m)}; "
                "make them agree, or leave one out"
            )
        return np.array(cell.rrh_positions_m, np.float64)
    angles = np.linspace(0, math.tau, cell.rrhs - 1, endpoint=False)
    ring = 2 / 3 * cell.radius_m * np.stack([np.cos(angles), np.sin(angles)], axis=1)
    return np.concatenate([np.zeros((1, 2)), ring])


def uniform_points_m(generator: np.random.Generator, count: int, radius_m: float) -> Floats:
    """[count, xy] Uniform in the hexagon, which is three rhombi."""
    draws = generator.random((count, 3))
    corner = 2 * (3 * draws[:, 0]).astype(int)
    points: Floats = draws[:, 1:2] * CORNERS[corner] + draws[:, 2:3] * CORNERS[(corner + 2) % 6]
    return radius_m * points


def enclosing_radius_m(points_m: Floats) -> float:
    """The radius of the smallest cell that holds the points [..., xy]."""
    return float(np.abs(points_m @ _EDGE_NORMALS.T).max())
