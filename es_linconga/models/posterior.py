"""The posterior of one output, which is behind every answer. docs/posterior.md states the model.

Shapes: B members with P paths each, so N paths in all, and S points of d coordinates.
"""

import math
from collections.abc import Callable
from itertools import groupby
from typing import NamedTuple

import torch
from torch import Generator, Tensor

from es_linconga._core.randomness import normal, stratified
from es_linconga.models.gp.paths import Paths
from es_linconga.models.gp.tuning_gp import TuningGP
from es_linconga.models.limits import Limits
from es_linconga.models.lookup import Lookup, keys_of

NUM_MEMBERS = 32  # fewer miss a rare explanation of the data, and more cost time
# Each path's prior deviation is multiplied by a log-normal scale, which makes the tails heavy. Its
# median is the one calibrated factor, which `python -m experiments.calibrate` sets.
SCALE = 0.9
_SCALE_DEVIATION = 0.3  # with less, the 99% bound is too small. With more, the 95% one is loose


class Member(NamedTuple):
    """One draw of the hyperparameters, of the warp, and of the numbers behind the observations."""

    gp: TuningGP
    to_units: Callable[[Tensor], Tensor]


class Exact(NamedTuple):
    """The values that were told at u distinct points."""

    points: Tensor  # u x d
    values: Tensor  # u
    is_exact: Tensor  # B x u: whether a member has no noise there


class Floor(NamedTuple):
    """What may keep the output from falling far below its lowest `value`."""

    value: float = -math.inf
    probability: float = 0.0  # that it cannot fall below at all
    knee: float = math.inf  # the depth from which it falls only logarithmically

    def applied(self, values: Tensor, scales: Tensor, is_hard: Tensor) -> Tensor:
        """To `N x S` values, with `N x 1` scales and `N x S` flags."""
        if math.isfinite(self.knee):
            knees = (self.knee * scales).clamp(1e-300, 1e300)
            depths = ((self.value - values) / knees).clamp(0, 1e300)
            values = values.clamp_min(self.value) - knees * depths.log1p()
        return values.where(~is_hard, values.clamp_min(self.value)) if self.probability else values


class Posterior(NamedTuple):
    """Equally likely members. Marginals and joints are the values of its paths at some points."""

    members: list[Member]
    exact: Exact
    unrelated: Callable[[Tensor], Tensor]  # from standard normals to values that no trial informs
    floor: Floor = Floor()
    ignorance: float = 0.0  # what having few trials adds to the deviation of the log scale
    value_range: Limits = Limits()

    def paths(self, each: int, generator: Generator) -> "OutputPaths":
        return OutputPaths(self, each, generator)

    def held_out(self, step: int = 1) -> tuple[Tensor, Tensor]:
        """`B x n` leave-one-out errors and their variances, on the scale of every `step`th GP."""
        found = (member.gp.held_out() for member in self.members[::step])
        errors, variances = map(torch.stack, zip(*found, strict=True))
        return errors, variances


class OutputPaths:
    """Whole functions in the output's units, `each` from every member."""

    def __init__(self, posterior: Posterior, each: int, generator: Generator) -> None:
        members, exact, unrelated, self._floor, ignorance, self._range = posterior

        def uniforms() -> Tensor:
            return stratified(generator, each * len(members))[:, None]

        deviation = math.hypot(_SCALE_DEVIATION, ignorance)
        self._scales = scales = SCALE * (deviation * torch.special.ndtri(uniforms())).exp()
        self._paths = Paths([one.gp for one in members], scales.view(-1, each, 1), generator)
        self._unrelated = unrelated(torch.special.ndtri(uniforms())).nan_to_num()
        self._is_floored = uniforms() < self._floor.probability
        self._maps = [(key, each * len([*own])) for key, own in groupby(m[1] for m in members)]
        noise = [gp.data.noise.between_trials(gp.hyperparameters.variances) for gp, _ in members]
        self._noise = scales.new_tensor(noise).sqrt().repeat_interleave(each)[:, None]
        self._told = Lookup(keys_of(exact.points))
        self._values, self._is_exact = exact.values, exact.is_exact.repeat_interleave(each, 0)

    def __call__(self, X: Tensor, is_unrelated: Tensor) -> Tensor:
        """`N x S` values, at `S x d` shared points or at each path's own `N x S x d`."""
        return self._in_units(X, self._paths(X), is_unrelated)

    def with_readings(
        self, X: Tensor, is_unrelated: Tensor, generator: Generator
    ) -> tuple[Tensor, Tensor]:
        """The same values, and what a typical noisy trial would read there."""
        latent = self._paths(X)
        noisy = latent + self._noise * normal(generator, *latent.shape)
        return self._in_units(X, latent, is_unrelated), self._in_units(X, noisy, is_unrelated)

    def _in_units(self, X: Tensor, latent: Tensor, is_unrelated: Tensor) -> Tensor:
        maps, sizes = zip(*self._maps, strict=True)
        parts = latent.split(sizes)
        values = torch.cat([to_units(part) for to_units, part in zip(maps, parts, strict=True)])
        values = torch.where(is_unrelated, self._unrelated, values)
        values = self._floor.applied(values, self._scales, self._is_floored & ~is_unrelated)
        if self._range.are_set:
            values = values.clamp(*self._range)
        positions, is_told = self._told(keys_of(X))
        is_exact = is_told & self._is_exact.gather(1, positions.expand_as(values))
        # The difference keeps the gradient, along which a search leaves a trial.
        slope = (values - values.detach()).nan_to_num() if values.requires_grad else 0
        return torch.where(is_exact, self._values[positions] + slope, values)
