"""What "best" means, given the values of all outputs at some points.

The information, the improvement, the best trial, the recommendation and the assessment all ask one
of these. Shapes: N draws of m outputs at n points, k constraints, and B members.
"""

from abc import ABC, abstractmethod
from collections.abc import Callable, Sequence

import torch
from torch import Generator, Tensor

from es_linconga._core.randomness import normal
from es_linconga.acquisition.belief import DRAWS, Belief, LogPmin, counted_pmin
from es_linconga.acquisition.counted_belief import Labelling, count_beliefs
from es_linconga.gaussian.univariate import log_standard_improvement
from es_linconga.minimum.mixture import Method

# How likely advice must be to be feasible. With less, a run could not be sure enough to stop. With
# more, advice would keep further from the limits for little gain.
SURE = 0.99

_FEASIBILITY_DRAWS = 2**13
# The share of the draws that one representer may win before the posterior is widened. The user's
# own representers define the question, so with those it is changed only if counting would fail.
_MAX_SHARE_CHOSEN = 0.99
_MAX_SHARE_GIVEN = 0.998


# From the `n x m` means and deviations of normal values, to `n` log expected improvements.
Improvement = Callable[[Tensor, Tensor], Tensor]


class Question(ABC):
    """A subclass gives `loss`, and any `excesses`. The rest follows from those.

    Attributes:
        breadth: How many different points are wanted. `rank` seeks them in turn, one in each draw.
    """

    breadth = 1

    @abstractmethod
    def loss(self, values: Tensor) -> Tensor:
        """`(N) x n` numbers to be minimised, for `(N) x n x m` values."""

    def rank(self, values: Tensor) -> Tensor:
        """`N x n` scores, which compare only within a draw. The lowest is the draw's label."""
        return self.loss(values)

    def excesses(self, values: Tensor) -> list[Tensor]:
        """For each constraint, by how much `(N) x n x m` values pass it. Zero or less meets it."""
        return []

    def violation(self, values: Tensor) -> Tensor:
        """`(N) x n`: the sum of the positive `excesses`. It is zero where values are feasible."""
        parts = (excess.clamp_min(0) for excess in self.excesses(values))
        return sum(parts, values.new_zeros(values.shape[:-1]))

    def standing(self, values: Tensor) -> Tensor:
        """`n` scores for `n x m` values. The lowest are the best."""
        return self.rank(values[None])[0]

    def order(self, values: Tensor) -> Tensor:
        """The positions of `n x m` values, from the best to the worst."""
        return self.standing(values).argsort(stable=True)

    def are_best(self, values: Tensor) -> Tensor:
        """`N x n`: which of `N x n x m` values are feasible, and the best of their draw."""
        draws, winners = torch.arange(len(values)), self.rank(values).argmin(1)
        flags = torch.zeros(values.shape[:2], dtype=torch.bool)
        flags[draws, winners] = self.violation(values[draws, winners, None])[:, 0] == 0
        return flags

    def eligible(self, p_feasible: Tensor, sure: float = SURE) -> Tensor:
        """Which of `n` points are this `sure` to be feasible, or else about as likely as any."""
        likeliest = p_feasible.max()
        return p_feasible >= sure * (1 if likeliest >= sure else likeliest)

    def choose(self, losses: Tensor, p_feasible: Tensor) -> int:
        """The position of the lowest of `n` losses among the `eligible` points."""
        is_eligible = self.eligible(p_feasible)
        return int(is_eligible.nonzero()[losses[is_eligible].argmin()])

    def improvement_over(self, incumbents: Tensor) -> Improvement:
        """LogEI (Ament et al. 2023) over the best of `b x m` values.

        This holds for a loss that is one of the outputs.
        """
        best = self.loss(incumbents).min()

        def log_improvement(mean: Tensor, deviation: Tensor) -> Tensor:
            spread = self.loss(deviation)
            return spread.log() + log_standard_improvement((best - self.loss(mean)) / spread)

        return log_improvement

    def beliefs(
        self,
        mean: Tensor,
        covariances: Sequence[Tensor],
        generator: Generator,
        *,
        method: Method = "auto",
        are_given: bool = False,
        num_draws: int = DRAWS,
    ) -> list[Belief]:
        """For each output, from `B x n x m` means and each one's `B x n x n` covariance.

        `are_given` says that the user chose the n representers.
        """
        max_share = _MAX_SHARE_GIVEN if are_given else _MAX_SHARE_CHOSEN
        labelling = Labelling(self.rank, self.breadth)
        return count_beliefs(mean, covariances, labelling, max_share, num_draws, generator)

    def log_pmin(
        self, belief: Belief, covariance: Tensor, method: Method, generator: Generator
    ) -> LogPmin:
        """That each representer is the best, from the first output's belief and covariance."""
        return counted_pmin(belief.pmin.mean(0))

    def probability_feasible(
        self, mean: Tensor, covariances: Sequence[Tensor], generator: Generator
    ) -> Tensor:
        """`n` shares of draws, for the arguments of `beliefs`."""
        variance = torch.stack([own.diagonal(dim1=1, dim2=2) for own in covariances], -1)
        draws = normal(generator, _FEASIBILITY_DRAWS // len(mean) + 1, len(mean), 1, mean.shape[-1])
        values = mean + variance.clamp_min(0).sqrt() * draws
        return (self.violation(values.flatten(0, 1)) == 0).double().mean(0)
