"""The point that some models expect to be best."""

import torch
from torch import Tensor

from es_linconga._core.randomness import make_generator
from es_linconga.acquisition.maximiser import Search, candidates, maximise
from es_linconga.acquisition.questions.question import CAUTION, Question
from es_linconga.models.model_set import ModelSet
from es_linconga.space.space import Space


def expected_optimum(
    question: Question,
    models: ModelSet,
    space: Space,
    *,
    deviations: float,
    max_evaluations: int = 30,
) -> Tensor:
    """The `d` coordinates with the lowest loss, of those this many deviations inside each limit."""

    def score(points: Tensor) -> Tensor:
        mean, deviation = models.marginals(points)
        loss, shifted = question.loss(torch.stack([mean, mean + CAUTION * deviation]))
        return -loss - (shifted - loss).abs()

    tried = space.snap(next(iter(models.values())).measurements.all_points)
    best = tried[question.order(models.marginals(tried)[0])[:8]]
    pool = torch.cat([tried, candidates(space, make_generator(0), count=128, near=best)])
    margins = question.margins(list(models.values()), deviations)
    return maximise(Search(score, pool, 1, max_evaluations, margins, tolerance=1e-9), space)
