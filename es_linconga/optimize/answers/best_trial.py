"""The probability that each point that was tried is the best of them, or on their front."""

from collections.abc import Callable

import numpy as np
import torch
from torch import Generator, Tensor

from es_linconga._core.randomness import normal
from es_linconga.acquisition.belief import factor
from es_linconga.acquisition.questions.question import SURE
from es_linconga.models.output_model import OutputModel
from es_linconga.optimize.answers.recommendation import p_feasible
from es_linconga.optimize.study.study import Study

_NUM_PROMISING = 10  # trials. Fewer give a noisy nugget, and poor ones would inflate it
_MAX_CONTENDERS = 200  # the time grows with their square
_MAX_ON_A_FRONT = 1024
_NUM_DRAWS = 2**14  # for a standard error of at most 0.004
_CHUNK = 2**10  # of the draws, so that they stay in the processor's cache


def probability_of_best(study: Study, num_trials: int, generator: Generator) -> np.ndarray:
    """By the trials' numbers. Only a feasible point can be the best."""
    history, question = study.history, study.question
    points = history.finished
    contenders = _contenders(study, points)
    samplers = [_sampler(study, name, points[contenders], generator) for name in study.models]
    wins = torch.zeros(len(points), dtype=torch.long)
    num_draws = _NUM_DRAWS // question.breadth  # a draw of a front takes longer
    for _ in range(num_draws // _CHUNK):
        # Each output stays contiguous, which makes picking one out fast.
        values = torch.stack([draw() for draw in samplers]).movedim(0, -1)
        wins[contenders] += question.are_best(values).sum(0)
    wins_at = dict(zip(map(tuple, points.tolist()), wins.tolist(), strict=True))
    settings = study.task.target.at_fixed(history.points).tolist()
    p_best = np.zeros(num_trials)
    for trial, setting, loss in zip(history.trials, settings, history.losses, strict=True):
        if loss.isfinite():
            p_best[trial.number] += wins_at[tuple(setting)] / num_draws
    return p_best


def _contenders(study: Study, points: Tensor) -> Tensor:
    """The positions of the points that trail the favourite by the fewest standard deviations."""
    if len(points) <= _MAX_CONTENDERS:
        return torch.arange(len(points))
    if study.task.has_a_front:
        mean, deviation = study.models.marginals(points)
        deviation[:, len(study.task.objectives) :] = 0
        return study.question.order(mean - 3 * deviation)[:_MAX_ON_A_FRONT]
    mean, deviation = map(study.question.loss, study.models.marginals(points))
    chances = p_feasible(study, points)
    favourite = study.question.choose(mean, chances)
    behind = ((mean - mean[favourite]) / (deviation + deviation[favourite])).clamp_min(0)
    rules_out_others = chances[favourite] >= SURE
    return (rules_out_others * behind**2 / 2 - chances.log()).argsort(stable=True)[:_MAX_CONTENDERS]


def _sampler(study: Study, name: str, points: Tensor, generator: Generator) -> Callable[[], Tensor]:
    """It draws `N x n` values of one output, from a Gaussian with the moments of its members."""
    model = study.models[name]
    mean, covariance = model.mixture(points)
    has_repeats, repeats_differ = model.measurements.repeats()
    is_objective = name in study.task.objectives
    if is_objective and study.task.target.is_discrete and (repeats_differ or not has_repeats):
        covariance = covariance + _nuggets(model.members, points).diag()
    root = factor(covariance)[0]
    if is_objective and study.task.has_a_front:
        # Equal values must stay equal, or a point could beat its better by rounding.
        exact = study.objectives[name].warped_exact_values(points)
        mean, root = mean.where(exact.isnan(), exact), root * exact.isnan()[:, None]

    def draw() -> Tensor:
        draws = torch.addmm(mean, normal(generator, _CHUNK, root.shape[1]), root.T)
        return model.settled(points, draws) if model.limits.are_set else draws

    return draw


def _nuggets(members: list[OutputModel], points: Tensor) -> Tensor:
    """`n` variances by which each point of a discrete space may differ from the smooth GP.

    They come from how badly the most promising trials are predicted when held out.
    """
    data = members[0].gp.data
    errors = torch.stack([member.gp.held_out()[0] for member in members]).mean(0)
    promising = (data.y - errors).argsort(stable=True)[:_NUM_PROMISING]
    # Repeats shrink a point's variance, and a stated error leaves nothing to guess.
    counts = (torch.cdist(points, data.X[data.stated_variance.isnan()], p=torch.inf) == 0).sum(1)
    return errors[promising].square().mean() * (counts > 0) / counts.clamp_min(1)
