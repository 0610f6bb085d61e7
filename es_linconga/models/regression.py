"""The model of an output whose values are numbers, even if some are only bounded or compared."""

import math
import statistics
from dataclasses import dataclass
from functools import cached_property

import torch
from torch import Tensor

from es_linconga._core.arrays import distinct
from es_linconga.models.gp.draws import draw_gps
from es_linconga.models.gp.embedding import Embedding
from es_linconga.models.gp.outliers import find_outliers
from es_linconga.models.gp.selection import FitOptions, fit_gp
from es_linconga.models.gp.subset import MAX_COMPARISONS, informative_subset
from es_linconga.models.gp.warps import IDENTITY, Warp, warp_family
from es_linconga.models.limits import Limits
from es_linconga.models.lookup import settings_of
from es_linconga.models.measurements import Measurements
from es_linconga.models.noise import moderated
from es_linconga.models.offsets import without_offsets
from es_linconga.models.output_model import OutputModel
from es_linconga.models.posterior import NUM_MEMBERS, Exact, Floor, Member, Posterior
from es_linconga.space.space import ROUNDING, distance_to

_MAX_POINTS = 1024  # that the posterior sees
# Noise variances, in units of the values' variance. Below the first, a value counts as exact. With
# a higher one, luck would pass for fact. With a lower one, misfit would pass for noise.
_NO_NOISE = 1e-6
_HEAVY_NOISE = 0.01  # below it a repeat is a wasted trial
_SURE_OF_A_FLOOR = 0.9  # at most. A wide plateau may still have a well
# The knee of the lower tail in a discrete space, in gaps from the lowest value to the upper
# quartile. Real tables' best rows crowd together. With less the bound fails, with more it is loose.
_TAIL_KNEE = 0.3
# A few trials may all lie on a plateau, so the scale is less certain by this times the root of the
# dimension, over their number. With less, young studies are too sure. With more, bounds are loose.
_FEW_TRIALS = 4.0
# Means over some of the blocks miss by more than their errors say: interactions have heavy tails,
# and an unlucky start gets no more blocks. With less, the bound fails. With more, it is loose.
_POOLED_WIDENING = 1.4
# Of a value that no trial informs, about the upper quartile, in the same gaps as that knee. With
# less, a widened range hardly widens the bound. With more, it is loose until that is explored.
_UNRELATED_DEVIATION = 1.5
_SECANT = 0.1  # a quantile. A lower one leaves the tail's slope to the warp, and a higher is loose


