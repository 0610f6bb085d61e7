"""The posterior of a plain exact GP in a few dense operations.

At the sizes met in Bayesian optimisation, most of the time in `model.posterior` goes to building
lazy operators. This gives the same numbers without them.
"""

from typing import Any

import torch
from botorch.acquisition.objective import ScalarizedPosteriorTransform
from botorch.models import MixedSingleTaskGP, SingleTaskGP, SingleTaskMultiFidelityGP
from botorch.models.transforms import Standardize
from gpytorch.likelihoods import FixedNoiseGaussianLikelihood, GaussianLikelihood
from torch import Tensor

_MAX_OBSERVATIONS = 4096


class ExactPosterior:
    """A single-output exact GP with affine output transforms, and a factor of its kernel matrix."""

    # The attributes of a torch module have no static types, so models and transforms are `Any`.
    def __init__(self, model: Any, factor: Tensor, transform: Any) -> None:
        self._model, self._factor = model, factor
        self._inputs, self._targets = model.train_inputs[0], model.train_targets
        residual = (self._targets - model.mean_module(self._inputs))[:, None]
        self._whitened = torch.linalg.solve_triangular(factor, residual, upper=False)[:, 0]
        self._noise = float(model.likelihood.noise.mean())
        self._scale, self._offset = 1.0, 0.0
        if hasattr(model, "outcome_transform"):
            outcome = model.outcome_transform
            self._scale, self._offset = float(outcome.stdvs), float(outcome.means)
        if transform is not None:
            weight = float(transform.weights)
            self._scale, self._offset = (
                weight * self._scale,
                weight * self._offset + transform.offset,
            )

    @classmethod
    @torch.no_grad()
    def of(cls, model: Any, transform: Any) -> "ExactPosterior | None":
        """The shortcut for `model`, or `None` if anything about it is not standard."""
        # Types are matched exactly, since a subclass may change what its posterior means.
        if type(model) not in (SingleTaskGP, MixedSingleTaskGP, SingleTaskMultiFidelityGP):
            return None
        is_standard = (
            model.num_outputs == 1
            and type(model.likelihood) in (GaussianLikelihood, FixedNoiseGaussianLikelihood)
            and getattr(model.likelihood, "second_noise_covar", None) is None
            and type(getattr(model, "outcome_transform", None)) in (Standardize, type(None))
            and type(transform) in (ScalarizedPosteriorTransform, type(None))
            and (transform is None or transform.weights.numel() == 1)
            and 0 < len(model.train_targets) <= _MAX_OBSERVATIONS
            and not any(getattr(part, "is_one_to_many", False) for part in model.modules())
        )
        if not is_standard:
            return None
        inputs = model.eval().train_inputs[0]
        noise = model.likelihood.noise.expand(len(inputs)).diag()
        factor, failed = torch.linalg.cholesky_ex(model.covar_module(inputs).to_dense() + noise)
        return None if failed else cls(model, factor, transform)

    @property
    def is_current(self) -> bool:
        """Whether the model still has the data that was factored."""
        return self._model.train_targets is self._targets and not self._model.training

    def joint(self, X: Tensor, noisy: bool) -> tuple[Tensor, Tensor]:
        """The `n` mean and `n x n` covariance at `n x d` points."""
        X, count = self._model.transform_inputs(X), len(self._inputs)
        prior = self._model.covar_module(torch.cat([self._inputs, X]), X).to_dense()
        mean, explained = self._condition(X, prior[:count])
        squared = self._scale**2
        covariance = torch.addmm(
            prior[count:], explained.T, explained, beta=squared, alpha=-squared
        )
        if noisy:
            covariance.diagonal().add_(squared * self._noise)
        return mean, covariance

    def marginals(self, X: Tensor) -> tuple[Tensor, Tensor]:
        """The `n` means and variances at `n x d` points."""
        X, kernel = self._model.transform_inputs(X), self._model.covar_module
        mean, explained = self._condition(X, kernel(self._inputs, X).to_dense())
        return mean, self._scale**2 * (kernel(X, diag=True) - explained.square().sum(0))

    def _condition(self, X: Tensor, cross: Tensor) -> tuple[Tensor, Tensor]:
        explained = torch.linalg.solve_triangular(self._factor, cross, upper=False)
        mean = self._model.mean_module(X) + self._whitened @ explained
        return self._scale * mean + self._offset, explained
