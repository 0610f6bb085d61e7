"""`probability_of_minimum`: p_min of the user's points, with autograd and batches."""

from dataclasses import dataclass, field
from functools import cached_property
from typing import Literal, get_args

import torch
from torch import Generator, Tensor
from tqdm import tqdm

from es_linconga._core.arrays import ArrayLike, as_float64, broadcast_batches, device_of
from es_linconga._core.checks import (
    check_between,
    check_choice,
    check_optional_count,
    check_size,
)
from es_linconga._core.randomness import draw_seed, make_generator
from es_linconga._core.reporting import progress_bar, warn_unreliable
from es_linconga._core.torch_modes import ordinary_torch
from es_linconga.gaussian.gradients.autograd import with_gradient
from es_linconga.gaussian.polytope.covariance import as_gaussian
from es_linconga.minimum.arms import Arms
from es_linconga.minimum.contenders import Contenders
from es_linconga.minimum.derivatives import (
    ESTIMATORS,
    Estimator,
    Gradients,
    arm_derivatives,
    bound_derivatives,
    chain_derivatives,
    derivative_samples,
)
from es_linconga.minimum.estimation import DEFAULT_SAMPLES, Effort, estimate_minimum, exact_minimum

Method = Literal["auto", "hdr"]
MAX_POINTS = 2000


@dataclass(frozen=True)
class MinimumProbability:
    """The result of `probability_of_minimum`, for I of R points, after any batch dimensions.

    Attributes:
        log_prob: `I`, differentiable by the mean and the covariance.
        stderr: `I`, in nats.
        resolved: `I`. Where False the probability is below `min_prob`, `log_prob` is an upper
            bound, and the derivatives are those of the nearest half-space that gives a bound.
        d_mean: `I x R` gradients of `log_prob` by the mean, if asked for.
        d_covariance: `I x R x R`, symmetric: `d log p = sum_ij G_ij dSigma_ij`.
        d2_mean: `I x R x R` Hessians by the mean.
    """

    log_prob: Tensor
    stderr: Tensor
    resolved: Tensor
    d_mean: Tensor | None = field(default=None, repr=False)
    d_covariance: Tensor | None = field(default=None, repr=False)
    d2_mean: Tensor | None = field(default=None, repr=False)


@ordinary_torch()
def probability_of_minimum(
    mean: ArrayLike,
    covariance: ArrayLike,
    *,
    indices: ArrayLike | None = None,
    derivatives: bool = False,
    num_samples: int | None = None,
    min_prob: float = 1e-12,
    seed: int | None = None,
    progress: bool | None = None,
    estimator: Estimator = "boundary",
    method: Method = "auto",
) -> MinimumProbability:
    """Estimate the probability that each entry of `f ~ N(mean, covariance)` is the lowest.

    Args:
        mean: `(batch) x R`.
        covariance: `(batch) x R x R`, positive semi-definite. Coincident points share equally.
        indices: The `I` points of interest; by default all.
        derivatives: Also return the derivatives of the log probabilities.
        num_samples: The Monte Carlo effort, 262,144 by default. The first level, which all points
            share, takes three times as many plain draws.
        min_prob: Probabilities below this are bounded, not estimated.
        seed: Makes the result repeatable; `None` draws one from torch's global generator.
        progress: Show a progress bar; by default only on long runs in a terminal.
        estimator: For derivatives: "boundary", or the paper's "moments", which is noisier and
            blind to directions outside the range of a singular covariance.
        method: "hdr" always samples. "auto" is exact, by quadrature, for two points and for points
            that are independent apart from a term common to all.

    Returns:
        A `MinimumProbability`.

    Raises:
        ValueError: If an argument is not valid or past a size limit.
    """
    check_optional_count("num_samples", num_samples, minimum=2)
    check_between("min_prob", min_prob, 0, 1)
    check_choice("method", method, get_args(Method))
    check_choice("estimator", estimator, ESTIMATORS)
    mean, covariance = as_gaussian(mean, covariance, device_of(mean, covariance))
    num_points = mean.shape[-1]
    if num_points > MAX_POINTS:
        raise ValueError(
            f"mean has {num_points} points, past the limit of {MAX_POINTS}. Use fewer."
        )
    indices = as_indices("indices", indices, num_points, mean.device)
    batch = broadcast_batches(mean=mean.shape[:-1], covariance=covariance.shape[:-2])
    if not batch.numel():
        raise ValueError(f"mean and covariance have the empty batch shape {tuple(batch)}")
    if derivatives:
        shape = (*batch, len(indices), num_points, num_points)
        check_size("the derivatives", shape, "Pass fewer indices, or use .log_prob.backward().")
    means = mean.expand(*batch, -1).reshape(-1, num_points)
    covariances = covariance.expand(*batch, -1, -1).reshape(-1, num_points, num_points)

    generator = make_generator(seed, mean.device)
    effort = Effort.for_samples(num_samples or DEFAULT_SAMPLES, min_prob)
    rows = []
    with progress_bar(progress, "probability_of_minimum", "level") as bar:
        for inputs in zip(means, covariances, strict=True):
            own_mean, own_covariance = (tensor.detach() for tensor in inputs)
            contenders = Contenders(own_mean, own_covariance)
            may_be_exact = method == "auto" and len(contenders) > 1
            arms = Arms.of(contenders, own_covariance) if may_be_exact else None
            one = _OneGaussian(contenders, arms, indices, effort, estimator, generator, bar)
            row = [with_gradient(one.log_prob, inputs, one.pullback), one.stderr, one.resolved]
            rows.append([*row, *one.derivatives] if derivatives else row)
    columns = (torch.stack(column) for column in zip(*rows, strict=True))
    return MinimumProbability(*(column.view((*batch, *column.shape[1:])) for column in columns))


