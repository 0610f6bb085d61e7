"""A run's result, forecast from its reports, its parameters and the other runs.

Each rung has a regression of the change from there to the end. A run that was stopped has no end,
so its own last forecast stands in, with that forecast's variance. The rungs are therefore fitted
from the last to the first.

Shapes: n runs, K rungs, and e coordinates of the parameters.
"""

import math
from collections.abc import Sequence
from typing import NamedTuple

import numpy as np
from scipy.special import stdtr

from es_linconga.models.curves.outlook import Outlook, OutlookPrior, Signs
from es_linconga.models.curves.reading import Reading, find_reading
from es_linconga.models.curves.rungs import Curve, at_rungs, choose_rungs

# Losses are on a scale that is linear near the best result, and logarithmic beyond a knee. That is
# this share of the median gap to the best. With more, poor runs blur the differences between good
# ones, and few are pruned. With less, too many winners are.
_KNEE = 0.15
_SCALE_LIMITS = (-4.0, 6.0)  # so that one wild run cannot decide a regression
# In runs: how strongly the weights of 1, the loss, its recent change and each parameter are held to
# zero. With less, a few runs are overfitted. With more, late crossings are learnt too late.
_PRECISIONS = (0.1, 2.0, 1.0)
_PRECISION_OF_A_PARAMETER = 10.0
# The prior variance of the change, for each factor of e in the steps that are left. With less, the
# first runs are pruned too boldly. With more, hardly at all.
_VARIANCE_RATE = 0.3
_MEMORY = 0.5  # the decay per rung of a past move's weight in the curve's volatility
_LEAST_MOVE = 0.02  # so that a flat curve keeps some chance
_DEGREES = 6  # of the Student distribution of errors. More underrates late breakthroughs
_LEAST_RUNS = 3  # that have passed a rung, before it gives a forecast


class Run(NamedTuple):
    curve: Curve
    coordinates: np.ndarray  # e, each within a range of about 1
    result: float = math.nan  # its final loss, if it has finished


class Forecasts(NamedTuple):
    """`n` each, and NaN where there is too little to go on."""

    losses: np.ndarray  # medians
    stderr: np.ndarray


class _Endings(NamedTuple):
    """`n` Student distributions, on the model's scale."""

    centres: np.ndarray
    deviations: np.ndarray
    degrees: np.ndarray


def fit_curves(runs: Sequence[Run]) -> "CurveModel | None":
    """From runs that have ended, each with some finite report. `None` if they show too little."""
    finished = [run for run in runs if not math.isnan(run.result)]
    if not finished or len(runs) < _LEAST_RUNS:
        return None
    curves = [run.curve for run in finished]
    reading = find_reading(curves, np.array([run.result for run in finished]))
    rungs = choose_rungs(max(curves, key=lambda curve: curve.steps[-1]).steps)
    return None if reading is None else CurveModel(runs, reading, rungs)


