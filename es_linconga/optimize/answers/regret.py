"""The regret on each posterior path: the advice's epsilon indicator against that path's optimum.

With one objective, that is simply the difference of two losses. Shapes: N paths, k objectives,
A advised points, J optimal points on each path, and R trials.
"""

import math
from typing import NamedTuple

import numpy as np

from es_linconga._core.checks import check_between
from es_linconga._core.dominance import shortfalls

# A bound may allow one objective this many times the others' share of their ranges. Without that,
# uncertainty about one end of a front would loosen the bound on every objective.
_LENIENCY = 6.0
_CHUNK = 32  # paths at a time, to bound the memory


def proportions(units: np.ndarray) -> np.ndarray:
    """`W x k`: the shares of `k` units that a bound may have. The first are even."""
    lenient = 1 + (_LENIENCY - 1) * np.eye(len(units))[units > 0]
    return np.concatenate([np.ones((1, len(units))), lenient[: len(lenient) * (len(lenient) > 1)]])


def misses(own: np.ndarray, optimal: np.ndarray) -> np.ndarray:
    """`N x J`: by how much `N x A x k` losses fall short of each of `N x J x k`."""
    starts = range(0, len(own), _CHUNK)
    return np.concatenate(
        [shortfalls(own[n : n + _CHUNK], optimal[n : n + _CHUNK]) for n in starts]
    )


class Regret(NamedTuple):
    """Losses are in `units`, and measured from those that the first advised point should have."""

    units: np.ndarray  # k: about the front's ranges, and 0 for an objective that is constant
    advised: np.ndarray  # N x A x k, and infinite where a point is not feasible
    optimal: np.ndarray  # N x J x k: what the advice misses most of each path's Pareto front
    reported: np.ndarray  # (N) x R x k: the best trials, as they were told
    stretch: float = 1.0  # of each gap

    def gaps(
        self,
        shares: np.ndarray | float = 1.0,
        tolerances: np.ndarray | float = 0.0,
        own: np.ndarray | None = None,
    ) -> np.ndarray:
        """`N`: by how many `shares` of the units the advice misses, beyond `k` tolerances."""
        varies = self.units > 0
        if not varies.any():  # equal values show no scale
            return np.full(len(self.advised), np.inf)
        with np.errstate(over="ignore"):
            slack = (tolerances / self.stretch / np.where(varies, self.units, 1)).clip(max=1e300)
        pair = ((self.advised if own is None else own) - slack, self.optimal)
        return self.stretch * misses(*((one / shares)[..., varies] for one in pair)).max(1)

    def chance_within(self, tolerances: np.ndarray) -> float:
        """That the advice is within `k` tolerances, or that the best trials are: the lesser."""
        reported = np.broadcast_to(self.reported, (len(self.advised), *self.reported.shape[-2:]))
        return min(share_within(self.gaps(1.0, tolerances, own), 0.0) for own in (None, reported))

    def tightest(self) -> tuple[np.ndarray, np.ndarray]:
        """The `k` shares in which the 95% bound is least, and the `N` sorted gaps in those."""
        options = [(one, np.sort(self.gaps(one).clip(min=0))) for one in proportions(self.units)]
        return min(options, key=lambda option: bound_of(option[1], 0.95) * option[0].sum())


def share_within(draws: np.ndarray, tolerance: float) -> float:
    """The chance that one more draw is within the tolerance. Finitely many never make it 1."""
    return int((draws <= tolerance).sum()) / (len(draws) + 1)


def bound_of(ordered: np.ndarray, confidence: float) -> float:
    """The order statistic that bounds a new draw with this confidence."""
    count = len(ordered)
    check_between("confidence", confidence, 0, round(count / (count + 1), 5))
    return float(ordered[math.ceil(confidence * (count + 1)) - 1])
