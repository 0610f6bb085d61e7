"""Where is one loss lowest? This is the paper's question, so the engine can answer it."""

from collections.abc import Sequence

import torch
from torch import Generator, Tensor

from es_linconga.acquisition.belief import DRAWS, Belief, LogPmin, make_belief, precise_pmin
from es_linconga.acquisition.questions.best_feasible import BestWithinLimits
from es_linconga.minimum.mixture import Method

# How many standard deviations the favourite may lead by before the posterior is widened. The user's
# own representers define the question, so with those it is changed only if rounding would decide.
_MAX_LEAD_CHOSEN = 2.5
_MAX_LEAD_GIVEN = 6.0


class Lowest(BestWithinLimits):
    _constraints = ()
    _weights = torch.ones(1, dtype=torch.float64, device="cpu")

    def __init__(self) -> None:
        """It has one output, and no constraints."""

    def loss(self, values: Tensor) -> Tensor:
        return values[..., 0]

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
        max_lead = _MAX_LEAD_GIVEN if are_given else _MAX_LEAD_CHOSEN
        return [make_belief(mean[..., 0], covariances[0], method, max_lead, num_draws, generator)]

    def log_pmin(
        self, belief: Belief, covariance: Tensor, method: Method, generator: Generator
    ) -> LogPmin:
        return precise_pmin(belief.mean, covariance, method, generator)
