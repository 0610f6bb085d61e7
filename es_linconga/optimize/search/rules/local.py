"""Improvement under a local model, for long runs.

One GP cannot describe both the whole space and the floor of a narrow valley, so a long run stalls.
This fits another to the best trial's neighbours. It sees them in a box that follows the spread of
the best trials, as CMA-ES does (Hansen and Ostermeier 2001). That box turns with a valley, and
shrinks as the search closes in.

Shapes: points have d coordinates, of which s can move smoothly.
"""

import torch
from torch import Tensor

from es_linconga._core.bfgs import Effort
from es_linconga._core.randomness import log_uniform, normal
from es_linconga.acquisition.ascent import ascend
from es_linconga.acquisition.improvement import log_improvement
from es_linconga.acquisition.maximiser import Search
from es_linconga.acquisition.questions.best_feasible import BestWithinLimits
from es_linconga.acquisition.questions.lowest import Lowest
from es_linconga.models.gp.embedding import Embedding
from es_linconga.models.gp.selection import FitOptions
from es_linconga.models.model_set import ModelSet
from es_linconga.models.regression import Regression
from es_linconga.optimize.search.actions import Action
from es_linconga.optimize.search.searcher import Searcher, log_within
from es_linconga.optimize.search.turn import Proposal, Turn
from es_linconga.optimize.study.trial import OBJECTIVE
from es_linconga.space.space import SAME_POINT, distance_to

_LONG_RUN = 100  # trials. Sooner, it would cut exploration short
_NUM_LEADERS = 30  # that shape the box. Fewer leave out directions, and more keep it too wide
_NUM_NEIGHBOURS = 80  # that the model sees. More cost time and blur the valley
_REACH = 3.0  # deviations of the leaders, on each side. With less, the search creeps
_LEAST_VARIANCE = 1e-3  # of the mean over the box's axes, so that none of them collapses
_SPENT = 1e-4  # of a range. Once the leaders are this close, trials are better used elsewhere
_POOL = 256
_EFFORT = Effort(max_evaluations=20, first_step=0.03, tolerance=1e-3)


class _Box:
    """A box around the first of `n x d` leaders, as a unit cube in the coordinates `is_free`."""

    def __init__(self, leaders: Tensor, is_free: Tensor) -> None:
        self._centre = leaders[0]
        self._is_free = is_free
        steps = (leaders[1:] - self._centre)[:, is_free]
        weights = (len(leaders) / torch.arange(1, len(leaders)).to(steps)).log()
        variances, self._axes = torch.linalg.eigh(steps.T * (weights / weights.sum()) @ steps)
        self.deviations = (variances.clamp_min(0) + _LEAST_VARIANCE * variances.mean()).sqrt()

    def to_cube(self, points: Tensor) -> Tensor:
        """`n x s` for `n x d` points. Those outside the box are outside the cube."""
        steps = (points - self._centre)[:, self._is_free]
        return 0.5 + steps @ self._axes / (2 * _REACH * self.deviations)

    def to_points(self, cube: Tensor) -> Tensor:
        steps = ((cube - 0.5) * 2 * _REACH * self.deviations) @ self._axes.T
        moved = (self._centre[self._is_free] + steps).clamp(0, 1)
        return self._centre.expand(len(cube), -1).masked_scatter(self._is_free, moved)


def refine(turn: Turn) -> Proposal:
    """Of each four trials, it takes one from information and one from improvement."""
    step = turn.study.step
    # It makes complete trials, so where there are cheap ones it would undo their saving.
    if step < _LONG_RUN or step % 4 not in (1, 2) or len(turn.actions.options) > 1:
        return None
    if turn.study.history.has_offsets:  # neighbours alone would not show those
        return None
    # It follows one valley of the objective, which is of no use to another kind of question.
    if not isinstance(turn.study.history.question, BestWithinLimits):
        return None
    point = for_refinement(turn.searcher, turn.actions.complete)
    return None if point is None else (turn.actions.complete, point)


def for_refinement(searcher: Searcher, action: Action) -> Tensor | None:
    """The `d` coordinates of a point near the best trial, or `None` if no local model can help."""
    history, space = searcher.study.history, action.space
    leaders = history.points[history.leaders[history.violations[history.leaders] == 0]]
    leaders = leaders[space.contains(leaders)]
    if space.grid is not None or not len(leaders):
        return None
    best = leaders[0]
    is_free = space.is_smooth(best)

    def is_alike(points: Tensor) -> Tensor:
        """Which points have the best trial's choices, fidelity and fixed values."""
        return (((points - best).abs() <= SAME_POINT) | is_free).all(1)

    leaders = leaders[is_alike(leaders)][: _NUM_LEADERS + 1]
    if len(leaders) <= _NUM_LEADERS or not is_free.any():
        return None
    box = _Box(leaders, is_free)
    if box.deviations.max() < _SPENT:
        return None

    measured = history.measurements[OBJECTIVE]
    measured = measured.select(is_alike(measured.points))
    measured = measured._replace(points=box.to_cube(measured.points))
    nearest = (measured.points - 0.5).norm(dim=1).argsort(stable=True)[:_NUM_NEIGHBOURS]
    measured = measured.select(nearest.sort().values)
    if not measured.has_contrast:
        return None
    model = Regression(measured, Embedding(int(is_free.sum()), {}), measured.values, FitOptions())
    closed = torch.cat([searcher.pending, history.failed[-_NUM_NEIGHBOURS:]])
    improvement = log_improvement(
        Lowest(),
        ModelSet({OBJECTIVE: model.without_outliers}),
        box.to_cube(leaders),
        {OBJECTIVE: box.to_cube(closed[is_alike(closed)])},
    )
    limited = searcher.limited

    def score(points: Tensor) -> Tensor:
        total = improvement(box.to_cube(points)).where(is_alike(points), -torch.inf)
        return total + log_within(limited, points)

    lengths = log_uniform(searcher.generator, _POOL, 0.01, 0.3)[:, None]
    pool = (0.5 + lengths * normal(searcher.generator, _POOL, int(is_free.sum()))).clamp(0, 1)
    starts = pool[score(box.to_points(pool)).topk(2).indices]
    is_movable = torch.ones_like(starts, dtype=torch.bool)
    reached = ascend(lambda cube: score(box.to_points(cube)), starts, is_movable, _EFFORT)
    points = space.snap(box.to_points(torch.cat([reached, pool])))
    point = searcher.best_point(Search(score, points, num_starts=1, max_evaluations=0), action)
    is_apart = distance_to(point[None], searcher.pending) > space.margin
    return point if is_apart and searcher.is_open(point[None], action) else None
