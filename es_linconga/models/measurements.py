"""What is known of one output, in its own units, and the observations that a GP makes of it.

Shapes: n values, and c comparisons between r readings, at points of d coordinates.
"""

import math
from collections.abc import Iterator
from typing import NamedTuple

import torch
from torch import Tensor

from es_linconga._core.arrays import distinct, milestone
from es_linconga.models.gp.warps import Warp
from es_linconga.models.limits import Limits
from es_linconga.models.noise import BLOCK, JUDGE, Noise, Term
from es_linconga.models.observations import Observations, renumbered

_MAX_STATED_VARIANCE = 1e8  # in standardised units, where this already says nothing
_CLUSTER = 0.1  # of a range. Trials that are closer than this count as one place
_LEAST_WIDTH = 1e-6  # of an interval, on the GP's scale. Rounding would close a narrower one
# A judge who has declared any tie needs this lead to name a winner (Glenn and David 1960). The
# signal's variance is inferred, so comparisons alone still find the lead's relative size.
_TIE = 0.2


class Comparisons(NamedTuple):
    """A judge orders readings, each perceived with an error of its own (Thurstone 1927)."""

    points: Tensor  # r x d
    pairs: Tensor  # c x 2 positions among those. The first has the lower loss, unless they tie
    is_tie: Tensor  # c

    def select(self, rows: Tensor | slice) -> "Comparisons":
        readings, pairs = renumbered(self.pairs[rows])
        return Comparisons(self.points[readings], pairs, self.is_tie[rows])

    @property
    def ends(self) -> tuple[Tensor, Tensor]:
        """`c` bounds on either side of the perceived differences."""
        lead = self.points.new_full(self.is_tie.shape, _TIE * bool(self.is_tie.any()))
        return (-lead).where(self.is_tie, -math.inf), lead.where(self.is_tie, -lead)


class Pooling(NamedTuple):
    """The errors of values that are estimated means over blocks which they share."""

    correlation: Tensor  # n x n
    deviation: Tensor  # n: of one more result, apart from its block's effect


