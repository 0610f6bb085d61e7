"""The kernel behind the gradients of `TuningGP.marginals`.

Shapes: m points and n observations, each with e coordinates and t features of a trend.
"""

from numpy import ndarray

from es_linconga.gaussian.kernels.runtime import kernel
from es_linconga.gaussian.kernels.vectors import add_scaled
from es_linconga.models.gp.compiled.functions import add_pull, correlate_with, dot


@kernel
def linearise(
    coefficients: ndarray,
    signal: float,
    points: ndarray,
    observed: tuple[ndarray, ndarray],
    solved: tuple[ndarray, ndarray, ndarray],
    scratch: ndarray,
    values: ndarray,
    gradients: ndarray,
) -> None:
    """Fill `2 x m` `values` with what the data add to the prior's mean, and with the variances.

    Add their `2 x m x (e + t)` `gradients` by the `m x (e + t)` points. `observed` is `e x n` and
    `t x n`. `solved` has the covariance's factor, and the residuals times its inverse and times the
    covariance's. The `scratch` is `3 x n`.
    """
    coordinates, trend = observed
    factor, whitened, weights = solved
    size = len(coordinates)
    cross, slopes, by_squared = scratch[0], scratch[1], scratch[2]
    for i in range(len(points)):
        point, own_trend = points[i, :size], points[i, size:]
        correlate_with(coefficients, point, coordinates, cross, slopes)
        for j in range(len(cross)):
            cross[j] *= signal
        for k in range(len(trend)):
            add_scaled(cross, own_trend[k], trend[k])

        # Solve with the factor, and then with its transpose.
        for j in range(len(cross)):
            cross[j] = (cross[j] - dot(cross[:j], factor[j])) / factor[j, j]
        values[0, i] = dot(cross, whitened)
        values[1, i] = signal + dot(own_trend, own_trend) - dot(cross, cross)
        for j in range(len(cross) - 1, -1, -1):
            cross[j] /= factor[j, j]
            add_scaled(cross[:j], -cross[j], factor[j])

        for moment in range(2):
            by_cross, scale = (cross, -2.0) if moment else (weights, 1.0)
            for j in range(len(cross)):
                by_squared[j] = scale * signal * slopes[j] * by_cross[j]
            add_pull(gradients[moment, i], point, coordinates, by_squared)
            for k in range(len(trend)):
                by_prior = 2 * moment * own_trend[k]
                gradients[moment, i, size + k] += by_prior + scale * dot(by_cross, trend[k])
