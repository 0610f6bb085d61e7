"""Any supported BoTorch model, seen as B Gaussian processes over a loss to be minimised.

B is the number of members of a fully Bayesian model, and 1 for any other.
"""

from copy import deepcopy

import torch
from botorch.acquisition.objective import PosteriorTransform
from botorch.exceptions import BotorchTensorDimensionError
from botorch.models import KroneckerMultiTaskGP
from botorch.models.kernels import CategoricalKernel
from botorch.models.model import Model
from botorch.posteriors import (
    GPyTorchPosterior,
    HigherOrderGPPosterior,
    MultitaskGPPosterior,
    Posterior,
)
from botorch.utils.transforms import is_ensemble
from gpytorch.distributions import MultivariateNormal
from gpytorch.likelihoods import (
    FixedNoiseGaussianLikelihood,
    GaussianLikelihood,
    MultitaskGaussianLikelihood,
)
from gpytorch.models import ApproximateGP
from torch import Tensor
from torch.nn import Module

from es_linconga.acquisition.exact import ExactPosterior
from es_linconga.acquisition.feasible import distinct

_MARGINAL_CHUNK = 256
_GAUSSIAN_NOISE = (GaussianLikelihood, FixedNoiseGaussianLikelihood, MultitaskGaussianLikelihood)


class Surrogate(Module):
    """Joint posteriors in float64, with the sign chosen so that lower is better."""

    def __init__(
        self, model: Model, posterior_transform: PosteriorTransform | None, maximize: bool
    ) -> None:
        super().__init__()
        _check_model(model, posterior_transform)
        parameter = next(model.parameters(), torch.zeros((), dtype=torch.float64))
        self.dtype, self.device = parameter.dtype, parameter.device
        # In float32 the covariances between close points are mostly rounding.
        self.model = model if self.dtype == torch.float64 else _double_copy(model)
        self.transform = posterior_transform and deepcopy(posterior_transform).double()
        self.sign = -1.0 if maximize else 1.0
        self._exact = ExactPosterior.of(self.model, self.transform)

    def joint(self, X: Tensor, noisy: bool = False) -> tuple[Tensor, Tensor]:
        """The `B x n` mean and `B x n x n` covariance at `n x d` points."""
        if self._exact is not None and self._exact.is_current:
            mean, covariance = self._exact.joint(X, noisy)
            return self.sign * mean[None], covariance[None]
        distribution = self._distribution(X, noisy)
        mean = self.sign * distribution.mean.reshape(-1, len(X))
        return mean, distribution.covariance_matrix.reshape(-1, len(X), len(X))

    def marginals(self, X: Tensor) -> tuple[Tensor, Tensor]:
        """The `n` means and standard deviations at `n x d` points, averaged over members."""
        if self._exact is not None and self._exact.is_current:
            parts = [self._exact.marginals(chunk) for chunk in X.split(16 * _MARGINAL_CHUNK)]
            mean, variance = map(torch.cat, zip(*parts, strict=True))
            return self.sign * mean, variance.clamp_min(1e-300).sqrt()
        parts = [self.joint(chunk) for chunk in X.split(_MARGINAL_CHUNK)]
        mean = torch.cat([mean.mean(0) for mean, _ in parts])
        variance = torch.cat([matrix.diagonal(dim1=1, dim2=2).mean(0) for _, matrix in parts])
        return mean, variance.clamp_min(1e-300).sqrt()

    def check_inputs(self, name: str, X: Tensor) -> None:
        """Refuse `n x d` points that the model cannot take."""
        try:
            self.joint(X[:2])
        except (RuntimeError, IndexError, BotorchTensorDimensionError) as error:
            raise ValueError(
                f"model cannot be evaluated at {name}, which has {X.shape[1]} columns: {error}"
            ) from error

    def _distribution(self, X: Tensor, noisy: bool) -> MultivariateNormal:
        if isinstance(self.model, KroneckerMultiTaskGP):
            posterior = _kronecker_posterior(self.model, X, noisy)
        else:
            posterior = self.model.posterior(X, observation_noise=noisy)
        if isinstance(posterior, HigherOrderGPPosterior | MultitaskGPPosterior):
            raise ValueError(f"model's {type(posterior).__name__} has no joint covariance")
        if not isinstance(posterior, GPyTorchPosterior):
            transforms = (getattr(part, "outcome_transform", None) for part in self.model.modules())
            names = ", ".join(sorted({type(t).__name__ for t in transforms if t is not None}))
            raise ValueError(
                f"model has a non-Gaussian posterior ({type(posterior).__name__}; outcome "
                f"transform: {names or 'none'}). Transform the observations before fitting: a "
                "monotone transform does not move the optimum."
            )
        if self.transform is not None:
            posterior = self.transform(posterior=posterior, X=X)
        if posterior.mean.shape[-1] != 1:
            raise ValueError(
                f"model has {posterior.mean.shape[-1]} outputs; pass a posterior_transform that "
                "makes them one objective"
            )
        if posterior.mean.shape[-2] != len(X):
            raise ValueError("model has a one-to-many input transform, which is not supported")
        return posterior.distribution

    def observed_points(self, dimension: int) -> Tensor:
        """The `n x d` training inputs before any input transform; none if they cannot be had."""
        found = [torch.zeros(0, dimension, dtype=torch.float64, device=self.device)]
        for part in self.model.modules():
            X = getattr(part, "_original_train_inputs", None)
            if X is None:
                X = (getattr(part, "train_inputs", None) or [None])[0]
            if not isinstance(X, Tensor):  # a list of models; its members come next
                continue
            task = getattr(part, "_task_feature", None)
            if task is not None and X.shape[-1] == dimension + 1:
                X = X[..., torch.arange(dimension + 1) != task % (dimension + 1)]
            if X.shape[-1] == dimension:
                found.append(X.detach().reshape(-1, dimension).double())
        return distinct(torch.cat(found))

    def categories(self, bounds: Tensor) -> dict[int, list[float]]:
        """The values within `2 x d` bounds of each input that the kernel treats as a category."""
        kernels = (part for part in self.model.modules() if isinstance(part, CategoricalKernel))
        dims = {int(dim) for k in kernels if k.active_dims is not None for dim in k.active_dims}
        found = {}
        for dim in (dim for dim in dims if dim < bounds.shape[1]):
            values, (low, high) = self.observed_points(bounds.shape[1])[:, dim], bounds[:, dim]
            if (values == values.round()).all():
                values = torch.arange(int(low.ceil()), int(high.floor()) + 1).to(values)
            found[dim] = values[(values >= low) & (values <= high)].unique().tolist() or [
                float(low)
            ]
        return found


