"""What is known of one output: as it was measured, and as a GP observes it.

Shapes: n observations of a function's values f at u points of d coordinates.
"""

import math
from typing import NamedTuple

import torch
from torch import Tensor

from es_linconga._core.arrays import distinct
from es_linconga.gaussian.sampling import sample_truncated
from es_linconga.models.gp.warps import Warp
from es_linconga.models.noise import Noise

_MAX_STATED_VARIANCE = 1e8  # in standardised units, where this already says nothing
_CLUSTER = 0.1  # of a range. Trials that are closer than this count as one place


class Observations(NamedTuple):
    """`lower <= weights @ f + noise <= upper`, on the GP's scale.

    A number is the case of one point and equal ends. A verdict or a censored value has an open end,
    and a comparison has weights of 1 and -1.
    """

    X: Tensor  # u x d
    lower: Tensor  # n
    upper: Tensor  # n
    noise: Noise
    weights: Tensor | None = None  # n x u. By default each observation has a point to itself
    prior_mean: float | None = None  # of f. It is inferred, unless it is given here

    @classmethod
    def of(cls, X: Tensor, y: Tensor, stated_variance: Tensor | None = None) -> "Observations":
        """`n` numbers, whose stated variances are NaN where there is none."""
        stated = torch.full_like(y, math.nan) if stated_variance is None else stated_variance
        return cls(X, y, y, Noise.of(stated))

    @property
    def y(self) -> Tensor:
        """The `n` values, if all the observations are numbers."""
        return self.lower

    def with_values(self, y: Tensor) -> "Observations":
        return self._replace(lower=y, upper=y)

    def observe(self, f: Tensor) -> Tensor:
        """`(b) x n`: what is observed of `(b) x u` values, but for the noise."""
        return f if self.weights is None else f @ self.weights.T

    def select(self, index: Tensor) -> "Observations":
        kept = (self.lower[index], self.upper[index], self.noise.select(index))
        if self.weights is None:
            return Observations(self.X[index], *kept, None, self.prior_mean)
        return Observations(self.X, *kept, self.weights[index], self.prior_mean)

    def completed(self, mean: Tensor, covariance: Tensor, count: int) -> list["Observations"]:
        """Draws of the numbers behind the observations, whose prior has these `n` moments.

        The numbers that were observed condition the others in closed form, and the engine draws
        those between their ends.
        """
        if (is_known := self.lower == self.upper).all():
            return [self] * count
        cross = covariance[is_known][:, ~is_known]
        gain = torch.linalg.solve(covariance[is_known][:, is_known], cross).T
        rest = covariance[~is_known][:, ~is_known] - gain @ cross
        draws = sample_truncated(
            count,
            mean[~is_known] + gain @ (self.lower - mean)[is_known],
            (rest + rest.T) / 2,
            lower=self.lower[~is_known],
            upper=self.upper[~is_known],
            seed=0,
            progress=False,
        )
        return [self.with_values(self.lower.masked_scatter(~is_known, one)) for one in draws]


class Measurements(NamedTuple):
    """n values of one output, in its own units."""

    points: Tensor  # n x d
    values: Tensor  # n, all finite
    stderr: Tensor  # n, and NaN where none was stated
    is_forecast: Tensor  # n: the value stands in for that of a trial which stopped early

    def select(self, index: Tensor | slice) -> "Measurements":
        return Measurements(*(column[index] for column in self))

    def observed(self, warp: Warp) -> Observations:
        stated = warp.variance(self.values, self.stderr).clamp_max(_MAX_STATED_VARIANCE)
        return Observations.of(self.points, warp.forward(self.values), stated)

    @property
    def measured_stderr(self) -> Tensor:
        """A forecast's error says nothing of how precise a measurement is, so it is NaN here."""
        return self.stderr.masked_fill(self.is_forecast, math.nan)

    @property
    def has_contrast(self) -> bool:
        """Whether some values differ. Until then, a model could only guess."""
        return len(self.values.unique()) > 1

    @property
    def shares(self) -> Tensor:
        """`n` weights, which add up to about 1 in each cluster of points."""
        return 1 / (torch.cdist(self.points, self.points, p=torch.inf) < _CLUSTER).double().sum(1)

    @property
    def num_lowest(self) -> int:
        """How many places share the lowest value, as an error of 0 is. A converged search has 1."""
        lowest = self.values.min()
        is_lowest = (self.values <= lowest + 1e-12 * lowest.abs()) & ~self.is_forecast
        return round(float(self.select(is_lowest).shares.sum()))

    def repeats(self) -> tuple[bool, bool]:
        """Whether some point has been measured twice, and whether some point's values differ."""
        points, values, _, _ = self.select(~self.is_forecast)
        count = len(distinct(points))
        return count < len(points), count < len(distinct(torch.column_stack([points, values])))