class CurveModel:
    def __init__(self, runs: Sequence[Run], reading: Reading, rungs: np.ndarray) -> None:
        self._reading, self._rungs = reading, rungs
        # Where runs came back from NaN, it is no sign of divergence.
        self._may_recover = any(run.curve.has_recovered for run in runs)
        curves = [reading(run.curve) for run in runs]
        results = np.array([run.result for run in runs])
        self._best = np.nanmin(results)
        latest = np.where(np.isnan(results), [curve.losses[-1] for curve in curves], results)
        gaps = np.abs(latest / 2 - self._best / 2)
        self._knee = 2 * _KNEE * np.median(gaps[gaps > 0]) if gaps.any() else math.nan
        self._outlooks: dict[int, Outlook] = {}
        if self._knee > 0:
            coordinates = np.array([run.coordinates for run in runs])
            self._fit(self._scaled(at_rungs(curves, rungs)), coordinates, self._scaled(results))

    def _fit(self, table: np.ndarray, coordinates: np.ndarray, ends: np.ndarray) -> None:
        precisions = np.r_[_PRECISIONS, [_PRECISION_OF_A_PARAMETER] * coordinates.shape[1]]
        elapsed = self._rungs - self._rungs[0] + np.diff(self._rungs)[:1].sum()
        variances = np.zeros(len(ends))
        for rung in reversed(range(len(self._rungs) - 1)):
            (passed,) = (~np.isnan(table[:, rung])).nonzero()
            went_on = ~np.isnan(ends[passed])
            if not went_on.any():
                continue
            signs = _signs(table[passed, : rung + 1], coordinates[passed])
            known, stopped = passed[went_on], passed[~went_on]
            prior = OutlookPrior(precisions, _VARIANCE_RATE * math.log(elapsed[-1] / elapsed[rung]))
            changes = ends[known] - table[known, rung]
            outlook = Outlook(signs.select(went_on), changes, variances[known], prior)
            changes, variances[stopped] = outlook(signs.select(~went_on))
            ends[stopped] = table[stopped, rung] + changes
            if outlook.count >= _LEAST_RUNS:
                self._outlooks[rung] = outlook

    def _scaled(self, losses: np.ndarray | float) -> np.ndarray:
        with np.errstate(over="ignore"):
            return np.arcsinh((losses - self._best) / self._knee).clip(*_SCALE_LIMITS)

    def _endings(self, runs: Sequence[Run]) -> _Endings:
        curves = [self._reading(run.curve) for run in runs]
        table = at_rungs(curves, self._rungs)
        last_rungs = (~np.isnan(table)).sum(1) - 1
        found = _Endings(*np.full((3, len(runs)), math.nan))
        for rung in self._outlooks.keys() & set(last_rungs.tolist()):
            (rows,) = (last_rungs == rung).nonzero()
            own = table[rows, : rung + 1]
            # A run gets the credit for what it has gained since the rung.
            own[:, -1] = own[:, -1].clip(max=[curves[row].losses[-1] for row in rows])
            own = self._scaled(own)
            outlook = self._outlooks[rung]
            changes, variances = outlook(_signs(own, np.array([runs[n].coordinates for n in rows])))
            found.centres[rows] = own[:, -1] + changes
            found.deviations[rows] = np.sqrt(variances)
            found.degrees[rows] = min(outlook.count + 1, _DEGREES)
        return found

    def _is_lost(self, run: Run) -> bool:
        is_early = run.curve.steps[-1] < self._rungs[-1]
        return bool(is_early and run.curve.has_diverged and not self._may_recover)

    def chance_below(self, run: Run, loss: float) -> float:
        """That a run's result will be below a loss. It is NaN if there is too little to go on."""
        if self._is_lost(run):
            return 0.0
        centre, deviation, degrees = self._endings([run])
        return stdtr(degrees, (self._scaled(loss) - centre) / deviation).item()

    def forecasts(self, runs: Sequence[Run]) -> Forecasts:
        """A run that has diverged gets an infinite loss."""
        centres, deviations, _ = self._endings(runs)
        centres = centres.clip(*_SCALE_LIMITS)
        with np.errstate(over="ignore"):
            losses = self._best + self._knee * np.sinh(centres)
            # By the slope at the median, so that a logarithmic warp gives the deviation back.
            stderr = self._knee * np.cosh(centres) * deviations
        is_lost = [self._is_lost(run) for run in runs]
        return Forecasts(np.where(is_lost, math.inf, losses), np.where(is_lost, math.nan, stderr))


def _signs(table: np.ndarray, coordinates: np.ndarray) -> Signs:
    """From the `n x k` scaled losses at the rungs so far."""
    moves = np.diff(table)
    weights = _MEMORY ** np.arange(moves.shape[1])[::-1]
    unrest = np.log(np.square(moves) @ weights / max(weights.sum(), 1) + _LEAST_MOVE**2)
    features = [np.ones(len(table)), table[:, -1], moves[:, -2:].sum(1), coordinates]
    return Signs(np.column_stack(features), unrest)
