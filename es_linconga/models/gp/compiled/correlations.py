"""The kernels behind `Kernel.between`, for m and n points of e coordinates."""

from numpy import ndarray

from es_linconga.gaussian.kernels.runtime import kernel
from es_linconga.models.gp.compiled.functions import add_pull, correlate_with


@kernel
def correlate_all(
    coefficients: ndarray, points: ndarray, others: ndarray, values: ndarray, slopes: ndarray
) -> None:
    """For `m x e` points and `e x n` others: `m x n` values, and their slopes.

    If `slopes` has only one row, it is scratch.
    """
    for i in range(len(points)):
        correlate_with(coefficients, points[i], others, values[i], slopes[i % len(slopes)])


@kernel
def pull_all(points: ndarray, others: ndarray, weights: ndarray, gradients: ndarray) -> None:
    """Add the `m x e` gradients of the squared distances, summed with `m x n` weights."""
    for i in range(len(points)):
        add_pull(gradients[i], points[i], others, weights[i])
