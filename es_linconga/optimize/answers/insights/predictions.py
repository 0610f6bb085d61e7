"""What to expect of some settings, and which of two is better. Shapes: N paths, k objectives."""

from dataclasses import dataclass
from typing import Any

import numpy as np
import torch
from torch import Tensor

from es_linconga.optimize.answers.insights.subject import Subject
from es_linconga.optimize.answers.recommendation import as_values, reliability
from es_linconga.optimize.answers.summary import summarise
from es_linconga.optimize.study.study import SUCCESS
from es_linconga.space.space import distance_to

_CHUNK = 256  # settings at a time, so that the draws stay in the cache
_NEAR = 0.02  # of a range. A trial that is further away is no near-copy


@dataclass(frozen=True)
class Prediction:
    """The posterior at one setting. With several objectives, the first three fields are dicts.

    Attributes:
        value: The posterior median of the objective, without observation noise. With rankings
            alone, it is the probability of winning a duel against a random tried setting.
        stderr: The standard error of `value`, chosen so that two of them cover the longer side of a
            skewed `interval`.
        interval: The central 95% credible interval `(low, high)`.
        p_feasible: The probability that it meets the constraints and does not fail. It is 0 if it
            violates a known linear constraint.
    """

    value: Any
    stderr: Any
    interval: Any
    p_feasible: float


@dataclass(frozen=True)
class Comparison:
    """The result of `compare(a, b)`. With several objectives, each field is a dict by their names.

    Attributes:
        difference: The value of a minus the value of b.
        stderr: Its standard error. For close settings it is far below those of the two values.
        p_better: The probability that a is better. A feasible setting beats an infeasible one
            whatever their values, and a tie counts half.
        interval: The central 95% credible interval of the difference.
    """

    difference: Any
    stderr: Any
    p_better: Any
    interval: Any


def by_objective(subject: Subject, answers: list[Any]) -> Any:
    """The one objective's answer, or else a dict of them all."""
    names = subject.study.task.objectives
    return dict(zip(names, answers, strict=True)) if len(names) > 1 else answers[0]


def chances_of_feasibility(subject: Subject, points: Tensor, draws: Tensor) -> Tensor:
    """`N x n`: on each path, for `N x n x m` draws at `n x d` points."""
    study, space = subject.study, subject.study.task.space
    is_within = (study.question.violation(draws) == 0) & space.meets_the_sums(points)
    if not (chances := reliability(study, points)).lt(1).any():
        return is_within.double()
    # The advice shuns any point whose nearest trial failed. That is caution, and no forecast, where
    # the trial is far away. A classifier then speaks through the draws, and without one it is even.
    known = torch.cat([study.history.points, space.to_points(subject.advised)])
    flaky = max(model.chance_of_failing for model in study.models.values())
    is_modelled = SUCCESS in study.models or not study.history.has_failed.any()
    at_least = (1 - flaky) / 2 ** (len(study.unmeasured) + (not is_modelled))
    return is_within * chances.where(
        distance_to(points, known) < _NEAR, chances.clamp_min(at_least)
    )


def predict(subject: Subject, points: Tensor) -> list[Prediction]:
    found = []
    for part in points.split(_CHUNK) if len(points) else ():
        draws = subject.paths(part)
        summary = summarise(as_values(subject.study, subject.paths, part, draws))
        columns = [one.tolist() for one in summary]
        chances = chances_of_feasibility(subject, part, draws).mean(0).tolist()
        for value, stderr, low, high, chance in zip(*columns, chances, strict=True):
            parts = (value, stderr, list(zip(low, high, strict=True)))
            value, stderr, interval = (by_objective(subject, own) for own in parts)
            found.append(Prediction(value, stderr, interval, chance))
    return found


def compare(subject: Subject, points: Tensor) -> Comparison:
    """The first of `2 x d` points with the second."""
    draws = subject.paths(points)
    first, second = as_values(subject.study, subject.paths, points, draws).unbind(1)
    value, stderr, low, high = (one.tolist() for one in summarise((first - second).nan_to_num()))
    own, other = chances_of_feasibility(subject, points, draws)[..., None].unbind(1)
    losses = draws[..., : len(value)]
    by_value = (1 + torch.sign(losses[:, 1] / 2 - losses[:, 0] / 2)) / 2
    only_own, only_other = own * (1 - other), other * (1 - own)
    chances = np.clip((only_own + (1 - only_own - only_other) * by_value).mean(0).numpy(), 0, 1)
    fields = (value, stderr, chances.tolist(), list(zip(low, high, strict=True)))
    return Comparison(*(by_objective(subject, one) for one in fields))
