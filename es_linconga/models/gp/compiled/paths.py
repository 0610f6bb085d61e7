"""The kernel behind `Paths`, in its shapes."""

import math

from numpy import ndarray

from es_linconga.gaussian.kernels.runtime import kernel
from es_linconga.gaussian.kernels.vectors import add_scaled, copy
from es_linconga.models.gp.compiled.functions import add_pull, correlate_with, cosine, dot


@kernel
def evaluate(
    points: ndarray,
    coefficients: ndarray,
    waves: tuple[ndarray, ndarray, ndarray],
    updates: tuple[ndarray, ndarray],
    scratch: tuple[ndarray, ndarray, ndarray, ndarray],
    values: ndarray,
    gradients: ndarray,
) -> None:
    """For one member, fill `P x m` values. The points are `1 x m x e`, or each path's own.

    With the paths' own points, fill `P x m x e` `gradients` too, unless they have no rows.
    """
    frequencies, phases, amplitudes = waves  # e x F, F and P x F
    observed, weights = updates  # e x n and P x n
    turns, cosines, correlations, slopes = scratch
    paths_each = len(values) // len(points)
    for group in range(len(points)):
        for i in range(points.shape[1]):
            point = points[group, i]
            copy(turns, phases)
            for k in range(len(point)):
                add_scaled(turns, point[k], frequencies[k])
            for f in range(len(turns)):
                cosines[f] = cosine(turns[f])
            correlate_with(coefficients, point, observed, correlations, slopes)
            for path in range(group * paths_each, (group + 1) * paths_each):
                values[path, i] = dot(cosines, amplitudes[path]) + dot(correlations, weights[path])
            if not len(gradients):
                continue

            for f in range(len(turns)):
                cosines[f] = cosine(turns[f] + 0.25) * amplitudes[group, f]
            for k in range(len(point)):
                gradients[group, i, k] = 2 * math.pi * dot(cosines, frequencies[k])
            for j in range(len(slopes)):
                slopes[j] *= weights[group, j]
            add_pull(gradients[group, i], point, observed, slopes)
