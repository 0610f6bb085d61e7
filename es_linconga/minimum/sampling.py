"""`sample_given_minimum`: draws of a Gaussian vector in which one entry is the lowest."""

import torch
from torch import Tensor

from es_linconga._core.arrays import ArrayLike, device_of
from es_linconga._core.checks import check_count, check_size
from es_linconga._core.torch_modes import ordinary_torch
from es_linconga.gaussian.polytope.covariance import as_gaussian
from es_linconga.gaussian.sampling import sample_truncated
from es_linconga.minimum.contenders import Contenders
from es_linconga.minimum.probability import as_indices


@ordinary_torch()
@torch.no_grad()
def sample_given_minimum(
    num_samples: int, mean: ArrayLike, covariance: ArrayLike, index: int, *, seed: int | None = None
) -> Tensor:
    """Sample `f ~ N(mean, covariance)` given that `f[index]` is its minimum.

    Args:
        num_samples: How many samples to return.
        mean: `R`.
        covariance: `R x R`, positive semi-definite.
        index: The entry that is the minimum. Its log probability may be as low as -10,000.
        seed: Makes the result repeatable; `None` draws one from torch's global generator.

    Returns:
        `num_samples x R` samples in float64.

    Raises:
        ValueError: If an argument is not valid, or that entry is never the minimum.
    """
    check_count("num_samples", num_samples, minimum=0)
    mean, covariance = as_gaussian(mean, covariance, device_of(mean, covariance))
    if mean.ndim > 1 or covariance.ndim > 2:
        raise ValueError("mean and covariance must be one Gaussian here, not a batch")
    check_size("the samples", (num_samples, len(mean)), "Lower num_samples.")
    point = as_indices("index", index, len(mean), mean.device)
    if index is None or len(point) != 1:
        raise ValueError(f"index must be one integer, not {index!r}")
    contenders = Contenders(mean, covariance)
    if contenders.share[point] == 0:
        raise ValueError(f"index {index} is never the minimum: another point always lies below it")
    winner = contenders.contender_of[point]
    identity = torch.eye(len(contenders), dtype=mean.dtype, device=mean.device)
    samples = sample_truncated(
        num_samples,
        contenders.mean,
        contenders.root @ contenders.root.T,
        lower=0.0,
        A=identity[contenders.others(winner)[0]] - identity[winner],
        seed=seed,
    )
    return samples[:, contenders.contender_of] + contenders.excess
