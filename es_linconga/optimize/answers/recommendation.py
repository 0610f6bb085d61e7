"""The points that every answer names, and what to expect there.

Shapes: N paths of m outputs, of which k are objectives, and A advised points.
"""

from collections.abc import Callable, Collection
from dataclasses import dataclass, field
from typing import NamedTuple

import torch
from torch import Generator, Tensor

from es_linconga._compat.upgrades import Labelled
from es_linconga._core.arrays import distinct
from es_linconga._core.randomness import make_generator
from es_linconga._core.reporting import warn_unreliable
from es_linconga._core.torch_modes import ordinary_torch
from es_linconga.acquisition.questions.question import SURE, Question
from es_linconga.models.classifier import pass_rate
from es_linconga.models.gp.subset import MAX_POINTS, evenly_spaced
from es_linconga.models.model_set import JointPaths
from es_linconga.optimize.answers.doubts import about_feasibility
from es_linconga.optimize.answers.proposals import expected_best, promising_trials
from es_linconga.optimize.answers.summary import summarise
from es_linconga.optimize.study.study import Study
from es_linconga.optimize.study.task import Constraints
from es_linconga.space.coverage import Coverage
from es_linconga.space.space import ROUNDING, Params, distance_to

_NUM_PATHS = 1024  # a probability then has a standard error of at most 0.016


@dataclass(frozen=True)
class Recommendation(Labelled):
    """The result of `Optimizer.recommend`. An `Assessment` of the same trials has the same fields.

    Attributes:
        params: The setting of the best trial, unless another point, tried or not, is probably
            better. It is feasible with probability 0.99. If no point is, it is the one most likely
            to be feasible, and a warning is issued.
        value: The posterior median of the objective there. With rankings alone, it is the
            probability of winning a duel against a randomly picked tried setting.
        stderr: The standard error of `value`.
        p_feasible: The probability that it meets the constraints, and is not in a region where
            trials fail.
        labels: The other columns of its row of `candidates`, such as a name.
    """

    params: Params
    value: float
    stderr: float
    p_feasible: float = 1.0
    labels: Params = field(default_factory=dict)


@dataclass(frozen=True)
class FrontPoint(Labelled):
    """A recommended point on the Pareto front of a study with several objectives.

    Attributes:
        params: Its setting, which need not have been tried.
        values: The posterior median of each objective there, by name.
        stderr: The standard error of each.
        p_feasible: As for a `Recommendation`.
        labels: As for a `Recommendation`.
    """

    params: Params
    values: dict[str, float]
    stderr: dict[str, float]
    p_feasible: float = 1.0
    labels: Params = field(default_factory=dict)


class Advice(NamedTuple):
    """In the order of the first loss."""

    points: Tensor  # A x d
    losses: Tensor  # A x k: the question's, at their medians
    front: list[FrontPoint]  # with one objective, it has one point
    paths: JointPaths  # on which it was chosen
    on_the_fits: Question  # the study's question, on the scales of the search's fits


def as_recommendation(point: FrontPoint) -> Recommendation:
    """For a study with one objective."""
    (value,), (stderr,) = point.values.values(), point.stderr.values()
    return Recommendation(point.params, value, stderr, point.p_feasible, point.labels)


@ordinary_torch()
def recommend(
    study: Study, limits: Constraints | None = None, fixed: Params | None = None
) -> Recommendation | FrontPoint:
    """Within the user's further `limits`, and at some checked `fixed` values. It may warn."""
    if limits is not None:
        study = Study(study.task.within(limits), study.trials)
    study = study.fixing(fixed or {})
    study.check_has_values("recommend")
    advice = advise(study)
    found = advice.front[compromise(study, advice.losses, settled=limits or ())]
    for warning in about_feasibility(found.p_feasible):
        warn_unreliable(warning)
    return found if study.task.has_a_front else as_recommendation(found)


def compromise(study: Study, losses: Tensor, settled: Collection[str] = ()) -> int:
    """The row of `A x k` losses whose worst objective is nearest to its best, for its range.

    The `settled` objectives have no say, unless they are all that there is.
    """
    ignored = {*settled, *study.constant}
    columns = [n for n, name in enumerate(study.task.objectives) if name not in ignored]
    behind = (losses - losses.amin(0))[:, columns or slice(None)]
    return int((behind / behind.amax(0)).nan_to_num().amax(1).argmin())


def coverage_of(study: Study) -> Coverage:
    """A pruned run has explored its point only if its forecast can be believed."""
    points = study.history.points
    return Coverage(study.task.searched, points[study.history.can_forecast(points)])


def draw_paths(study: Study, count: int, generator: Generator) -> JointPaths:
    return JointPaths(study.models, coverage_of(study).novelty, count, generator)


