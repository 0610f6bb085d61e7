"""A mixture of normals as a BoTorch posterior.

Shapes: B covariances with P means each, all equally likely, at `(b) x q` points.
"""

import torch
from botorch.posteriors import GPyTorchPosterior
from gpytorch.distributions import MultivariateNormal
from linear_operator import to_linear_operator
from torch import Tensor

_JITTER = 1e-8  # of the unit of the covariances, so that a repeated point can be factored


class MixturePosterior(GPyTorchPosterior):
    """Its samples are the mixture's. Its `distribution` is the normal with the same two moments."""

    def __init__(self, means: Tensor, covariances: Tensor, dtype: torch.dtype) -> None:
        """From `B x P x (b) x q` means and `B x (b) x q x q` covariances, in float64."""
        self._means = means
        self._covariances = covariances + _JITTER * torch.eye(means.shape[-1]).to(means)
        mean = means.mean((0, 1))
        spread = (means - mean).flatten(0, 1).movedim(0, -1)
        covariance = self._covariances.mean(0) + spread @ spread.mT / spread.shape[-1]
        super().__init__(
            MultivariateNormal(mean.to(dtype), to_linear_operator(covariance.to(dtype)))
        )

    def rsample_from_base_samples(self, sample_shape: torch.Size, base_samples: Tensor) -> Tensor:
        """The samples take the components in turn, from one that the base samples choose."""
        (num_members, each), shape = self._means.shape[:2], self._means.shape[2:]
        normals = base_samples.reshape(-1, *shape).to(self._means)
        first = int(1e6 * normals.flatten()[0].abs()) if normals.numel() else 0
        turns = first + torch.arange(len(normals), device=normals.device)
        members, draws = turns % num_members, turns // num_members % each
        roots = torch.linalg.cholesky(self._covariances)[members]
        samples = self._means[members, draws] + (roots * normals[..., None, :]).sum(-1)
        return samples.to(self.dtype).view(*sample_shape, *shape, 1)

    def rsample(self, sample_shape: torch.Size | None = None) -> Tensor:
        sample_shape = torch.Size([1] if sample_shape is None else sample_shape)
        normals = torch.randn(sample_shape + self.base_sample_shape, device=self.device)
        return self.rsample_from_base_samples(sample_shape, normals)
