"""The kinds of output that a trial can measure: how each is read, and how it is modelled."""

import math
from abc import ABC, abstractmethod
from dataclasses import dataclass

import torch
from torch import Tensor

from es_linconga.models.classifier import Classifier
from es_linconga.models.gp.embedding import Embedding
from es_linconga.models.gp.selection import FitOptions
from es_linconga.models.gp.warps import is_penalty
from es_linconga.models.limits import Limits
from es_linconga.models.measurements import Measurements
from es_linconga.models.output_model import OutputModel
from es_linconga.models.regression import Regression

# Of the fidelity's range. Wider, and a cheap loss would stand in for a full one. Narrower, and
# trials at freely chosen fidelities would find no peers.
_LIKE_FIDELITY = 0.05


@dataclass(frozen=True)
class Output(ABC):
    """`sign` makes a loss of a value. It is 0 for an output with no direction."""

    sign: int = 0
    options: FitOptions = FitOptions()
    cost: float = 1.0

    @property
    def limits(self) -> Limits:
        return self.options.limits

    @abstractmethod
    def read(
        self, told: Measurements, is_pruned: Tensor, levels: Tensor
    ) -> tuple[Measurements, Tensor]:
        """From n values as they were told: those to model, and which of the n are failures.

        A value that was not told is NaN, and is marked as a forecast. `levels` has the trials'
        fidelities, from 0 to 1.
        """

    @abstractmethod
    def fit(
        self, measurements: Measurements, embedding: Embedding, is_behind: Tensor
    ) -> OutputModel | None:
        """`is_behind` marks the measurements whose point is infeasible, or behind a front."""


@dataclass(frozen=True)
class Objective(Output):
    """It is modelled as a loss, to which its `limits` apply."""

    is_one_of_several: bool = False

    def read(
        self, told: Measurements, is_pruned: Tensor, levels: Tensor
    ) -> tuple[Measurements, Tensor]:
        """NaN, an infinity, or a penalty far beyond all real values is a failure.

        A pruned trial's value is a forecast if it has a `stderr`. Otherwise it shows only that the
        point is not good, and counts as at least the median loss. Only losses at a like fidelity
        can be compared. If there are none, the pruned trial is left out.

        Among several objectives, it may be good in any one. So there it counts as a failure.
        """
        told = told.negated() if self.sign < 0 else told
        losses = told.values
        is_final = ~is_pruned & losses.isfinite()
        # A value within a stated range is a real one, and so is a bound.
        may_be_a_penalty = is_final & ~told.is_censored & math.isinf(self.options.value_range.high)
        is_final[may_be_a_penalty] = ~is_penalty(losses[may_be_a_penalty])
        is_failure = ~is_final & ~is_pruned & ~told.is_forecast
        if self.is_one_of_several:
            return told.select(is_final), is_failure | is_pruned
        has_a_value = is_final | (is_pruned & losses.isfinite() & told.stderr.isfinite())
        values = losses.where(has_a_value, math.nan)
        for level in levels[is_pruned & ~has_a_value].unique():
            peers = losses[has_a_value & ((levels - level).abs() <= _LIKE_FIDELITY)]
            if len(peers):
                own = is_pruned & ~has_a_value & (levels == level)
                reports = losses[own].nan_to_num(math.inf, math.inf, math.inf)
                values[own] = reports.clamp(peers.median(), peers.max())
        stderr = told.stderr.where(has_a_value, math.nan)
        found = told._replace(values=values, stderr=stderr, is_forecast=is_pruned)
        return found.select(~values.isnan()), is_failure

    def fit(
        self, measurements: Measurements, embedding: Embedding, is_behind: Tensor
    ) -> Regression:
        ranks = measurements.values.argsort(stable=True).argsort().double()
        priority = ranks + len(ranks) * is_behind
        return Regression(measurements, embedding, priority, self.options)


class Constraint(Output):
    def read(
        self, told: Measurements, is_pruned: Tensor, levels: Tensor
    ) -> tuple[Measurements, Tensor]:
        """NaN is a failure. An infinity becomes a value well beyond the others and the limits."""
        found = told.select(~told.values.isnan())
        landmarks = torch.cat([found.values, found.values.new_tensor(self.limits)])
        lowest, highest = landmarks[landmarks.isfinite()].aminmax()
        spread = float(highest / 2 - lowest / 2) or max(abs(float(highest)), 1.0)
        values = found.values.clamp(lowest - spread, highest + spread).nan_to_num()
        return found._replace(values=values), told.values.isnan() & ~told.is_forecast

    def fit(
        self, measurements: Measurements, embedding: Embedding, is_behind: Tensor
    ) -> OutputModel:
        if self._is_pass_or_fail(measurements):
            return Classifier(measurements, self.limits, embedding)
        values = measurements.values
        options = self.options._replace(is_mirrored=_has_a_long_low_tail(values))
        return Regression(measurements, embedding, self.limits.excess(values).abs(), options)

    def _is_pass_or_fail(self, measurements: Measurements) -> bool:
        """Whether the values are flags, or violations that are cut off at the limit."""
        excess = self.limits.excess(measurements.values)
        passes, fails = excess[excess <= 0], excess[excess > 0]
        if len(passes.unique()) > 1 or (measurements.stderr > 0).any():
            return False
        if measurements.is_censored.any() or measurements.pooling is not None:
            return False
        return len(fails.unique()) <= 1 or (len(passes) > 1 and bool(passes[0] == 0))


def _has_a_long_low_tail(values: Tensor) -> bool:
    return bool(values.median() > values.max() / 2 + values.min() / 2)


@dataclass(frozen=True)
class Success(Constraint):
    """Every study has this output. Its value is 1 where a trial failed, and 0 elsewhere."""

    options: FitOptions = FitOptions(Limits(high=0.0))

    def fit(  # type: ignore[override]
        self, measurements: Measurements, embedding: Embedding, is_behind: Tensor
    ) -> OutputModel | None:
        """Failures that strike at random need no model, since no point could avoid them."""
        model = Classifier(measurements, self.limits, embedding, may_fail_by_chance=True)
        return model if model.has_region else None
