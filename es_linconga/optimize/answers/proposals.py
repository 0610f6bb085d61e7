"""The points among which the posterior chooses its advice. The search's cheap fit finds them."""

from collections.abc import Iterator

import torch
from torch import Tensor

from es_linconga._core.arrays import distinct
from es_linconga._core.dominance import is_nondominated
from es_linconga._core.randomness import log_uniform, make_generator
from es_linconga.acquisition.maximiser import candidates
from es_linconga.acquisition.optimum import expected_optimum
from es_linconga.acquisition.questions.frame import along, spread_directions
from es_linconga.acquisition.questions.front import MAX_ADVISED, FramedFront, covering
from es_linconga.acquisition.questions.question import CAUTION, Question
from es_linconga.acquisition.representers import most_promising
from es_linconga.optimize.study.study import Study
from es_linconga.space.space import MAX_LISTED, SAME_POINT

_MAX_TRIED = 32  # for each point that the question wants. The rest are far behind
# Deviations inside each limit. Fewer are seldom sure to be feasible, and more give up value.
_MARGINS = (3.5, 8.0, 32.0, 200.0)
_RETREATS = 12  # towards each of as many trials. With fewer, advice keeps too wide a margin
# The fit's own front is found by rounds of random moves from its best points.
_ROUNDS = 20
_MOVES = 512


def promising_trials(study: Study, question: Question) -> Tensor:
    """Points that have been measured, best first, moved into the target if need be."""
    history, space = study.history, study.task.target
    count = _MAX_TRIED * question.breadth
    others = space.at_fixed(history.visited)
    others = others[question.order(study.models.marginals(others)[0])[:count]]
    leaders = history.points[history.leaders[:count]]
    points = torch.cat([others, leaders] if history.has_offsets else [leaders, others])
    snapped = space.snap(points)
    is_allowed = space.contains(points) & ((snapped - points).abs().amax(1) <= SAME_POINT)
    return distinct(points.where(is_allowed[:, None], snapped))


def expected_best(study: Study, question: Question, tried: Tensor) -> Iterator[Tensor]:
    """Sets of `n x d` points, which lie ever further inside the limits."""
    models, space = study.models, study.task.target
    if isinstance(question, FramedFront):
        yield from (_expected_front(study, question, tried, margin) for margin in _MARGINS)
        return
    best = expected_optimum(question, models, space, deviations=_MARGINS[0], max_evaluations=100)
    yield best[None]
    # The posterior is less sure of the limits than the fit is. The best trials are within them.
    shares = torch.linspace(-9, 2, _RETREATS, dtype=best.dtype).sigmoid()[:, None, None]
    steps = (tried[:_RETREATS] - best) * space.is_smooth(best) * space.is_smooth(tried[:_RETREATS])
    yield space.snap((best + shares * steps).flatten(0, 1))


def _expected_front(
    study: Study, question: FramedFront, tried: Tensor, deviations: float
) -> Tensor:
    space, generator, outputs = study.task.target, make_generator(0), list(study.models.values())

    def nondominated(points: Tensor) -> tuple[Tensor, Tensor]:
        """Of the safest points, with their places in the frame."""
        margins = (margin(points) for margin in question.margins(outputs, deviations))
        safety = torch.stack([0 * points[:, 0], *margins]).amin(0)
        points = points[safety == safety.max()]
        mean, deviation = study.models.marginals(points)
        places = question.frame.place(mean + CAUTION * deviation)
        is_kept = is_nondominated(places)
        return points[is_kept], places[is_kept]

    points = torch.cat([tried, candidates(space, generator, count=_MOVES, near=None)])
    if len(points) > MAX_LISTED:
        points = most_promising(outputs, question, points, MAX_LISTED)
    directions = spread_directions(_MOVES // 4, len(question.frame.columns), generator)
    for _ in range(_ROUNDS if space.grid is None else 0):
        points, places = nondominated(points)
        best = points[along(places[:, None], directions).argmin(0)]
        distances = log_uniform(generator, _MOVES, 3e-3, 0.3)
        points = distinct(torch.cat([best, space.perturb(best.repeat(4, 1), distances, generator)]))
    points, places = nondominated(points)
    return points[covering(places, 2 * MAX_ADVISED)]
