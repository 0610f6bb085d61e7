"""The model of an output whose values are numbers."""

import math
from functools import cached_property, partial
from statistics import fmean

import torch
from torch import Tensor

from es_linconga._core.arrays import distinct
from es_linconga.models.gp.draws import draw_members
from es_linconga.models.gp.embedding import Embedding
from es_linconga.models.gp.outliers import find_outliers
from es_linconga.models.gp.posterior import TuningGP
from es_linconga.models.gp.selection import Observed, fit_gp
from es_linconga.models.limits import Limits
from es_linconga.models.output_model import Measurements, OutputModel
from es_linconga.space.space import ROUNDING, distance_to

# Noise variances, in units of the values' own. Below the first two, a value counts as exact. With
# higher ones, luck would pass for fact. With lower ones, misfit would pass for noise.
_NO_NOISE = 1e-4
_NO_NOISE_AT_A_LIMIT = 1e-6
_HEAVY_NOISE = 0.01  # below it a repeat is a wasted trial
_RESOLUTION = 0.05  # of the noise's deviation: differences that the GP cannot be trusted to see
_POOLED = 9  # stated errors. Fewer leave it to chance. More blur noise that grows with values
# The share of the inferred noise's variance that is taken to be the objective's own. With none,
# ripples and a table's quirks make errors too small. With all, real noise makes them too large.
FINE_DETAIL = 0.25


class Regression(OutputModel):
    """A GP of the warped values. If there are too many, those with a low `priority` are kept.

    Attributes:
        warp: From the output's values to the GP's scale.
    """

    def __init__(
        self,
        measurements: Measurements,
        limits: Limits,
        embedding: Embedding,
        priority: Tensor,
        *,
        is_optimistic: bool = False,
    ) -> None:
        self.measurements = measurements
        self._model_of = partial(
            Regression, limits=limits, embedding=embedding, is_optimistic=is_optimistic
        )
        points, values, stderr, is_forecast = measurements
        moderated = _moderated(values, stderr.masked_fill(is_forecast, math.nan))
        stderr = stderr.where(is_forecast, moderated)
        self.is_within = limits.excess(values) <= 0
        self._observed = Observed(points, values, stderr, priority, is_forecast)
        self.gp, self.warp = fit_gp(self._observed, embedding, limits, is_optimistic=is_optimistic)
        limits = _between_steps(measurements, limits)
        self.limits = Limits(*self.warp.forward(values.new_tensor(limits)).tolist())

        has_repeats, repeats_differ = measurements.repeats()
        is_repeatable = has_repeats and not repeats_differ
        self.is_worth_repeating = self.gp.next_noise > _HEAVY_NOISE and not is_repeatable
        noise = self.gp.hyperparameters.noise_variance
        is_noiseless = noise < (_NO_NOISE_AT_A_LIMIT if limits.are_set else _NO_NOISE)
        is_noiseless = is_noiseless or (self.has_converged() and not limits.are_set)
        self.is_exact = ~is_forecast & ((stderr == 0) | (stderr.isnan() & is_noiseless))

    def has_converged(self, at: float = -math.inf) -> bool:
        """Whether the four lowest values, and the warped value `at`, are too close to be noisy.

        The GP reads as noise whatever it cannot fit, such as the tip of a cone.
        """
        lowest = self.gp.data.y.unique()[:4].tolist()
        resolution = _RESOLUTION * math.sqrt(self.gp.next_noise)
        return len(lowest) == 4 and max(lowest[-1], at) - lowest[0] < resolution

    @cached_property
    def forgiving(self) -> "Regression":
        """The model of the values without the few that are far too high, as after a bad run."""
        seen = torch.column_stack([self.gp.data.X, self.gp.data.y])[find_outliers(self.gp)]
        points, values, _, is_forecast = self.measurements
        rows = torch.column_stack([points, self.warp.forward(values)])
        # A pruned trial's forecast is often high, and is no outlier.
        is_kept = is_forecast | (distance_to(rows, seen) > ROUNDING)
        if is_kept.all() or not (rest := self.measurements.select(is_kept)).has_contrast:
            return self
        return self._model_of(rest, priority=self._observed.priority[is_kept])

    def _draw(self, count: int) -> list[TuningGP]:
        return draw_members(self._observed, self.gp.embedding, self.warp, count, seed=0)

    def unwarped(self, values: Tensor) -> Tensor:
        """Values of the GP in the output's units, with room for a long tail of good values.

        A GP's tails are even. Where the good values trail far below the rest, as in wells on a
        plateau, it is too sure that nothing is much lower. So values below the lowest trial are
        stretched by the trials' skewness, as in the Cornish-Fisher expansion.
        """
        seen = self.gp.data.y
        skewness = min(float(seen.pow(3).mean()), 0.0)  # they are standardised
        beyond = (values.square() - seen.min().square()).where(values < seen.min(), 0.0)
        return self.warp.inverse(values + skewness * beyond / 6)

    @property
    def may_have_fine_detail(self) -> bool:
        """Only stated errors or repeats can show that scatter is noise, and not the true values."""
        return bool(self.measurements.stderr.isnan().any()) and not self.measurements.repeats()[1]

    def expected(self, points: Tensor) -> tuple[Tensor, Tensor]:
        """The `n` values at `n x d` points and their standard errors, in the output's units."""
        mean, covariance = self.mixture(points)
        variance = covariance.diagonal().clamp_min(0)
        if self.may_have_fine_detail:
            variance += FINE_DETAIL * fmean(member.gp.next_noise for member in self.members)
        # A warp makes errors lopsided. This one covers the longer side, out to two deviations.
        low, middle, high = (self.unwarped(mean + steps * variance.sqrt()) for steps in (-2, 0, 2))
        exact = self.exact_values(points)
        middle = middle.nan_to_num()  # beyond the largest float, the error becomes infinite
        return exact.where(~exact.isnan(), middle), torch.maximum(high - middle, middle - low) / 2

    def warped_exact_values(self, points: Tensor) -> Tensor:
        """As `exact_values`, on the GP's scale."""
        return self.warp.forward(self.exact_values(points))

    def exact_values(self, points: Tensor) -> Tensor:
        """The values at `n x d` points in the output's units, and NaN where none is exact."""
        exact = self.measurements.select(self.is_exact)
        is_there = torch.cdist(points, exact.points, p=torch.inf) <= ROUNDING
        # Scaling by a power of two is exact, and keeps a sum of huge values from overflowing.
        scale = 2.0**32 if (exact.values.abs() > 1e298).any() else 1.0
        return (exact.values / scale).where(is_there, torch.nan).nanmean(1) * scale