class Measurements(NamedTuple):
    """n values of one output, and any comparisons of its values elsewhere."""

    points: Tensor  # n x d
    values: Tensor  # n, all finite. A censored one is at its finite end, or between its two
    stderr: Tensor  # n, and NaN where none was stated
    is_forecast: Tensor  # n: the value stands in for that of a trial which stopped early
    ends: Tensor | None = None  # n x 2 bounds on the censored values, and NaN for the others
    blocks: Tensor | None = None  # n. Equal numbers share an error, except for -1
    pooling: Pooling | None = None
    comparisons: Comparisons | None = None

    def select(self, index: Tensor | slice) -> "Measurements":
        """Some of the values, and all the comparisons."""
        points, values, stderr, is_forecast, ends, blocks, pooling, comparisons = self
        return Measurements(
            points[index],
            values[index],
            stderr[index],
            is_forecast[index],
            None if ends is None else ends[index],
            None if blocks is None else blocks[index],
            pooling and Pooling(pooling.correlation[index][:, index], pooling.deviation[index]),
            comparisons,
        )

    def up_to_a_milestone(self) -> "Measurements":
        early, own = self.select(slice(milestone(len(self.values)))), self.comparisons
        return early._replace(comparisons=own and own.select(slice(milestone(len(own.pairs)))))

    def with_latest_comparisons(self, count: int) -> "Measurements":
        own = self.comparisons
        return self._replace(comparisons=own and own.select(slice(-count, None)))

    def tensors(self) -> Iterator[Tensor | None]:
        """All that it holds, for the key of a cache."""
        for part in self:
            yield from part if isinstance(part, tuple) else [part]

    def negated(self) -> "Measurements":
        ends = None if self.ends is None else -self.ends.flip(1)
        return self._replace(values=-self.values, ends=ends)

    def censored_at(self, value_range: Limits) -> "Measurements":
        """A value at an end of its range shows only that the GP is there or beyond (Tobin 1958)."""
        if not value_range.are_set or self.pooling is not None:
            return self
        values = self.values[:, None]
        ends = values.expand(-1, 2) if self.ends is None else self.ends
        ends = ends.where(~ends.isnan(), values).clamp(*value_range)
        is_open = torch.stack([ends[:, 0] == value_range.low, ends[:, 1] == value_range.high], 1)
        is_open &= ~self.is_forecast[:, None]
        ends = ends.where(~is_open, values.new_tensor(Limits()))
        return self._replace(ends=ends.masked_fill(ends[:, :1] == ends[:, 1:], math.nan))

    @property
    def is_censored(self) -> Tensor:
        return torch.zeros_like(self.is_forecast) if self.ends is None else ~self.ends[:, 0].isnan()

    def observed(self, warp: Warp) -> Observations:
        """The values come first, and then the comparisons, which no warp changes."""
        stated = warp.variance(self.values, self.stderr).clamp_max(_MAX_STATED_VARIANCE)
        data = Observations.of(self.points, warp.forward(self.values), stated)
        if self.ends is not None:
            lower, upper = warp.forward(self.ends).T
            upper = upper.maximum(lower + _LEAST_WIDTH).where(self.is_censored, data.y)
            data = data._replace(lower=lower.where(self.is_censored, data.y), upper=upper)
        if self.blocks is not None:
            data = data._replace(noise=data.noise.with_term(Term(BLOCK, self.blocks, cancels=True)))
        if self.pooling is not None:
            data = data._replace(noise=data.noise._replace(correlation=self.pooling.correlation))
        if self.comparisons is not None:
            data = _with_comparisons(data, self.comparisons)
        # Inequalities alone may leave the level unbounded.
        return data if data.is_number.any() else data._replace(prior_mean=0.0)

    def log_jacobian(self, warp: Warp, rows: Tensor) -> float:
        """It turns the likelihood of some observations, after a warp, into that of the values."""
        rows = rows[rows < len(self.values)]
        return float(warp.log_slope(self.values[rows[~self.is_censored[rows]]]).sum())

    @property
    def all_points(self) -> Tensor:
        """Those of the values, and of the comparisons."""
        compared = [] if self.comparisons is None else [self.comparisons.points]
        return torch.cat([self.points, *compared])

    @property
    def measured_stderr(self) -> Tensor:
        """A forecast's error says nothing of how precise a measurement is, so it is NaN here."""
        return self.stderr.masked_fill(self.is_forecast, math.nan)

    @property
    def has_contrast(self) -> bool:
        """Whether some results differ. Until then, a model could only guess."""
        is_ordered = self.comparisons is not None and not self.comparisons.is_tie.all()
        return is_ordered or len(self.values.unique()) > 1

    @property
    def has_units(self) -> bool:
        """Comparisons have none, until two different values give them a scale."""
        return self.comparisons is None or len(self.values.unique()) > 1

    @property
    def has_offsets(self) -> bool:
        """Whether differences between points are known much better than the output's level."""
        return any(part is not None for part in (self.blocks, self.pooling, self.comparisons))

    @property
    def shares(self) -> Tensor:
        """`n` weights, which add up to about 1 in each cluster of points."""
        return 1 / (torch.cdist(self.points, self.points, p=torch.inf) < _CLUSTER).double().sum(1)

    @property
    def num_lowest(self) -> int:
        """How many places share the lowest value, as an error of 0 is. A converged search has 1."""
        lowest = self.values.min()
        is_lowest = self.values <= lowest + 1e-12 * lowest.abs()
        return round(float(self.select(is_lowest & self.is_a_number).shares.sum()))

    @property
    def is_a_number(self) -> Tensor:
        return ~self.is_forecast & ~self.is_censored

    def repeats(self) -> tuple[bool, bool]:
        """Whether some point has been measured twice, and whether some point's values differ."""
        points, values, *_ = self.select(self.is_a_number)
        count = len(distinct(points))
        return count < len(points), count < len(distinct(torch.column_stack([points, values])))


def _with_comparisons(data: Observations, comparisons: Comparisons) -> Observations:
    count, size = len(data.X), len(comparisons.points)
    own = torch.stack([torch.arange(count), torch.full((count,), -1)], 1)
    errors = (torch.arange(count + size) - count).clamp_min(-1)
    noise: Noise = data.noise.extended(data.X.new_zeros(size)).with_term(Term(JUDGE, errors))
    lower, upper = map(torch.cat, zip((data.lower, data.upper), comparisons.ends, strict=True))
    pairs = torch.cat([own, count + comparisons.pairs])
    return Observations(torch.cat([data.X, comparisons.points]), lower, upper, noise, pairs)
