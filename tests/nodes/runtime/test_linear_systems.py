"""The solvers against NumPy."""

import numpy as np
import pytest

from nodes.runtime.compiled import compiled
from nodes.runtime.linear_systems import solve_symmetric, solve_with_positive_pivots


@compiled
def symmetric_solution(matrix, vector, least_pivots):
    """Only compiled code may call the solvers."""
    solve_symmetric(matrix, vector, least_pivots)
    return vector


@compiled
def has_positive_pivots(matrix, vector):
    return solve_with_positive_pivots(matrix, vector, 0.0)


def in_a_larger_array(matrix):
    """Whatever a solver reads beyond the matrix spoils its answer."""
    return np.pad(matrix, (0, 2), constant_values=np.nan)


@pytest.mark.parametrize("size", [1, 2, 5, 40])
@pytest.mark.parametrize("density", [0.1, 1.0])
def test_a_positive_definite_system_is_solved_from_its_upper_half(size, density):
    rng = np.random.default_rng(size)
    root = rng.normal(size=(size, size)) * (rng.random((size, size)) < density)
    matrix = root @ root.T + 0.1 * np.eye(size)
    vector = rng.normal(size=size)
    upper_half = np.where(np.tri(size, k=-1), np.nan, matrix)
    found = symmetric_solution(in_a_larger_array(upper_half), vector.copy(), None)
    assert found == pytest.approx(np.linalg.solve(matrix, vector), rel=1e-9)


def test_an_unknown_with_no_equation_comes_out_as_zero():
    matrix = np.array([[2.0, 0, 1], [0, 0, 0], [1, 0, 3]])
    vector = np.array([1.0, 0, 2])
    assert symmetric_solution(matrix.copy(), vector.copy(), None) == pytest.approx(np.linalg.pinv(matrix) @ vector)


def test_raised_pivots_add_to_the_diagonal_what_makes_the_matrix_positive_definite():
    rng = np.random.default_rng(0)
    for _ in range(20):
        half = rng.normal(size=(4, 4))
        matrix = half + half.T
        least_pivots = rng.uniform(0.5, 1, 4)
        inverse = np.array([symmetric_solution(matrix.copy(), unit, least_pivots) for unit in np.eye(4)])
        solved = np.linalg.inv(inverse)
        assert solved - np.diag(solved.diagonal()) == pytest.approx(matrix - np.diag(matrix.diagonal()), abs=1e-6)
        pivots = np.linalg.cholesky(solved).diagonal() ** 2
        assert (pivots >= least_pivots - 1e-6).all()


def test_power_control_is_solved_just_if_the_spectral_radius_is_below_one():
    rng = np.random.default_rng(0)
    for _ in range(100):
        size = rng.integers(1, 9)
        radius = rng.uniform(0.5, 1.5)
        coupling = rng.exponential(size=(size, size))
        coupling *= radius / np.abs(np.linalg.eigvals(coupling)).max()
        matrix = np.eye(size) - coupling
        floors = rng.exponential(size=size)
        powers = floors.copy()
        assert has_positive_pivots(in_a_larger_array(matrix), powers) == (radius < 1)
        if radius < 1:
            assert powers == pytest.approx(np.linalg.solve(matrix, floors), rel=1e-9)
