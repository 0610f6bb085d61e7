"""Settings' scores on the folds of a cross-validation, as a `Study`.

A setting is a run, and its mean score so far is its report. Some folds are hard for every setting,
so each fold's effect is taken off first. Shapes: n settings, and k folds.
"""

import math
from dataclasses import replace
from typing import NamedTuple

import numpy as np

from es_linconga.optimize.study.study import Fits, Study
from es_linconga.optimize.study.task import Task
from es_linconga.optimize.study.trial import OBJECTIVE, Outcome, Trial

_LEAST_LEADERS = 3


class Entry(NamedTuple):
    trial: Trial  # its state says whether it is running, was stopped or has finished
    scores: list[float]  # on the first folds


def _leaders(scores: np.ndarray) -> np.ndarray:
    """The better half of the rows that have every fold. Poor ones may find other folds hard."""
    whole = scores[np.isfinite(scores).all(1)]
    return whole[np.argsort(-whole.mean(1), kind="stable")[: max(len(whole) // 2, _LEAST_LEADERS)]]


def fold_effects(scores: np.ndarray) -> np.ndarray:
    """`k` amounts that add up to zero, from `n x k` scores. A fold that did not run has NaN."""
    leaders = _leaders(scores)
    return leaders.mean(0) - leaders.mean() if len(leaders) else np.zeros(scores.shape[1])


def as_table(rows: list[list[float]], num_folds: int) -> np.ndarray:
    padded = [[*row, *[math.nan] * (num_folds - len(row))] for row in rows]
    return np.array(padded, float).reshape(-1, num_folds)


def to_study(
    task: Task,
    entries: list[Entry],
    num_folds: int,
    fits: Fits | None = None,
    *,
    with_errors: bool = False,
) -> Study:
    """The search takes mean scores as exact, since the folds are fixed.

    `with_errors` gives each the standard error that other data would bring.
    """
    table = as_table([entry.scores for entry in entries], num_folds)
    adjusted = table - fold_effects(table)
    means = adjusted.cumsum(1) / np.arange(1, num_folds + 1)
    errors = _errors(table) if with_errors else [None] * len(entries)
    trials = []
    for (trial, scores), own, error in zip(entries, means.tolist(), errors, strict=True):
        outcomes = {}
        if trial.state == "finished":
            outcomes[OBJECTIVE] = Outcome(float(np.mean(scores)), error)
        reports = tuple(enumerate(own[: len(scores)], 1))
        trials.append(replace(trial, outcomes=outcomes, reports=reports))
    return Study(task, trials, fits)


def _errors(table: np.ndarray) -> list[float | None]:
    """From how the folds disagree on the differences between settings."""
    leaders, num_folds = _leaders(table), table.shape[1]
    if len(leaders) < 2 or num_folds < 2:
        return [None] * len(table)
    effects = fold_effects(table)
    pooled = (leaders - effects).var(1, ddof=1).sum() / (len(leaders) - 1)
    with np.errstate(invalid="ignore"):
        variances = np.maximum((table - effects).var(1, ddof=1), pooled)
    # The folds share most of their training data, which hides some of the error (Nadeau and
    # Bengio 2003).
    errors = np.sqrt(variances * (1 / num_folds + 1 / (num_folds - 1)))
    return [error if math.isfinite(error) else None for error in errors.tolist()]
