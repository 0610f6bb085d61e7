"""The public pictures of a study: its history, its importances, its responses and its front."""

import math
from collections.abc import Sequence
from typing import Any

import numpy as np
from matplotlib import pyplot
from matplotlib.axes import Axes

from es_linconga.optimize import Assessment, FrontAssessment
from es_linconga.optimize.answers.insights.importances import find_importances
from es_linconga.optimize.answers.insights.responses import responses_at_the_advice
from es_linconga.optimize.answers.insights.subject import Subject
from es_linconga.optimize.answers.report.pictures.front import draw_front
from es_linconga.optimize.answers.report.pictures.history import draw_history
from es_linconga.optimize.answers.report.pictures.importances import draw_importances
from es_linconga.optimize.answers.report.pictures.labels import TEXT, short, value_label
from es_linconga.optimize.answers.report.pictures.responses import common_view, draw_response

_COLUMNS = 3
_DISTRUST = "Do not trust this: see its doubts"


def plot_history(
    assessment: Assessment | FrontAssessment,
    objective: str | None = None,
    *,
    ax: Axes | None = None,
) -> Axes:
    """Each trial's result, and the best so far. Failed, pruned and censored trials are marked.

    Args:
        assessment: From any front end.
        objective: The name of one of several objectives. By default the first.
        ax: The axes to draw on, and to return. By default a new figure.
    """
    subject, number = _subject_and_objective(assessment, objective)
    draw_history(ax := ax or _new_axes(7, 4), subject, number)
    return ax


def plot_importances(
    assessment: Assessment | FrontAssessment,
    objective: str | None = None,
    *,
    ax: Axes | None = None,
) -> Axes:
    """A bar for each of the assessment's `importances`, with its 95% interval.

    Args:
        assessment: From any front end.
        objective: The name of one of several objectives. By default the first.
        ax: The axes to draw on, and to return. By default a new figure.
    """
    subject, number = _subject_and_objective(assessment, objective)
    importances = subject.remembered(find_importances)[number]
    draw_importances(ax := ax or _new_axes(6, 1.2 + 0.35 * len(importances)), importances)
    ax.set_title(_DISTRUST * bool(assessment.doubts), fontsize="medium")
    return ax


def plot_responses(
    assessment: Assessment | FrontAssessment,
    objective: str | None = None,
    *,
    parameters: Sequence[str] | None = None,
    axes: Sequence[Axes] | None = None,
) -> list[Axes]:
    """Slices of the posterior through the recommendation along each parameter, with 95% bands.

    All have one vertical scale. Red crosses mark the steps that are probably infeasible.

    Args:
        assessment: From any front end. For a Pareto front, the slices go through its best
            compromise.
        objective: The name of one of several objectives. By default the first.
        parameters: The names of those to draw. By default all that vary and are active in the
            recommendation.
        axes: One for each of those, to draw on and to return. By default a new figure.
    """
    subject, number = _subject_and_objective(assessment, objective)
    responses = subject.remembered(responses_at_the_advice)
    names = list(responses if parameters is None else parameters)
    if isinstance(parameters, str) or not names or not responses.keys() >= set(names):
        raise ValueError(f"parameters must list some of {list(responses)}, not {parameters!r}")
    panels: Any = _new_panels(len(names)) if axes is None else np.ravel(axes).tolist()  # type: ignore[arg-type]
    if len(panels) < len(names):
        raise ValueError(f"axes must have one for each of {names}, but has {len(panels)}")
    task, view = subject.study.task, common_view(responses.values(), number)
    sign = task.outputs[task.objectives[number]].sign if subject.study.has_units else -1
    for name, ax in zip(names, panels, strict=False):
        draw_response(ax, responses[name], number, sign, view)
        ax.set_xlabel(short(name, 36), **TEXT)
    panels[0].set_ylabel(value_label(subject, number), **TEXT)
    if assessment.doubts:
        panels[0].set_title(_DISTRUST, fontsize="medium")
    return panels[: len(names)]


def plot_front(
    assessment: FrontAssessment,
    x: str | None = None,
    y: str | None = None,
    *,
    ax: Axes | None = None,
) -> Axes:
    """The recommended Pareto front, its credible band, and the nearby trials shaded by `p_front`.

    Args:
        assessment: From `Optimizer.assess`, or from `assess` for Optuna or Ax.
        x: The objective along the horizontal axis. By default the first that is not `y`.
        y: The one along the vertical axis. By default the first that is not `x`.
        ax: The axes to draw on, and to return. By default a new figure.
    """
    if not isinstance(assessment, FrontAssessment):
        raise ValueError(f"assessment must be a FrontAssessment, not {type(assessment).__name__}")
    x = x or next(name for name in assessment.objectives if name != y)
    y = y or next(name for name in assessment.objectives if name != x)
    if x == y or not assessment.objectives.keys() >= {x, y}:
        raise ValueError(f"x and y must be two of {list(assessment.objectives)}, not {x!r}, {y!r}")
    draw_front(ax := ax or _new_axes(7, 5), assessment, x, y)
    ax.set_title(_DISTRUST * bool(assessment.doubts), fontsize="medium")
    return ax


def _subject_and_objective(assessment: object, objective: str | None) -> tuple[Subject, int]:
    if not isinstance(assessment, Assessment | FrontAssessment):
        raise ValueError(f"assessment must come from assess, but is a {type(assessment).__name__}")
    names = assessment.subject.study.task.objectives
    if objective is not None and objective not in names:
        raise ValueError(f"objective must be one of {list(names)}, not {objective!r}")
    return assessment.subject, 0 if objective is None else names.index(objective)


def _new_axes(width: float, height: float) -> Axes:
    return pyplot.figure(figsize=(width, height), layout="constrained").subplots()


def _new_panels(count: int) -> list[Axes]:
    columns, rows = min(count, _COLUMNS), math.ceil(count / _COLUMNS)
    figure = pyplot.figure(figsize=(0.5 + 3 * columns, 2.6 * rows), layout="constrained")
    return [figure.add_subplot(rows, columns, number + 1) for number in range(count)]
