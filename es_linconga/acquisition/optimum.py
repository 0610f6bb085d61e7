"""The point that some models expect to be best."""

from functools import partial

import torch
from torch import Tensor

from es_linconga._core.randomness import make_generator
from es_linconga.acquisition.maximiser import Search, candidates, maximise
from es_linconga.acquisition.questions.question import Question
from es_linconga.models.model_set import ModelSet
from es_linconga.models.output_model import OutputModel
from es_linconga.space.space import Space

CAUTION = 0.5  # deviations added to the mean. Less trusts far guesses. More never leaves a trial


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
        return -question.loss(mean + CAUTION * deviation)

    def margin(model: OutputModel, points: Tensor) -> Tensor:
        mean, deviation = model.marginals(points)
        return -model.limits.excess(mean) - deviations * deviation

    tried = space.snap(next(iter(models.values())).gp.data.X)
    best = tried[question.order(models.marginals(tried)[0])[:8]]
    pool = torch.cat([tried, candidates(space, make_generator(0), count=128, near=best)])
    margins = [partial(margin, model) for model in models.limited.values()]
    return maximise(Search(score, pool, 1, max_evaluations, margins, tolerance=1e-9), space)
