"""What a GP observes of one output.

Shapes: u noisy readings of a function f, at points of d coordinates, and n observations of those.
"""

import math
from typing import NamedTuple

import torch
from torch import Tensor

from es_linconga.gaussian.sampling import sample_truncated
from es_linconga.models.noise import Noise


class Observations(NamedTuple):
    """`lower <= A (f + noise) <= upper`, on the GP's scale.

    A row of A picks one reading, or takes the difference of two. A number has equal ends, a verdict
    or a censored value has an open end, and a comparison is a difference with an open end.
    """

    X: Tensor  # u x d
    lower: Tensor  # n
    upper: Tensor  # n
    noise: Noise  # of the readings
    # n x 2: each row's reading, and the one that is taken from it or -1. By default A is I.
    pairs: Tensor | None = None
    prior_mean: float | None = None  # of f. It is inferred, unless it is given here
    blur: Tensor | None = None  # n more variances, of numbers that stand in for inequalities

    @classmethod
    def of(cls, X: Tensor, y: Tensor, stated_variance: Tensor | None = None) -> "Observations":
        """`n` numbers, whose stated variances are NaN where there is none."""
        stated = torch.full_like(y, math.nan) if stated_variance is None else stated_variance
        return cls(X, y, y, Noise.of(stated))

    @property
    def y(self) -> Tensor:
        """The `n` values, if all the observations are numbers."""
        return self.lower

    @property
    def is_number(self) -> Tensor:
        return self.lower == self.upper

    def with_values(self, y: Tensor) -> "Observations":
        return self._replace(lower=y, upper=y)

    def observe(self, readings: Tensor) -> Tensor:
        """`(b) x n`: A times `(b) x u` readings."""
        if self.pairs is None:
            return readings
        first, second = self.pairs.T
        return readings[..., first] - readings[..., second] * (second >= 0)

    def spread(self, weights: Tensor) -> Tensor:
        """`(b) x u`: the transpose of A times `(b) x n` weights."""
        if self.pairs is None:
            return weights
        first, second = self.pairs.T
        total = weights.new_zeros(*weights.shape[:-1], len(self.X)).index_add_(-1, first, weights)
        return total.index_add_(-1, second.clamp_min(0), -weights * (second >= 0))

    def select(self, rows: Tensor) -> "Observations":
        """Some of the observations, with only the readings that they need."""
        readings, pairs = (rows, None) if self.pairs is None else renumbered(self.pairs[rows])
        blur = None if self.blur is None else self.blur[rows]
        kept = (self.lower[rows], self.upper[rows], self.noise.select(readings))
        return Observations(self.X[readings], *kept, pairs, self.prior_mean, blur)

    def extended(self, X: Tensor, y: Tensor, variance: float) -> "Observations":
        """With `p` more numbers at `p x d` points, whose noise has this variance."""
        pairs, blur = self.pairs, self.blur
        if pairs is not None:
            added = len(self.X) + torch.arange(len(X))
            pairs = torch.cat([pairs, torch.stack([added, torch.full_like(added, -1)], 1)])
        return self._replace(
            X=torch.cat([self.X, X]),
            lower=torch.cat([self.lower, y]),
            upper=torch.cat([self.upper, y]),
            noise=self.noise.extended(torch.full_like(y, variance)),
            pairs=pairs,
            blur=None if blur is None else torch.cat([blur, torch.zeros_like(y)]),
        )

    def given_the_numbers(self, mean: Tensor, covariance: Tensor) -> tuple[Tensor, Tensor]:
        """From the prior moments of all `n` observations, those of the inequalities alone."""
        is_known = self.is_number
        cross = covariance[is_known][:, ~is_known]
        gain = torch.linalg.solve(covariance[is_known][:, is_known], cross).T
        rest = covariance[~is_known][:, ~is_known] - gain @ cross
        return mean[~is_known] + gain @ (self.lower - mean)[is_known], (rest + rest.T) / 2

    def completed(self, mean: Tensor, covariance: Tensor, count: int, seed: int = 0) -> Tensor:
        """`count x n` draws of the numbers behind the observations, whose prior has these moments.

        The numbers that were observed condition the others in closed form, and the engine draws
        those between their ends.
        """
        values, is_open = self.lower.repeat(count, 1), ~self.is_number
        if is_open.any():
            values[:, is_open] = sample_truncated(
                count,
                *self.given_the_numbers(mean, covariance),
                lower=self.lower[is_open],
                upper=self.upper[is_open],
                seed=seed,
                progress=False,
            )
        return values


def renumbered(pairs: Tensor) -> tuple[Tensor, Tensor]:
    """The positions that `n x 2` pairs name, and the pairs as positions among those. -1 stays."""
    used = pairs[pairs >= 0].unique()
    return used, torch.searchsorted(used, pairs.contiguous()).where(pairs >= 0, -1)