class Regression(OutputModel):
    """A GP of the warped values. If there are too many, those with a low `priority` are kept."""

    def __init__(
        self,
        measurements: Measurements,
        embedding: Embedding,
        priority: Tensor,
        options: FitOptions,
    ) -> None:
        self.measurements = measurements
        self._embedding, self._priority, self._options = embedding, priority, options
        points, values, stderr, is_forecast, *_ = measurements
        believed = measurements.measured_stderr
        if measurements.pooling is None:
            believed = moderated(values, believed, settings_of(points))
        self._believed = measurements._replace(stderr=stderr.where(is_forecast, believed))
        self._believed = self._believed.censored_at(options.value_range)
        self.gp, self.warp = fit_gp(self._believed, embedding, priority, options)
        self.is_within = options.limits.excess(values) <= 0
        numbers = self._believed.select(~self._believed.is_censored)
        self.limits_in_units = _between_steps(numbers, options.limits)
        binding = self.limits_in_units.inside(options.value_range)
        self.limits = Limits(*self.warp.forward(values.new_tensor(binding)).tolist())

        has_repeats, repeats_differ = measurements.repeats()
        is_repeatable = has_repeats and not repeats_differ
        self.is_worth_repeating = self.noise_variance > _HEAVY_NOISE and not is_repeatable
        is_noiseless = self.gp.hyperparameters.variances[0] < _NO_NOISE
        self.is_exact = ~is_forecast & ((believed == 0) | (believed.isnan() & is_noiseless))
        self.is_exact &= ~measurements.is_censored
        if measurements.blocks is not None:
            self.is_exact &= measurements.blocks < 0

    @cached_property
    def without_offsets(self) -> "Regression":
        if (levelled := without_offsets(self._believed)) is self._believed:
            return self
        options = self._options._replace(value_range=Limits())  # its ends are censored already
        return Regression(levelled, self._embedding, self._priority, options)

    @cached_property
    def without_outliers(self) -> "Regression":
        if not (is_outlier := find_outliers(self.gp)).any():
            return self
        seen = torch.column_stack([self.gp.data.X, self.gp.data.y])[is_outlier]
        points, values, _, is_forecast, *_ = self.measurements
        rows = torch.column_stack([points, self.warp.forward(values)])
        # A pruned trial's forecast is often high, and is no outlier.
        is_kept = is_forecast | (distance_to(rows, seen) > ROUNDING)
        if is_kept.all() or not (rest := self.measurements.select(is_kept)).has_contrast:
            return self
        return Regression(rest, self._embedding, self._priority[is_kept], self._options)

    def _infer(self) -> Posterior:
        embedding, seen = self.gp.embedding, self._believed
        kept = informative_subset(embedding(seen.points), self._priority, _MAX_POINTS)
        seen = seen.select(kept).with_latest_comparisons(MAX_COMPARISONS)
        if not seen.has_units:
            return self._infer_without_units(seen)
        plausible = seen.values
        if seen.pooling is not None:
            seen = seen._replace(stderr=_POOLED_WIDENING * seen.stderr)
            plausible = seen.values - 2 * seen.stderr.nan_to_num(0.0)  # no floor cuts into errors
        good, poor = _declustered_quantiles(seen, [_SECANT, 0.75])
        warps = warp_family(seen.values, seen.measured_stderr, self._options.limits, poor)
        drawn = draw_gps(seen, embedding, warps, NUM_MEMBERS, self._options.is_discrete)
        lowest = float(seen.values.min())
        members = [Member(gp, _Unwarp(warp, lowest, good)) for gp, warp in drawn]
        noise = torch.stack([member.gp.noise[: len(seen.values)] for member in members])
        is_exact = (noise < _NO_NOISE) & ~seen.is_forecast & ~(seen.stderr > 0)
        is_exact &= ~self.measurements.is_censored[kept]
        ties = seen.num_lowest
        floor = Floor(float(plausible.min()), min(ties / (ties + 1), _SURE_OF_A_FLOOR) * (ties > 1))
        if seen.comparisons is not None:  # a point that has no value may be known to be far lower
            floor = Floor()
        elif self._options.is_discrete and not self.limits.are_set and poor > lowest:
            floor = floor._replace(knee=_TAIL_KNEE * (poor - lowest))
        exact = Exact(seen.points, seen.values, is_exact)
        # A warp that suits a converged search would put any unrelated value close to the lowest.
        unrelated = Warp(lowest, poor / 2 - lowest / 2, math.inf, 2.0, 2 * _UNRELATED_DEVIATION)
        value_range = self._options.value_range
        return Posterior(members, exact, unrelated.inverse, floor, self._ignorance(), value_range)

    def _infer_without_units(self, seen: Measurements) -> Posterior:
        """The unit is then the deviation of a judge's error in a difference.

        So the normal distribution function turns a lead into the chance of winning a duel.
        """
        seen, is_discrete = seen.select(slice(0)), self._options.is_discrete
        drawn = draw_gps(seen, self.gp.embedding, [IDENTITY], NUM_MEMBERS, is_discrete)
        errors = [math.sqrt(2 * gp.hyperparameters.variances[-1]) for gp, _ in drawn]
        members = [
            Member(gp, IDENTITY._replace(deviation=1 / error).inverse)
            for (gp, _), error in zip(drawn, errors, strict=True)
        ]
        unrelated = IDENTITY._replace(deviation=_UNRELATED_DEVIATION / statistics.median(errors))
        point = seen.all_points[:1]
        none = Exact(point, point[:, 0], torch.zeros(NUM_MEMBERS, 1, dtype=torch.bool))
        return Posterior(members, none, unrelated.inverse, Floor(), self._ignorance())

    def _ignorance(self) -> float:
        """Forecasts do not lessen it, and cheap trials share a bias, so each counts for less."""
        points = distinct(self.measurements.select(~self.measurements.is_forecast).all_points)
        num_cheap = int(self.gp.embedding.trend(points).any(1).sum())
        count = len(points) - num_cheap
        untried = max(1 - count / self._options.num_settings, 0)
        shortage = math.sqrt(points.shape[1]) / max(count + math.sqrt(num_cheap), 1)
        return min(_FEW_TRIALS * shortage, 3.0) * math.sqrt(untried)


@dataclass(frozen=True)
class _Unwarp:
    """A warp's inverse. No trial shows its shape below the `lowest` value.

    So there it follows the secant from that value to the `good` one. Its tangent would be nearly
    flat for a concave warp, and very steep for a convex one.
    """

    warp: Warp
    lowest: float
    good: float

    def __call__(self, values: Tensor) -> Tensor:
        low, high = self.warp.forward(values.new_tensor([self.lowest, self.good])).tolist()
        if not high > low:
            return self.warp.inverse(values)
        below = (values - low).clamp_max(0) / (high - low) * (self.good / 2 - self.lowest / 2)
        return (self.warp.inverse(values.clamp_min(low)) + 2 * below).nan_to_num()


def _declustered_quantiles(measurements: Measurements, levels: list[float]) -> list[float]:
    """Of the values above the lowest, as if the trials were spread out. Else that value itself."""
    values, order = measurements.values.sort(stable=True)
    totals = (measurements.shares[order] * (values > values[0])).cumsum(0)
    return values[torch.searchsorted(totals, totals[-1] * values.new_tensor(levels))].tolist()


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
