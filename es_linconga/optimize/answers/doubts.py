"""Reasons not to trust an assessment. Each names its cause and its remedy.

What the posterior can express, such as few trials or an untried choice, widens the bound instead.
"""

from collections.abc import Iterator

from es_linconga.acquisition.questions.question import SURE
from es_linconga.models.output_model import OutputModel
from es_linconga.optimize.study.study import Study

# Neither sign predicts a failed bound alone. With lower limits the pair does not either, and with
# higher ones it is hardly ever seen.
_SURPRISE = 2.5  # standard deviations by which a held-out trial beats its prediction
_UNEXPLAINED = 0.5  # of the values' variance
_LEAST_DEGREES = 1.5  # of freedom. Below it the variance between blocks is mostly a first guess
_MEMBER_STEP = 4  # inverting every member's covariance would take a fifth of the time


def find_doubts(study: Study, *, is_unbeatable: bool) -> Iterator[str]:
    """Advice `is_unbeatable` at the best end of its range, however the rest of the space looks."""
    if not study.history.is_complete.any():
        yield (
            "No trial has measured every output at full fidelity, so nothing shows whether the "
            "cheaper results mislead. Run one such trial."
        )
    yield from _about_the_blocks(study)
    for name in () if is_unbeatable else study.task.objectives:
        if doubt := _about_the_model(study.models[name]):
            named = f"For {name!r}: {doubt[0].lower()}{doubt[1:]}"
            yield named if study.task.has_a_front else doubt


def _about_the_blocks(study: Study) -> Iterator[str]:
    history = study.history
    if history.cells is None:
        if len(labels := {trial.block for trial in history.trials}) == 1 and None not in labels:
            yield (
                "Every result is from one block, so nothing shows how far its offset is from "
                "those of others. Run a second block."
            )
        return
    is_open = any(bool(history.measurements[name].stderr.any()) for name in history.cells.degrees)
    if is_open and min(history.cells.degrees.values()) < _LEAST_DEGREES:
        yield (
            "Too few settings have run on two blocks or folds, and one alone gives no error. Run "
            "more of them."
        )


def _about_the_model(model: OutputModel) -> str | None:
    if not model.measurements.has_contrast and not len(model.measurements.values):
        return "Every ranking is a tie, so nothing shows which way is better. Rank more settings."
    if not model.measurements.has_contrast:
        return (
            "Every trial has the same value, so nothing shows how much it can vary. Run more "
            "trials, and check that the parameters reach the objective."
        )
    if model.measurements.comparisons is not None:  # no value is held out then, but a difference
        return None
    errors, variances = model.posterior.held_out(_MEMBER_STEP)
    surprise = -float((errors / variances.sqrt()).median(0).values.min())
    # A clear leader is no warning once every setting has been tried.
    is_open = model.posterior.ignorance > 0
    if is_open and surprise > _SURPRISE and errors.mean(0).square().mean() > _UNEXPLAINED:
        return (
            f"The trials predict each other poorly, and one beats its prediction by {surprise:.1f} "
            "standard deviations, so other narrow peaks may be hidden. Run more trials, or put a "
            "parameter that spans orders of magnitude on a log scale."
        )
    return None


def about_feasibility(chance: float) -> Iterator[str]:
    """This is no doubt, since the bound allows for it. It still deserves a warning."""
    if chance < SURE:
        degree = "likely" if chance <= 0.5 else f"{SURE:.0%} sure"
        yield (
            f"no point is {degree} to be feasible yet. The recommendation is the likeliest, with a "
            f"probability of {chance:.3g}. Run more trials, or widen the limits."
        )