def advice_paths(study: Study) -> tuple[JointPaths, Question]:
    """Those of an `Advice`, with its question on the fits."""
    generator = make_generator(0)
    on_the_fits = study.question_for(study.models, generator)
    return draw_paths(study, _NUM_PATHS, generator), on_the_fits


def reliability(study: Study, points: Tensor) -> Tensor:
    """The `n` chances that `n x d` points are feasible, on a path whose values there are."""
    tried, has_failed = study.history.points, study.history.has_failed
    chances = [model.reliability(points) for model in study.models.values()]
    if has_failed.any():
        chances.append(pass_rate(points, tried[~has_failed], tried[has_failed]))
    # A limit that has no model yet is as likely to be met as not.
    return torch.stack(chances).amin(0) / 2 ** len(study.unmeasured)


@ordinary_torch()
@torch.no_grad()
def advise(study: Study, may_use: Callable[[Params], bool] | None = None) -> Advice:
    """It depends on the results alone, and on no seed. Every objective must have a value.

    An untried point must be one that the caller `may_use`.
    """
    question, (paths, on_the_fits) = study.question, advice_paths(study)

    def usable(points: Tensor) -> Tensor:
        if may_use is None:
            return points
        is_tried = distance_to(points, study.history.finished) <= ROUNDING
        return points[is_tried | torch.tensor([may_use(params_at(study, p)) for p in points])]

    def judged(points: Tensor) -> tuple[Tensor, Tensor, Tensor]:
        draws = paths(points)
        is_within = question.violation(draws) == 0
        return points, draws, is_within.double().mean(0) * reliability(study, points)

    tried = promising_trials(study, on_the_fits)
    found = [judged(own) for own in [usable(tried)] if len(own)]
    for proposed in expected_best(study, on_the_fits, tried):
        if len(proposed := usable(distinct(proposed))):
            found.append(judged(proposed))
        if not study.models.limited or (len(proposed) and found[-1][2].median() >= SURE):
            break
    points, draws, chances = (torch.cat([one[n] for one in found], n % 2) for n in range(3))
    # Where no point has any chance, those that come closest are eligible.
    closeness = -question.violation(draws).median(0).values
    is_eligible = question.eligible(chances) if chances.any() else closeness == closeness.max()
    chosen = is_eligible.nonzero()[question.recommend(draws[:, is_eligible]), 0]
    if question.breadth == 1 and is_eligible[0] and _is_ringing(study, draws[:, [0, *chosen]]):
        chosen = 0 * chosen
    losses = question.losses(draws[:, chosen]).median(0).values
    chosen, losses = (one[losses[:, 0].argsort(stable=True)] for one in (chosen, losses))
    summary = summarise(as_values(study, paths, points[chosen], draws[:, chosen]))
    front = []
    for position, *numbers in zip(chosen, summary.value, summary.stderr, strict=True):
        values, stderr = (
            dict(zip(study.task.objectives, own.tolist(), strict=True)) for own in numbers
        )
        params = params_at(study, points[position])
        labels = study.task.space.labels_of(params)
        front.append(FrontPoint(params, values, stderr, float(chances[position]), labels))
    return Advice(points[chosen], losses, front, paths, on_the_fits)


def as_values(study: Study, paths: JointPaths, points: Tensor, draws: Tensor) -> Tensor:
    """The `N x n x k` objectives as users know them, from `N x n x m` draws at `n x d` points.

    With rankings alone, that is the chance of beating a random other point that was tried.
    """
    task, tried = study.task, study.history.visited
    if study.has_units:
        signs = draws.new_tensor([task.outputs[name].sign for name in task.objectives])
        return draws[..., : len(signs)] * signs
    tried = tried[evenly_spaced(len(tried), MAX_POINTS)]
    is_other = torch.cdist(tried, points, p=torch.inf) > ROUNDING
    wins = torch.zeros_like(draws[..., 0])
    for losses, counts in zip(paths(tried)[..., :1].unbind(1), is_other, strict=True):
        wins += counts * torch.special.ndtr(losses - draws[..., 0])
    return (wins / is_other.sum(0))[..., None]


def _is_ringing(study: Study, draws: Tensor) -> bool:
    """Whether a gain over the best trial, in `N x 2 x m` draws, dwarfs how the best four differ.

    The search has then converged, perhaps on a cusp, beside which a smooth GP dips below the truth.
    """
    history, losses = study.history, study.question.loss(draws) / 2
    best = history.losses[history.is_complete & (history.violations == 0)].unique()[:4] / 2
    if history.has_offsets:
        return False
    return len(best) == 4 and bool(10 * (best[3] - best[0]) < -losses.diff().median())


def params_at(study: Study, point: Tensor) -> Params:
    """A trial's own values, if it ran there. Decoding its point could change their last digits."""
    is_there = distance_to(study.history.points, point[None]) <= ROUNDING
    if is_there.any():
        return study.history.trials[int(is_there.nonzero()[0])].params
    return study.task.target.to_params(point)