def as_indices(
    name: str, indices: ArrayLike | None, num_points: int, device: torch.device
) -> Tensor:
    """Checked positions among `num_points` points; negative ones count from the end."""
    if indices is None:
        return torch.arange(num_points, device=device)
    values = torch.atleast_1d(as_float64(name, indices, device))
    is_mask = str(getattr(indices, "dtype", "")).endswith("bool")
    if is_mask or values.ndim > 1 or (values != values.round()).any():
        raise ValueError(f"{name} must be an integer or a flat list of integers")
    if ((values < -num_points) | (values >= num_points)).any():
        raise ValueError(f"{name} is out of range for {num_points} points")
    return values.long() % num_points


class _OneGaussian:
    """The answer for one Gaussian, mapped from its contenders back to the points asked about."""

    def __init__(
        self,
        contenders: Contenders,
        arms: Arms | None,
        indices: Tensor,
        effort: Effort,
        estimator: Estimator,
        generator: Generator,
        bar: tqdm,
    ) -> None:
        self._contenders = contenders
        self._estimator = estimator
        self._arms = arms
        self._num_samples = effort.num_samples
        share = contenders.share[indices]
        self.log_prob = share.log()
        self.stderr = torch.zeros_like(share)
        self.resolved = share > 0
        # Nothing is left to estimate for a point that never wins, or that is the only one.
        self._open = (self.resolved & (len(contenders) > 1)).nonzero()[:, 0]
        self._index, self._position = contenders.contender_of[indices[self._open]].unique(
            return_inverse=True
        )
        if len(self._open):
            if arms is None:
                self._estimate = estimate_minimum(contenders, self._index, effort, generator, bar)
            else:
                log_prob = arms.log_prob[self._index]
                self._estimate = exact_minimum(contenders, self._index, log_prob, effort.min_prob)
            if self._estimate.is_doubtful.any():
                warn_unreliable(
                    "the chains have not mixed, or are too few: some estimates may be too low by "
                    "more than their stderr. Raise num_samples."
                )
            self.log_prob[self._open] += self._estimate.log_prob[self._position]
            self.stderr[self._open] = self._estimate.stderr[self._position]
            self.resolved[self._open] = self._estimate.resolved[self._position]
        self._seed = draw_seed(generator)

    def _gradients(self, wanted: Tensor) -> Gradients:
        if not len(wanted):
            return
        known = (self._contenders, self._index)
        is_resolved = self._estimate.resolved[wanted]
        yield from bound_derivatives(*known, self._estimate, wanted[~is_resolved])
        if self._arms is not None:
            yield from arm_derivatives(*known, self._arms, wanted[is_resolved])
            return
        count = derivative_samples(self._num_samples, len(wanted), len(self._contenders) - 1)
        generator = make_generator(self._seed, wanted.device)
        yield from chain_derivatives(
            *known, self._estimate, wanted[is_resolved], self._estimator, count, generator
        )

    @cached_property
    def derivatives(self) -> tuple[Tensor, Tensor, Tensor]:
        """The gradients by mean and covariance and the Hessian, for every point asked about."""
        num_points = len(self._contenders.share)
        by_mean = self.stderr.new_zeros(len(self.stderr), num_points)
        by_covariance = self.stderr.new_zeros(len(self.stderr), num_points, num_points)
        wanted = torch.arange(len(self._index), device=self._index.device)
        for part, first, second in self._gradients(wanted):
            point, row = (self._position[:, None] == part).nonzero().T
            by_mean[self._open[point]] = first[row]
            by_covariance[self._open[point]] = second[row]
        return by_mean, by_covariance, 2 * by_covariance - by_mean[..., None] * by_mean[:, None]

    def pullback(self, weights: Tensor) -> tuple[Tensor, Tensor]:
        """The gradients by mean and covariance of the sum of `log_prob` times `I` weights."""
        if "derivatives" in vars(self):
            return weights @ self.derivatives[0], torch.tensordot(weights, self.derivatives[1], 1)
        num_points = len(self._contenders.share)
        by_mean = weights.new_zeros(num_points)
        by_covariance = weights.new_zeros([num_points] * 2)
        weights = weights.new_zeros(len(self._index)).index_add(
            0, self._position, weights[self._open]
        )
        for part, first, second in self._gradients(weights.nonzero()[:, 0]):
            by_mean += weights[part] @ first
            by_covariance += torch.tensordot(weights[part], second, 1)
        return by_mean, by_covariance