def _moderated(values: Tensor, stderr: Tensor) -> Tensor:
    """An error that was estimated from a few repeats is often far too small by chance.

    So each is raised to the typical one among like values. Errors that take only a few different
    values were not estimated, and stay as they are.
    """
    stated = (~stderr.isnan()).nonzero()[:, 0]
    stated = stated[values[stated].argsort(stable=True)]
    if len(stderr[stated].unique()) <= max(2, len(stated) / 4):
        return stderr
    size = min(_POOLED, len(stated))
    starts = (torch.arange(len(stated)) - size // 2).clamp(0, len(stated) - size)
    near = stderr[stated].unfold(0, size, 1)[starts]
    near = near.minimum(3 * near.quantile(0.75, 1, keepdim=True))  # one wild error must not spread
    pooled = torch.linalg.vector_norm(near, dim=1) / math.sqrt(size)
    return stderr.index_put((stated,), stderr[stated].maximum(pooled))


def _between_steps(measurements: Measurements, limits: Limits) -> Limits:
    """A count that equals its limit is feasible, but a GP would give it even odds.

    So for values that come in steps, the limits move halfway to where the next value would be.
    """
    values = measurements.values
    excess = limits.excess(values)
    is_on_a_limit = excess == 0
    if not is_on_a_limit.any() or is_on_a_limit.all():
        return limits
    others = distinct(torch.column_stack([measurements.points, values])[~is_on_a_limit])[:, -1]
    if (values != values.round()).any() and len(others.unique()) >= len(others) / 2:
        return limits  # a round number, met by chance
    step = float(excess[~is_on_a_limit].abs().min())
    return Limits(limits.low - step / 2, limits.high + step / 2)
