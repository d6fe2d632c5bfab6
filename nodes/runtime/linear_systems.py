"""Small linear systems A x = b in compiled code, by Gaussian elimination with no exchange of rows.

`numpy.linalg.solve` would allocate, and would not let a caller see or change the pivots. Both solvers work in place:
`vector` comes as b and leaves as x, and `matrix` is spoilt. A is the first len(vector) rows and columns of `matrix`.
"""

from nodes.runtime.compiled import compiled_step
from protocols.arrays import Floats


@compiled_step
def solve_symmetric(matrix: Floats, vector: Floats, least_pivots: Floats | None) -> None:
    """Solve a positive definite system, of which only the upper half is read. Zeros in it save time.

    Each pivot counts by its magnitude, and as at least `least_pivots[row]` if those are given. That changes nothing
    where the pivots are large enough. Elsewhere it adds to the diagonal of A what makes it positive definite, so a
    Newton step still goes the right way. An unknown whose pivot is 0 comes out as 0.
    """
    size = len(vector)
    for i in range(size):
        pivot = abs(matrix[i, i])
        if least_pivots is not None:
            pivot = max(pivot, least_pivots[i])
        inverse_pivot = 1 / pivot if pivot > 0 else 0.0
        matrix[i, i] = inverse_pivot
        for row in range(i + 1, size):
            factor = matrix[i, row] * inverse_pivot
            if factor != 0:
                _subtract(matrix[row, row:size], factor, matrix[i, row:size])
                vector[row] -= factor * vector[i]
    _substitute_back(matrix, vector)


@compiled_step
def solve_with_positive_pivots(matrix: Floats, vector: Floats, least_pivot: float) -> bool:
    """Solve a system that need not be symmetric. False, with no solution, if a pivot is not above `least_pivot`.

    In power control A is I - F, with no negative entry in F. The pivots are then positive just if positive powers
    solve the system.
    """
    size = len(vector)
    for i in range(size):
        if not matrix[i, i] > least_pivot:
            return False
        inverse_pivot = 1 / matrix[i, i]
        matrix[i, i] = inverse_pivot
        for row in range(i + 1, size):
            factor = matrix[row, i] * inverse_pivot
            _subtract(matrix[row, i + 1 : size], factor, matrix[i, i + 1 : size])
            vector[row] -= factor * vector[i]
    _substitute_back(matrix, vector)
    return True


@compiled_step
def _subtract(target: Floats, factor: float, source: Floats) -> None:
    for column in range(len(target)):
        target[column] -= factor * source[column]


@compiled_step
def _substitute_back(matrix: Floats, vector: Floats) -> None:
    """Solve an upper triangular system whose diagonal is stored inverted."""
    size = len(vector)
    for i in range(size - 1, -1, -1):
        rest = vector[i]
        for column in range(i + 1, size):
            rest -= matrix[i, column] * vector[column]
        vector[i] = rest * matrix[i, i]
