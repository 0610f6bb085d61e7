"""Expected improvement: the score of a trial that exploits."""

from collections.abc import Mapping

import torch
from torch import Tensor

from es_linconga.acquisition.ascent import Score
from es_linconga.acquisition.questions.question import Question
from es_linconga.models.model_set import ModelSet


def is_likely(question: Question, models: ModelSet, points: Tensor) -> Tensor:
    """Which of `n x d` points are probably feasible. An exact value overrules a GP."""
    if not models.limited and question.is_ordinal:
        return torch.ones(len(points), dtype=torch.bool)
    return question.log_feasible(*models.marginals(points, settled=True)).exp() >= 0.5


def log_improvement(
    question: Question,
    models: ModelSet,
    baseline: Tensor,
    pending: Mapping[str, Tensor],
    margin: float = 0.0,
) -> Score:
    """The improvement, times the probability of being feasible (Gardner et al. 2014).

    It is measured from the means at the `n x d` `baseline` points, less `margin` deviations of the
    noise. While none of those is likely to be feasible, that probability is the whole score. Each
    output's `pending` points are taken to turn out as expected, so little is left to gain there.
    """
    models = models.expecting(pending)
    baseline = baseline[is_likely(question, models, baseline)]
    noise = torch.tensor([model.noise_variance for model in models.values()], dtype=torch.float64)
    incumbents = models.marginals(baseline)[0] - margin * noise.sqrt()
    improvement = question.improvement_over(incumbents) if len(baseline) else None

    def score(points: Tensor) -> Tensor:
        marginals = models.marginals(points)
        total = question.log_feasible(*marginals)
        return total if improvement is None else total + improvement(*marginals)

    return score
