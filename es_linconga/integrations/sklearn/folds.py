"""Settings' scores on the folds of a cross-validation, as a `Study` whose blocks are those folds.

Shapes: n settings, and k folds.
"""

import math
from dataclasses import replace
from typing import NamedTuple

import numpy as np

from es_linconga.models.pooling import Pooled, Results, pool
from es_linconga.optimize.study.blocks import Blocks
from es_linconga.optimize.study.study import Fits, Study
from es_linconga.optimize.study.task import Task
from es_linconga.optimize.study.trial import OBJECTIVE, Outcome, Trial
from es_linconga.space.space import Space


class Entry(NamedTuple):
    trial: Trial  # its state says whether it is running, was stopped or has finished
    scores: list[float]  # on the first folds


def as_table(rows: list[list[float]], num_folds: int) -> np.ndarray:
    padded = [[*row, *[math.nan] * (num_folds - len(row))] for row in rows]
    return np.array(padded, float).reshape(-1, num_folds)


def pooled(scores: np.ndarray) -> Pooled:
    """The losses over all the folds, from `n x k` scores. A fold that has not run is NaN."""
    settings, folds = np.nonzero(~np.isnan(scores))
    return pool(Results(settings, folds, -scores[settings, folds]), scores.shape[1])


def to_task(space: Space, num_folds: int, *, on_new_data: bool) -> Task:
    """The search takes the folds as fixed. `on_new_data`, even a mean over them all has an error.

    They share most of their training data, which hides some of that (Nadeau and Bengio 2003).
    """
    share = (1 / num_folds + 1 / max(num_folds - 1, 1)) * on_new_data
    return Task(space, maximize=True, blocks=Blocks(num_folds, share, are_revisited=False))


def to_study(task: Task, entries: list[Entry], fits: Fits | None = None) -> Study:
    """There is a trial for each fit, with the number of its setting."""
    trials = []
    for trial, scores in entries:
        results = list(enumerate(scores))
        if scores and not math.isfinite(scores[-1]):  # one failure decides the mean
            results = results[-1:]
        for fold, score in results:
            outcomes = {OBJECTIVE: Outcome(score, None)}
            trials.append(replace(trial, state="finished", outcomes=outcomes, block=fold))
        if trial.state == "pending":
            trials.append(replace(trial, block=len(scores)))
    return Study(task, trials, fits, step=len(entries))
