"""The measurements of one output, and what every model of them offers."""

import math
from abc import ABC, abstractmethod
from copy import copy
from functools import cached_property
from typing import NamedTuple, Self

import torch
from torch import Tensor

from es_linconga._core.arrays import distinct
from es_linconga.models.gp.posterior import TuningGP
from es_linconga.models.limits import Limits
from es_linconga.space.space import ROUNDING, distance_to

NUM_MEMBERS = 32  # fewer miss a rare explanation of the data, and more cost time
_TIE = 1e-9  # of the values' range


class Measurements(NamedTuple):
    """n values of one output, in its own units."""

    points: Tensor  # n x d
    values: Tensor  # n, all finite
    stderr: Tensor  # n, and NaN where none was stated
    is_forecast: Tensor  # n: the value stands in for that of a trial which stopped early

    def select(self, index: Tensor) -> "Measurements":
        return Measurements(*(column[index] for column in self))

    @property
    def has_contrast(self) -> bool:
        """Whether some values differ. Until then, a model could only guess."""
        return len(self.values.unique()) > 1

    @property
    def floor(self) -> float:
        """The lowest value, if different points share it, as they do an error of 0. Else -inf."""
        lowest, highest = self.values.aminmax()
        is_lowest = self.values <= lowest + _TIE * highest - _TIE * lowest
        return float(lowest) if len(distinct(self.points[is_lowest])) > 1 else -math.inf

    def repeats(self) -> tuple[bool, bool]:
        """Whether some point has been measured twice, and whether some point's values differ."""
        points, values, _, _ = self.select(~self.is_forecast)
        count = len(distinct(points))
        return count < len(points), count < len(distinct(torch.column_stack([points, values])))


class OutputModel(ABC):
    """A GP of one output, on a scale of its own.

    Attributes:
        gp: The GP.
        limits: The output's limits, on the GP's scale.
        measurements: What it was fitted to.
        is_exact: Which of those have no noise.
        is_within: Which of those are within the limits.
        is_worth_repeating: Whether measuring a point again could tell something new.
        chance_of_failing: How often a point within the limits fails all the same.
    """

    gp: TuningGP
    limits: Limits
    measurements: Measurements
    is_exact: Tensor
    is_within: Tensor
    is_worth_repeating = False
    chance_of_failing = 0.0

    @abstractmethod
    def _draw(self, count: int) -> list[TuningGP]:
        """`count` equally likely GPs, which differ in their hyperparameters."""

    @cached_property
    def members(self) -> list[Self]:
        """Equally likely models. They follow from the measurements alone, and from no seed."""
        return [self.with_gp(gp) for gp in self._draw(NUM_MEMBERS)]

    def mixture(self, points: Tensor) -> tuple[Tensor, Tensor]:
        """The `n` means and `n x n` covariance at `n x d` points, over all the members."""
        joints = [member.gp.joint(points) for member in self.members]
        means, covariances = map(torch.stack, zip(*joints, strict=True))
        return means.mean(0), covariances.mean(0) + means.T.cov(correction=0)

    def information(self, points: Tensor, gain: Tensor) -> Tensor:
        """What measuring `n x d` points tells, if the GP's values there would tell `gain`."""
        return gain

    def with_gp(self, gp: TuningGP) -> Self:
        other = copy(self)
        other.gp = gp
        return other

    def joint(self, X: Tensor, *, noisy: bool = False) -> tuple[Tensor, Tensor]:
        """The `1 x n` mean and `1 x n x n` covariance at `n x d` points."""
        mean, covariance = self.gp.joint(X, noisy=noisy)
        return mean[None], covariance[None]

    def marginals(self, X: Tensor) -> tuple[Tensor, Tensor]:
        """The `n` means and standard deviations at `n x d` points."""
        mean, variance = self.gp.marginals(X)
        return mean, variance.clamp_min(1e-14).sqrt()

    def verdicts(self, points: Tensor) -> tuple[Tensor, Tensor]:
        """Which of `n x d` points an exact value shows to be within the limits, and which not."""
        measured = self.measurements.points
        passes = distance_to(points, measured[self.is_exact & self.is_within]) <= ROUNDING
        fails = distance_to(points, measured[self.is_exact & ~self.is_within]) <= ROUNDING
        return passes & ~fails, fails

    def settled(self, points: Tensor, draws: Tensor) -> Tensor:
        """`N x n` draws at `n x d` points, moved to the side of the limits that is known."""
        passes, fails = self.verdicts(points)
        low, high = self.limits
        draws = torch.where(passes, draws.clamp(low, high), draws)
        return draws.masked_fill(fails, high + 1 if high < torch.inf else low - 1)
