"""Optuna's distributions and trials as points and values for the GP."""

import math
from typing import Any, NamedTuple

import torch
from optuna.distributions import (
    BaseDistribution,
    CategoricalDistribution,
    FloatDistribution,
    IntDistribution,
)
from optuna.trial import FrozenTrial, TrialState
from torch import Tensor

from es_linconga.optimize.search import distance_to
from es_linconga.optimize.space import SAME_POINT, Parameter, Space

# A trial's attribute: the proposed value of each parameter, in Optuna's internal representation.
# Optuna itself stores a parameter only once the objective has asked for it.
PROPOSAL = "es_linconga:proposal"


def shared_distributions(trials: list[FrozenTrial]) -> dict[str, BaseDistribution]:
    """The distributions that all completed trials share; until there are any, all finished ones."""
    finished = [trial for trial in trials if trial.state.is_finished() and trial.distributions]
    finished = [trial for trial in finished if trial.state == TrialState.COMPLETE] or finished
    return {
        name: distribution
        for name, distribution in (sorted(finished[0].distributions.items()) if finished else ())
        if not distribution.single()
        and all(trial.distributions.get(name) == distribution for trial in finished)
    }


class Observations(NamedTuple):
    """A study so far. Values are to be minimised, and are all finite if `has_value`."""

    points: Tensor  # n x d: every finished trial
    values: Tensor  # n
    failed: Tensor  # f x d
    pending: Tensor  # p x d
    has_value: bool


class StudySpace(Space):
    """The space of some named distributions."""

    def __init__(self, distributions: dict[str, BaseDistribution]) -> None:
        super().__init__([_parameter(distribution) for distribution in distributions.values()])
        self._distributions = distributions

    def announce(self, point: Tensor) -> dict[str, float]:
        """A `1 x d` point as the value of the `PROPOSAL` attribute."""
        return dict(zip(self._distributions, self.decode(point)[0].tolist(), strict=True))

    def to_params(self, point: Tensor) -> dict[str, Any]:
        """A `1 x d` point as Optuna's parameters."""
        return {
            name: self._distributions[name].to_external_repr(value)
            for name, value in self.announce(point).items()
        }

    def points(self, trials: list[FrozenTrial]) -> tuple[Tensor, list[FrozenTrial]]:
        """The `n x d` points of those trials that have one in this space, and those trials."""
        rows = [
            [
                _value(trial, name, distribution)
                for name, distribution in self._distributions.items()
            ]
            for trial in trials
        ]
        values = torch.tensor(rows, dtype=torch.float64).view(-1, len(self._distributions))
        points = self.encode(values)
        is_known = points.isfinite().all(1)
        return points[is_known], [t for t, known in zip(trials, is_known, strict=True) if known]

    def observations(self, trials: list[FrozenTrial], maximize: bool) -> Observations:
        """Infinite values become the finite extremes, and failed trials the worst value."""
        pending = self.points([t for t in trials if not t.state.is_finished()])[0]
        points, trials = self.points([t for t in trials if t.state.is_finished()])
        reported = [math.nan if t.value is None else t.value for t in trials]
        values = torch.tensor(reported, dtype=torch.float64) * (-1 if maximize else 1)
        is_complete, is_pruned, is_failed = (
            torch.tensor([t.state == state for t in trials], dtype=torch.bool)
            for state in (TrialState.COMPLETE, TrialState.PRUNED, TrialState.FAIL)
        )
        # A failure that was retried with success said nothing about its point.
        is_kept = ~is_failed | (distance_to(points, points[is_complete]) > SAME_POINT)
        is_failed = is_failed | (values == math.inf)
        finite = values[is_complete & values.isfinite()]
        if len(finite):
            values = values.nan_to_num(math.inf).clamp(finite.min(), finite.max())
            # A pruned trial's last report is from early on: it is only known not to be good.
            values = values.where(~is_pruned, values.clamp_min(finite.median()))
        failed = points[is_failed & is_kept]
        return Observations(points[is_kept], values[is_kept], failed, pending, len(finite) > 0)


def _parameter(distribution: BaseDistribution) -> Parameter:
    if isinstance(distribution, CategoricalDistribution):
        return Parameter(0, len(distribution.choices) - 1, step=1, is_categorical=True)
    if isinstance(distribution, FloatDistribution | IntDistribution):
        return Parameter(distribution.low, distribution.high, distribution.log, distribution.step)
    raise ValueError(f"EntropySearchSampler does not support {type(distribution).__name__}")


def _value(trial: FrozenTrial, name: str, distribution: BaseDistribution) -> float:
    """A trial's value for one parameter, or what it is about to get, or else NaN."""
    settled = trial.system_attrs.get("fixed_params", {}) | trial.params
    if name not in settled:
        return trial.system_attrs.get(PROPOSAL, {}).get(name, math.nan)
    try:
        return distribution.to_internal_repr(settled[name])
    except ValueError:  # from a trial that had another distribution
        return math.nan
