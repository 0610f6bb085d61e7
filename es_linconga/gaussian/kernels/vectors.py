"""Products of padded vectors, for kernels. BLAS would bring its own threads."""

from numpy import ndarray

from es_linconga.gaussian.kernels.runtime import helper

TILE = 4  # `project` takes this many vectors at a time


@helper
def project(normals: ndarray, vectors: ndarray, count: int, out: ndarray) -> None:
    """`out = vectors @ normals.T` for the first `count` vectors, rounded up to a whole tile.

    A tile of four vectors and four normals keeps its sixteen sums in registers.
    """
    for m in range(0, normals.shape[0], TILE):
        for c in range(0, count, TILE):
            a0 = a1 = a2 = a3 = b0 = b1 = b2 = b3 = 0.0
            c0 = c1 = c2 = c3 = d0 = d1 = d2 = d3 = 0.0
            for k in range(normals.shape[1]):
                n0, n1, n2, n3 = (
                    normals[m, k],
                    normals[m + 1, k],
                    normals[m + 2, k],
                    normals[m + 3, k],
                )
                x = vectors[c, k]
                a0, a1, a2, a3 = a0 + x * n0, a1 + x * n1, a2 + x * n2, a3 + x * n3
                x = vectors[c + 1, k]
                b0, b1, b2, b3 = b0 + x * n0, b1 + x * n1, b2 + x * n2, b3 + x * n3
                x = vectors[c + 2, k]
                c0, c1, c2, c3 = c0 + x * n0, c1 + x * n1, c2 + x * n2, c3 + x * n3
                x = vectors[c + 3, k]
                d0, d1, d2, d3 = d0 + x * n0, d1 + x * n1, d2 + x * n2, d3 + x * n3
            store(out[c], m, a0, a1, a2, a3)
            store(out[c + 1], m, b0, b1, b2, b3)
            store(out[c + 2], m, c0, c1, c2, c3)
            store(out[c + 3], m, d0, d1, d2, d3)


@helper
def store(row: ndarray, start: int, x0: float, x1: float, x2: float, x3: float) -> None:
    """Put four numbers in a row, from `start` on."""
    row[start] = x0
    row[start + 1] = x1
    row[start + 2] = x2
    row[start + 3] = x3


@helper
def combine(
    out: ndarray, weight: float, first: ndarray, other_weight: float, second: ndarray
) -> None:
    """`out = weight * first + other_weight * second`, over the shorter of `out` and `first`."""
    for k in range(min(len(out), len(first))):
        out[k] = weight * first[k] + other_weight * second[k]


@helper
def add_scaled(out: ndarray, weight: float, vector: ndarray) -> None:
    """`out += weight * vector`, over the length of `out`."""
    for k in range(len(out)):
        out[k] += weight * vector[k]


@helper
def copy(out: ndarray, vector: ndarray) -> None:
    """`out = vector`, over the shorter of the two."""
    for k in range(min(len(out), len(vector))):
        out[k] = vector[k]


@helper
def depth(p: ndarray, offsets: ndarray, shift_per_slack: ndarray) -> float:
    """How far the shift could fall before the point with projections `p` is outside."""
    least = 1e300
    for m in range(len(p)):
        least = min(least, (p[m] + offsets[m]) * shift_per_slack[m])
    return least
