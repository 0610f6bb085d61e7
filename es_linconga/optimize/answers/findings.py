"""How good the recommendation is, and where the optimum may be."""

from typing import NamedTuple

import numpy as np
import torch
from torch import Generator, Tensor

from es_linconga._core.arrays import distinct
from es_linconga._core.randomness import make_generator
from es_linconga._core.torch_modes import ordinary_torch
from es_linconga.acquisition.maximiser import candidates
from es_linconga.models.regression import Regression
from es_linconga.optimize.answers.best_trial import probability_of_best
from es_linconga.optimize.answers.doubts import find_doubts
from es_linconga.optimize.answers.optima import find_optima
from es_linconga.optimize.answers.paths import JointPaths
from es_linconga.optimize.answers.recommendation import Recommendation, advise
from es_linconga.optimize.study.study import Study
from es_linconga.optimize.study.trial import OBJECTIVE
from es_linconga.space.space import SAME_POINT, Params, distance_to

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
def examine(study: Study, *, seed: int | None, num_trials: int | None = None) -> Findings:
    """Judge the study's recommendation. Its trials have numbers below `num_trials`."""
    generator = make_generator(seed)
    history, models, question = study.history, study.models, study.question
    if history.losses.isinf().all():
        raise ValueError(
            "there is nothing to assess until a trial within the space has a finite value"
        )
    objective = models[OBJECTIVE]
    assert isinstance(objective, Regression)
    point, recommendation = advise(study)
    own_points = study.task.target.at_fixed(history.points)
    tried = distinct(own_points[history.losses.isfinite()])
    paths = JointPaths(models, question, generator)
    pools = _pools(study, point, tried, generator)
    optima, minima = find_optima(paths, pools, study.task.target, history.failed, generator)
    lowest = objective.warp.inverse(minima).where(
        torch.tensor(objective.measurements.has_contrast), -torch.inf
    )

    values = paths.at_shared(point[None])
    regrets = (objective.warp.inverse(question.loss(values)[:, 0]) - lowest).clamp_min(0)
    settled = [
        one.settled(point[None], own)
        for one, own in zip(models.values(), values.unbind(-1), strict=True)
    ]
    is_missed = question.violation(torch.stack(settled, -1))[:, 0] > 0
    # A constraint with no value has no paths.
    is_missed |= bool(study.task.outputs.keys() - models.keys())
    reported = torch.inf if history.best is None else history.losses[history.leaders[0]]

    by_point = dict(
        zip(
            map(tuple, tried.tolist()),
            probability_of_best(study, tried, generator).tolist(),
            strict=True,
        )
    )
    p_best = np.zeros(num_trials or len(study.trials))
    for trial, own, loss in zip(history.trials, own_points.tolist(), history.losses, strict=True):
        p_best[trial.number] += by_point[tuple(own)] if loss.isfinite() else 0.0
    return Findings(
        recommendation,
        is_constrained=len(study.task.outputs) > 1 or bool(models.limited),
        regrets=regrets.masked_fill(is_missed, torch.inf).numpy(),
        shortfalls=(reported - lowest).nan_to_num(torch.inf, torch.inf, -torch.inf).numpy(),
        optima=study.task.target.to_settings(optima),
        p_best=p_best,
        doubts=find_doubts(study, recommendation),
    )


def _pools(study: Study, advised: Tensor, tried: Tensor, generator: Generator) -> list[Tensor]:
    """Where searches start: near the best points, and anywhere, since a path may surprise."""
    space = study.task.target
    count = _POOL_WITH_LIMITS if study.models.limited else _POOL
    pools = [candidates(space, generator, count=count, near=None)]
    if space.grid is None:
        ranks = study.question.rank(study.models.marginals(tried)[0][None])[0]
        best = torch.cat([advised[None], space.snap(tried[ranks.argsort(stable=True)[:128]])])
        pools.append(
            torch.cat([best, candidates(space, generator, count=count // 4, near=best[:16])])
        )
    return [pool[distance_to(pool, study.history.failed) > SAME_POINT] for pool in pools]
