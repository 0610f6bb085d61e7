"""How reports relate to results. A run may return its last report, its best, or another metric."""

from collections.abc import Callable, Sequence

import numpy as np
from scipy.stats import spearmanr

from es_linconga.models.curves.rungs import Curve

_ROUNDING = 1e-6  # a report may have gone through float32
_LEAST_RUNS_FOR_A_LINE = 5  # fewer could show the wrong sign by chance
# Reports that hardly go with the results would prune at random.
_FALSE_ALARMS = 0.005
_LEAST_CORRELATION = 0.5

Reading = Callable[[Curve], Curve]


def find_reading(curves: Sequence[Curve], results: np.ndarray) -> Reading | None:
    """The map from a curve to one that ends at its result, from some finished runs.

    It is `None` if they show no such map.
    """
    last = np.array([curve.finite().losses[-1] for curve in curves])
    lowest = np.array([curve.finite().losses.min() for curve in curves])
    # While both fit, the lowest is the safer guess: it never prunes a run that has been ahead.
    if np.allclose(lowest, results, rtol=_ROUNDING, atol=0):
        return Curve.lowest_so_far
    if np.allclose(last, results, rtol=_ROUNDING, atol=0):
        return Curve.finite
    if len(results) < _LEAST_RUNS_FOR_A_LINE or not np.ptp(last) or not np.ptp(results):
        return None
    # Quartiles and ranks, since one run that diverged would decide a fit by least squares.
    correlation, by_chance = spearmanr(last, results)
    if by_chance > _FALSE_ALARMS or abs(correlation) < _LEAST_CORRELATION:
        return None
    spreads = [np.ptp(np.quantile(own, [0.25, 0.75])) or np.ptp(own) for own in (last, results)]
    slope = correlation * spreads[1] / spreads[0]
    offset = np.median(results - slope * last)
    return lambda curve: curve._replace(losses=offset + slope * curve.losses).finite()