def _check_model(model: Model, posterior_transform: PosteriorTransform | None) -> None:
    if not isinstance(model, Model):
        raise ValueError(f"model must be a BoTorch model, not {type(model).__name__}")
    if posterior_transform is not None and not isinstance(posterior_transform, PosteriorTransform):
        raise ValueError("posterior_transform must be a BoTorch PosteriorTransform")
    try:
        is_batched = len(model.batch_shape or ()) > is_ensemble(model)
    except NotImplementedError:
        is_batched = False
    if is_batched:
        raise ValueError(f"model has batch shape {tuple(model.batch_shape)}; pass a single model")
    likelihood = getattr(model, "likelihood", None)
    is_approximate = any(isinstance(part, ApproximateGP) for part in model.modules())
    if is_approximate and not isinstance(likelihood, _GAUSSIAN_NOISE):
        raise ValueError(f"model has a non-Gaussian likelihood, {type(likelihood).__name__}")


def _kronecker_posterior(model: KroneckerMultiTaskGP, X: Tensor, noisy: bool) -> Posterior:
    """GPyTorch's own prediction, since this model's `posterior` keeps only the variances."""
    X = model.eval().transform_inputs(X)
    posterior = GPyTorchPosterior(model.likelihood(model(X)) if noisy else model(X))
    transform = getattr(model, "outcome_transform", None)
    return posterior if transform is None else transform.untransform_posterior(posterior, X=X)


def _double_copy(model: Model) -> Model:
    # GPyTorch's caches hold graphs, which cannot be copied, so the copy gets empty ones.
    caches = (getattr(part, "_memoize_cache", None) for part in model.modules())
    empty: dict[int, dict] = {id(cache): {} for cache in caches if cache is not None}
    # Training mode restores the untransformed inputs, so that they are converted too.
    return deepcopy(model, empty).train().double().eval()
