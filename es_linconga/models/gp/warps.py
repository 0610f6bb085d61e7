"""Monotone maps from the objective's values to the standardised ones that the GP models."""

import math
from typing import NamedTuple

import torch
from torch import Tensor

from es_linconga.models.limits import Limits

_LEAST_VALUES_FOR_A_KNEE = 4  # among fewer, a quantile is mostly chance
_LEAST_VALUES_TO_BEND_OFF_A_LIMIT = 10  # among fewer, two close ones would win by chance
_KNEE_QUANTILES = (0.5, 0.15)  # the lower one suits values that span orders of magnitude
# Of a poor value's excess. A lower knee turns a converged search into a spike that no GP can fit.
_LEAST_KNEE = 1e-4
_ERRORS_BELOW_A_KNEE = 10  # a stated error keeps its meaning only where the map is nearly linear
# The posterior's knees, in the excess of the upper quartile and in the range. A lower concave one
# lets a converged search rule out every other basin. Without convex ones, wells are underrated.
_CONCAVE_KNEES = tuple(2.0**power for power in range(-4, 3))
_CONVEX_KNEES = tuple(3.0**-power for power in range(4))
# Gaps below a penalty, over the spread of the real values. One that recurs exactly needs less.
_PENALTY_GAP = 1e4
_REPEATED_PENALTY_GAP = 10.0


class Warp(NamedTuple):
    """Linear up to about `knee` above the lowest value, and logarithmic beyond.

    The logarithm keeps a few terrible trials from flattening the differences between good ones.
    It stays linear below the lowest value, or it would put a floor under the optimum.
    With an infinite `knee` the whole map is linear.
    """

    lowest: float
    unit: float  # dividing by it first keeps differences finite, even near the largest float
    knee: float  # in units
    centre: float = 0.0
    deviation: float = 1.0

    def _excess(self, values: Tensor) -> Tensor:
        return values / self.unit - self.lowest / self.unit

    def forward(self, values: Tensor) -> Tensor:
        warped = self._excess(values)
        if math.isfinite(self.knee):
            warped = self._bend(warped / self.knee)
        return (warped - self.centre) / self.deviation

    def inverse(self, standardised: Tensor) -> Tensor:
        excess = standardised * self.deviation + self.centre
        if math.isfinite(self.knee):
            excess = self._unbend(excess) * self.knee
        return 2 * (self.lowest / 2 + self.unit / 2 * excess)  # so that only the sum can overflow

    def log_slope(self, values: Tensor) -> Tensor:
        """The logarithm of the derivative of `forward` at each value."""
        linear = -math.log(abs(self.deviation)) - math.log(abs(self.unit))
        if math.isfinite(self.knee):
            return linear - self._stretch(self._excess(values)).log()
        return values.new_full(values.shape, linear)

    def _bend(self, ratio: Tensor) -> Tensor:
        return torch.where(ratio > 0, ratio.log1p(), ratio)

    def _unbend(self, warped: Tensor) -> Tensor:
        return torch.where(warped > 0, warped.expm1(), warped)

    def _stretch(self, excess: Tensor) -> Tensor:
        """How many units make one step after the bend."""
        return self.knee + excess.clamp_min(0)

    def variance(self, values: Tensor, stderr: Tensor) -> Tensor:
        """The squares of the values' standard errors, after this map."""
        return (2 * (stderr.log() + self.log_slope(values))).exp()

    def mirrored(self) -> "Warp":
        """The map from y to minus this one at minus y. It compresses the other tail."""
        return self._replace(lowest=-self.lowest, unit=-self.unit, deviation=-self.deviation)

    def standardising(self, values: Tensor) -> "Warp":
        """This map, shifted and scaled to give `values` a mean of 0 and a deviation of 1."""
        warped = self._replace(centre=0.0, deviation=1.0).forward(values)
        deviation = float(warped.std(correction=0)) or 1.0
        return self._replace(centre=float(warped.mean()), deviation=deviation)


IDENTITY = Warp(lowest=0.0, unit=1.0, knee=math.inf)


class TwoSidedWarp(Warp):
    """Linear within about `knee` of the value `lowest`, and logarithmic on both sides beyond."""

    def _bend(self, ratio: Tensor) -> Tensor:
        return ratio.asinh()

    def _unbend(self, warped: Tensor) -> Tensor:
        return warped.sinh()

    def _stretch(self, excess: Tensor) -> Tensor:
        return excess.hypot(excess.new_tensor(self.knee))


