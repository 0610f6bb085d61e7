"""Where is the loss lowest, among the points that meet some constraints?"""

from collections.abc import Callable, Sequence
from dataclasses import dataclass
from functools import partial

from torch import Tensor

from es_linconga.acquisition.ascent import Score
from es_linconga.acquisition.outputs import GaussianOutput
from es_linconga.acquisition.questions.question import Improvement, Question
from es_linconga.gaussian.univariate import log_standard_improvement
from es_linconga.models.limits import Limits

Constraints = Sequence[Callable[[Tensor], Tensor]]


class Constrained(Question):
    """The constraints are in BoTorch's form."""

    def __init__(self, constraints: Constraints) -> None:
        self._constraints = constraints

    def excesses(self, values: Tensor) -> list[Tensor]:
        samples = values[..., None, :, :]
        parts = [constraint(samples) for constraint in self._constraints]
        if any(not isinstance(own, Tensor) or own.shape != samples.shape[:-1] for own in parts):
            raise ValueError(
                "each of constraints must map `samples x batch x q x m` outputs to a "
                "`samples x batch x q` tensor"
            )
        return [own[..., 0, :] for own in parts]


@dataclass(frozen=True)
class Limit:
    """A constraint on the output in one column."""

    column: int
    limits: Limits

    def __call__(self, values: Tensor) -> Tensor:
        return self.limits.excess(values[..., self.column])

    def margin(self, output: GaussianOutput, deviations: float, points: Tensor) -> Tensor:
        mean, deviation = output.marginals(points)
        return -self.limits.excess(mean) - deviations * deviation


class WithinLimits(Constrained):
    """Where each constraint is a `Limit`, feasibility has a closed form."""

    is_ordinal = True
    _constraints: Sequence[Limit]

    def log_feasible(self, mean: Tensor, deviation: Tensor) -> Tensor:
        pairs = ((one.column, one.limits) for one in self._constraints)
        parts = (limits.log_probability(mean[:, n], deviation[:, n]) for n, limits in pairs)
        return sum(parts, mean.new_zeros(len(mean)))

    def margins(self, outputs: Sequence[GaussianOutput], deviations: float) -> list[Score]:
        return [partial(one.margin, outputs[one.column], deviations) for one in self._constraints]


class BestFeasible(Constrained):
    """The `m` weights make a loss of the outputs."""

    def __init__(self, weights: Tensor, constraints: Constraints) -> None:
        self._weights = weights
        super().__init__(constraints)

    def loss(self, values: Tensor) -> Tensor:
        return values @ self._weights

    def improvement_over(self, incumbents: Tensor) -> Improvement:
        """LogEI (Ament et al. 2023)."""
        best = self.loss(incumbents).min()

        def log_improvement(mean: Tensor, deviation: Tensor) -> Tensor:
            spread = (deviation * self._weights).norm(dim=-1)
            return spread.log() + log_standard_improvement((best - self.loss(mean)) / spread)

        return log_improvement


class BestWithinLimits(WithinLimits, BestFeasible):
    """The question of a study with one objective, which is the first output."""
