"""Whole functions drawn from the posterior of tuning GPs, which can be evaluated anywhere.

A path is a prior draw made of random cosines, plus a kernel term that moves it onto the data
(Wilson et al. 2020).

Shapes: B members, each with P paths and F cosines; n observations of d inputs, or e coordinates.
"""

import math
from collections.abc import Sequence
from itertools import groupby
from typing import Any

import numpy as np
import torch
from torch import Generator, Tensor
from torch.autograd.function import once_differentiable

from es_linconga._core.randomness import normal, open_uniform, uniform
from es_linconga.gaussian.backend import is_compiled
from es_linconga.models.gp.compiled.paths import evaluate
from es_linconga.models.gp.kernel import Kernel, squared_distances
from es_linconga.models.gp.posterior import TuningGP

_NUM_COSINES = 256  # fewer make paths too smooth between close trials, and more cost time
_TAIL_EMPHASIS = 4
_CHUNK = 256  # points at a time, to bound the memory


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
        observed = self._scaled(X)
        signal = X.new_tensor([one.signal_variance for one in settings])[:, None, None]
        self._constant = X.new_tensor([one.constant for one in settings])[:, None, None]

        shape = (len(members), _NUM_COSINES)
        frequencies, shares = _frequencies(self._kernel, *shape, observed.shape[-1], generator)
        phases = uniform(generator, *shape)
        amplitudes = normal(generator, len(members), count, _NUM_COSINES)
        amplitudes *= (2 * signal * shares[:, None]).sqrt()
        self._waves = (frequencies / (2 * math.pi), phases, amplitudes)  # in turns

        # With no observations, the paths are draws from the prior.
        self._updates = (observed[:, :0].mT, X.new_zeros(len(members), count, 0))
        prior = self._at(observed[:, None]).mT
        trend = self._embedding.trend(X)
        prior += trend @ normal(generator, len(members), trend.shape[1], count)
        y = torch.stack([member.data.y for member in members])[..., None]
        noise = torch.stack([member.noise for member in members])[..., None]
        residuals = y - prior - noise.sqrt() * normal(generator, *prior.shape)
        solved = [m.solve(r).T for m, r in zip(members, residuals, strict=True)]
        self._updates = (observed.mT.contiguous(), (signal * torch.stack(solved)).contiguous())

    def _scaled(self, X: Tensor) -> Tensor:
        return self._embedding(X) / self._lengthscales

    def at_shared(self, X: Tensor) -> Tensor:
        """The `(B P) x m` values of every path at the same `m x d` points."""
        parts = [self._at(self._scaled(part)[:, None]) for part in X.split(_CHUNK)]
        return torch.cat(parts, -1).flatten(0, 1)

    def at_own(self, X: Tensor) -> Tensor:
        """The `(B P) x m` values of each path at its own `(B P) x m x d` points."""
        num_members = len(self._constant)
        scaled = self._scaled(X.reshape(num_members, -1, X.shape[-1]))
        return self._at(scaled.view(num_members, -1, X.shape[1], scaled.shape[-1])).flatten(0, 1)

    def _at(self, scaled: Tensor) -> Tensor:
        """`B x P x m` values at `B x P x m x e` coordinates, or at `B x 1 x m x e` shared ones."""
        if is_compiled(scaled):
            arguments = (self._kernel.coefficients, self._waves, self._updates)
            return self._constant + _CompiledPaths.apply(scaled, *arguments)
        frequencies, phases, amplitudes = self._waves
        observed, weights = self._updates
        cosines = (2 * math.pi * (scaled @ frequencies[:, None] + phases[:, None, None])).cos()
        correlations = self._kernel.correlation(squared_distances(scaled, observed.mT[:, None]))
        prior = torch.einsum("bpmf,bpf->bpm", cosines, amplitudes)
        return self._constant + prior + torch.einsum("bpmn,bpn->bpm", correlations, weights)


class _CompiledPaths(torch.autograd.Function):
    """`Paths._at`, less the constant. Only the paths' own points can have a gradient."""

    @staticmethod
    def forward(
        ctx: Any,
        scaled: Tensor,
        coefficients: np.ndarray,
        waves: tuple[Tensor, ...],
        updates: tuple[Tensor, ...],
    ) -> Tensor:
        points = scaled.detach().contiguous().numpy()
        num_members, count, num_observed = updates[1].shape
        values = np.empty((num_members, count, points.shape[2]))
        ctx.gradients = np.empty((num_members, count * ctx.needs_input_grad[0], *points.shape[2:]))
        scratch = tuple(np.empty(size) for size in [_NUM_COSINES] * 2 + [num_observed] * 2)
        by_member = [zip(*map(Tensor.numpy, parts), strict=True) for parts in (waves, updates)]
        for member, own in enumerate(zip(*by_member, strict=True)):
            outputs = (values[member], ctx.gradients[member])
            evaluate(points[member], coefficients, *own, scratch, *outputs)
        return torch.from_numpy(values)

    @staticmethod
    @once_differentiable
    def backward(ctx: Any, by_value: Tensor) -> tuple[Tensor, None, None, None]:
        return by_value[..., None] * torch.from_numpy(ctx.gradients), None, None, None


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
