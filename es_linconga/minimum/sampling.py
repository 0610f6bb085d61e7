"""`sample_given_minimum`: draws of a Gaussian vector in which one entry is the lowest."""

from typing import Any

import torch
from torch import Tensor

from es_linconga.gaussian.inputs import as_gaussian, check_count, check_size, device_of
from es_linconga.gaussian.sampling import sample_truncated
from es_linconga.minimum.contenders import Contenders
from es_linconga.minimum.probability import as_indices


@torch.no_grad()
def sample_given_minimum(
    num_samples: int, mean: Any, covariance: Any, index: int, *, seed: int | None = None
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
    """
    check_count("num_samples", -1 if num_samples is None else num_samples, 0)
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
        A=identity[contenders.rivals(winner)[0]] - identity[winner],
        seed=seed,
    )
    return samples[:, contenders.contender_of] + contenders.excess
