"""The one point that every answer names, and what to expect there."""

from dataclasses import dataclass
from functools import partial
from typing import NamedTuple

import torch
from torch import Tensor

from es_linconga._core.arrays import distinct
from es_linconga._core.torch_modes import ordinary_torch
from es_linconga.acquisition.optimum import CAUTION, expected_optimum
from es_linconga.acquisition.questions.question import SURE
from es_linconga.optimize.study.study import SUCCESS, Study
from es_linconga.optimize.study.trial import OBJECTIVE
from es_linconga.space.space import ROUNDING, SAME_POINT, Params, distance_to

_MAX_TRIED = 128  # of the complete trials, and of the other points. The rest are far behind
# Deviations inside each limit, tried in turn. Fewer are not sure, and more give up value.
_MARGINS = (3.0, 6.0, 24.0, 96.0)
# Deviations by which a point must beat the best trial. Less follows noise, and more wastes gains.
_LEAD = 0.2
_UNKNOWN = 0.5  # the probability of meeting a limit that has no model yet


@dataclass(frozen=True)
class Recommendation:
    """The result of `Optimizer.recommend`. An `Assessment` of the same trials has the same fields.

    Attributes:
        params: The best trial, unless another point is probably better. That one need not have
            been tried. It is 99% sure to be feasible, or else the likeliest, with a warning.
        value: The objective to expect there.
        stderr: The standard error of `value`.
        p_feasible: The probability that it meets the constraints, and is not in a region where
            trials fail.
    """

    params: Params
    value: float
    stderr: float
    p_feasible: float = 1.0


class Advice(NamedTuple):
    point: Tensor  # d
    recommendation: Recommendation


def p_feasible(study: Study, points: Tensor) -> Tensor:
    """The `n` probabilities that `n x d` points are feasible, over all the members."""
    members = study.models.members
    found = torch.stack([models.p_feasible(points) for models in members]).mean(0)
    to_a_failure = distance_to(points, study.history.failed)
    found *= to_a_failure > SAME_POINT
    if len(study.history.failed) and SUCCESS not in study.models:
        # A failure that passes for chance may yet be the first sign of a region.
        found[to_a_failure < distance_to(points, study.history.passed)] *= _UNKNOWN
    return found * _UNKNOWN ** len(study.unmeasured)


def chances_to_compare(study: Study, points: Tensor) -> Tensor:
    """The same, unless those are all zero. Then these still say which points come closest."""
    chances = p_feasible(study, points)
    if chances.any():
        return chances
    return study.models.log_feasible(*study.models.marginals(points)).softmax(0)


@ordinary_torch()
@torch.no_grad()
def advise(study: Study, *, must_be_tried: bool = False) -> Advice:
    """The recommendation, which no seed changes. The objective must have a value."""
    if must_be_tried:
        points = by_promise(study, study.history.finished)
    else:
        points = distinct(torch.cat([promising_trials(study), _optima(study)]))
    point = points[_choose(study, points, chances_to_compare(study, points))]
    loss, stderr = map(float, study.objective.expected(point[None]))
    value = study.task.outputs[OBJECTIVE].sign * loss
    chance = float(p_feasible(study, point[None]))
    return Advice(point, Recommendation(params_at(study, point), value, stderr, chance))


def _choose(study: Study, points: Tensor, chances: Tensor) -> int:
    """The incumbent is the best complete trial. Another point must probably be better than it."""
    history, question, objective = study.history, study.question, study.objective
    mean, covariance = objective.gp.joint(points)
    variance = covariance.diagonal().clamp_min(0)
    exact = objective.warped_exact_values(points)
    losses = exact.where(~exact.isnan(), mean + CAUTION * variance.sqrt())
    is_complete = distance_to(points, history.points[history.is_complete]) <= ROUNDING
    incumbent = question.choose(losses.where(is_complete, torch.inf), chances)
    if not is_complete[incumbent]:
        return question.choose(losses, chances)
    spread = (variance + variance[incumbent] - 2 * covariance[incumbent]).abs().sqrt()
    # Beside a tip that the search has converged on, a smooth GP dips below the true values.
    may_win = exact.isnan() & (not objective.has_converged(float(losses[incumbent])))
    losses = (mean - mean[incumbent] + _LEAD * spread).where(may_win, torch.inf)
    losses[incumbent] = 0
    return question.choose(losses, chances)


def by_promise(study: Study, points: Tensor, count: int = _MAX_TRIED) -> Tensor:
    """The best few of `n x d` points by the models' means, in that order."""
    return points[study.question.order(study.models.marginals(points)[0])[:count]]


def promising_trials(study: Study, count: int = _MAX_TRIED) -> Tensor:
    """The most promising points that have been measured, moved into the target if need be."""
    history, space = study.history, study.task.target
    others = by_promise(study, space.at_fixed(history.visited), count)
    points = torch.cat([history.points[history.leaders[:count]], others])
    snapped = space.snap(points)
    is_allowed = space.contains(points) & ((snapped - points).abs().amax(1) <= SAME_POINT)
    return points.where(is_allowed[:, None], snapped)


def _optima(study: Study) -> Tensor:
    """The models' optimum, ever further inside the limits until it is sure to be feasible."""
    search = partial(expected_optimum, study.question, study.models, study.task.target)
    found = []
    for deviations in _MARGINS:
        found.append(search(deviations=deviations, max_evaluations=100))
        if not study.models.limited or p_feasible(study, found[-1][None]) >= SURE:
            break
    return torch.stack(found)


def params_at(study: Study, point: Tensor) -> Params:
    """A trial's own values, if it ran there. Decoding its point could change their last digits."""
    is_there = distance_to(study.history.points, point[None]) <= ROUNDING
    if is_there.any():
        return study.history.trials[int(is_there.nonzero()[0])].params
    return study.task.target.to_params(point)
