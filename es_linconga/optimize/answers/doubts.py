"""Reasons not to trust an assessment."""

from collections.abc import Iterator, Sequence
from typing import Protocol

from scipy.special import ndtri

from es_linconga._core.arrays import distinct
from es_linconga.acquisition.questions.question import SURE
from es_linconga.models.output_model import OutputModel
from es_linconga.optimize.study.study import Study
from es_linconga.space.space import Params

# With fewer points than these, the lengthscales come mostly from their prior.
_LEAST_POINTS = 10
_POINTS_EACH = 4  # for each parameter
_MEMBER_STEP = 4  # inverting every member's covariance would take a fifth of the time
_FALSE_ALARMS = 0.05  # how often a study that the model describes well may still get this doubt
_LEAST_EXPLAINED = 0.55  # of the variance. Below it, ripples pass for noise and the bound fails


class Advised(Protocol):
    """A recommendation, or a point of a front."""

    @property
    def params(self) -> Params: ...

    @property
    def p_feasible(self) -> float: ...


def find_doubts(study: Study, advice: Sequence[Advised]) -> tuple[str, ...]:
    """Each reason, as a sentence."""
    about_the_models = (
        f"For {name!r}: {doubt[0].lower()}{doubt[1:]}" if study.task.has_a_front else doubt
        for name in study.task.objectives
        for doubt in _about_the_model(study, study.models[name])
    )
    return (
        *about_feasibility(max(one.p_feasible for one in advice)),
        *_about_the_task(study),
        *about_the_models,
    )


def about_feasibility(chance: float) -> Iterator[str]:
    if chance < SURE:
        degree = "likely" if chance <= 0.5 else f"{SURE:.0%} sure"
        yield (
            f"No point is {degree} to be feasible yet. The recommendation is the likeliest, with a "
            f"probability of {chance:.3g}."
        )


def _about_the_task(study: Study) -> Iterator[str]:
    history = study.history
    counts = {name: len(distinct(own.points)) for name, own in history.measurements.items()}
    needed = min(study.task.space.dimension + 2, *(counts[name] for name in study.task.objectives))
    for name in study.task.constraints:
        if (count := counts.get(name, 0)) < needed:
            yield f"The constraint {name!r} has a value at only {count} points."
    if not history.is_complete.any():
        yield "No complete trial has confirmed the model yet."


def _about_the_model(study: Study, model: OutputModel) -> Iterator[str]:
    space = study.task.space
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
    errors, variances = model.posterior.held_out(_MEMBER_STEP)
    surprise = -(errors / variances.sqrt()).median(0).values.min()
    explained = 1 - float(errors.mean(0).square().mean())
    if explained < _LEAST_EXPLAINED:
        yield f"The model explains only {max(explained, 0):.0%} of the variance of held-out trials."
    # Where one trial was far better than foreseen, others may be. A few poor ones matter less.
    if surprise > -ndtri(_FALSE_ALARMS / len(study.task.objectives) / errors.shape[1]):
        yield f"A held-out trial beats its prediction by {surprise:.1f} standard deviations."
