"""The points that every answer names when there are several objectives, and what to expect there.

They need not have been tried. Shapes: A advised points, and k objectives.
"""

from collections.abc import Callable
from dataclasses import dataclass
from typing import NamedTuple

import numpy as np
import torch
from torch import Tensor

from es_linconga._core.arrays import distinct
from es_linconga._core.dominance import is_unbeaten, shortfalls
from es_linconga._core.randomness import log_uniform, make_generator
from es_linconga._core.torch_modes import ordinary_torch
from es_linconga.acquisition.maximiser import candidates
from es_linconga.acquisition.optimum import CAUTION
from es_linconga.acquisition.questions.frame import along, spread_directions
from es_linconga.acquisition.representers import most_promising
from es_linconga.optimize.answers.recommendation import (
    chances_to_compare,
    p_feasible,
    params_at,
    promising_trials,
)
from es_linconga.optimize.study.study import Study
from es_linconga.space.space import MAX_LISTED, Params

MAX_ADVISED = 100  # with fewer, the gaps between them would decide the bound
_NEGLIGIBLE = 1e-3  # of the front's range. A point that adds less is left out
# The models' own front is found by rounds of small random moves from its best points.
_ROUNDS = 20
_MOVES = 512
_DISTANCES = (3e-3, 0.3)
_DIRECTIONS = 128
_SAFE = 0.9995  # a chance of feasibility under one fit, which the members should then confirm


@dataclass(frozen=True)
class FrontPoint:
    """A point to use, of a study with several objectives.

    Attributes:
        params: Its setting, which need not have been tried.
        values: What to expect there, by objective.
        stderr: The standard error of each.
        p_feasible: As for a `Recommendation`.
    """

    params: Params
    values: dict[str, float]
    stderr: dict[str, float]
    p_feasible: float = 1.0


class FrontAdvice(NamedTuple):
    points: Tensor  # A x d
    losses: Tensor  # A x k, as expected
    front: list[FrontPoint]


@ordinary_torch()
@torch.no_grad()
def advise_front(study: Study, may_use: Callable[[Params], bool] = lambda _: True) -> FrontAdvice:
    """In the order of the first objective. It depends on the results alone, and on no seed.

    Every objective must have a value. An untried point must be one that the caller `may_use`.
    """
    tried = promising_trials(study, count=4 * MAX_ADVISED)
    points = distinct(torch.cat([tried, _expected_front(study, tried)]))
    is_usable = [may_use(params) for params in study.task.target.to_settings(points)]
    if not all(is_usable):
        points = distinct(torch.cat([study.history.finished, points[is_usable]]))
    points = points[study.question.eligible(chances_to_compare(study, points))]
    points = points[_covering(study.frame.place(_cautious(study, points)))]

    expected = [model.expected(points) for model in study.objectives.values()]
    losses, errors = (torch.stack(columns, 1) for columns in zip(*expected, strict=True))
    (kept,) = is_unbeaten(losses[:, study.frame.columns]).nonzero().T
    kept = kept[losses[kept, 0].argsort(stable=True)]
    names = study.task.objectives
    signs = losses.new_tensor([study.task.outputs[name].sign for name in names])
    front = [
        FrontPoint(
            params_at(study, points[number]),
            dict(zip(names, (signs * losses[number]).tolist(), strict=True)),
            dict(zip(names, errors[number].tolist(), strict=True)),
            chance,
        )
        for number, chance in zip(kept, p_feasible(study, points[kept]).tolist(), strict=True)
    ]
    return FrontAdvice(points[kept], losses[kept], front)


def best_compromise(study: Study, settled: set[str]) -> FrontPoint:
    """The advised point whose worst objective is nearest to its best, as a share of its range.

    The `settled` objectives have no say, unless they are all that there is.
    """
    _, losses, front = advise_front(study)
    names, columns = study.task.objectives, study.frame.columns
    losses = losses[:, [n for n in columns if names[n] not in settled] or columns]
    behind = losses - losses.amin(0)
    return front[int((behind / behind.amax(0)).nan_to_num().amax(1).argmin())]


def _cautious(study: Study, points: Tensor) -> Tensor:
    """`n x k` values on the models' scales: exact, or else a little worse than expected."""
    columns = []
    for model in study.objectives.values():
        mean, deviation = model.marginals(points)
        exact = model.warped_exact_values(points)
        columns.append(exact.where(~exact.isnan(), mean + CAUTION * deviation))
    return torch.stack(columns, 1)


def _expected_front(study: Study, tried: Tensor) -> Tensor:
    """Points that the models expect to be on the front, from a search that starts at `tried`."""
    space, generator = study.task.target, make_generator(0)
    points = torch.cat([tried, candidates(space, generator, count=_MOVES, near=None)])
    if len(points) > MAX_LISTED:
        points = most_promising(list(study.models.values()), study.question, points, MAX_LISTED)
    directions = spread_directions(_DIRECTIONS, len(study.frame.columns), generator)
    for _ in range(_ROUNDS if space.grid is None else 0):
        points, places = _unbeaten(study, points)
        best = points[along(places[:, None], directions).argmin(0)]
        centres = best[torch.arange(_MOVES) % len(best)]
        moved = space.perturb(centres, log_uniform(generator, _MOVES, *_DISTANCES), generator)
        points = distinct(torch.cat([best, moved]))
    points, places = _unbeaten(study, points)
    return points[_covering(places, 4 * MAX_ADVISED)]


def _unbeaten(study: Study, points: Tensor) -> tuple[Tensor, Tensor]:
    """Those of the safe points that no other beats, and their places in the frame."""
    chances = study.models.log_feasible(*study.models.marginals(points)).exp()
    points = points[study.question.eligible(chances, sure=_SAFE)]
    places = study.frame.place(_cautious(study, points))
    is_kept = is_unbeaten(places)
    return points[is_kept], places[is_kept]


def _covering(places: Tensor, count: int = MAX_ADVISED) -> Tensor:
    """The positions of up to `count` of `n x k` places, which come close to matching them all.

    First comes the best in each objective, and then each time the one that is matched worst.
    """
    (positions,) = is_unbeaten(places).nonzero().T
    front = places[positions].numpy()
    ends = list(front.argmin(0))
    chosen: list[int] = []
    gaps = np.full(len(front), np.inf)
    while len(chosen) < count and gaps.max() > _NEGLIGIBLE:
        number = ends.pop(0) if ends else gaps.argmax()
        if gaps[number] > _NEGLIGIBLE:
            chosen.append(int(number))
            gaps = np.minimum(gaps, shortfalls(front[[number]], front))
    return positions[chosen]
