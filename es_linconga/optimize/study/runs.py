"""A study's trials as training runs, for the model of their learning curves."""

import math
from bisect import bisect_right
from collections.abc import Sequence

import numpy as np

from es_linconga._core.arrays import milestone
from es_linconga.models.curves.model import CurveModel, Run, fit_curves
from es_linconga.models.curves.rungs import Curve
from es_linconga.optimize.study.task import Task
from es_linconga.optimize.study.trial import OBJECTIVE, Trial

_LEAST_SHARE = 0.02  # of a whole run. Starting one costs something too


def num_to_learn_from(is_pruned: Sequence[bool]) -> int:
    """How many of the ended trials the model sees: up to a milestone, or the last that finished.

    One more pruned run changes little, and a new fit for each would slow every decision down.
    """
    count = len(is_pruned)
    least = milestone(count)
    return next((n for n in range(count, least, -1) if not is_pruned[n - 1]), least)


def has_a_curve(task: Task, trial: Trial) -> bool:
    """Whether it has reports, and was to run at full fidelity. A cheaper run has another curve."""
    return len(trial.reports) > 0 and task.is_at_full_fidelity(trial) and not task.has_a_front


def shares_run(trials: Sequence[Trial]) -> list[float]:
    """How much of a whole run each trial took. Only one that was pruned can take less than 1."""
    reports = (trial.reports for trial in trials if trial.reports and trial.has_succeeded)
    whole = [step for step, _ in max(reports, key=lambda own: own[-1][0], default=())]
    return [
        max(bisect_right(whole, trial.reports[-1][0]) / len(whole), _LEAST_SHARE)
        if whole and trial.reports and trial.state == "pruned"
        else 1.0
        for trial in trials
    ]


def to_runs(task: Task, trials: Sequence[Trial]) -> list[Run]:
    """For trials that have a curve."""
    sign = task.outputs[OBJECTIVE].sign
    points = task.space.to_points([trial.params for trial in trials])
    runs = []
    for trial, coordinates in zip(trials, task.fidelity.embedding(points).numpy(), strict=True):
        steps, values = np.asarray(trial.reports).T
        is_known = trial.has_succeeded and not trial.outcomes[OBJECTIVE].censored
        result = sign * trial.outcomes[OBJECTIVE].value if is_known else math.nan
        runs.append(Run(Curve(steps, sign * values), coordinates, result))
    return runs


def curve_model(task: Task, trials: Sequence[Trial]) -> CurveModel | None:
    """From some of a study's trials. `None` if there is too little to go on."""
    ended = [trial for trial in trials if trial.has_result]
    ended = ended[: num_to_learn_from([trial.state == "pruned" for trial in ended])]
    # Leaving the failures out errs towards keeping a run.
    usable = [trial for trial in ended if trial.has_succeeded or trial.state == "pruned"]
    usable = [trial for trial in usable if has_a_curve(task, trial)]
    runs = to_runs(task, usable) if usable else []
    return fit_curves([run for run in runs if np.isfinite(run.curve.losses).any()])
