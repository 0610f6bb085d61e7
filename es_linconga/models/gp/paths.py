"""Whole functions drawn from the posterior of tuning GPs, which can be evaluated anywhere.

A path is a prior draw made of random cosines, plus a kernel term that moves it onto the data
(Wilson et al. 2020).

Shapes: B members, each with P paths and F cosines; n observations of d inputs, or e coordinates.
"""

import math
from collections.abc import Sequence
from itertools import groupby

import torch
from torch import Generator, Tensor

from es_linconga._core.randomness import normal, open_uniform, uniform
from es_linconga.models.gp.kernel import Kernel, squared_distances
from es_linconga.models.gp.posterior import TuningGP

_NUM_COSINES = 256  # fewer make paths too smooth between close trials, and more cost time
_TAIL_EMPHASIS = 4


class Paths:
    """`count` paths from each of some GPs that share their points and their kernel.

    The paths hold only where the embedding's trend is zero, as at full fidelity.
    """

    def __init__(self, members: Sequence[TuningGP], count: int, generator: Generator) -> None:
        settings = [member.hyperparameters for member in members]
        X = members[0].data.X
        self._kernel = settings[0].kernel
        self._embedding = members[0].embedding
        lengthscales = torch.stack([one.lengthscales for one in settings])
        self._lengthscales = lengthscales[:, None, self._embedding.input_of]
        self._observed = self._scaled(X)
        signal = X.new_tensor([one.signal_variance for one in settings])[:, None, None]
        self._constant = X.new_tensor([one.constant for one in settings])[:, None, None]

        shape = (len(members), _NUM_COSINES)
        self._frequencies, shares = _frequencies(
            self._kernel, *shape, self._observed.shape[-1], generator
        )
        self._phases = 2 * math.pi * uniform(generator, *shape)[:, None]
        self._amplitudes = (
            normal(generator, *shape, count) * (2 * signal * shares[..., None]).sqrt()
        )

        prior = self._constant + self._cosines(self._observed) @ self._amplitudes
        trend = self._embedding.trend(X)
        prior += trend @ normal(generator, len(members), trend.shape[1], count)
        y = torch.stack([member.data.y for member in members])[..., None]
        noise = torch.stack([member.noise for member in members])[..., None]
        residuals = y - prior - noise.sqrt() * normal(generator, *prior.shape)
        self._weights = signal * torch.stack(
            [m.solve(r) for m, r in zip(members, residuals, strict=True)]
        )

    def _scaled(self, X: Tensor) -> Tensor:
        return self._embedding(X) / self._lengthscales

    def _cosines(self, scaled: Tensor) -> Tensor:
        return torch.baddbmm(self._phases, scaled, self._frequencies).cos()

    def _correlations(self, scaled: Tensor) -> Tensor:
        return self._kernel.correlation(squared_distances(scaled, self._observed))

    def at_shared(self, X: Tensor) -> Tensor:
        """The `(B P) x m` values of every path at the same `m x d` points."""
        parts = [
            self._cosines(scaled) @ self._amplitudes + self._correlations(scaled) @ self._weights
            for scaled in self._scaled(X).split(64, dim=1)
        ]
        return (self._constant + torch.cat(parts, 1)).mT.flatten(0, 1)

    def at_own(self, X: Tensor) -> Tensor:
        """The `(B P) x m` values of each path at its own `(B P) x m x d` points."""
        num_members, _, count = self._amplitudes.shape
        scaled = self._scaled(X.reshape(num_members, -1, X.shape[-1]))
        shape = (num_members, count, X.shape[1], -1)
        prior = self._cosines(scaled).view(shape) @ self._amplitudes.mT[..., None]
        update = self._correlations(scaled).view(shape) @ self._weights.mT[..., None]
        return (self._constant + (prior + update)[..., 0]).flatten(0, 1)


class MixedPaths:
    """The same as `Paths`, for GPs whose kernels may differ. There are N paths in all."""

    def __init__(self, members: Sequence[TuningGP], count: int, generator: Generator) -> None:
        groups = [list(alike) for _, alike in groupby(members, lambda m: m.hyperparameters.kernel)]
        self._parts = [Paths(group, count, generator) for group in groups]
        self._sizes = [count * len(group) for group in groups]

    def at_shared(self, X: Tensor) -> Tensor:
        """The `N x m` values of every path at the same `m x d` points."""
        return torch.cat([part.at_shared(X) for part in self._parts])

    def at_own(self, X: Tensor) -> Tensor:
        """The `N x m` values of each path at its own `N x m x d` points."""
        pairs = zip(self._parts, X.split(self._sizes), strict=True)
        return torch.cat([part.at_own(own) for part, own in pairs])


def _frequencies(
    kernel: Kernel, num_members: int, count: int, size: int, generator: Generator
) -> tuple[Tensor, Tensor]:
    """`B x e x F` frequencies, and the `B x F` share of the variance that each stands for.

    Between close trials only high frequencies are still uncertain. So those are drawn more often
    than the spectrum holds them, each with a smaller share.
    """
    strata = (torch.arange(count) + open_uniform(generator, num_members, count)) / count
    tail = (strata**_TAIL_EMPHASIS).clamp_min(1e-14)
    lengths = torch.from_numpy(kernel.frequency_above(tail.numpy(), size))
    directions = normal(generator, num_members, size, count)
    directions = directions / directions.norm(dim=1, keepdim=True).clamp_min(1e-300)
    return directions * lengths[:, None], _TAIL_EMPHASIS * strata ** (_TAIL_EMPHASIS - 1) / count