def candidate_warps(
    values: Tensor, stderr: Tensor, limits: Limits, *, is_mirrored: bool = False
) -> list[Warp]:
    """For `n` finite values and their errors: the linear map, and perhaps some with a knee."""
    if not len(values):
        return [IDENTITY]
    if is_mirrored:
        return [warp.mirrored() for warp in candidate_warps(-values, stderr, limits.negated)]
    warps = _warps_above_the_lowest(values, stderr)
    if not limits.are_set:
        return warps
    warps = warps if len(values) >= _LEAST_VALUES_TO_BEND_OFF_A_LIMIT else warps[:1]
    return warps + _warps_around(values, stderr, limits)


def warp_family(values: Tensor, stderr: Tensor, limits: Limits, poor: float) -> list[Warp]:
    """The posterior's warps, from concave to convex. `poor` is the upper quartile of the values."""
    lowest, highest = float(values.min()), float(values.max())
    linear = Warp(lowest, unit=max(-lowest, highest) or 1.0, knee=math.inf)
    if len(values.unique()) <= _LEAST_VALUES_FOR_A_KNEE:
        return [linear.standardising(values)]
    knees = _ERRORS_BELOW_A_KNEE * stderr.nan_to_num(0.0) / linear.unit
    least = max(float(knees.median()), 1e-300)
    quartile, span = linear.forward(values.new_tensor([poor, highest])).tolist()
    concave = [linear._replace(knee=max(share * quartile, least)) for share in _CONCAVE_KNEES]
    # These bend at the highest value. A wide error there would reach to the lowest one.
    least = max(least, float(knees[values.argmax()]))
    convex = [Warp(-highest, linear.unit, max(share * span, least)) for share in _CONVEX_KNEES]
    return [
        *(warp.standardising(values) for warp in (*concave, linear)),
        *(warp.standardising(-values).mirrored() for warp in convex),
        *(_warps_around(values, stderr, limits) if limits.are_set else ()),
    ]


def _warps_around(values: Tensor, stderr: Tensor, limits: Limits) -> list[Warp]:
    """Maps for `n` values that lie orders of magnitude away from a limit, on either side."""
    limit = min(limits, key=lambda one: abs(one - float(values.median())))
    linear = TwoSidedWarp(lowest=limit, unit=float(values.abs().max()) or 1.0, knee=math.inf)
    distances = linear.forward(values).abs()
    distances = distances[(distances > 0) & distances.isfinite()]
    if len(distances) < _LEAST_VALUES_FOR_A_KNEE:
        return []
    error = float(stderr.nan_to_num(0.0).median()) / linear.unit
    knees = distances.quantile(distances.new_tensor(_KNEE_QUANTILES), interpolation="lower")
    knees = knees.clamp_min(_ERRORS_BELOW_A_KNEE * error).unique()
    return [linear._replace(knee=knee).standardising(values) for knee in knees.tolist()]


def _warps_above_the_lowest(values: Tensor, stderr: Tensor) -> list[Warp]:
    linear = Warp(lowest=float(values.min()), unit=float(values.abs().max()) or 1.0, knee=math.inf)
    excess = linear.forward(values)
    excess = excess[excess > 0]
    warps = [linear]
    if len(excess) >= _LEAST_VALUES_FOR_A_KNEE:
        knees = excess.quantile(excess.new_tensor(_KNEE_QUANTILES), interpolation="lower").tolist()
        # A few values may be wild, so the scale of the poor ones is taken a little way down.
        poor = float(excess.sort(descending=True).values[min(4, len(excess) // 2)])
        error = float(stderr[values <= values.median()].nan_to_num(0.0).median()) / linear.unit
        least = max(_LEAST_KNEE * poor, _ERRORS_BELOW_A_KNEE * error, 1e-300)
        warps += [
            linear._replace(knee=knee) for knee in dict.fromkeys(max(k, least) for k in knees)
        ]
    return [warp.standardising(values) for warp in warps]


def is_penalty(values: Tensor) -> Tensor:
    """Which of `n` finite values stand in for a failure, as 1e10 does among values near 1.

    Those are the highest values, if a wide gap parts them from the rest and they are nearly equal.
    """
    ordered = values.sort().values / 4  # so that no difference overflows
    below, above = ordered[:-1], ordered[1:]
    gap = above - below
    count_below = torch.arange(len(below)) + 1
    # The spread of a few values says little, so their size counts too.
    size = torch.maximum(below.abs(), ordered[:1].abs())
    scale_below = torch.where(count_below < 4, size, 0.0).maximum(below - ordered[:1])
    is_repeated = (above == ordered[-1:]) & (len(values) - count_below >= 3) & (count_below >= 4)
    is_wide = gap > torch.where(is_repeated, _REPEATED_PENALTY_GAP, _PENALTY_GAP) * scale_below
    is_cut = is_wide & (scale_below > 0) & (ordered[-1:] - above <= 1e-3 * gap)
    if not is_cut.any():
        return torch.zeros_like(values, dtype=torch.bool)
    return values / 4 >= above[is_cut][0]
