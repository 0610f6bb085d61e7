"""Expectation propagation (Minka 2001), which gives the search a Gaussian fit of inequalities.

Each is replaced by a noisy number, called its site, that moves the GP's first two moments as the
inequality does. No answer rests on sites: the engine draws the posterior's members exactly.

Shapes: H hypotheses about the covariance of n latent values, whose prior mean is zero.
"""

from collections.abc import Callable
from typing import NamedTuple

import torch
from torch import Tensor

from es_linconga.gaussian.univariate import describe_intervals
from es_linconga.models.observations import Observations

# The upper end keeps sites finite where opposite inequalities nearly meet.
_PRECISIONS = (1e-6, 1e6)
_DAMPING = 0.5  # all sites move at once, so with full steps close ones would overshoot
_SWEEPS = 12  # with fewer, the sites of a long chain of comparisons have not settled

# From `H x n` means and variances of normal values, to the log probability of what was observed of
# each, its derivative by the mean, and minus its second derivative.
Evidence = Callable[[Tensor, Tensor], tuple[Tensor, Tensor, Tensor]]


class Sites(NamedTuple):
    values: Tensor  # H x n
    precisions: Tensor  # H x n
    log_mass: Tensor  # H x n: how well each observation is predicted from all the others


def propagate(covariance: Tensor, evidence: Evidence, sweeps: int) -> Sites:
    """For `H x n x n` covariances."""
    precisions = torch.full_like(covariance[..., 0], _PRECISIONS[0])
    shifts = torch.zeros_like(precisions)  # values times precisions
    for _ in range(sweeps):
        # Predict each latent value from the sites of the others.
        roots = precisions.sqrt()
        scaled = roots[..., None] * covariance * roots[:, None] + torch.eye(roots.shape[1])
        inverse = torch.cholesky_inverse(torch.linalg.cholesky(scaled))
        weights = roots * (inverse @ (shifts / roots)[..., None])[..., 0]
        kept = inverse.diagonal(dim1=1, dim2=2)
        variance = ((1 / kept - 1) / precisions).clamp_min(0)
        mean = (shifts - weights / kept) / precisions

        # Choose each site so that it moves this prediction as the observation would.
        log_mass, slope, curvature = evidence(mean, variance)
        wanted = (curvature / (1 - variance * curvature)).clamp(*_PRECISIONS)
        precisions = precisions.lerp(wanted, _DAMPING)
        shifts = shifts.lerp(wanted * mean + slope * (1 + variance * wanted), _DAMPING)
    return Sites(shifts / precisions, precisions, log_mass)


def with_sites(data: Observations, mean: Tensor, covariance: Tensor) -> Observations:
    """Numbers in place of the inequalities, given the prior moments of all `n` observations."""
    is_open = ~data.is_number
    mean, covariance = data.given_the_numbers(mean, covariance)
    lower, upper = (ends[is_open][None] - mean for ends in (data.lower, data.upper))

    def evidence(centre: Tensor, variance: Tensor) -> tuple[Tensor, Tensor, Tensor]:
        deviation = (variance + 1 / _PRECISIONS[1]).sqrt()
        scaled = (one / deviation for one in (lower, upper, upper - lower, centre))
        log_mass, shift, left = describe_intervals(*scaled)
        return log_mass, shift / deviation, (1 - left) / deviation.square()

    values, precisions, _ = propagate(covariance[None], evidence, _SWEEPS)
    blur = torch.zeros_like(data.y).masked_scatter(is_open, 1 / precisions[0])
    return data.with_values(data.y.masked_scatter(is_open, values[0] + mean))._replace(blur=blur)
