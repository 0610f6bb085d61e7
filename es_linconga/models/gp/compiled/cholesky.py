"""Factoring and solving, in tiles of four rows by four. LAPACK would bring its own threads."""

import math

from numpy import ndarray, uint64

from es_linconga.gaussian.kernels.runtime import helper
from es_linconga.gaussian.kernels.vectors import TILE, store


@helper
def multiply(matrix: ndarray, i: int, j: int, start: int, stop: int, tile: ndarray) -> None:
    """Put in `tile` the products of four rows from i with four from j, over some columns."""
    a0 = a1 = a2 = a3 = b0 = b1 = b2 = b3 = 0.0
    c0 = c1 = c2 = c3 = d0 = d1 = d2 = d3 = 0.0
    # A signed index might count from the end, and the test for that would stop vectorisation.
    for k in range(uint64(start), uint64(stop)):
        y0, y1, y2, y3 = matrix[j, k], matrix[j + 1, k], matrix[j + 2, k], matrix[j + 3, k]
        x = matrix[i, k]
        a0, a1, a2, a3 = a0 + x * y0, a1 + x * y1, a2 + x * y2, a3 + x * y3
        x = matrix[i + 1, k]
        b0, b1, b2, b3 = b0 + x * y0, b1 + x * y1, b2 + x * y2, b3 + x * y3
        x = matrix[i + 2, k]
        c0, c1, c2, c3 = c0 + x * y0, c1 + x * y1, c2 + x * y2, c3 + x * y3
        x = matrix[i + 3, k]
        d0, d1, d2, d3 = d0 + x * y0, d1 + x * y1, d2 + x * y2, d3 + x * y3
    store(tile[0], 0, a0, a1, a2, a3)
    store(tile[1], 0, b0, b1, b2, b3)
    store(tile[2], 0, c0, c1, c2, c3)
    store(tile[3], 0, d0, d1, d2, d3)


@helper
def factor_and_solve(matrix: ndarray, num_rows: int, tile: ndarray) -> bool:
    """Replace a covariance's lower triangle by its Cholesky factor L. False if there is none.

    The covariance is the top `n x n` of the matrix. Each row r below it, up to `num_rows`, becomes
    `L^-1 r`. After one tile of any rows, those must be the rows of the identity.
    """
    size = matrix.shape[1]
    for j in range(0, size, TILE):
        for i in range(j, min(num_rows, size + 2 * TILE + j), TILE):
            multiply(matrix, i, j, max(i - size - TILE, 0), j, tile)
            if i == j and not _factor_tile(matrix, j, tile):
                return False
            if i != j:
                _solve_tile(matrix, i, j, tile)
    return True


@helper
def _factor_tile(matrix: ndarray, j: int, tile: ndarray) -> bool:
    for a in range(TILE):
        for b in range(a + 1):
            rest = matrix[j + a, j + b] - tile[a, b]
            for c in range(b):
                rest -= matrix[j + a, j + c] * matrix[j + b, j + c]
            if a == b and rest <= 0:
                return False
            matrix[j + a, j + b] = math.sqrt(rest) if a == b else rest / matrix[j + b, j + b]
    return True


@helper
def _solve_tile(matrix: ndarray, i: int, j: int, tile: ndarray) -> None:
    l0, l1, l2, l3 = matrix[j, j:], matrix[j + 1, j:], matrix[j + 2, j:], matrix[j + 3, j:]
    r0, r1, r2, r3 = 1 / l0[0], 1 / l1[1], 1 / l2[2], 1 / l3[3]
    for a in range(TILE):
        row = matrix[i + a, j:]
        x0 = (row[0] - tile[a, 0]) * r0
        x1 = (row[1] - tile[a, 1] - x0 * l1[0]) * r1
        x2 = (row[2] - tile[a, 2] - x0 * l2[0] - x1 * l2[1]) * r2
        x3 = (row[3] - tile[a, 3] - x0 * l3[0] - x1 * l3[1] - x2 * l3[2]) * r3
        store(row, 0, x0, x1, x2, x3)
