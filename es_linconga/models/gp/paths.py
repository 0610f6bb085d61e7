"""Whole functions drawn from the posterior of tuning GPs, which can be evaluated anywhere.

A path is a prior draw, plus a kernel term that moves it onto the data (Wilson et al. 2020). The
prior draw is a sum of random cosines, plus each point's discrepancy.

Shapes: B members, each with P paths and F cosines; n points of d inputs, or of e coordinates.
"""

import math
from collections.abc import Sequence
from typing import Any

import numpy as np
import torch
from torch import Generator, Tensor
from torch.autograd.function import once_differentiable

from es_linconga._core.randomness import normal, open_uniform, uniform
from es_linconga.gaussian.backend import is_compiled
from es_linconga.models.gp.compiled.paths import evaluate
from es_linconga.models.gp.kernel import Kernel, squared_distances
from es_linconga.models.gp.tuning_gp import TuningGP
from es_linconga.models.lookup import Lookup, keys_of

_NUM_COSINES = 128  # fewer make paths too smooth between close trials, and more cost time
_TAIL_EMPHASIS = 4
_CHUNK = 256  # points at a time, to bound the memory
_BITS = 16  # of a point's key, which pick its discrepancy from a table of normal numbers


class Paths:
    """From some GPs that share their points. `B x P x 1` scales multiply the priors' deviations.

    The paths hold only where the embedding's trend is zero, as at full fidelity.
    """

    def __init__(self, members: Sequence[TuningGP], scales: Tensor, generator: Generator) -> None:
        settings = [member.hyperparameters for member in members]
        self._kernels = [one.kernel for one in settings]
        X, self._embedding = members[0].data.X, members[0].embedding
        lengthscales = torch.stack([one.lengthscales for one in settings])
        self._lengthscales = lengthscales[:, None, self._embedding.input_of]
        variances = [(one.signal_variance, one.discrepancy, one.constant) for one in settings]
        signal, discrepancy, self._constant = X.new_tensor(variances).T[..., None, None]
        observed = self._scaled(X)

        spectra = [_frequencies(one, observed.shape[-1], generator) for one in self._kernels]
        frequencies, shares = map(torch.stack, zip(*spectra, strict=True))
        amplitudes = scales * normal(generator, *scales.shape[:2], _NUM_COSINES)
        amplitudes *= (2 * signal * shares[:, None]).sqrt()
        phases = uniform(generator, *shares.shape)
        self._waves = (frequencies / (2 * math.pi), phases, amplitudes)  # in turns
        self._table = normal(generator, 2 ** (_BITS + 1))
        self._offsets = (2**_BITS * (0.5 + uniform(generator, scales.numel(), 1))).long()
        self._deviations = (scales * discrepancy.sqrt()).view(-1, 1)

        # With no observations, the paths are draws from the prior.
        self._tried = Lookup(keys_of(X))
        self._updates = (observed[:, :0].mT, scales[..., :0].contiguous())
        self._tried_discrepancies = X.new_zeros(scales.numel(), len(X))
        prior = self(X).view(*scales.shape[:2], -1)
        trend = self._embedding.trend(X)
        prior += scales * normal(generator, *scales.shape[:2], trend.shape[1]) @ trend.T
        pairs = zip(members, prior, strict=True)
        weights = torch.stack([_weights(*own, generator) for own in pairs])
        self._updates = (observed.mT.contiguous(), (signal * weights).contiguous())
        first_repeats = self._tried(keys_of(X))[0]
        self._tried_discrepancies.index_add_(
            1, first_repeats, (discrepancy * weights).flatten(0, 1)
        )

    def _scaled(self, X: Tensor) -> Tensor:
        return self._embedding(X) / self._lengthscales

    def __call__(self, X: Tensor) -> Tensor:
        """`(B P) x m` values, at `m x d` shared points or at each path's own `(B P) x m x d`."""
        if X.dim() == 2:
            values = torch.cat(
                [self._at(self._scaled(one)[:, None]) for one in X.split(_CHUNK)], -1
            )
        else:
            scaled = self._scaled(X.reshape(len(self._kernels), -1, X.shape[-1]))
            values = self._at(scaled.view(len(scaled), -1, X.shape[1], scaled.shape[-1]))
        values, keys = values.flatten(0, 1), keys_of(X)
        # A path is one function, so a point's discrepancy follows from its key.
        prior = self._deviations * self._table[self._offsets + (keys >> (64 - _BITS))]
        positions, is_tried = self._tried(keys)
        updates = self._tried_discrepancies.gather(1, positions.expand_as(values))
        return values + prior.addcmul_(updates, is_tried)

    def _at(self, scaled: Tensor) -> Tensor:
        """`B x P x m` values at `B x P x m x e` coordinates, or at `B x 1 x m x e` shared ones."""
        if is_compiled(scaled):
            coefficients = [kernel.coefficients for kernel in self._kernels]
            arguments = (coefficients, self._waves, self._updates)
            return self._constant + _CompiledPaths.apply(scaled, *arguments)
        frequencies, phases, amplitudes = self._waves
        observed, weights = self._updates
        cosines = (2 * math.pi * (scaled @ frequencies[:, None] + phases[:, None, None])).cos()
        pairs = zip(self._kernels, squared_distances(scaled, observed.mT[:, None]), strict=True)
        correlations = torch.stack([kernel.correlation(squared) for kernel, squared in pairs])
        prior = torch.einsum("bpmf,bpf->bpm", cosines, amplitudes)
        return self._constant + prior + torch.einsum("bpmn,bpn->bpm", correlations, weights)


def _weights(gp: TuningGP, prior: Tensor, generator: Generator) -> Tensor:
    """The `P x n` weights of the kernel terms that move `P x n` prior draws onto the data."""
    data = gp.data
    errors = data.noise.sample(gp.hyperparameters.variances, len(prior), generator)
    values = gp.draws[torch.arange(len(prior)) % len(gp.draws)]
    return data.spread(gp.solve((values - data.observe(prior) - data.observe(errors)).T).T)


class _CompiledPaths(torch.autograd.Function):
    """`Paths._at`, less the constant. Only the paths' own points can have a gradient."""

    @staticmethod
    def forward(
        ctx: Any,
        scaled: Tensor,
        coefficients: list[np.ndarray],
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
            evaluate(points[member], coefficients[member], *own, scratch, *outputs)
        return torch.from_numpy(values)

    @staticmethod
    @once_differentiable
    def backward(ctx: Any, by_value: Tensor) -> tuple[Tensor, None, None, None]:
        return by_value[..., None] * torch.from_numpy(ctx.gradients), None, None, None


def _frequencies(kernel: Kernel, size: int, generator: Generator) -> tuple[Tensor, Tensor]:
    """`e x F` frequencies, and the `F` shares of the variance that they stand for.

    Between close trials only high frequencies are still uncertain. So those are drawn more often
    than the spectrum holds them, each with a smaller share.
    """
    strata = (torch.arange(_NUM_COSINES) + open_uniform(generator, _NUM_COSINES)) / _NUM_COSINES
    tail = (strata**_TAIL_EMPHASIS).clamp_min(1e-14)
    lengths = torch.from_numpy(kernel.frequency_above(tail.numpy(), size))
    directions = torch.nn.functional.normalize(normal(generator, size, _NUM_COSINES), dim=0)
    return directions * lengths, _TAIL_EMPHASIS * strata ** (_TAIL_EMPHASIS - 1) / _NUM_COSINES
