"""How good the recommendation is, and where the optimum may be."""

from collections.abc import Callable, Iterable
from dataclasses import replace
from typing import NamedTuple

import numpy as np
import torch
from torch import Generator, Tensor

from es_linconga._core.randomness import make_generator
from es_linconga.acquisition.maximiser import candidates
from es_linconga.acquisition.representers import most_promising
from es_linconga.optimize.answers.best_trial import probability_of_best
from es_linconga.optimize.answers.doubts import find_doubts
from es_linconga.optimize.answers.optima import find_optima
from es_linconga.optimize.answers.paths import JointPaths
from es_linconga.optimize.answers.recommendation import Recommendation, advise, by_promise
from es_linconga.optimize.study.study import Study
from es_linconga.space.space import MAX_LISTED, SAME_POINT, Params, distance_to

_POOL = 512  # spread points, and half as many near the best trials
_POOL_WITH_LIMITS = 2048  # since many of them are not feasible


class Findings(NamedTuple):
    """For N posterior paths. Regrets are in the objective's units.

    On a path where the recommendation is not feasible, its regret is infinite.
    """

    recommendation: Recommendation
    is_constrained: bool
    regrets: np.ndarray  # N: by how much each path's optimum beats the recommendation
    shortfalls: np.ndarray  # N: by how much it beats the best trial, as that was reported
    optima: list[Params]  # N
    p_best: np.ndarray  # by the trials' numbers
    doubts: tuple[str, ...]

    def chance_within(self, tolerances: np.ndarray) -> float:
        """That the recommendation is within one tolerance, or the best trial if that is less."""
        both = (self.regrets, self.shortfalls)
        return min(share_within(draws, tolerances.item()) for draws in both)

    def renamed(
        self, advised: Callable[[Params], Params], others: Callable[[Params], Params]
    ) -> "Findings":
        """With the params as a front end has them."""
        recommendation = replace(self.recommendation, params=advised(self.recommendation.params))
        return self._replace(recommendation=recommendation, optima=list(map(others, self.optima)))


def share_within(draws: np.ndarray, tolerance: float) -> float:
    """The chance that one more draw is within the tolerance. Finitely many never make it 1."""
    return int((draws <= tolerance).sum()) / (len(draws) + 1)


def examine_optimum(
    study: Study, seed: int | None, num_trials: int, caveats: Callable[[Params], Iterable[str]]
) -> Findings:
    """As `examine`, for one objective."""
    generator = make_generator(seed)
    history, space = study.history, study.task.target
    point, recommendation = advise(study)
    if reasons := tuple(caveats(recommendation.params)):
        point, recommendation = advise(study, must_be_tried=True)
    paths = JointPaths(study.models, study.question, generator, is_listed=space.grid is not None)
    pools = starting_pools(study, point[None], generator)
    optima, minima = find_optima(paths, pools, space, history.failed, generator)

    values = paths.at_shared(point[None])
    objective = study.objective
    lowest = objective.unwarped(minima)
    if not objective.measurements.has_contrast:  # equal values show no scale
        lowest.fill_(-torch.inf)
    regrets = objective.unwarped(study.question.loss(values)[:, 0]) - lowest
    regrets = regrets.nan_to_num(torch.inf, torch.inf).clamp_min(0)  # NaN comes of an overflow
    regrets[is_infeasible(study, point[None], values)[:, 0]] = torch.inf
    reported = torch.inf if history.best is None else history.losses[history.leaders[0]]
    return Findings(
        recommendation,
        is_constrained=study.is_constrained,
        regrets=regrets.numpy(),
        shortfalls=(reported - lowest).nan_to_num(torch.inf, torch.inf, -torch.inf).numpy(),
        optima=space.to_settings(optima),
        p_best=probability_of_best(study, num_trials, generator),
        doubts=(*find_doubts(study, [recommendation]), *reasons),
    )


def is_infeasible(study: Study, points: Tensor, values: Tensor) -> Tensor:
    """`N x n`: on which paths `n x d` points are not feasible, given their `N x n x m` values."""
    columns = zip(study.models.values(), values.unbind(-1), strict=True)
    settled = torch.stack([model.settled(points, own) for model, own in columns], -1)
    return (study.question.violation(settled) > 0) | bool(study.unmeasured)


def starting_pools(study: Study, advised: Tensor, generator: Generator) -> list[Tensor]:
    """Where searches start: anywhere, since a path may surprise, and near the best points."""
    space, question = study.task.target, study.question
    count = _POOL_WITH_LIMITS if study.models.limited else _POOL
    pools = [candidates(space, generator, count=count, near=None)]
    if space.grid is None:
        best = torch.cat([advised, space.snap(by_promise(study, study.history.finished))])
        centres = best[: len(advised) + 15]
        near = candidates(space, generator, count=max(count // 4, 3 * len(centres)), near=centres)
        pools.append(torch.cat([best, near]))
    elif len(space.grid) > MAX_LISTED:  # too many to evaluate every path at
        promising = most_promising(list(study.models.values()), question, space.grid, MAX_LISTED)
        pools = [torch.cat([advised, promising]), space.sample(MAX_LISTED, generator)]
    return [pool[distance_to(pool, study.history.failed) > SAME_POINT] for pool in pools]
