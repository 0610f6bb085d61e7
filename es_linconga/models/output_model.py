"""What every model of one output offers."""

from abc import ABC, abstractmethod
from copy import copy
from functools import cached_property
from typing import Self

from torch import Tensor

from es_linconga.models.gp.tuning_gp import TuningGP
from es_linconga.models.gp.warps import IDENTITY
from es_linconga.models.limits import Limits
from es_linconga.models.measurements import Measurements
from es_linconga.models.posterior import Posterior
from es_linconga.space.space import ROUNDING, distance_to


class OutputModel(ABC):
    """The answers use its `posterior`. The search uses a cheaper fit: one GP, at the mode.

    Attributes:
        gp: That fit, which has a scale of its own.
        warp: From the measurements' values to that scale.
        limits: The output's limits, on the GP's scale.
        limits_in_units: The same, for the values of the posterior.
        measurements: What it was fitted to.
        is_exact: Which of those the fit takes to have no noise.
        is_within: Which of those are within the limits.
        is_worth_repeating: Whether measuring a point again could tell something new.
        chance_of_failing: How often a point within the limits fails all the same.
    """

    gp: TuningGP
    warp = IDENTITY
    limits: Limits
    limits_in_units: Limits
    measurements: Measurements
    is_exact: Tensor
    is_within: Tensor
    is_worth_repeating = False
    chance_of_failing = 0.0
    _anchor: Tensor | None = None

    @abstractmethod
    def _infer(self) -> Posterior: ...

    def to_units(self, values: Tensor) -> Tensor:
        """From the GP's scale to the output's."""
        return self.warp.inverse(values)

    @cached_property
    def posterior(self) -> Posterior:
        """It follows from the measurements alone, and from no seed."""
        return self._infer()

    @property
    def without_offsets(self) -> "OutputModel":
        """The model of the values less the offsets of their blocks."""
        return self

    @property
    def without_outliers(self) -> "OutputModel":
        """The model of the values without the few that are far too high, as after a bad run."""
        return self

    @property
    def noise_variance(self) -> float:
        """That of a new measurement, on the GP's scale."""
        return self.gp.next_noise

    def reliability(self, points: Tensor) -> Tensor:
        """The `n` chances that `n x d` points pass, if their values are within the limits."""
        return points.new_ones(len(points))

    def information(self, points: Tensor, gain: Tensor) -> Tensor:
        """What measuring `n x d` points tells, if the GP's values there would tell `gain`."""
        return gain

    def expecting(self, points: Tensor) -> Self:
        """The fit once `p x d` points have turned out as it expects."""
        other = copy(self)
        other.gp = self.gp.expecting(points)
        return other

    def relative_to(self, anchor: Tensor) -> Self:
        """The fit, whose `marginals` are as uncertain as the differences from one point's value."""
        other = copy(self)
        other._anchor = anchor
        return other

    def joint(self, X: Tensor, *, noisy: bool = False) -> tuple[Tensor, Tensor]:
        """The fit's `1 x n` mean and `1 x n x n` covariance at `n x d` points."""
        mean, covariance = self.gp.joint(X, noisy=noisy)
        return mean[None], covariance[None]

    def marginals(self, X: Tensor) -> tuple[Tensor, Tensor]:
        """The fit's `n` means and standard deviations at `n x d` points."""
        anchor = self._anchor
        mean, variance = self.gp.marginals(X) if anchor is None else self.gp.contrasts(X, anchor)
        return mean, variance.clamp_min(1e-14).sqrt()

    def settled_marginals(self, points: Tensor) -> tuple[Tensor, Tensor]:
        """The same, but on the right side of the limits wherever an exact value shows which."""
        mean, deviation = self.marginals(points)
        if not self.limits.are_set:
            return mean, deviation
        passes, fails = (
            distance_to(points, self.measurements.points[self.is_exact & own]) <= ROUNDING
            for own in (self.is_within, ~self.is_within)
        )
        excess = self.limits.excess(mean).abs().clamp_min(1e-6)
        settled = self.limits.at_excess(excess.where(fails, -excess), near=mean)
        return settled.where(passes | fails, mean), deviation.masked_fill(passes | fails, 1e-9)
