"""How good the recommendation is, and where the optimum may be."""

from collections.abc import Callable, Iterable
from typing import NamedTuple

import numpy as np
import torch
from torch import Generator, Tensor

from es_linconga._core.randomness import make_generator
from es_linconga._core.torch_modes import ordinary_torch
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


@ordinary_torch()
@torch.no_grad()
def examine(
    study: Study,
    *,
    seed: int | None,
    num_trials: int | None = None,
    caveats: Callable[[Params], Iterable[str]] = lambda _: (),
) -> Findings:
    """Judge the study's recommendation. Its trials have numbers below `num_trials`.

    `caveats` gives the reasons why some params might not be accepted. If the recommendation has
    any, the best of the tried points takes its place.
    """
    generator = make_generator(seed)
    history, space = study.history, study.task.target
    if history.losses.isinf().all():
        raise ValueError(
            "there is nothing to assess until a trial within the space has a finite value"
        )
    point, recommendation = advise(study)
    if reasons := tuple(caveats(recommendation.params)):
        point, recommendation = advise(study, must_be_tried=True)
    paths = JointPaths(study.models, study.question, generator, is_listed=space.grid is not None)
    pools = _pools(study, point, generator)
    optima, minima = find_optima(paths, pools, space, history.failed, generator)

    values = paths.at_shared(point[None])
    objective = study.objective
    lowest = objective.unwarped(minima)
    if not objective.measurements.has_contrast:  # equal values show no scale
        lowest.fill_(-torch.inf)
    regrets = objective.unwarped(study.question.loss(values)[:, 0]) - lowest
    regrets = regrets.clamp_min(0).masked_fill(_is_infeasible(study, point, values), torch.inf)
    reported = torch.inf if history.best is None else history.losses[history.leaders[0]]
    return Findings(
        recommendation,
        is_constrained=len(study.task.outputs) > 1 or bool(study.models.limited),
        regrets=regrets.numpy(),
        shortfalls=(reported - lowest).nan_to_num(torch.inf, torch.inf, -torch.inf).numpy(),
        optima=space.to_settings(optima),
        p_best=probability_of_best(study, num_trials or len(study.trials), generator),
        doubts=(*find_doubts(study, recommendation), *reasons),
    )


def _is_infeasible(study: Study, point: Tensor, values: Tensor) -> Tensor:
    """On which paths a point is not feasible, given their `N x 1 x m` values there."""
    columns = zip(study.models.values(), values.unbind(-1), strict=True)
    settled = torch.stack([model.settled(point[None], own) for model, own in columns], -1)
    return (study.question.violation(settled)[:, 0] > 0) | bool(study.unmeasured)


def _pools(study: Study, advised: Tensor, generator: Generator) -> list[Tensor]:
    """Where searches start: near the best points, and anywhere, since a path may surprise."""
    space = study.task.target
    count = _POOL_WITH_LIMITS if study.models.limited else _POOL
    pools = [candidates(space, generator, count=count, near=None)]
    if space.grid is None:
        best = torch.cat([advised[None], space.snap(by_promise(study, study.history.finished))])
        near = candidates(space, generator, count=count // 4, near=best[:16])
        pools.append(torch.cat([best, near]))
    elif len(space.grid) > MAX_LISTED:  # too many to evaluate every path at
        outputs = list(study.models.values())
        promising = most_promising(outputs, study.question.rank, space.grid, MAX_LISTED)
        pools = [torch.cat([advised[None], promising]), space.sample(MAX_LISTED, generator)]
    return [pool[distance_to(pool, study.history.failed) > SAME_POINT] for pool in pools]
