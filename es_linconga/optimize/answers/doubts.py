"""Reasons not to trust an assessment."""

from collections.abc import Iterator

import torch
from scipy.special import ndtri

from es_linconga._core.arrays import distinct
from es_linconga.acquisition.questions.question import SURE
from es_linconga.optimize.answers.recommendation import Recommendation
from es_linconga.optimize.study.study import Study
from es_linconga.optimize.study.trial import OBJECTIVE

# With fewer points than these, the lengthscales come mostly from their prior.
_LEAST_POINTS = 10
_POINTS_EACH = 4  # for each parameter
_MEMBER_STEP = 4  # inverting every member's covariance would take a fifth of the time
_FALSE_ALARMS = 0.05  # of studies that the model does describe
_LEAST_EXPLAINED = 0.55  # of the variance. Below it, ripples pass for noise and the bound fails


def find_doubts(study: Study, recommendation: Recommendation) -> tuple[str, ...]:
    """Each reason, as a sentence."""
    return (
        *about_feasibility(recommendation),
        *_about_the_task(study),
        *_about_the_model(study),
        *_about_choices(study, recommendation),
    )


def about_feasibility(recommendation: Recommendation) -> Iterator[str]:
    if (chance := recommendation.p_feasible) < SURE:
        degree = "likely" if chance <= 0.5 else f"{SURE:.0%} sure"
        yield (
            f"No point is {degree} to be feasible yet. The recommendation is the likeliest, with a "
            f"probability of {chance:.3g}."
        )


def _about_the_task(study: Study) -> Iterator[str]:
    history = study.history
    counts = {name: len(distinct(own.points)) for name, own in history.measurements.items()}
    for name in study.task.outputs:
        if (count := counts.get(name, 0)) < min(study.task.space.dimension + 2, counts[OBJECTIVE]):
            yield f"The constraint {name!r} has a value at only {count} points."
    if not history.is_complete.any():
        yield "No complete trial has confirmed the model yet."


def _about_choices(study: Study, recommendation: Recommendation) -> Iterator[str]:
    """Unordered choices say nothing of each other, so an untried one may be anything."""
    space = study.task.target
    for dim, name in enumerate(space.varying):
        if dim in space.categories and name in recommendation.params:
            codes = space.categories[dim] if space.grid is None else space.grid[:, dim].tolist()
            allowed = {code for code in codes if code >= 0}
            if untried := allowed - set(study.history.points[:, dim].tolist()):
                yield f"{len(untried)} of the {len(allowed)} choices of {name!r} are untried."


def _about_the_model(study: Study) -> Iterator[str]:
    space, model = study.task.space, study.objective
    count = len(distinct(model.measurements.points[~model.measurements.is_forecast]))
    needed = max(_LEAST_POINTS, _POINTS_EACH * space.dimension)
    if space.grid is not None:
        needed = min(needed, len(space.grid) - len(study.history.failed))
    if count < needed:
        yield f"Only {count} different points have a value, and this space needs {needed}."
        return
    if not model.measurements.has_contrast:
        yield "Every trial has the same value."
        return

    # Predict each trial from all the others.
    held_out = [member.gp.held_out() for member in model.members[::_MEMBER_STEP]]
    errors, variances = map(torch.stack, zip(*held_out, strict=True))
    surprise = -(errors / variances.sqrt()).median(0).values.min()
    explained = 1 - float(errors.mean(0).square().mean())
    if explained < _LEAST_EXPLAINED:
        yield f"The model explains only {max(explained, 0):.0%} of the variance of held-out trials."
    # Where one trial was far better than foreseen, others may be. A few poor ones matter less.
    if surprise > -ndtri(_FALSE_ALARMS / errors.shape[1]):
        yield f"A held-out trial beats its prediction by {surprise:.1f} standard deviations."
